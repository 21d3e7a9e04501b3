/* The real monotonic clock and the wall clock. */
#include "clock.h"

#include <errno.h>
#include <time.h>

#include "units.h"

static int64_t read_us(clockid_t id)
{
	struct timespec now;

	clock_gettime(id, &now);
	return now.tv_sec * MICRO + now.tv_nsec / 1000;
}

int64_t monotonic_us(void)
{
	return read_us(CLOCK_MONOTONIC);
}

int64_t wall_time_us(int64_t instant_us)
{
	return read_us(CLOCK_REALTIME) - (monotonic_us() - instant_us);
}

static int64_t system_now_us(struct clock *clock)
{
	return monotonic_us();
}

static void system_sleep_us(struct clock *clock, int64_t duration_us)
{
	struct timespec left = { .tv_sec = (time_t)(duration_us / MICRO),
				 .tv_nsec = (long)(duration_us % MICRO * 1000) };

	while (clock_nanosleep(CLOCK_MONOTONIC, 0, &left, &left) == EINTR)
		continue;
}

struct clock system_clock = { .now_us = system_now_us, .sleep_us = system_sleep_us };
