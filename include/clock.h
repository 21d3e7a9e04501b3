/* Monotonic time, passed in so that tests can run hours in a moment. */
#pragma once

#include <stdint.h>

struct clock {
	int64_t (*now_us)(struct clock *clock);
	void (*sleep_us)(struct clock *clock, int64_t duration_us);
};

/* CLOCK_MONOTONIC. */
extern struct clock system_clock;

int64_t monotonic_us(void);

/* The Unix time of a monotonic instant, by the wall clock as it is set now. Only for labels. */
int64_t wall_time_us(int64_t instant_us);
