/* The conditions on which each rule trips and releases. rules.c times how long they hold. */
#pragma once

#include "protect/rules.h"

/* Returns the rules whose trip condition holds. */
fault_set trip_conditions(const struct rule_inputs *inputs, const struct profile *profile);

/* Call this only while the rule's trip condition does not hold. */
bool release_condition(const struct rules *rules, const struct profile *profile, enum fault fault);

/* Whether the lock switch is open, and this is a fault that it releases with no delay. */
bool reset_by_lock(const struct rules *rules, enum fault fault);

/* Returns the event for a trip, which names the cell or sensor that is furthest beyond the limit. */
struct event trip_event(const struct rules *rules, const struct profile *profile, enum fault fault);
