/* Runs that mix faults of the pack, the bus and the chip. CAMPAIGN_SEEDS and CAMPAIGN_FIRST choose them. */
#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "control/crosscheck.h"
#include "oracle.h"
#include "rng.h"

#define SAMPLE_SEEDS 3000
#define MISHAPS 10
#define FAILURES_TOLD 3
#define CAPACITY_AH 40

struct run {
	struct dice dice;
	struct bench *bench;
	struct judge judge;
	bool has_inverter; /* which is wired in for good, and always draws a little */
	int high_cell, low_cell, wire;
	char words[384];
	char script[16384];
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

static void note(struct run *run, int64_t time_us, const char *words)
{
	size_t length = strlen(run->script);

	snprintf(run->script + length, sizeof run->script - length, "%.3f%s\n", (double)time_us / 1e6, words);
}

/* Applies what has been said after the gap, even in the middle of a transfer. */
static void act(struct run *run, int64_t gap_us)
{
	struct bench *bench = run->bench;

	if (run->words[0]) {
		note(run, bench->now_us + gap_us, run->words);
		bench_set_at(bench, bench->now_us + gap_us, run->words);
	}
	bench_run(bench, gap_us);
	run->words[0] = '\0';
}

static void command(struct run *run, enum command_verb verb, fet_set fets)
{
	char words[32];

	snprintf(words, sizeof words, " %s %u", verb == COMMAND_HOLD ? "hold" : "resume", fets);
	note(run, run->bench->now_us, words);
	judge_command(&run->judge, verb, fets);
}

static void upset_cell(struct run *run)
{
	static const double excesses_v[] = { -0.03, 0.02, 0.1, 0.3, 0.7 };
	double excess_v = PICK(&run->dice, excesses_v);

	if (one_in(run, 2))
		say(run, "cell%d_v=%.3f", run->high_cell, limit_of(run, FAULT_OVERVOLTAGE) + excess_v);
	else
		say(run, "cell%d_v=%.3f", run->low_cell,
		    one_in(run, 6) ? 1.1 : limit_of(run, FAULT_UNDERVOLTAGE) - excess_v);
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

/* A current that no rule objects to. */
static double allowed_a(struct run *run, enum fault fault)
{
	static const double shares[] = { 0.05, 0.2, 0.5, 0.85 };

	return fabs(limit_of(run, fault)) * PICK(&run->dice, shares);
}

static void use_pack(struct run *run)
{
	int64_t ends = 1 + roll(&run->dice, 3);

	say(run, "load_a=%.2f", ends & 1 ? allowed_a(run, FAULT_DISCHARGE_OVERCURRENT_1) : 0);
	say(run, "charger_a=%.2f", ends & 2 ? allowed_a(run, FAULT_CHARGE_OVERCURRENT) : 0);
}

/* The load comes and goes, and so reverses the current if a charger is at work. */
static void pulse_load(struct run *run)
{
	static const int64_t half_periods_us[] = { 30 * MILLI, 150 * MILLI, 500 * MILLI, 1000 * MILLI };
	int64_t half_period_us = PICK(&run->dice, half_periods_us);
	double load_a = allowed_a(run, FAULT_DISCHARGE_OVERCURRENT_1);

	if (one_in(run, 4))
		say(run, "temp1_c=-14");
	say(run, "charger_a=%.2f", one_in(run, 3) ? 0 : allowed_a(run, FAULT_CHARGE_OVERCURRENT));
	for (int64_t edges = 4 + roll(&run->dice, half_period_us < 500 * MILLI ? 80 : 20); edges > 0;
	     edges--) {
		say(run, "load_a=%.2f", edges % 2 ? load_a : 0);
		act(run, half_period_us + roll(&run->dice, half_period_us / 4));
	}
}

static void hold(struct run *run)
{
	command(run, one_in(run, 3) ? COMMAND_RESUME : COMMAND_HOLD, 1 + (fet_set)roll(&run->dice, 3));
}

static void falsify_sensor(struct run *run)
{
	static const char *const lies[] = { "shunt=shorted", "shunt=reversed", "reference_error_pct=2",
					    "reference_error_pct=-5", "reference_error_pct=5" };
	const char *lie = PICK(&run->dice, lies);

	/* A reference can be seen to drift only from where it was at the start. */
	if (one_in(run, 3) || (lie[0] == 'r' && !run->bench->status->has_reading))
		say(run, "cell%d_adc=frozen", one_in(run, 2) ? run->high_cell : run->low_cell);
	else
		say(run, "%s", lie);
	for (int steps = one_in(run, 6) ? 14 : 0; steps > 0; steps--) {
		act(run, CROSS_CHECK_DWELL_US + roll(&run->dice, 500 * MILLI));
		say(run, "charger_a=0 load_a=%d", steps % 2 ? 1 + CAPACITY_AH / 2 : 1);
	}
}

static void upset_sensing(struct run *run)
{
	static const char *const temperatures[] = { "-25", "-14", "-4",	  "46",	  "54",
						    "75",  "95",  "open", "short" };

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
	say(run, "cell%d_v=auto cell%d_v=auto wire%d=ok load_a=%d charger_a=0 short=0 temp1_c=25 lock=ok",
	    run->high_cell, run->low_cell, run->wire, run->has_inverter);
}

static void mend_host(struct run *run)
{
	say(run, "bus=ok adc=ok shunt=ok reference_error_pct=0 cell%d_adc=ok cell%d_adc=ok", run->high_cell,
	    run->low_cell);
}

static const struct afe_chip *chip_of(const char *board)
{
	enum chip chip = 0;

	while (!strstr(board, afe_chip(chip)->name))
		chip++;
	return afe_chip(chip);
}

static void choose_cells(struct run *run, const struct afe_chip *chip)
{
	int cells = chip->min_cells + (int)roll(&run->dice, chip->max_cells - chip->min_cells);

	if (one_in(run, 2))
		return;
	say(run, "pack.cells=%d", cells);
	if (one_in(run, 16))
		say(run, "sim.cells=%d", cells + 1);
}

static void choose_installation(struct run *run, const struct part *part)
{
	static const int ripples_pct[] = { 5, 30, 70, 100 };

	if (one_in(run, 2)) {
		double mains_hz = (one_in(run, 2) ? 49.5 : 59.5) + (double)roll(&run->dice, 101) / 100;
		int ripple_pct = one_in(run, 2) ? PICK(&run->dice, ripples_pct) : (int)roll(&run->dice, 101);

		say(run, "sim.ripple_pct=%d sim.mains_hz=%.2f", ripple_pct, mains_hz);
	}
	if (one_in(run, 4))
		say(run, "pack.split_port=true");
	if (one_in(run, 4))
		say(run, "gates.protect_body_diode=false");
	if (one_in(run, 2))
		say(run, "pack.chemistry=%s", part->overvoltage_mv < 4000 ? "lfp" : "nmc");
	run->has_inverter = one_in(run, 4);
	if (run->has_inverter)
		say(run, "precharge.gate.line=22 sim.load_mf=20 sim.load_a=1");
}

static void build_bench(struct run *run, uint64_t seed)
{
	static const char *const sensings[] = { "lines", "lines", "none", "afe" };
	const char *board = bench_boards[roll(&run->dice, (int64_t)bench_board_count)];
	const char *sensing = sensings[roll(&run->dice, strstr(board, "gpio") ? 3 : 4)];
	const struct part *part = &parts[roll(&run->dice, (int64_t)part_count)];
	uint32_t quirks = one_in(run, 3) ? 0 : (uint32_t)roll(&run->dice, INT64_C(1) << 32);

	say(run, "%s profile=%s inputs.sensing=%s waive.short_circuit=true pack.capacity_ah=%d", board,
	    part->name, sensing, CAPACITY_AH);
	if (one_in(run, 4))
		say(run, "sim.crc=off");
	choose_cells(run, chip_of(board));
	choose_installation(run, part);
	run->bench = bench_new_seeded(seed, quirks, run->words);
	run->words[0] = '\0';

	int cells = run->bench->settings.board.cell_count;
	run->high_cell = 1 + (int)roll(&run->dice, cells);
	run->low_cell = 1 + (int)roll(&run->dice, cells);
	run->wire = 1 + (int)roll(&run->dice, cells);
}

static void play(struct run *run)
{
	static void (*const mishaps[])(struct run * run) = {
		upset_cell, upset_cell, upset_current, upset_current, upset_sensing, upset_sensing,
		use_pack,   use_pack,	pulse_load,    hold,	      mend_pack,     mend_pack,
		mend_host,  mend_host,	upset_bus,     upset_bus,     upset_chip,    falsify_sensor,
	};
	static const int64_t longest_gaps_us[] = { 20 * MILLI, 300 * MILLI, 1500 * MILLI, 5 * MICRO };
	/* An outage earns every rule seconds of grace, so a third of the runs do without the last four. */
	int64_t kinds = (int64_t)COUNT_OF(mishaps) - (one_in(run, 3) ? 4 : 0);

	if (!one_in(run, 8))
		bench_until(run->bench, FET_BOTH, 5 * MICRO);
	if (one_in(run, 32)) { /* long enough to fall asleep */
		say(run, "cell%d_v=%.3f", run->low_cell, limit_of(run, FAULT_UNDERVOLTAGE) - 0.1);
		act(run, 1);
		bench_run(run->bench, 45 * MICRO);
	}
	for (int i = 0; i < MISHAPS; i++) {
		mishaps[roll(&run->dice, kinds)](run);
		int64_t longest_us = PICK(&run->dice, longest_gaps_us);
		act(run, 1 + roll(&run->dice, longest_us));
	}
	/* The longest wait outlasts a retry of body_diode. */
	act(run, 1 + roll(&run->dice, (one_in(run, 32) ? 130 : one_in(run, 6) ? 25 : 5) * MICRO));
	mend_pack(run);
	mend_host(run);
	act(run, 1);
	act(run, roll(&run->dice, 3 * MICRO));
	command(run, COMMAND_RESUME, FET_BOTH);
	if (bench_truth(run->bench).cell_count == run->bench->settings.board.cell_count)
		judge_recovery(&run->judge);
}

/* False if the judge has found something. */
static bool run_seed(uint64_t seed, bool tell_all)
{
	struct run run = { { seed } };

	build_bench(&run, seed);
	judge_start(&run.judge, run.bench);
	play(&run);

	const char *finding = judge_finding(&run.judge);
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
