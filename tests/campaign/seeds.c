/* Runs that mix faults of the pack, the bus and the chip. CAMPAIGN_SEEDS and CAMPAIGN_FIRST choose them. */
#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "dice.h"
#include "judge.h"

#define SAMPLE_SEEDS 5000
#define MISHAPS 10
#define FAILURES_TOLD 3

struct run {
	struct dice dice;
	struct bench *bench;
	int high_cell, low_cell, wire;
	char words[256];
	char script[4096];
};

__attribute__((format(printf, 2, 3))) static void say(struct run *run, const char *format, ...)
{
	size_t length = strlen(run->words);
	va_list arguments;

	run->words[length++] = ' ';
	va_start(arguments, format);
	vsnprintf(run->words + length, sizeof run->words - length, format, arguments);
	va_end(arguments);
}

static bool one_in(struct run *run, int count)
{
	return roll(&run->dice, count) == 0;
}

static double limit_of(const struct run *run, enum fault fault)
{
	return (double)run->bench->settings.profile.rules[fault].trip / 1e6;
}

static void upset_cell(struct run *run)
{
	static const double excesses_v[] = { -0.03, 0.02, 0.1, 0.3, 0.7 };
	double excess_v = PICK(&run->dice, excesses_v);

	if (one_in(run, 2))
		say(run, "cell%d_v=%.3f", run->high_cell, limit_of(run, FAULT_OVERVOLTAGE) + excess_v);
	else
		say(run, "cell%d_v=%.3f", run->low_cell,
		    one_in(run, 6) ? 1.2 : limit_of(run, FAULT_UNDERVOLTAGE) - excess_v);
}

static void upset_current(struct run *run)
{
	static const double shares[] = { 0.3, 0.9, 1.1, 1.5 };
	enum fault fault = FAULT_DISCHARGE_OVERCURRENT_1 + (int)roll(&run->dice, 4);
	double current_a = fabs(limit_of(run, fault)) * PICK(&run->dice, shares);

	if (fault == FAULT_SHORT_CIRCUIT && run->bench->settings.profile.rules[fault].enabled &&
	    one_in(run, 2))
		say(run, "short=1");
	else
		say(run, "%s=%.2f", fault == FAULT_CHARGE_OVERCURRENT ? "charger_a" : "load_a", current_a);
}

static void upset_sensing(struct run *run)
{
	static const char *const temperatures[] = { "-25", "-14", "-4", "46", "54", "75", "open", "short" };

	if (one_in(run, 4))
		say(run, "wire%d=open", run->wire);
	else if (one_in(run, 8))
		say(run, "lock=open");
	else
		say(run, "temp1_c=%s", PICK(&run->dice, temperatures));
}

static void upset_bus(struct run *run)
{
	static const char *const states[] = { "dead", "stuck", "noisy", "noisy", "ones", "garbled" };
	static const char *const strikes[] = { "fail", "corrupt", "unacked", "delay" };
	const char *strike = PICK(&run->dice, strikes);
	int transfer = 1 + (int)roll(&run->dice, 20);

	if (one_in(run, 3))
		say(run, "%s_transfer=%d delay_ms=%d", strike, transfer, (int)roll(&run->dice, 1000));
	else
		say(run, "bus=%s", PICK(&run->dice, states));
}

static void upset_chip(struct run *run)
{
	static const char *const x0[] = { "afe=reset", "afe=xready", "afe=alert", "adc=frozen", "adc=zero" };
	static const char *const x2[] = { "afe=reset", "afe=watchdog", "adc=frozen", "adc=zero" };
	int cell = one_in(run, 2) ? run->high_cell : run->low_cell;

	if (one_in(run, 4))
		say(run, "cell%d_wild_v=%.1f", cell, (double)roll(&run->dice, 60) / 10);
	else if (afe_chip(run->bench->settings.board.chip)->needs_boot)
		say(run, "%s", PICK(&run->dice, x0));
	else
		say(run, "%s", PICK(&run->dice, x2));
}

static void mend_pack(struct run *run)
{
	say(run, "cell%d_v=auto cell%d_v=auto wire%d=ok load_a=0 charger_a=0 short=0 temp1_c=25 lock=ok",
	    run->high_cell, run->low_cell, run->wire);
}

static void mend_host(struct run *run)
{
	say(run, "bus=ok adc=ok");
}

