/*
 * `bmsd probe` and `bmsd calibrate` with the clock as a parameter, for tests. Each returns the exit status.
 */
#pragma once

#include "cli/verbs.h"
#include "clock.h"

int probe(const struct invocation *invocation, struct clock *clock);
int calibrate(const struct invocation *invocation, struct clock *clock);
