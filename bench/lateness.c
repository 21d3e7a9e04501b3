/*
 * Trips simulated packs under the daemon's own threads. For each trip, it prints the microseconds from the
 * end of the rule's delay to the write that turned the FET off. Usage: lateness SECONDS KEY=VALUE...
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "config/simulation.h"
#include "control/control.h"
#include "units.h"

#define PACKS 16 /* one alone trips too seldom for a 99th percentile */
#define CHECK_PERIOD_US (37 * MILLI)

static const struct trip_case {
	enum fault fault;
	fet_set fet;
	const char *begin, *end;
} trip_cases[] = {
	{ FAULT_OVERVOLTAGE, FET_CHARGE, "cell3_v=4.3", "cell3_v=4" },
	{ FAULT_UNDERVOLTAGE, FET_DISCHARGE, "cell12_v=2.65", "cell12_v=3.1" },
};

struct timed_pack {
	struct sim *sim;
	struct control *control;
	bool injected[COUNT_OF(trip_cases)];
};

static void ignore(void *context, const struct event *event)
{
}

static void step_case(struct timed_pack *pack, size_t index)
{
	const struct trip_case *trip_case = &trip_cases[index];
	struct status status;
	struct error error;

	control_status(pack->control, &status);
	bool tripped = status.faults & FAULT_BIT(trip_case->fault);
	if (pack->injected[index] ? !tripped : !(status.fets & trip_case->fet))
		return;
	if (pack->injected[index]) {
		const struct sim_truth truth = sim_get(pack->sim);
		int64_t off_us =
			trip_case->fet == FET_CHARGE ? truth.charge_moved_us : truth.discharge_moved_us;

		printf("%lld\n", (long long)(off_us - status.fault[trip_case->fault].trip.time_us));
	}
	pack->injected[index] = !pack->injected[index];
	if (!sim_set(pack->sim, pack->injected[index] ? &trip_case->begin : &trip_case->end, 1, &error))
		errx(EXIT_FAILURE, "%s", error.text);
}

static void start(struct timed_pack *pack, const struct settings *settings)
{
	struct error error;

	pack->sim = simulation_new(settings, (struct sim_options){ 0 }, &system_clock, &error);
	if (pack->sim)
		pack->control =
			control_start(settings, &(struct latches){ 0 }, sim_bus(pack->sim),
				      sim_lines(pack->sim), &(struct control_listener){ { ignore } }, &error);
	if (!pack->control)
		errx(EXIT_FAILURE, "%s", error.text);
	if (!control_is_realtime(pack->control))
		errx(EXIT_FAILURE, "real-time priority was refused; run this as root");
}

int main(int argc, char **argv)
{
	static struct settings settings;
	static struct timed_pack packs[PACKS];
	struct error error;

	if (argc < 2)
		errx(2, "usage: lateness SECONDS KEY=VALUE...");
	if (!settings_load(&settings, &(struct config_source){ NULL, (const char **)argv + 2, argc - 2 },
			   CONFIG_LIVE, &error))
		errx(2, "%s", error.text);
	mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);
	for (int i = 0; i < PACKS; i++) {
		start(&packs[i], &settings);
		system_clock.sleep_us(&system_clock, settings.plan.poll_us[QUANTITY_CURRENT] / PACKS);
	}
	for (int64_t end_us = monotonic_us() + strtol(argv[1], NULL, 10) * MICRO; monotonic_us() < end_us;) {
		system_clock.sleep_us(&system_clock, CHECK_PERIOD_US);
		for (size_t i = 0; i < PACKS * COUNT_OF(trip_cases); i++)
			step_case(&packs[i % PACKS], i / PACKS);
	}
	return EXIT_SUCCESS;
}
