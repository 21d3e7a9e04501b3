/*
 * Runs the simulator, driver, sampler, protector, gauge, history, store and recorder on a virtual clock: a
 * month with a cycle and a trip each day, and then a day at rest. After each day it prints the anonymous
 * memory and the bytes sent to storage so far. Usage: month KEY=VALUE...
 */
#include <err.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "lock.h"
#include "protector.h"
#include "service/state.h"
#include "simulation.h"
#include "units.h"

#define BUSY_DAYS 31
#define HOUR_US (3600 * MICRO)
#define POLL_US (900 * MILLI) /* at the daemon's own rate, a month has 130 million polls */

static const char *const busy_hours[24] = {
	[1] = "load_a=10",    [4] = "load_a=0",	   [8] = "charger_a=10",
	[11] = "charger_a=0", [20] = "temp1_c=-5", [21] = "temp1_c=25",
};

static atomic_int_least64_t now_us = MICRO;
static int64_t epoch_us;
static struct service service;
static struct sampler *sampler;
static struct protector *protector;

/* These three take the place of common/clock.c. */
int64_t monotonic_us(void)
{
	return now_us;
}

int64_t wall_time_us(int64_t instant_us)
{
	return epoch_us + instant_us;
}

static int64_t virtual_now_us(struct clock *clock)
{
	return now_us;
}

static void virtual_sleep_us(struct clock *clock, int64_t duration_us)
{
	now_us += duration_us;
}

struct clock system_clock = { virtual_now_us, virtual_sleep_us };

static void on_event(void *context, const struct event *event)
{
	const struct event_sink journal = recorder_sink(service.recorder);

	store_event(service.store, event);
	journal.emit(journal.context, event);
}

static void poll_once(void)
{
	static struct view view;
	const struct afe_wishes wishes = protector_wishes(protector);
	struct sample sample;

	now_us = max64(now_us, sampler_due_us(sampler));
	bool sampled = sampler_step(sampler, &wishes, &sample);
	protector_step(protector, now_us, sampled ? &sample : NULL, NULL);
	view.status = *protector_status(protector);
	view.now_us = now_us;
	view.fresh = view.status.has_reading;
	store_pass(service.store, &view.status);
	service_pass(&service, &view.status);
	meter_see(&service, &view);
}

static void start(struct settings *settings)
{
	struct latches latches;
	struct error error;

	service.settings = settings;
	lock_init(&service.meter.tally.lock);
	service.recorder = recorder_start(settings, &error);
	service.store = store_start(settings, &latches, &error);
	service.sim = simulation_new(settings, (struct sim_options){ 0 }, &system_clock, &error);
	if (!service.recorder || !service.store || !service.sim)
		errx(EXIT_FAILURE, "%s", error.text);
	meter_start(&service);

	for (int i = 0; i < QUANTITY_COUNT; i++)
		settings->plan.poll_us[i] = POLL_US;
	sampler = sampler_new(settings, sim_bus(service.sim), sim_lines(service.sim), &system_clock);
	protector = protector_new(settings, sim_lines(service.sim), &(struct event_sink){ on_event }, now_us);
	if (!sampler || !protector)
		errx(EXIT_FAILURE, "out of memory");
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
	const struct status *status = protector_status(protector);
	struct error error;

	for (int hour = 0; hour < 24; hour++) {
		if (busy && busy_hours[hour] && !sim_set(service.sim, &busy_hours[hour], 1, &error))
			errx(EXIT_FAILURE, "%s", error.text);
		for (int64_t end_us = now_us + HOUR_US; now_us < end_us;)
			poll_once();
	}
	if (status->gates != GATE_BOTH)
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
	recorder_stop(service.recorder);
	return store_stop(service.store) ? EXIT_SUCCESS : EXIT_FAILURE;
}
