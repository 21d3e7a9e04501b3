/*
 * Any gap in a current restarts a rule's delay, as in the silicon. So a current that is chopped, as by a PWM
 * solar controller, would never trip however high its mean. This keeps a long mean to fill those gaps with.
 */
#pragma once

#include "protect/profile.h"

/* Starts as all zeros. */
struct overload_mean {
	int64_t time_us;
	int64_t charge_mean_ua, discharge_mean_ua; /* each over a time that suits that direction's rule */
	int64_t effective_ua;			   /* the current for the rules to judge */
};

/* Takes each new reading of the current. */
void overload_mean_update(struct overload_mean *overload, const struct profile *profile, fault_set faults,
			  int64_t current_ua, int64_t now_us);
