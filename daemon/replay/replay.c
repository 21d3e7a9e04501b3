/* `bmsd replay`: a log through the same rules as the live daemon's. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "caveats.h"
#include "report.h"
#include "samples.h"
#include "text.h"
#include "units.h"
#include "verbs.h"

struct replay {
	const struct profile *profiles[PROTECTOR_COUNT];
	struct rules rules[PROTECTOR_COUNT];
	int64_t deadline_us[PROTECTOR_COUNT];
	struct report report;
	struct gauge *gauge; /* NULL without a chemistry and a capacity, or any output for it */
	const char *samples_path;
	FILE *samples;
};

static void emit_primary(void *report, const struct event *event)
{
	report_event(report, event);
}

static void emit_secondary(void *report, const struct event *event)
{
	struct event marked = *event;

	marked.source = SOURCE_SECONDARY;
	report_event(report, &marked);
}

static void step(struct replay *replay, int protector, int64_t now_us, const struct reading *reading)
{
	const struct event_sink sink = { protector == PRIMARY ? emit_primary : emit_secondary,
					 &replay->report };

	replay->deadline_us[protector] =
		rules_step(&replay->rules[protector], replay->profiles[protector], now_us, reading, &sink);
}

static void advance(struct replay *replay, int64_t now_us, const struct reading *reading)
{
	/* The secondary's deadlines are met one by one, so that the events of both come in order. */
	while (replay->deadline_us[SECONDARY] < now_us) {
		step(replay, PRIMARY, replay->deadline_us[SECONDARY], NULL);
		step(replay, SECONDARY, replay->deadline_us[SECONDARY], NULL);
	}
	step(replay, PRIMARY, now_us, reading);
	if (replay->profiles[SECONDARY]->part)
		step(replay, SECONDARY, now_us, reading);
}

static bool cannot_write(const char *what, struct error *error)
{
	const char *cause = strerror(errno);
	char shown[256];

	text_printable(shown, sizeof shown, what, strlen(what));
	return fail(error, "cannot write %s: %s", shown, cause);
}

/* Only once there is a reading, so that a log that is refused at once leaves an older file alone. */
static bool write_sample(struct replay *replay, const struct log *log, const struct reading *reading,
			 struct error *error)
{
	if (!replay->samples) {
		replay->samples = fopen(replay->samples_path, "we");
		if (!replay->samples)
			return cannot_write(replay->samples_path, error);
		samples_write_header(replay->samples, log_facts(log), replay->gauge);
	}
	samples_write_row(replay->samples, log_facts(log), reading, &replay->rules[PRIMARY], replay->gauge);
	return !ferror_unlocked(replay->samples) || cannot_write(replay->samples_path, error);
}

static int run(struct replay *replay, struct log *log, struct error *error)
{
	const struct reading *reading;
	enum step next;

	while ((next = log_next(log, &reading, error)) == STEP_ROW) {
		advance(replay, reading->time_us, reading);
		report_reading(&replay->report, reading->time_us, &replay->rules[PRIMARY].evidence);
		if (replay->gauge)
			gauge_step(replay->gauge, reading);
		if (replay->samples_path && !write_sample(replay, log, reading, error))
			return EXIT_FAILURE;
	}
	if (next == STEP_FAILED)
		return EXIT_USAGE;

	/* The last row may have been a bad read. */
	advance(replay, log_facts(log)->last_us, NULL);
	if (replay->report.json)
		return EXIT_SUCCESS;
	report_summary(&replay->report, log_facts(log), replay->profiles);
	if (replay->gauge)
		report_gauge(replay->gauge);
	return EXIT_SUCCESS;
}

static bool finish_output(struct replay *replay, struct error *error)
{
	if (replay->samples && fclose(replay->samples) != 0)
		return cannot_write(replay->samples_path, error);
	if (fflush(stdout) != 0 || ferror(stdout))
		return cannot_write("standard output", error);
	return !replay->report.lost_event || fail(error, "out of memory; some events are missing");
}

/* By identity and not by name, so that links and redirections count. */
static bool is_same_file(const struct stat *output, const char *input_path)
{
	struct stat input;

	return input_path &&
	       (strcmp(input_path, "-") == 0 ? fstat(STDIN_FILENO, &input) : stat(input_path, &input)) == 0 &&
	       input.st_dev == output->st_dev && input.st_ino == output->st_ino;
}

static bool check_invocation(const struct invocation *invocation, struct error *error)
{
	struct stat output;

	if (!invocation->operand)
		return fail(error, "replay needs a log; give its path, or - for standard input");
	if (!invocation->samples_path)
		return true;
	if (strcmp(invocation->samples_path, "-") == 0)
		return fail(error, "--samples needs a file, since the events go to standard output");
	if (stat(invocation->samples_path, &output) != 0 || S_ISCHR(output.st_mode))
		return true;
	if (is_same_file(&output, invocation->operand))
		return fail(error, "--samples would overwrite the log; give it another file");
	if (is_same_file(&output, invocation->config.path))
		return fail(error, "--samples would overwrite the config; give it another file");
	return true;
}

int verb_replay(const struct invocation *invocation)
{
	struct settings settings;
	struct error error, output_error;

	if (!check_invocation(invocation, &error) ||
	    !settings_load(&settings, &invocation->config, CONFIG_REPLAY, &error))
		return complain(&error, EXIT_USAGE);

	struct log *log =
		log_open(invocation->operand, invocation->columns, invocation->discharge_positive, &error);
	if (!log)
		return complain(&error, EXIT_USAGE);
	caveats_before(&settings, log_facts(log));

	const bool gauge_shows = invocation->samples_path || !invocation->json;
	struct gauge gauge;
	struct replay replay = {
		.profiles = { &settings.profile, &settings.secondary },
		.rules[SECONDARY].orders.confirm = true,
		.deadline_us = { NEVER, NEVER },
		.report.json = invocation->json,
		.gauge = gauge_shows && gauge_init(&gauge, &settings.gauge) ? &gauge : NULL,
		.samples_path = invocation->samples_path,
	};
	int status = run(&replay, log, &error);
	bool written = finish_output(&replay, &output_error);

	caveats_after(log_facts(log));
	log_close(log);
	if (status != EXIT_SUCCESS)
		return complain(&error, status);
	return written ? EXIT_SUCCESS : complain(&output_error, EXIT_FAILURE);
}
