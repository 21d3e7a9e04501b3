/* The timers behind two of the host's faults: `stale` and gate_stuck. */
#pragma once

#include "control/sampler.h"

struct stale_timer {
	int64_t started_us;
	bool any_good, failing;
	int64_t good_us, good_since_us; /* the last good reading, and the first of its unbroken run */
	int64_t slower_by_us;
};

void stale_timer_update(struct stale_timer *timer, const struct sample *sample, const struct policy *policy);

/* Returns the time at which the readings become stale, unless a new one comes. */
int64_t stale_timer_deadline_us(const struct stale_timer *timer, const struct policy *policy);

/* Whether good readings have come for long enough to end `stale`. */
bool stale_timer_has_recovered(const struct stale_timer *timer, const struct policy *policy, int64_t now_us);

/* Detects current through a FET that is off. It starts as all zeros. */
struct stuck_detector {
	bool flowing;
	int64_t off_us, counted_us, flowed_us;
};

/*
 * Call this with each frame. The FET has been off since off_us, which is NEVER while it is on. Returns true
 * once more than limit_ua has flowed through it for 2 s.
 */
bool stuck_detector_update(struct stuck_detector *detector, fet_set fet, int64_t off_us,
			   const struct afe_frame *frame, int64_t limit_ua);
