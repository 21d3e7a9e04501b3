/* `bmsd selftest`: claims the board, runs the checks of selftest/, and prints their results. */
#include <stdlib.h>

#include "cli/bringup_private.h"
#include "cli/output_files_private.h"
#include "config/simulation.h"
#include "control/virtual_loop.h"
#include "hw/claim.h"
#include "json_build.h"
#include "selftest/selftest.h"
#include "text.h"
#include "virtual_clock.h"

#define DETAIL_MARGIN "                            "
#define COLUMNS 80

struct selftest_job {
	const struct invocation *invocation;
	const struct settings *settings;
	json_t *checks;
	int counts[SELFTEST_RESULT_COUNT];
	char first_failure[1100]; /* Its line may have left the screen by the end. */
	bool passed;
};

static volatile sig_atomic_t stop_requested;

static void request_stop(int signal_number)
{
	stop_requested = 1;
}

/* Each of these would otherwise end or suspend the process with a FET or a bleed switch on. */
static void catch_signals(void)
{
	static const int numbers[] = { SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGPIPE, SIGTSTP, SIGXFSZ };
	const struct sigaction action = { .sa_handler = request_stop };

	stop_requested = 0;
	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		sigaction(numbers[i], &action, NULL);
}

static void report(void *context, const struct selftest_check *check)
{
	struct selftest_job *job = context;
	const char *result = selftest_result_names[check->result];
	char lead[sizeof DETAIL_MARGIN], detail[1024];

	job->counts[check->result]++;
	text_printable(detail, sizeof detail, check->detail, strlen(check->detail));
	if (check->result == SELFTEST_FAIL && !job->first_failure[0])
		snprintf(job->first_failure, sizeof job->first_failure, "Mend \"%s\" first: %s", check->name,
			 detail);
	if (job->invocation->json) {
		json_append(&job->checks,
			    json_pack("{ss ss ss}", "name", check->name, "result", result, "detail", detail));
		return;
	}
	snprintf(lead, sizeof lead, "%-8s%-20s", check->result == SELFTEST_FAIL ? "FAIL" : result,
		 check->name);
	text_wrap(stdout, detail, COLUMNS - strlen(DETAIL_MARGIN), lead, DETAIL_MARGIN);
	fflush(stdout);
}

/* Returns false if the test did not run, or its capture is incomplete. */
static bool run(struct selftest_job *job, struct bus *bus, struct lines *lines, struct clock *clock,
		struct error *error)
{
	const char *path = job->invocation->capture_path;
	FILE *capture = path ? fopen(path, "we") : NULL;

	if (path && !capture)
		return cannot_write(path, error);
	catch_signals();
	job->passed = selftest_run(&(struct selftest_request){ job->settings, bus, lines, clock,
							       job->invocation->fets, capture,
							       &stop_requested, report, job });
	if (!capture)
		return true;

	const bool is_whole = !ferror(capture);
	return (fclose(capture) == 0 && is_whole) || cannot_write(path, error);
}

/* The simulator runs on a virtual clock, so the test takes a moment and always gives the same capture. */
static bool test_simulation(struct selftest_job *job, struct error *error)
{
	struct virtual_clock clock = virtual_clock_at(VIRTUAL_START_US);
	struct sim *sim =
		simulation_new(job->settings, (struct sim_options){ .wire_time = true }, &clock.clock, error);
	const bool done = sim && run(job, sim_bus(sim), sim_lines(sim), &clock.clock, error);

	sim_free(sim);
	return done;
}

static bool test_hardware(struct selftest_job *job, struct error *error)
{
	const struct board *board = &job->settings->board;
	struct claim *claim = claim_take(board, error);
	struct lines *lines = claim ? gpio_open(board->lines, error) : NULL;
	struct bus *bus = lines ? i2c_open(board->bus_path, error) : NULL;
	const bool done = bus && run(job, bus, lines, &system_clock, error);

	if (bus)
		bus->close(bus);
	if (lines)
		lines->close(lines);
	claim_release(claim);
	return done;
}

static bool check_capture_path(const struct invocation *invocation, struct error *error)
{
	const char *path = invocation->capture_path;

	if (path && strcmp(path, "-") == 0)
		return error_set(error, "--capture needs a file, since the results go to standard output");
	return !path || !would_overwrite(path, invocation->config.path) ||
	       error_set(error, "--capture would overwrite the config; give it another file");
}

static bool print_summary(struct selftest_job *job)
{
	const int *counts = job->counts;

	if (job->invocation->json)
		return print_json(json_pack("{sb sO}", "simulated", job->settings->board.simulated, "checks",
					    job->checks)) == EXIT_SUCCESS;
	printf("\n%d passed, %d failed, %d skipped%s.\n", counts[SELFTEST_PASS], counts[SELFTEST_FAIL],
	       counts[SELFTEST_SKIPPED], job->settings->board.simulated ? ", on a simulated board" : "");
	text_wrap(stdout, job->first_failure, COLUMNS - 1, "", "");
	return true;
}

int selftest(const struct settings *settings, const struct invocation *invocation)
{
	struct selftest_job job = { invocation, settings, json_array() };
	struct error error;

	const bool done =
		settings->board.simulated ? test_simulation(&job, &error) : test_hardware(&job, &error);
	const bool has_results =
		job.counts[SELFTEST_PASS] + job.counts[SELFTEST_FAIL] + job.counts[SELFTEST_SKIPPED];
	const bool printed = has_results && print_summary(&job);

	json_decref(job.checks);
	if (!done)
		return error_print(&error, EXIT_FAILURE);
	if (stop_requested)
		return error_print(&(struct error){ "the test was interrupted" }, EXIT_FAILURE);
	return job.passed && printed ? EXIT_SUCCESS : EXIT_FAILURE;
}

int verb_selftest(const struct invocation *invocation)
{
	static struct settings settings;
	struct error error;

	if (!check_capture_path(invocation, &error) ||
	    !settings_load(&settings, &invocation->config, CONFIG_LIVE, &error))
		return error_print(&error, EXIT_USAGE);
	return selftest(&settings, invocation);
}
