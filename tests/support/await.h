/* For what runs on the real clock. The patience only ends a test that has failed. */
#pragma once

#include <criterion/criterion.h>
#include <unistd.h>

#include "clock.h"
#include "units.h"

#define await(condition)                                                                                     \
	for (int64_t until_us = monotonic_us() + 40 * MICRO; !(condition); usleep(5000))                     \
	cr_assert_lt(monotonic_us(), until_us, "waited in vain for %s", #condition)
