/* What the steps of timing_plan_make() share. See docs/timing.md. */
#pragma once

#include "afe/driver_private.h"

struct planner {
	const struct board *board;
	const struct profile *profile;
	struct chip_caps caps;
	struct timing_plan plan;
	struct warning_list *warnings;
};

/* The latest that a rule may trip: the end of the silicon's window, or else half as long again. */
static inline int64_t latest_trip_us(const struct rule *rule)
{
	return rule->trip_delay.max_us ? rule->trip_delay.max_us : rule->trip_delay.typical_us * 3 / 2;
}

/* From a frame that makes the protector decide to the open switch. */
int64_t plan_switching_us(const struct planner *planner);

/* Needs each rule's worst case in software, and lowers it where the chip takes the rule over. */
void plan_comparators(struct planner *planner);

/* Of the finished plan. */
void plan_warn(const struct planner *planner);
