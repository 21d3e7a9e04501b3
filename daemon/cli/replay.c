/* `bmsd replay`: a log through the same rules as the live daemon's. */
#include <stdlib.h>

#include "cli/output_files_private.h"
#include "cli/verbs.h"
#include "clock.h"
#include "replay/coverage.h"
#include "replay/progress.h"
#include "replay/report.h"
#include "replay/samples_file.h"
#include "units.h"

#define ROWS_PER_CLOCK_READ 256

struct replay {
	const struct profile *profiles[PROTECTOR_COUNT];
	struct rules rules[PROTECTOR_COUNT];
	int64_t deadline_us[PROTECTOR_COUNT];
	struct run_report report;
	struct gauge *gauge; /* NULL without a chemistry and a capacity, or any output for it */
	const char *samples_path;
	FILE *samples;
	struct plot_data *plot; /* NULL without --plot */
	struct progress progress;
};

static void emit(void *context, const struct event *event)
{
	struct replay *replay = context;

	progress_erase(&replay->progress);
	report_event(&replay->report, event);
	if (replay->plot)
		plot_add_event(replay->plot, event);
}

static void emit_secondary(void *replay, const struct event *event)
{
	struct event marked = *event;

	marked.source = SOURCE_SECONDARY;
	emit(replay, &marked);
}

static void step(struct replay *replay, int protector, int64_t now_us, const struct reading *reading)
{
	const struct event_sink sink = { protector == PRIMARY ? emit : emit_secondary, replay };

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

/* Only once there is a reading, so that a log that is refused at once leaves an older file alone. */
static bool write_sample(struct replay *replay, const struct log_reader *log, const struct reading *reading,
			 struct error *error)
{
	const struct rules *rules = &replay->rules[PRIMARY];

	if (!replay->samples) {
		replay->samples = fopen(replay->samples_path, "we");
		if (!replay->samples)
			return cannot_write(replay->samples_path, error);
		samples_write_header(replay->samples, log_info(log), replay->gauge, "");
	}
	samples_write_row(replay->samples, log_info(log),
			  &(struct sample_row){ reading->time_us, rules->fets, rules->faults, reading,
						replay->gauge, "" });
	return !ferror_unlocked(replay->samples) || cannot_write(replay->samples_path, error);
}

static int run(struct replay *replay, struct log_reader *log, struct error *error)
{
	const struct reading *reading;
	enum csv_step next;

	for (unsigned count = 1; (next = log_next(log, &reading, error)) == STEP_ROW; count++) {
		advance(replay, reading->time_us, reading);
		report_reading(&replay->report, reading->time_us, &replay->rules[PRIMARY].inputs);
		if (replay->gauge)
			gauge_step(replay->gauge, reading);
		if (replay->plot)
			plot_add_reading(replay->plot, reading, reading->time_us);
		if (replay->samples_path && !write_sample(replay, log, reading, error))
			return EXIT_FAILURE;
		if (count % ROWS_PER_CLOCK_READ == 0)
			progress_show(&replay->progress, log_info(log), monotonic_us());
	}
	if (next == STEP_FAILED)
		return EXIT_USAGE;

	/* The last row may have been a bad read. */
	advance(replay, log_info(log)->last_us, NULL);
	return EXIT_SUCCESS;
}

static int replay_log(const struct invocation *invocation, const struct settings *settings,
		      struct log_reader *log, struct plot_data *plot)
{
	const bool gauge_is_shown = invocation->samples_path || !invocation->json;
	struct error error, output_error;
	struct gauge gauge;
	struct replay replay = {
		.profiles = { &settings->profile, &settings->secondary },
		.rules[SECONDARY].overrides.confirm = true,
		.deadline_us = { NEVER, NEVER },
		.report.json = invocation->json,
		.gauge = gauge_is_shown && gauge_init(&gauge, &settings->gauge) ? &gauge : NULL,
		.samples_path = invocation->samples_path,
		.plot = plot,
		.progress = progress_start(stderr, monotonic_us()),
	};

	coverage_before(settings, log_info(log));
	int status = run(&replay, log, &error);
	progress_erase(&replay.progress);
	if (status == EXIT_SUCCESS && !invocation->json) {
		report_summary(&replay.report, log_info(log), replay.profiles);
		if (replay.gauge)
			report_gauge(replay.gauge);
	}

	const bool written = outputs_finish(invocation, replay.samples, &replay.report, &output_error);
	if (status == EXIT_SUCCESS && plot)
		status = outputs_write_plot(invocation, plot, settings->name, replay.profiles, &replay.report,
					    &error);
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

	struct plot_data *plot = invocation->plot_path ? plot_new(log_info(log)) : NULL;
	const int status = invocation->plot_path && !plot
				   ? error_print(&(struct error){ "out of memory" }, EXIT_FAILURE)
				   : replay_log(invocation, &settings, log, plot);
	free(plot);
	log_close(log);
	return status;
}
