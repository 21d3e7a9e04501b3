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

static inline bool plans_a_preset(const struct planner *planner)
{
	return planner->profile->part->family->is_preset;
}

/*
 * The end of a rule's trip-time window: the profile's maximum delay, or else 1.5 times the typical. A preset
 * imitates no IC, so on a chip that gives only a slow mean of the current, it allows for two such means.
 */
static inline int64_t latest_trip_us(const struct planner *planner, enum fault fault)
{
	const struct delay *delay = &planner->profile->rules[fault].trip_delay;
	bool waits_for_means = plans_a_preset(planner) && fault != FAULT_SHORT_CIRCUIT &&
			       fault_kinds[fault].quantity == QUANTITY_CURRENT;

	return (delay->max_us ? delay->max_us : delay->typical_us * 3 / 2) +
	       (waits_for_means ? 2 * planner->caps.current_mean_us : 0);
}

/* Needs each rule's worst case in software, and updates it where a comparator enforces the rule. */
void plan_comparators(struct planner *planner);

/* Adds the warnings for a finished plan. */
void plan_warn(const struct planner *planner);
