/* The closed loop of the daemon's control code and the simulator; see loop_fixture.h. */
#include "loop_fixture.h"

#include <stdio.h>

#include "log/describe.h"

#define CHECK_PERIOD_US (10 * MILLI)

const char *const loop_boards[] = {
	"afe.chip=bq76952 pack.cells=16 gates.wiring=series",
	"afe.chip=bq76952 pack.cells=16 gates.wiring=gpio",
	"afe.chip=bq76952 pack.cells=16 gates.wiring=afe",
	"afe.chip=bq76952 pack.cells=16 gates.wiring=fetoff",
	"afe.chip=bq76942 pack.cells=10 gates.wiring=series",
	"afe.chip=bq76942 pack.cells=10 gates.wiring=gpio",
	"afe.chip=bq76942 pack.cells=10 gates.wiring=afe",
	"afe.chip=bq76942 pack.cells=10 gates.wiring=fetoff",
	"afe.chip=bq76940 pack.cells=15 gates.wiring=series",
	"afe.chip=bq76940 pack.cells=15 gates.wiring=gpio",
	"afe.chip=bq76940 pack.cells=15 gates.wiring=afe waive.watchdog=true",
	"afe.chip=bq76930 pack.cells=10 gates.wiring=series",
	"afe.chip=bq76930 pack.cells=10 gates.wiring=gpio",
	"afe.chip=bq76930 pack.cells=10 gates.wiring=afe waive.watchdog=true",
	"afe.chip=bq76920 pack.cells=5 gates.wiring=series",
	"afe.chip=bq76920 pack.cells=5 gates.wiring=gpio",
	"afe.chip=bq76920 pack.cells=5 gates.wiring=afe waive.watchdog=true",
};
const size_t loop_board_count = COUNT_OF(loop_boards);

static void record_event(void *context, const struct event *event)
{
	struct loop_fixture *loop = context;

	if (event->kind == EVENT_TRIP && event->source != SOURCE_SECONDARY)
		loop->tripped |= FAULT_BIT(event->fault);
	if (loop->event_count < LOOP_EVENTS_MAX)
		loop->events[loop->event_count++] = *event;
	if (loop->on_event)
		loop->on_event(loop, event);
}

static void on_pass(void *context, const struct status *status)
{
	struct loop_fixture *loop = context;

	if (loop->on_pass)
		loop->on_pass(loop);
}

static void apply(struct loop_fixture *loop, const struct words *words)
{
	struct error error;

	if (!virtual_loop_set(&loop->virtual_loop, words->list, words->count, &error))
		cr_assert_fail("%s: %s", loop->label, error.text);
}

static void apply_scheduled(void *context)
{
	struct loop_fixture *loop = context;

	apply(loop, &loop->scheduled);
}

void loop_run(struct loop_fixture *loop, int64_t duration_us)
{
	virtual_loop_run(&loop->virtual_loop, loop->now_us + duration_us);
}

int64_t loop_until(struct loop_fixture *loop, fet_set conducting, int64_t limit_us)
{
	int64_t start_us = loop->now_us;
	struct sim_truth truth;

	while ((truth = loop_truth(loop)).conducting != conducting) {
		if (loop->now_us - start_us > limit_us)
			return NEVER;
		loop_run(loop, CHECK_PERIOD_US);
	}
	int64_t took_us = max64(max64(truth.charge_moved_us, truth.discharge_moved_us) - start_us, 0);
	return took_us <= limit_us ? took_us : NEVER;
}

void loop_restart(struct loop_fixture *loop)
{
	struct error error;

	cr_assert(virtual_loop_start(&loop->virtual_loop, &loop->settings, &error), "%s", error.text);
}

struct loop_fixture *loop_new(uint32_t quirks, const char *format, ...)
{
	char given[384];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(given, sizeof given, format, arguments);
	va_end(arguments);
	return loop_new_seeded(0, quirks, given);
}

struct loop_fixture *loop_new_seeded(uint64_t seed, uint32_t quirks, const char *given)
{
	struct loop_fixture *loop = calloc(1, sizeof *loop);
	char text[512];
	struct error error;

	cr_assert_not_null(loop);
	snprintf(loop->label, sizeof loop->label, "%s, quirks %#x", given, quirks);
	snprintf(text, sizeof text,
		 "profile=CM1361-GAT pack.cells=16 pack.shunt_mohm=1 afe.chip=bq76952 afe.bus=sim %s", given);
	load_sets(&loop->settings, text);

	const struct virtual_listener listener = { { record_event, loop }, on_pass, apply_scheduled };
	cr_assert(virtual_loop_open(&loop->virtual_loop, &loop->settings,
				    (struct sim_options){ .seed = seed, .quirks = quirks }, &listener,
				    &error),
		  "%s", error.text);
	loop_restart(loop);
	return loop;
}

