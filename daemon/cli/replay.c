/* `bmsd replay`: runs a log file through the same rules and gauge as the live daemon uses. */
#include <stdlib.h>

#include "cli/output_files_private.h"
#include "clock.h"
#include "replay/coverage.h"
#include "replay/samples_file.h"
#include "units.h"

#define ROWS_PER_CLOCK_READ 256

struct replay {
	struct rules rules[PROTECTOR_COUNT];
	int64_t deadline_us[PROTECTOR_COUNT];
	struct gauge gauge;
	struct run_outputs out;
};

static void emit_secondary(void *out, const struct event *event)
{
	struct event marked = *event;

	marked.source = SOURCE_SECONDARY;
	outputs_event(out, &marked);
}

static void step(struct replay *replay, int protector, int64_t now_us, const struct reading *reading)
{
	const struct event_sink sink = { protector == PRIMARY ? outputs_event : emit_secondary,
					 &replay->out };
	const struct profile *profile = replay->out.report.profiles[protector];

	replay->deadline_us[protector] =
		rules_step(&replay->rules[protector], profile, now_us, reading, &sink);
}

static void advance(struct replay *replay, int64_t now_us, const struct reading *reading)
{
	/*
	 * Step through the secondary's deadlines one by one, so that the two protectors' events stay in
	 * order.
	 */
	while (replay->deadline_us[SECONDARY] < now_us) {
		step(replay, PRIMARY, replay->deadline_us[SECONDARY], NULL);
		step(replay, SECONDARY, replay->deadline_us[SECONDARY], NULL);
	}
	step(replay, PRIMARY, now_us, reading);
	if (replay->out.report.profiles[SECONDARY]->part)
		step(replay, SECONDARY, now_us, reading);
}

/*
 * The file is created only at the first reading, so that a log that is rejected at once leaves an older file
 * intact.
 */
static bool write_sample(struct run_outputs *out, const struct rules *rules, const struct reading *reading,
			 struct error *error)
{
	const struct sample_row row = {
		reading->time_us, rules->fets, rules->faults, reading, out->gauge, ""
	};

	if (!out->samples && !outputs_open_samples(out, "", error))
		return false;
	samples_write_row(out->samples, out->report.info, &row);
	return !ferror_unlocked(out->samples) || cannot_write(out->invocation->samples_path, error);
}

static int run(struct replay *replay, struct log_reader *log, struct error *error)
{
	struct run_outputs *out = &replay->out;
	const struct reading *reading;
	enum csv_step next;

	for (unsigned count = 1; (next = log_next(log, &reading, error)) == STEP_ROW; count++) {
		advance(replay, reading->time_us, reading);
		report_reading(&out->report, reading->time_us, &replay->rules[PRIMARY].inputs);
		if (out->gauge)
			gauge_step(&replay->gauge, reading);
		if (out->plot)
			plot_add_reading(out->plot, reading, reading->time_us);
		if (out->invocation->samples_path &&
		    !write_sample(out, &replay->rules[PRIMARY], reading, error))
			return EXIT_FAILURE;
		if (count % ROWS_PER_CLOCK_READ == 0)
			progress_show(&out->progress, log_info(log), monotonic_us());
	}
	if (next == STEP_FAILED)
		return EXIT_USAGE;

	/* The last row may have been skipped as a bad read, so run the timers up to its time. */
	advance(replay, log_info(log)->last_us, NULL);
	return EXIT_SUCCESS;
}

static int replay_log(const struct invocation *invocation, const struct settings *settings,
		      struct log_reader *log)
{
	struct replay replay = { .rules[SECONDARY].overrides.confirm = true,
				 .deadline_us = { NEVER, NEVER } };
	struct run_outputs *out = &replay.out;
	struct error error, output_error;

	if (!outputs_init(out, invocation, settings, log_info(log), &error))
		return error_print(&error, EXIT_FAILURE);
	/* Only the samples and the summary show the SoC, so the gauge is not run for JSON events alone. */
	if ((invocation->samples_path || !invocation->json) && gauge_init(&replay.gauge, &settings->gauge))
		out->gauge = &replay.gauge;
	coverage_before(settings, log_info(log));
	int status = run(&replay, log, &error);
	progress_erase(&out->progress);
	if (status == EXIT_SUCCESS && !invocation->json)
		report_summary(&out->report, &replay.gauge);

	const bool written = outputs_finish(out, &output_error);
	if (status == EXIT_SUCCESS)
		status = outputs_write_plot(out, &error);
	free(out->plot);
	coverage_after(log_info(log));
	if (status != EXIT_SUCCESS)
		return error_print(&error, status);
	return written ? EXIT_SUCCESS : error_print(&output_error, EXIT_FAILURE);
}

int verb_replay(const struct invocation *invocation)
{
	struct settings settings;
	struct error error;

	if (!outputs_check(invocation, "log", &error) ||
	    !settings_load(&settings, &invocation->config, CONFIG_REPLAY, &error))
		return error_print(&error, EXIT_USAGE);

	struct log_reader *log =
		log_open(invocation->operand, invocation->columns, invocation->discharge_positive, &error);
	if (!log)
		return error_print(&error, EXIT_USAGE);

	const int status = replay_log(invocation, &settings, log);
	log_close(log);
	return status;
}
