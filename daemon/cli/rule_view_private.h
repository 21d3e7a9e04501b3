/* A profile's rules, for people and as JSON. A JSON value is a new reference, or NULL if out of memory. */
#pragma once

#include "afe/timing_plan.h"
#include "json_build.h"
#include "protect/profile.h"

struct rule_view {
	const struct profile *profile;
	const struct timing_plan *plan; /* NULL if there is no board, and so no worst case */
	/* The profile was made for 1 mΩ and a rating of 100 A, so its amperes can be shown as mV or percent.
	 */
	bool relative_currents;
};

void print_rules(const struct rule_view *view);
json_t *rules_to_json(const struct rule_view *view);

void print_balancing(const struct balance_rule *balance);
json_t *balancing_to_json(const struct balance_rule *balance);
