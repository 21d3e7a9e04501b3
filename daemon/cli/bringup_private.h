/* The verbs, with time passed in. Each returns the exit status. */
#pragma once

#include "cli/verbs.h"
#include "clock.h"

int probe(const struct invocation *invocation, struct clock *clock);
int calibrate(const struct invocation *invocation, struct clock *clock);
