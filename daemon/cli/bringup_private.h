/* The verbs that bring a board up, for each other and for tests. Each returns the exit status. */
#pragma once

#include "cli/verbs.h"
#include "clock.h"

int probe(const struct invocation *invocation, struct clock *clock);
int calibrate(const struct invocation *invocation, struct clock *clock);
int setup(const struct invocation *invocation, struct clock *clock);

/* Tests the board of these settings, and prints the results. The invocation's config is not read. */
int selftest(const struct settings *settings, const struct invocation *invocation);