/* Applies what has been said after the gap, even in the middle of a transfer. */
static void act(struct run *run, int64_t gap_us)
{
	struct bench *bench = run->bench;
	size_t length = strlen(run->script);

	snprintf(run->script + length, sizeof run->script - length, "%.3f%s\n",
		 (double)(bench->now_us + gap_us) / 1e6, run->words);
	bench_set_at(bench, bench->now_us + gap_us, run->words);
	bench_run(bench, gap_us);
	run->words[0] = '\0';
}

static int fewer_cells(struct run *run, const char *board)
{
	enum chip chip = 0;

	while (!strstr(board, afe_chip(chip)->name))
		chip++;
	return afe_chip(chip)->min_cells +
	       (int)roll(&run->dice, afe_chip(chip)->max_cells - afe_chip(chip)->min_cells);
}

static void build_bench(struct run *run, uint64_t seed)
{
	static const char *const sensings[] = { "lines", "lines", "none", "afe" };
	const char *board = bench_boards[roll(&run->dice, (int64_t)bench_board_count)];
	const char *sensing = sensings[roll(&run->dice, strstr(board, "gpio") ? 3 : 4)];
	const char *part = parts[roll(&run->dice, (int64_t)part_count)].name;
	uint32_t quirks = one_in(run, 3) ? 0 : (uint32_t)roll(&run->dice, INT64_C(1) << 32);

	say(run, "%s profile=%s inputs.sensing=%s waive.short_circuit=true", board, part, sensing);
	if (one_in(run, 4))
		say(run, "sim.crc=off");
	if (one_in(run, 2))
		say(run, "pack.cells=%d", fewer_cells(run, board));
	if (one_in(run, 4))
		say(run, "gates.protect_body_diode=true");
	run->bench = bench_new_seeded(seed, quirks, run->words);
	run->words[0] = '\0';

	int cells = run->bench->settings.board.cell_count;
	run->high_cell = 1 + (int)roll(&run->dice, cells);
	run->low_cell = 1 + (int)roll(&run->dice, cells);
	run->wire = 1 + (int)roll(&run->dice, cells);
}

static void play(struct run *run, struct judge *judge)
{
	static void (*const mishaps[])(struct run * run) = {
		upset_cell, upset_cell, upset_current, upset_current, upset_sensing, upset_bus,
		upset_bus,  upset_chip, mend_pack,     mend_pack,     mend_host,     mend_host,
	};
	static const int64_t longest_gaps_us[] = { 20 * MILLI, 300 * MILLI, 1500 * MILLI, 5 * MICRO };

	if (!one_in(run, 8))
		bench_until(run->bench, GATE_BOTH, 5 * MICRO);
	if (one_in(run, 32)) { /* long enough to fall asleep */
		say(run, "cell%d_v=%.3f", run->low_cell, limit_of(run, FAULT_UNDERVOLTAGE) - 0.1);
		act(run, 1);
		bench_run(run->bench, 45 * MICRO);
	}
	for (int i = 0; i < MISHAPS; i++) {
		PICK(&run->dice, mishaps)(run);
		int64_t longest_us = PICK(&run->dice, longest_gaps_us);
		act(run, 1 + roll(&run->dice, longest_us));
	}
	mend_pack(run);
	mend_host(run);
	act(run, 1 + roll(&run->dice, (one_in(run, 8) ? 20 : 5) * MICRO));
	judge_recovery(judge);
}

/* False if the judge has found something. */
static bool run_seed(uint64_t seed, bool tell_all)
{
	struct run run = { { seed } };
	struct judge judge;

	build_bench(&run, seed);
	judge_start(&judge, run.bench);
	play(&run, &judge);

	const char *finding = judge_finding(&judge);
	if (finding)
		(void)fprintf(stderr, "CAMPAIGN_FIRST=%llu: %s:%s\n", (unsigned long long)seed, finding,
			      run.bench->label);
	if (finding && tell_all)
		(void)fprintf(stderr, "%s%s\n\n", run.script, bench_story(run.bench));
	bench_free(run.bench);
	return !finding;
}

static long number_from(const char *variable, long otherwise)
{
	const char *text = getenv(variable);

	return text ? strtol(text, NULL, 10) : otherwise;
}

Test(campaign, mixed_faults_pass_no_limit_for_long_and_end_in_recovery)
{
	long first = number_from("CAMPAIGN_FIRST", 1), count = number_from("CAMPAIGN_SEEDS", SAMPLE_SEEDS);
	long failures = 0;

	for (long seed = first; seed < first + count; seed++)
		failures += !run_seed((uint64_t)seed, failures < FAILURES_TOLD);
	cr_assert_eq(failures, 0, "%ld of %ld seeds failed", failures, count);
}
