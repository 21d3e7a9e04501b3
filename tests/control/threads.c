/* The real threads, on the real clock, over a bus whose transfers can be made never to return. */
#include <stdatomic.h>

#include "await.h"
#include "config/simulation.h"
#include "control/control.h"
#include "test_settings.h"
#include "thread.h"

static struct settings settings;
static struct sim *sim;
static struct control *control;
static struct bus bus;
static atomic_bool hanging, sampler_is_caught, stopped_well;
static atomic_int passes;

static int read_or_hang(struct bus *unused, uint8_t address, uint8_t reg, uint8_t *data, size_t size)
{
	for (; hanging; usleep(1000))
		sampler_is_caught = true;
	return sim_bus(sim)->read(sim_bus(sim), address, reg, data, size);
}

static int write_through(struct bus *unused, uint8_t address, uint8_t reg, const uint8_t *data, size_t size)
{
	return sim_bus(sim)->write(sim_bus(sim), address, reg, data, size);
}

static void ignore(void *context, const struct event *event)
{
}

static void count_pass(void *context, const struct status *status)
{
	passes++;
}

static struct status status_now(void)
{
	struct status status;

	control_status(control, &status);
	return status;
}

static void start_and_hang(const char *stale)
{
	char sets[256];
	struct error error;

	snprintf(sets, sizeof sets,
		 "profile=CM1361-DAT pack.cells=6 pack.shunt_mohm=1 afe.chip=bq76952 afe.bus=sim "
		 "gates.wiring=gpio %s",
		 stale);
	load_sets(&settings, sets);
	sim = simulation_new(&settings, (struct sim_options){ 0 }, &system_clock, &error);
	cr_assert_not_null(sim, "%s", error.text);
	bus = (struct bus){ .read = read_or_hang, .write = write_through };
	control = control_start(&settings, &(struct latches){ 0 }, &bus, sim_lines(sim),
				&(struct control_listener){ { ignore }, count_pass }, &error);
	cr_assert_not_null(control, "%s", error.text);
	await(sim_get(sim).conducting == FET_BOTH);
	hanging = true;
	await(sampler_is_caught);
}

static void *stop(void *unused)
{
	struct error error;

	stopped_well = control_stop(control, &error);
	return NULL;
}

Test(threads, commands_and_deadlines_do_not_wait_for_the_sampler)
{
	struct error error;

	start_and_hang("afe.stale_ms=1000");
	cr_assert(control_command(control, (struct command){ COMMAND_HOLD, FET_CHARGE }, &error), "%s",
		  error.text);
	cr_expect_not(sim_get(sim).conducting & FET_CHARGE);
	await(status_now().faults & FAULT_BIT(FAULT_STALE));
	cr_expect_eq(sim_get(sim).conducting, 0);

	hanging = false;
	await(sim_get(sim).conducting == FET_DISCHARGE);
	stop(NULL);
	cr_expect(stopped_well);
	sim_free(sim);
}

Test(threads, a_sample_that_ends_after_the_stop_turns_no_fet_on)
{
	pthread_t stopper;

	start_and_hang("afe.stale_ms=60000");
	cr_assert_eq(thread_start(&stopper, "stopper", stop, NULL), 0);
	await(sim_get(sim).conducting == 0);
	int passes_at_stop = passes;

	hanging = false;
	pthread_join(stopper, NULL);
	cr_expect(stopped_well);
	cr_expect_eq(passes, passes_at_stop);
	cr_expect_eq(sim_get(sim).conducting, 0);
	sim_free(sim);
}
