/*
 * await() polls a condition, in tests that run on the real clock. Its timeout is generous, because it only
 * serves to end a test that has failed.
 */
#pragma once

#include <criterion/criterion.h>
#include <unistd.h>

#include "clock.h"
#include "units.h"

/* A fixture may define both of these first: the time between polls, and text to print after a timeout. */
#ifndef AWAIT_PERIOD_US
#define AWAIT_PERIOD_US 5000
#define AWAIT_DETAILS ""
#endif

#define await(condition)                                                                                     \
	for (int64_t until_us = monotonic_us() + 40 * MICRO; !(condition); usleep(AWAIT_PERIOD_US))          \
	cr_assert_lt(monotonic_us(), until_us, "timed out waiting for %s\n%s", #condition, AWAIT_DETAILS)
