/*
 * `bmsd setup`: probes the board, asks for the rest, shows the limits, runs the self-test and writes the
 * config. It never turns a FET on, and writes nothing unless every step has passed.
 */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bringup/bus_scan.h"
#include "bringup/config_template.h"
#include "bringup/interview.h"
#include "cli/bringup_private.h"
#include "cli/summary_view_private.h"
#include "file_write.h"
#include "text.h"

#define HEADING                                                                                              \
	"Written by `bmsd setup`. Confirm the values that are marked to check. After an edit, run `bmsd "    \
	"check` and `bmsctl reload`. bmsd.conf(5) has every option."

/* Between about 10 and 95 % of its charge, an LFP cell rests in this range. Other cells pass through it
 * quickly. */
#define LFP_REST_MIN_UV (3200 * MILLI)
#define LFP_REST_MAX_UV (3360 * MILLI)
#define LFP_HARMED_UV (3900 * MILLI)

struct setup_job {
	const struct invocation *invocation;
	struct clock *clock;
	struct interview interview;
	struct probe_result result;
	struct config_template template;
	char *text; /* the new config */
	struct settings settings;
	bool may_replace;
	struct error error;
};

/* Each step returns the exit status, and sets job->error unless that is EXIT_SUCCESS. */
static int usage_unless(bool done)
{
	return done ? EXIT_SUCCESS : EXIT_USAGE;
}

static int begin(struct setup_job *job)
{
	const struct invocation *invocation = job->invocation;

	job->may_replace = invocation->overwrite;
	job->interview.asks_optional = !invocation->yes && isatty(STDIN_FILENO);
	return usage_unless(interview_begin(&job->interview, &invocation->config, invocation->operand,
					    invocation->board, &job->error) &&
			    config_file_prepare(invocation->config.path, &job->may_replace, &job->error));
}

static int measure(struct setup_job *job)
{
	const struct config *config = &job->interview.config;

	printf("\nProbing %s. No FET is turned on.\n", config->afe.bus.text);
	fflush(stdout);
	memset(&job->result, 0, sizeof job->result);

	int status = scan_board(config, job->clock, &job->result.probe, &job->error);

	if (status == EXIT_SUCCESS)
		probe_result_evaluate(&job->result, config);
	return status;
}

static int ask_about_board(struct setup_job *job)
{
	probe_result_print_pack(&job->result, job->interview.config.afe.bus.text, stdout);
	if (job->result.cells_doubtful)
		probe_result_print_warnings(&job->result, stdout);
	return usage_unless(interview_board(&job->interview, &job->result, &job->error));
}

/*
 * This follows a second probe, which knows the wiring. The first one can take the pull-down resistor on a
 * signal's pin for a thermistor.
 */
static int ask_about_thermistors(struct setup_job *job)
{
	probe_result_print_thermistors(&job->result, stdout);
	probe_result_print_warnings(&job->result, stdout);
	if (job->result.cells_doubtful) {
		error_set(&job->error,
			  "the cells are in doubt, so one might go unprotected; mend what the warnings "
			  "above name");
		return EXIT_FAILURE;
	}
	if (!interview_thermistors(&job->interview, &job->result, &job->error))
		return EXIT_USAGE;
	job->result = (struct probe_result){ .probe = job->result.probe };
	probe_result_evaluate(&job->result, &job->interview.config);
	return EXIT_SUCCESS;
}

/* The settings come from the very text that will be written, so the test and the daemon see the same. */
static int draft(struct setup_job *job)
{
	size_t size;
	FILE *out = open_memstream(&job->text, &size);

	template_make(&job->template, &job->interview.config, &job->result);
	if (out)
		template_write(&job->template, HEADING, &job->result.warnings, out);
	if (!out || fclose(out) != 0) {
		error_set(&job->error, "out of memory");
		return EXIT_FAILURE;
	}
	return usage_unless(settings_load(&job->settings,
					  &(struct config_source){ "the new config", .text = job->text },
					  CONFIG_LIVE, &job->error));
}

