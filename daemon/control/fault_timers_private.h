/* The evidence for the two faults that only a host can have over time: stale and gate_stuck. */
#pragma once

#include "control/sampler.h"

struct stale_timer {
	int64_t started_us;
	bool any_good, failing;
	int64_t good_us, good_since_us; /* the last good reading, and the first of its unbroken run */
	int64_t slower_by_us;
};

void stale_timer_update(struct stale_timer *timer, const struct sample *sample, const struct policy *policy);

/* When the readings are stale, if no other comes. */
int64_t stale_timer_deadline_us(const struct stale_timer *timer, const struct policy *policy);

/* Whether good readings have come for long enough to end `stale`. */
bool stale_timer_has_recovered(const struct stale_timer *timer, const struct policy *policy, int64_t now_us);

/* Starts as all zeros. */
struct stuck_detector {
	bool flowing;
	int64_t off_us, counted_us, flowed_us;
};

/* Takes a frame for a gate that is off since off_us, or NEVER. True once it has conducted too long. */
bool stuck_detector_update(struct stuck_detector *detector, fet_set fet, int64_t off_us,
			   const struct afe_frame *frame, int64_t limit_ua);
