/* Monotonic time. Code is handed a struct clock, so that tests can run hours in a moment on a virtual one. */
#pragma once

#include <stdint.h>

struct clock {
	int64_t (*now_us)(struct clock *clock);
	void (*sleep_us)(struct clock *clock, int64_t duration_us);
};

/* The real clock, which reads CLOCK_MONOTONIC. */
extern struct clock system_clock;

int64_t monotonic_us(void);

/*
 * Converts a monotonic instant to Unix time, by the wall clock's present setting. The wall clock can jump, so
 * use the result only for timestamps, and never for durations.
 */
int64_t wall_time_us(int64_t instant_us);