void loop_free(struct loop_fixture *loop)
{
	struct sim_truth truth = loop_truth(loop);

	cr_assert_eq(truth.violations, 0, "the chip model reports a violation: %s\n%s", truth.last_violation,
		     loop_transcript(loop));
	virtual_loop_close(&loop->virtual_loop);
	free(loop);
}

void loop_set(struct loop_fixture *loop, const char *format, ...)
{
	struct words words;
	va_list arguments;

	va_start(arguments, format);
	vsplit_words(&words, format, arguments);
	va_end(arguments);
	apply(loop, &words);
}

void loop_set_and_run(struct loop_fixture *loop, const char *words, int64_t duration_us)
{
	loop_set(loop, "%s", words);
	loop_run(loop, duration_us);
}

void loop_set_at(struct loop_fixture *loop, int64_t time_us, const char *words)
{
	loop->virtual_loop.alarm_us = time_us;
	split_words(&loop->scheduled, "%s", words);
}

void loop_command(struct loop_fixture *loop, enum command_verb verb, fet_set fets)
{
	virtual_loop_command(&loop->virtual_loop, (struct command){ verb, fets });
}

const struct event *loop_event(const struct loop_fixture *loop, enum event_kind kind, enum fault fault)
{
	for (int i = 0; i < loop->event_count; i++)
		if (loop->events[i].kind == kind && loop->events[i].fault == fault)
			return &loop->events[i];
	return NULL;
}

const char *loop_transcript(struct loop_fixture *loop)
{
	static char transcript[4096];
	FILE *out = fmemopen(transcript, sizeof transcript - 1, "w");

	fprintf(out, "%s\n", loop->label);
	for (int i = loop->event_count > 30 ? loop->event_count - 30 : 0; i < loop->event_count; i++)
		fprintf(out, "%.3f %s\n", (double)loop->events[i].time_us / 1e6,
			describe_event(&loop->events[i]).text);
	fprintf(out, "%.3f FETs on: %u; %s", (double)loop->now_us / 1e6, loop_truth(loop).conducting,
		loop->status->afe_problem.text);
	fclose(out);
	return transcript;
}

struct loop_fixture *loop_await_fets_on(struct loop_fixture *loop)
{
	EXPECT_FETS(loop, FET_BOTH, 5 * MICRO);
	return loop;
}

static void run_scenario(uint32_t quirks, const char *board, const char *words,
			 void (*scenario)(struct loop_fixture *loop))
{
	struct loop_fixture *loop = loop_new_running(quirks, "%s %s", board, words);

	loop_run(loop, MICRO);
	EXPECT(loop, loop->tripped == 0);
	scenario(loop);
	loop_free(loop);
}

void loop_each_board(const char *words, void (*scenario)(struct loop_fixture *loop))
{
	for (size_t i = 0; i < loop_board_count; i++) {
		struct loop_fixture *loop = loop_new(0, "%s", loop_boards[i]);
		enum chip chip = loop->settings.board.chip;
		bool one_by_one = loop->settings.board.wiring == WIRING_SERIES &&
				  (chip == CHIP_BQ76952 || chip == CHIP_BQ76940);
		int quirks = sim_quirk_count(chip);

		loop_free(loop);
		/* The AFE can sense the terminals only if its own outputs drive the FETs. */
		if (strstr(words, "sensing=afe") && strstr(loop_boards[i], "wiring=gpio"))
			continue;
		run_scenario(0, loop_boards[i], words, scenario);
		run_scenario((uint32_t)((UINT64_C(1) << quirks) - 1), loop_boards[i], words, scenario);
		for (int quirk = 0; one_by_one && quirk < quirks; quirk++)
			run_scenario(UINT32_C(1) << quirk, loop_boards[i], words, scenario);
	}
}

void loop_each_preset_board(const char *words, void (*scenario)(struct loop_fixture *loop))
{
	static const char *const boards[] = { "gates.wiring=series", "gates.wiring=afe",
					      "afe.chip=bq76940 pack.cells=15 gates.wiring=series" };

	for (size_t i = 0; i < COUNT_OF(boards); i++) {
		struct loop_fixture *loop = loop_new(0, "%s %s", boards[i], words);
		int quirks = sim_quirk_count(loop->settings.board.chip);
		char board[160];

		/* The rated current makes 50 mV across the shunt, like the first overcurrent level of the
		 * part. */
		snprintf(board, sizeof board, "%s profile=lfp pack.capacity_ah=100 pack.rated_a=%d",
			 boards[i],
			 (int)(shunt_current_ua(50 * MILLI, loop->settings.board.shunt_nohm) / MICRO));
		loop_free(loop);
		run_scenario(0, board, words, scenario);
		run_scenario((uint32_t)((UINT64_C(1) << quirks) - 1), board, words, scenario);
	}
}
