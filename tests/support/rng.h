/* A seeded random number generator that gives the same numbers on every machine. */
#pragma once

#include <stdint.h>

struct rng {
	uint64_t state; /* the seed, at first */
};

/* Returns a number from 0 to bound - 1. */
static inline int64_t rng_below(struct rng *rng, int64_t bound)
{
	rng->state = rng->state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
	return (int64_t)((rng->state ^ rng->state >> 29) * UINT64_C(0x9E3779B97F4A7C15) >> 16) % bound;
}

#define PICK(rng, choices) ((choices)[rng_below(rng, sizeof(choices) / sizeof((choices)[0]))])
