/*
 * As in the protection ICs, any gap in the current restarts a rule's delay. A chopped current, such as that
 * of a PWM solar controller, would therefore never trip, however high its mean. So this keeps a long mean,
 * and while that is over the limit, the rules get it in place of a smaller current.
 */
#pragma once

#include "protect/profile.h"

/* It starts as all zeros. */
struct overload_mean {
	int64_t time_us;
	int64_t charge_mean_ua, discharge_mean_ua; /* magnitudes */
	int64_t effective_ua;			   /* the current that the rules get */
};

/* Call this with each new reading of the current. */
void overload_mean_update(struct overload_mean *overload, const struct profile *profile, fault_set faults,
			  int64_t current_ua, int64_t now_us);
