/* Seeded random numbers that are the same on every machine. */
#pragma once

#include <stdint.h>

struct dice {
	uint64_t state; /* the seed, at first */
};

/* From 0 to sides - 1. */
static inline int64_t roll(struct dice *dice, int64_t sides)
{
	dice->state = dice->state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
	return (int64_t)((dice->state ^ dice->state >> 29) * UINT64_C(0x9E3779B97F4A7C15) >> 16) % sides;
}

#define PICK(dice, choices) ((choices)[roll(dice, sizeof(choices) / sizeof((choices)[0]))])
