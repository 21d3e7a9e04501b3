/*
 * `bmsd simulate`: runs the daemon's control loop and monitor against a simulated pack, on a virtual clock
 * and as fast as possible. The loop calls on_alarm() whenever a line of the scenario, a monitor tick or a row
 * of samples is due.
 */
#include <stdlib.h>

#include "cli/output_files_private.h"
#include "config/simulation.h"
#include "control/virtual_loop.h"
#include "decimal.h"
#include "log/describe_output.h"
#include "monitor/monitor.h"
#include "replay/coverage.h"
#include "replay/samples_file.h"
#include "simulate/scenario.h"
#include "simulate/truth.h"
#include "units.h"

#define EVERY_MIN_US MILLI
#define STRIDE_US (10 * MICRO) /* simulated time between updates of the progress bar */

/*
 * Times here count from the start of the scenario. The loop's and the monitor's clock is ahead of them by
 * VIRTUAL_START_US.
 */
struct simulation {
	struct settings settings;
	struct scenario scenario;
	struct scenario_line line; /* the next line to apply */
	bool finished;

	struct virtual_loop loop;
	struct monitor monitor;
	int64_t fast_tick_due_us, tick_due_us;
	struct inverter_limits announced; /* the limits that the simulated inverter was last sent */
	uint64_t readings;

	struct log_info info;
	struct run_outputs out;
	struct warning shown[WARNING_COUNT]; /* the warnings as last printed */
	enum charge_stage shown_stage;
	bool powered_off;
	bool outputs_on[OUTPUT_COUNT]; /* as last printed */
	struct peak_range true_cells;
	struct sim_truth at_end;

	int64_t every_us, row_due_us;
	struct sim_truth at_last_row;
};

static int64_t elapsed_us(const struct simulation *simulation)
{
	return simulation->loop.now_us - VIRTUAL_START_US;
}

/* FETs that cannot be reached count as on, as they do in the daemon's status. */
static void show_fets(struct simulation *simulation, struct event event)
{
	struct run_report *report = &simulation->out.report;
	const fet_set unconfirmed = simulation->loop.status->unconfirmed;

	if (unconfirmed && report->fets_unknown)
		return;
	report->fets_unknown = unconfirmed != 0;
	event.fets |= unconfirmed;
	outputs_event(&simulation->out, &event);
}

static void on_event(void *context, const struct event *event)
{
	struct simulation *simulation = context;
	struct event shifted = *event;

	if (simulation->finished)
		return;
	shifted.time_us -= VIRTUAL_START_US;
	if (event->kind == EVENT_FETS && event->source != SOURCE_SECONDARY)
		show_fets(simulation, shifted);
	else
		outputs_event(&simulation->out, &shifted);
	/* The real service publishes the status immediately after an event, so make a tick due now. */
	simulation->tick_due_us = simulation->fast_tick_due_us = elapsed_us(simulation);
	simulation->loop.alarm_us = simulation->loop.now_us;
}

static void notice(struct simulation *simulation, struct timeline_notice notice)
{
	progress_erase(&simulation->out.progress);
	report_notice(&simulation->out.report, elapsed_us(simulation), &notice);
}

static void show_outputs(struct simulation *simulation, const struct status *status)
{
	for (enum output output = 0; output < OUTPUT_COUNT; output++) {
		const struct output_status *is = &status->outputs[output];

		if (is->on == simulation->outputs_on[output])
			continue;
		const struct output_text words = describe_output_change(output, is);

		notice(simulation, (struct timeline_notice){ "output", NULL, "", words.text,
							     .output = output_name(output), is->on });
		simulation->outputs_on[output] = is->on;
	}
}

static void on_pass(void *context, const struct status *status)
{
	struct simulation *simulation = context;
	const struct reading *reading = &status->reading;
	struct run_report *report = &simulation->out.report;
	const int64_t time_us = elapsed_us(simulation);

	if (simulation->finished)
		return;
	monitor_pass(&simulation->monitor, status);
	if (report->fets_unknown != (status->unconfirmed != 0))
		show_fets(simulation,
			  (struct event){ time_us, EVENT_FETS, SOURCE_HOST, .fets = status->permitted });
	show_outputs(simulation, status);
	if (status->readings == simulation->readings)
		return;
	simulation->readings = status->readings;
	for (int i = 0; i < reading->cell_count; i++)
		range_widen(&report->cells, (struct report_peak){ reading->cell_uv[i], time_us, i + 1 });
	if (reading->has_current)
		range_widen(&report->current, (struct report_peak){ reading->current_ua, time_us, 1 });
	for (int i = 0; i < reading->sensor_count; i++)
		if (reading->sensors[i].state == SENSOR_OK)
			range_widen(&report->sensors,
				    (struct report_peak){ reading->sensors[i].udegc, time_us, i + 1 });
	if (simulation->out.plot)
		plot_add_reading(simulation->out.plot, reading, time_us);
}

