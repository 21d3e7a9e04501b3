/* The state that the stages of timing_plan_make() share. */
#pragma once

#include "afe/driver_private.h"

struct planner {
	const struct board *board;
	const struct profile *profile;
	struct chip_caps caps;
	struct timing_plan plan;
	struct warning_list *warnings;
	int64_t frame_us, slow_read_us; /* how long each takes on this board's bus */
	int64_t switching_us;		/* from the frame that trips a rule until the FET is off */
};

/* The end of a rule's trip-time window: the protection IC's maximum delay, or else 1.5 times the typical. */
static inline int64_t latest_trip_us(const struct rule *rule)
{
	return rule->trip_delay.max_us ? rule->trip_delay.max_us : rule->trip_delay.typical_us * 3 / 2;
}

/* Needs each rule's worst case in software, and updates it where a comparator enforces the rule. */
void plan_comparators(struct planner *planner);

/* Adds the warnings for a finished plan. */
void plan_warn(const struct planner *planner);
