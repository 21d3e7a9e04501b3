/* The evidence for the two faults that only a host can have over time: stale and gate_stuck. */
#pragma once

#include "control/sampler.h"

struct freshness {
	int64_t started_us;
	bool any_good, failing;
	int64_t good_us, good_since_us; /* the last good reading, and the first of its unbroken run */
	int64_t slower_by_us;
};

void freshness_take(struct freshness *freshness, const struct sample *sample, const struct policy *policy);

/* When the readings are stale, if no other comes. */
int64_t freshness_deadline_us(const struct freshness *freshness, const struct policy *policy);

/* Whether good readings have come for long enough to end `stale`. */
bool freshness_restored(const struct freshness *freshness, const struct policy *policy, int64_t now_us);

/* Starts as all zeros. */
struct leak {
	bool flowing;
	int64_t off_us, counted_us, flowed_us;
};

/* Takes a frame for a gate that is off since off_us, or NEVER. True once it has conducted too long. */
bool leak_persists(struct leak *leak, gate_set gate, int64_t off_us, const struct afe_frame *frame,
		   int64_t limit_ua);