/* Returns the voltage of the highest cell (sign +1), or of the lowest (-1). */
static int64_t extreme_uv(const struct probe_result *result, int sign)
{
	int64_t found = INT32_MIN;

	for (int input = 0; input < BOARD_CELLS_MAX; input++)
		if (result->inputs >> input & 1)
			found = max64(found, (int64_t)sign * result->probe.input_uv[input]);
	return sign * found;
}

static void warn_of_wrong_chemistry(struct setup_job *job)
{
	const struct rule *rules = job->settings.profile.rules;
	const char *name = job->settings.profile.part->name;
	const int64_t lowest_uv = extreme_uv(&job->result, -1), highest_uv = extreme_uv(&job->result, +1);

	if (highest_uv > rules[FAULT_OVERVOLTAGE].trip || lowest_uv < rules[FAULT_UNDERVOLTAGE].trip)
		warning_list_add(
			&job->settings.warnings,
			"The cells read %s to %s V, which is outside the limits of %s. Check the chemistry.",
			decimal_format(lowest_uv, 2).text, decimal_format(highest_uv, 2).text, name);
	else if (rules[FAULT_OVERVOLTAGE].trip > LFP_HARMED_UV && lowest_uv >= LFP_REST_MIN_UV &&
		 highest_uv <= LFP_REST_MAX_UV)
		warning_list_add(
			&job->settings.warnings,
			"The cells read about %s V, as LFP cells do. If they are LFP, the limits of %s will "
			"overcharge them. Check their label.",
			decimal_format(highest_uv, 1).text, name);
}

static int confirm(struct setup_job *job)
{
	struct error question;

	warn_of_wrong_chemistry(job);
	putchar('\n');
	print_config_summary(&job->settings);
	error_set(&question,
		  "The probe found %d cells, at %s to %s V. Count yours, since a dead one looks like an "
		  "unused input. "
		  "Is the count right, and do these limits suit the cells?",
		  job->settings.board.cell_count, decimal_format(extreme_uv(&job->result, -1), 2).text,
		  decimal_format(extreme_uv(&job->result, +1), 2).text);
	return usage_unless(job->invocation->yes || prompt_confirm(question.text, "--yes", &job->error));
}

static int test(struct setup_job *job)
{
	puts("\nTesting the board, which takes under a minute. No FET is turned on.");
	fflush(stdout);
	if (selftest(&job->settings, job->invocation) == EXIT_SUCCESS)
		return EXIT_SUCCESS;
	error_set(&job->error, "the self-test did not pass, so no config was written");
	return EXIT_FAILURE;
}

static int save(struct setup_job *job)
{
	const char *path = job->invocation->config.path;

	putchar('\n');
	if (!config_file_create(path, job->text, job->may_replace, &job->error))
		return EXIT_FAILURE;
	printf("Wrote %s.\n", path);
	if (strcmp(path, DEFAULT_CONFIG) != 0)
		printf("To run bmsd with it, which turns the FETs on:  bmsd --config %s\n", path);
	else
		puts("Next, run:  sudo bmsd-bridge --setup\n"
		     "Or, to turn the FETs on with no bridge:  sudo systemctl enable --now bmsd");
	return EXIT_SUCCESS;
}

int setup(const struct invocation *invocation, struct clock *clock)
{
	static int (*const steps[])(struct setup_job *) = {
		begin, measure, ask_about_board, measure, ask_about_thermistors, draft, confirm, test, save,
	};
	struct setup_job *job = calloc(1, sizeof *job);
	int status = EXIT_SUCCESS;

	if (!job)
		return error_print(&(struct error){ "out of memory" }, EXIT_FAILURE);
	job->invocation = invocation;
	job->clock = clock;
	for (size_t i = 0; i < COUNT_OF(steps) && status == EXIT_SUCCESS; i++)
		status = steps[i](job);
	if (status != EXIT_SUCCESS) {
		fflush(stdout);
		error_print(&job->error, status);
		interview_print_flags(&job->interview, stderr);
	}
	free(job->text);
	free(job);
	return status;
}

int verb_setup(const struct invocation *invocation)
{
	return setup(invocation, &system_clock);
}