static void show_stage(struct simulation *simulation)
{
	const struct monitor_state *state = &simulation->monitor.state;
	char message[sizeof(struct stage_words) + 32];

	/* Until the FETs have first come on, the stage would only say that it waits for them. */
	if (state->stages.stage == simulation->shown_stage || state->starting)
		return;
	simulation->shown_stage = state->stages.stage;

	const char *name = stage_name(state->stages.stage);

	snprintf(message, sizeof message, "%s, until %s", name, monitor_stage_waits_for(state).text);
	notice(simulation, (struct timeline_notice){ "stage", NULL, "stage: ", message, name });
}

static void show_changes(struct simulation *simulation)
{
	const struct poweroff_policy *poweroff = &simulation->monitor.state.poweroff;

	if (poweroff->wanted && !simulation->powered_off)
		notice(simulation, (struct timeline_notice){ "poweroff", NULL, "", poweroff->reason });
	simulation->powered_off = poweroff->wanted;
	for (enum warning_kind kind = 0; kind < WARNING_COUNT; kind++) {
		const struct warning *is = &simulation->monitor.state.warnings[kind];
		struct warning *was = &simulation->shown[kind];

		if (is->active == was->active && (!is->active || strcmp(is->text, was->text) == 0))
			continue;
		notice(simulation,
		       (struct timeline_notice){ is->active ? "warning" : "warning_end", warning_name(kind),
						 is->active ? "warning: " : "warning ended: ", is->text });
		*was = *is;
	}
}

/* Does what the real service's timers do while the bridge is subscribed to it. */
static void fast_tick(struct simulation *simulation)
{
	struct monitor *monitor = &simulation->monitor;
	struct virtual_loop *loop = &simulation->loop;
	const int64_t now_us = elapsed_us(simulation);
	const bool ticks = now_us >= simulation->tick_due_us;

	monitor_update(monitor, loop->status, loop->now_us);
	protector_set_soc(loop->protector, monitor_soc(monitor));
	show_changes(simulation);
	show_stage(simulation);
	if (ticks || monitor_limits_tightened(monitor, &simulation->announced)) {
		simulation->announced = monitor->state.limits;
		simulation_publish_limits(loop->sim, &simulation->announced);
	}
	if (ticks) {
		const struct sim_truth truth = sim_get(loop->sim);

		truth_widen_cells(&simulation->true_cells, &truth, now_us);
		simulation->tick_due_us = (now_us / MONITOR_TICK_US + 1) * MONITOR_TICK_US;
	}
	simulation->fast_tick_due_us = (now_us / MONITOR_FAST_TICK_US + 1) * MONITOR_FAST_TICK_US;
}

static void write_row(struct simulation *simulation)
{
	static const struct reading unknown;
	const struct status *status = simulation->loop.status;
	const struct sim_truth truth = sim_get(simulation->loop.sim);
	const int64_t now_us = elapsed_us(simulation);
	const bool fresh = status_is_fresh(&simulation->settings, status, simulation->loop.now_us);
	struct truth_fields fields;

	truth_format(&fields, &simulation->announced, &truth, &simulation->at_last_row, simulation->every_us);
	truth_append_outputs(&fields, &simulation->settings.board, status);
	samples_write_row(simulation->out.samples, &simulation->info,
			  &(struct sample_row){ now_us, status->fets | status->unconfirmed, status->faults,
						fresh ? &status->reading : &unknown, simulation->out.gauge,
						fields.text });
	simulation->at_last_row = truth;
	simulation->row_due_us += simulation->every_us;
}

static void apply_settings(struct simulation *simulation)
{
	const struct scenario_line *line = &simulation->line;
	struct error error;

	/*
	 * This should not fail, since scenario_load() has already tried every setting on an identical pack.
	 */
	if (line->setting_count &&
	    !virtual_loop_set(&simulation->loop, line->settings, line->setting_count, &error))
		exit(error_print(&error, EXIT_FAILURE));
}

/* Applies the lines that are due. Returns false after the last line. */
static bool play_due_lines(struct simulation *simulation)
{
	struct scenario_line *line = &simulation->line;

	while (line->time_us <= elapsed_us(simulation)) {
		if (line->time_us > 0)
			apply_settings(simulation);
		for (size_t i = 0; i < line->command_count; i++)
			virtual_loop_command(&simulation->loop, line->commands[i]);
		if (!scenario_next(&simulation->scenario, line))
			return false;
	}
	return true;
}

static void on_alarm(void *context)
{
	struct simulation *simulation = context;
	const int64_t now_us = elapsed_us(simulation);
	const bool goes_on = play_due_lines(simulation);

	if (now_us >= simulation->fast_tick_due_us)
		fast_tick(simulation);
	if (now_us >= simulation->row_due_us)
		write_row(simulation);
	if (goes_on) {
		simulation->loop.alarm_us =
			VIRTUAL_START_US + min64(simulation->line.time_us,
						 min64(simulation->fast_tick_due_us, simulation->row_due_us));
		return;
	}
	/* The sampler may be in the middle of a step. Whatever it still does is not part of the run. */
	simulation->finished = simulation->loop.frozen = true;
	simulation->loop.alarm_us = NEVER;
	simulation->at_end = sim_get(simulation->loop.sim);
	simulation->out.report.at_end = latches_of(simulation->loop.status);
	truth_widen_cells(&simulation->true_cells, &simulation->at_end, now_us);
	monitor_flush(&simulation->monitor, simulation->loop.now_us);
}

