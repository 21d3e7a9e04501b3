/* When each rule trips and releases. How long that must hold is the business of rules.c. */
#pragma once

#include "protect/rules.h"

/* The rules whose trip condition holds. */
fault_set trip_conditions(const struct rule_inputs *inputs, const struct profile *profile);

/* Asked only while the trip condition does not hold. */
bool release_condition(const struct rules *rules, const struct profile *profile, enum fault fault);

/* The lock switch is open, and this is a fault that it releases with no delay. */
bool reset_by_lock(const struct rules *rules, enum fault fault);

/* Names the cell or sensor that is furthest beyond the limit. */
struct event trip_event(const struct rules *rules, const struct profile *profile, enum fault fault);
