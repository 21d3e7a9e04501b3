/*
 * Derives the inverter's settings and the near-limit warnings from a profile's trip limits. The code is pure.
 */
#pragma once

#include "inverter/inverter.h"
#include "protect/profile.h"

/* The user's overrides. A value of 0 means that it is derived from the profile and the capacity. */
struct inverter_options {
	int64_t charge_ua, discharge_ua, charge_cell_uv, discharge_cell_uv;
	int64_t capacity_uah;
	int64_t rated_ua;      /* under a preset, and otherwise 0 */
	int64_t empty_cell_uv; /* A preset's DCL reaches zero no lower than this. */
	int64_t float_cell_uv, float_ramp_uv_per_s;
	const struct cold_charge_table *cold_charge;
};

/*
 * The result always lies inside the trip limits of the primary profile, and of the secondary if there is one.
 */
struct inverter_config inverter_config_for(const struct profile *primary, const struct profile *secondary,
					   const struct inverter_options *options);

/* Returns the cell voltage above which the warning of overvoltage begins. */
int64_t overvoltage_warning_uv(const struct profile *profile);

/*
 * Returns the rules whose threshold the reading is close to, or beyond. For hysteresis, the rules in
 * `were_near` stay in the result until the reading is well clear of their thresholds.
 */
fault_set faults_near(const struct profile *profile, const struct reading *reading, fault_set were_near);

/* Returns the stricter of the two profiles' rules. It is a disabled rule if neither profile enables it. */
const struct rule *stricter_rule(const struct profile *primary, const struct profile *secondary,
				 enum fault fault);