static bool start_daemon(struct simulation *simulation, struct error *error)
{
	struct scenario_line *line = &simulation->line;

	while (scenario_next(&simulation->scenario, line) && line->time_us == 0)
		apply_settings(simulation);
	/*
	 * The settings of time 0 apply before the daemon starts, but the commands need a running daemon, so
	 * rewind and read those lines again.
	 */
	*line = (struct scenario_line){ 0 };
	simulation->loop.alarm_us = VIRTUAL_START_US;
	return virtual_loop_start(&simulation->loop, &simulation->settings, error);
}

static void run(struct simulation *simulation)
{
	struct virtual_loop *loop = &simulation->loop;
	struct run_outputs *out = &simulation->out;

	while (!simulation->finished && !ferror(stdout) && !(out->samples && ferror(out->samples))) {
		virtual_loop_run(loop, loop->now_us + STRIDE_US);
		progress_show_bar(&out->progress, "simulating", elapsed_us(simulation),
				  simulation->scenario.duration_us, monotonic_us());
	}
	progress_erase(&simulation->out.progress);
}

static void describe_columns(struct simulation *simulation)
{
	const struct board *board = &simulation->settings.board;
	struct log_info *info = &simulation->info;

	info->name = simulation->scenario.name;
	info->last_us = simulation->scenario.duration_us;
	info->simulated = true;
	for (enum column_role role = ROLE_CURRENT; role < ROLE_COUNT; role++)
		info->columns[role] = 1;
	info->columns[ROLE_CELL] = board->cell_count;
	info->columns[ROLE_TEMP] = count_thermistors(board, THERMISTOR_CELL);
	info->columns[ROLE_BOARD_TEMP] = count_thermistors(board, THERMISTOR_BOARD) > 0;
}

/* The plot is written only at the end, so check its path first rather than lose a long run to a typo. */
static bool can_create(const char *path, struct error *error)
{
	FILE *file = fopen(path, "ae");

	return (file && fclose(file) == 0) || cannot_write(path, error);
}

static bool open_outputs(struct simulation *simulation, const struct invocation *invocation,
			 struct error *error)
{
	const struct settings *settings = &simulation->settings;

	describe_columns(simulation);
	if (settings->chemistry && settings->capacity_uah)
		simulation->out.gauge = &simulation->monitor.gauge;
	simulation->row_due_us = invocation->samples_path ? simulation->every_us : NEVER;
	return (!invocation->plot_path || can_create(invocation->plot_path, error)) &&
	       outputs_init(&simulation->out, invocation, settings, &simulation->info, error) &&
	       (!invocation->samples_path ||
		outputs_open_samples(&simulation->out, truth_columns(&settings->board).text, error));
}

static int simulate(struct simulation *simulation, const struct invocation *invocation, struct error *error)
{
	const struct virtual_listener listener = { { on_event, simulation }, on_pass, on_alarm };
	int status = EXIT_FAILURE;

	print_warnings(&simulation->settings.warnings);
	monitor_init(&simulation->monitor, &simulation->settings, NULL);
	if (virtual_loop_open(&simulation->loop, &simulation->settings, (struct sim_options){ 0 }, &listener,
			      error) &&
	    start_daemon(simulation, error) && open_outputs(simulation, invocation, error)) {
		run(simulation);
		if (simulation->finished && !invocation->json) {
			report_summary(&simulation->out.report, &simulation->monitor.gauge);
			truth_print(&simulation->true_cells, &simulation->at_end);
		}
		if (outputs_finish(&simulation->out, error))
			status = outputs_write_plot(&simulation->out, error);
	}
	virtual_loop_close(&simulation->loop);
	free(simulation->out.plot);
	return status;
}

static bool check_arguments(const struct invocation *invocation, int64_t *every_us, struct error *error)
{
	const char *every = invocation->every, *config = invocation->config.path;

	*every_us = MICRO;
	if (every && (!decimal_parse(every, strlen(every), every_us) || *every_us < EVERY_MIN_US))
		return error_set(error, "--every needs a number of seconds, from 0.001 up");
	if (config && strcmp(config, "-") == 0 && strcmp(invocation->operand, "-") == 0)
		return error_set(error, "the config and the scenario cannot both be standard input; put one "
					"in a file");
	return outputs_check(invocation, "scenario", error);
}

int verb_simulate(const struct invocation *invocation)
{
	struct simulation *simulation = calloc(1, sizeof *simulation);
	struct error error = { "out of memory" };
	int status = EXIT_USAGE;

	if (!simulation)
		return error_print(&error, EXIT_FAILURE);
	if (check_arguments(invocation, &simulation->every_us, &error) &&
	    settings_load(&simulation->settings, &invocation->config, CONFIG_SIMULATE, &error) &&
	    scenario_load(&simulation->scenario, invocation->operand, &simulation->settings, &error))
		status = simulate(simulation, invocation, &error);
	scenario_free(&simulation->scenario);
	free(simulation);
	return status == EXIT_SUCCESS ? status : error_print(&error, status);
}
