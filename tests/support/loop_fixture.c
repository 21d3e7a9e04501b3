#include "loop_fixture.h"

#include <stdio.h>

#include "log/describe.h"

#define GLANCE_US (10 * MILLI)

const char *const bench_boards[] = {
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
const size_t bench_board_count = COUNT_OF(bench_boards);

static void record(void *context, const struct event *event)
{
	struct bench *bench = context;

	if (event->kind == EVENT_TRIP && event->source != SOURCE_SECONDARY)
		bench->tripped |= FAULT_BIT(event->fault);
	if (bench->event_count < BENCH_EVENTS_MAX)
		bench->events[bench->event_count++] = *event;
	if (bench->hear)
		bench->hear(bench, event);
}

static void watch(void *context, const struct status *status)
{
	struct bench *bench = context;

	if (bench->watch)
		bench->watch(bench);
}

static void apply(struct bench *bench, const struct words *words)
{
	struct error error;

	if (!virtual_loop_set(&bench->loop, words->list, words->count, &error))
		cr_assert_fail("%s: %s", bench->label, error.text);
}

static void apply_planned(void *context)
{
	struct bench *bench = context;

	apply(bench, &bench->planned);
}

void bench_run(struct bench *bench, int64_t duration_us)
{
	virtual_loop_run(&bench->loop, bench->now_us + duration_us);
}

int64_t bench_until(struct bench *bench, fet_set conducting, int64_t limit_us)
{
	int64_t start_us = bench->now_us;
	struct sim_truth truth;

	while ((truth = bench_truth(bench)).conducting != conducting) {
		if (bench->now_us - start_us > limit_us)
			return NEVER;
		bench_run(bench, GLANCE_US);
	}
	int64_t took_us = max64(max64(truth.charge_moved_us, truth.discharge_moved_us) - start_us, 0);
	return took_us <= limit_us ? took_us : NEVER;
}

void bench_restart(struct bench *bench)
{
	struct error error;

	cr_assert(virtual_loop_start(&bench->loop, &bench->settings, &error), "%s", error.text);
}

struct bench *bench_new(uint32_t quirks, const char *format, ...)
{
	char given[384];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(given, sizeof given, format, arguments);
	va_end(arguments);
	return bench_new_seeded(0, quirks, given);
}

struct bench *bench_new_seeded(uint64_t seed, uint32_t quirks, const char *given)
{
	struct bench *bench = calloc(1, sizeof *bench);
	char text[512];
	struct error error;

	cr_assert_not_null(bench);
	snprintf(bench->label, sizeof bench->label, "%s, quirks %#x", given, quirks);
	snprintf(text, sizeof text,
		 "profile=CM1361-GAT pack.cells=16 pack.shunt_mohm=1 afe.chip=bq76952 afe.bus=sim %s", given);
	load_sets(&bench->settings, text);

	const struct virtual_listener listener = { { record, bench }, watch, apply_planned };
	cr_assert(virtual_loop_open(&bench->loop, &bench->settings,
				    (struct sim_options){ .seed = seed, .quirks = quirks }, &listener,
				    &error),
		  "%s", error.text);
	bench_restart(bench);
	return bench;
}

void bench_free(struct bench *bench)
{
	struct sim_truth truth = bench_truth(bench);

	cr_assert_eq(truth.violations, 0, "the chip objects: %s\n%s", truth.last_violation,
		     bench_story(bench));
	virtual_loop_close(&bench->loop);
	free(bench);
}

void bench_set(struct bench *bench, const char *format, ...)
{
	struct words words;
	va_list arguments;

	va_start(arguments, format);
	vsplit_words(&words, format, arguments);
	va_end(arguments);
	apply(bench, &words);
}

void bench_set_at(struct bench *bench, int64_t time_us, const char *words)
{
	bench->loop.alarm_us = time_us;
	split_words(&bench->planned, "%s", words);
}

void bench_command(struct bench *bench, enum command_verb verb, fet_set fets)
{
	virtual_loop_command(&bench->loop, (struct command){ verb, fets });
}

const struct event *bench_event(const struct bench *bench, enum event_kind kind, enum fault fault)
{
	for (int i = 0; i < bench->event_count; i++)
		if (bench->events[i].kind == kind && bench->events[i].fault == fault)
			return &bench->events[i];
	return NULL;
}

const char *bench_story(struct bench *bench)
{
	static char story[4096];
	FILE *out = fmemopen(story, sizeof story - 1, "w");

	fprintf(out, "%s\n", bench->label);
	for (int i = bench->event_count > 30 ? bench->event_count - 30 : 0; i < bench->event_count; i++)
		fprintf(out, "%.3f %s\n", (double)bench->events[i].time_us / 1e6,
			describe_event(&bench->events[i]).text);
	fprintf(out, "%.3f switches %u; %s", (double)bench->now_us / 1e6, bench_truth(bench).conducting,
		bench->status->afe_problem.text);
	fclose(out);
	return story;
}

struct bench *bench_await_start(struct bench *bench)
{
	EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
	return bench;
}

static void play(uint32_t quirks, const char *board, const char *words, void (*scenario)(struct bench *bench))
{
	struct bench *bench = bench_new_on(quirks, "%s %s", board, words);

	bench_run(bench, MICRO);
	EXPECT(bench, bench->tripped == 0);
	scenario(bench);
	bench_free(bench);
}

void bench_each_board(const char *words, void (*scenario)(struct bench *bench))
{
	for (size_t i = 0; i < bench_board_count; i++) {
		struct bench *bench = bench_new(0, "%s", bench_boards[i]);
		enum chip chip = bench->settings.board.chip;
		bool one_by_one = bench->settings.board.wiring == WIRING_SERIES &&
				  (chip == CHIP_BQ76952 || chip == CHIP_BQ76940);
		int quirks = sim_quirk_count(chip);

		bench_free(bench);
		/* The chip senses the terminals only where its gates are in the path. */
		if (strstr(words, "sensing=afe") && strstr(bench_boards[i], "wiring=gpio"))
			continue;
		play(0, bench_boards[i], words, scenario);
		play((uint32_t)((UINT64_C(1) << quirks) - 1), bench_boards[i], words, scenario);
		for (int quirk = 0; one_by_one && quirk < quirks; quirk++)
			play(UINT32_C(1) << quirk, bench_boards[i], words, scenario);
	}
}
