/*
 * Runs the simulator, driver, sampler, protector, gauge, history, store and logger on a virtual clock: a
 * month with a cycle and a trip each day, and then a day at rest. After each day it prints the anonymous
 * memory and the bytes sent to storage so far. Usage: month KEY=VALUE...
 */
#include <err.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "control/virtual_loop.h"
#include "log/logger.h"
#include "monitor/monitor.h"
#include "store/store.h"
#include "units.h"

#define BUSY_DAYS 31
#define HOUR_US (3600 * MICRO)
#define POLL_US (900 * MILLI) /* at the daemon's own rate, a month has 130 million polls */

static const char *const busy_hours[24] = {
	[1] = "load_a=10",    [4] = "load_a=0",	   [8] = "charger_a=10",
	[11] = "charger_a=0", [20] = "temp1_c=-5", [21] = "temp1_c=25",
};

static atomic_int_least64_t now_us = VIRTUAL_START_US; /* the loop's, for the store's thread */
static int64_t epoch_us;
static struct virtual_loop loop;
static struct monitor monitor;
static struct logger *logger;
static struct store *store;

/* These two and system_clock take the place of common/clock.c. */
int64_t monotonic_us(void)
{
	return now_us;
}

int64_t wall_time_us(int64_t instant_us)
{
	return epoch_us + instant_us;
}

/* The store waits by it, on its own thread, and must not drive the loop. */
static int64_t store_now_us(struct clock *clock)
{
	return now_us;
}

static void store_sleep_us(struct clock *clock, int64_t duration_us)
{
	usleep((useconds_t)duration_us);
}

struct clock system_clock = { store_now_us, store_sleep_us };

static void on_event(void *context, const struct event *event)
{
	const struct event_sink journal = logger_sink(logger);

	store_event(store, event);
	journal.emit(journal.context, event);
}

static void on_pass(void *context, const struct status *status)
{
	now_us = status->time_us;
	store_pass(store, status);
	monitor_pass(&monitor, status);
}

static void on_tick(void *context)
{
	monitor_update(&monitor, loop.status, loop.now_us);
	loop.alarm_us = loop.now_us + POLL_US;
}

static void on_step(void *context, int64_t start_us, const struct summary *summary,
		    const struct gauge_saved *gauge)
{
	struct summary stamped = *summary;

	stamped.unix_us = wall_time_us(start_us);
	store_add_summary(store, &stamped, gauge);
}

static void start(struct settings *settings)
{
	const struct virtual_listener listener = { { on_event }, on_pass, on_tick };
	struct latches latches;
	struct error error;

	for (int i = 0; i < QUANTITY_COUNT; i++)
		settings->plan.poll_us[i] = POLL_US;
	monitor_init(&monitor, settings, &(struct monitor_listener){ on_step });
	logger = logger_start(settings, &error);
	store = store_start(settings, &latches, &error);
	if (!logger || !store ||
	    !virtual_loop_open(&loop, settings, (struct sim_options){ 0 }, &listener, &error) ||
	    !virtual_loop_start(&loop, settings, &error))
		errx(EXIT_FAILURE, "%s", error.text);
	loop.alarm_us = loop.now_us;
}

static long long own_figure(const char *path, const char *name)
{
	FILE *file = fopen(path, "re");
	char line[256];

	while (file && fgets(line, sizeof line, file)) {
		if (strncmp(line, name, strlen(name)) == 0) {
			fclose(file);
			return strtoll(line + strlen(name), NULL, 10);
		}
	}
	errx(EXIT_FAILURE, "%s has no %s", path, name);
}

static void run_day(bool busy)
{
	const struct status *status = loop.status;
	struct error error;

	for (int hour = 0; hour < 24; hour++) {
		if (busy && busy_hours[hour] && !virtual_loop_set(&loop, &busy_hours[hour], 1, &error))
			errx(EXIT_FAILURE, "%s", error.text);
		virtual_loop_run(&loop, loop.now_us + HOUR_US);
	}
	if (status->fets != FET_BOTH)
		errx(EXIT_FAILURE, "the day ends with a gate off: faults %#x; %s", (unsigned)status->faults,
		     status->afe_problem.text);
	printf("%lld %lld\n", own_figure("/proc/self/smaps_rollup", "Anonymous:") * 1024,
	       own_figure("/proc/self/io", "write_bytes:"));
}

int main(int argc, char **argv)
{
	static struct settings settings;
	struct error error;

	if (!settings_load(&settings, &(struct config_source){ NULL, (const char **)argv + 1, argc - 1 },
			   CONFIG_LIVE, &error))
		errx(2, "%s", error.text);
	epoch_us = time(NULL) * MICRO - HOUR_US * 24 * (BUSY_DAYS + 1);
	start(&settings);
	for (int day = 0; day <= BUSY_DAYS; day++)
		run_day(day < BUSY_DAYS);
	logger_stop(logger);
	return store_stop(store) ? EXIT_SUCCESS : EXIT_FAILURE;
}
