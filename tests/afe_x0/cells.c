/* Bleeding and the test of the wires, and what they must not do to the rules. */
#include "rng.h"
#include "variants.h"

/* Each scenario's phases differ, yet are the same in every run. */
static struct dice dice_for(const struct bench *bench)
{
	struct dice dice = { 0 };

	for (const char *letter = bench->label; *letter; letter++)
		dice.state = dice.state * 31 + (unsigned char)*letter;
	return dice;
}

static void expect_overvoltage_in_time(struct bench *bench, int cell, double before_v, double after_v,
				       int64_t phase_us)
{
	bench_set(bench, "cell%d_v=%.3f", cell, before_v);
	EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);
	bench_run(bench, 2 * MICRO + phase_us);
	bench_set(bench, "cell%d_v=%.3f", cell, after_v);

	int64_t worst_us = bench->settings.plan.rules[FAULT_OVERVOLTAGE].worst_us;
	int64_t took_us = bench_until(bench, FET_DISCHARGE, 5 * MICRO);
	if (took_us < 700 * MILLI || took_us > min64(worst_us, 1600 * MILLI))
		cr_assert_fail("cell %d from %.3f to %.3f V took %lld us\n%s", cell, before_v, after_v,
			       (long long)took_us, bench_story(bench));
	bench_set(bench, "cell%d_v=3.7", cell);
	EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);
}

VARIANTS(cells, overvoltage_trips_in_time_whatever_bleeds, "sim.cell2_v=4.14")
{
	static const double before_v[] = { 3.7, 4.1, 4.2, 4.22, 4.24 }, after_v[] = { 4.26, 4.28, 4.3, 4.6 };
	struct dice dice = dice_for(bench);

	for (int i = 0; i < 100; i++) {
		int cell = 1 + (int)roll(&dice, bench_cells(bench));
		double before = PICK(&dice, before_v), after = PICK(&dice, after_v);

		expect_overvoltage_in_time(bench, cell, before, after, roll(&dice, 4500 * MILLI));
		bench_set(bench, "cell2_v=4.14");
	}
	EXPECT(bench, bench->tripped == FAULT_BIT(FAULT_OVERVOLTAGE));
}

/* A step as large as a skew can hide behind one, or pass for one. */
Test(cells, a_small_step_trips_in_time_at_any_phase_of_a_burst)
{
	static const char *const chips[] = { "afe.chip=bq76940 pack.cells=15",
					     "afe.chip=bq76930 pack.cells=10",
					     "afe.chip=bq76920 pack.cells=5",
					     "afe.chip=bq76940 pack.cells=15 sim.bleed_error_mv=8" };
	static const double before_v[] = { 4.2, 4.22, 4.24, 4.25 };

	for (size_t chip = 0; chip < COUNT_OF(chips); chip++) {
		struct bench *bench = bench_new(0, "profile=CM1361-DAT %s", chips[chip]);
		struct dice dice = dice_for(bench);

		for (int i = 0; i < 2000; i++) {
			int cell = 1 + (int)roll(&dice, bench_cells(bench));
			double before = PICK(&dice, before_v) - 0.002;

			expect_overvoltage_in_time(bench, cell, before, 4.258, roll(&dice, 4500 * MILLI));
		}
		bench_free(bench);
	}
}

VARIANTS(cells, a_skewed_reading_near_a_limit_trips_nothing, "sim.noise_mv=1")
{
	struct dice dice = dice_for(bench);

	for (int i = 0; i < 10; i++) {
		bench_set(bench, "cell1_v=4.24 cell2_v=4.24 cell3_v=4.24 cell4_v=2.71");
		bench_run(bench, 2 * MICRO);
		bench->watch = expect_true_readings;
		bench_run(bench, 10 * MICRO + roll(&dice, 4500 * MILLI));
		bench->watch = NULL;
		bench_set(bench, "cell1_v=3.7 cell2_v=3.7 cell3_v=3.7 cell4_v=3.7");
		bench_run(bench, 3 * MICRO);
	}
	EXPECT(bench, bench->tripped == 0);
}

VARIANTS(cells, a_high_cell_is_bled_within_3_s, "")
{
	struct dice dice = dice_for(bench);

	for (int i = 0; i < 20; i++) {
		int cell = (int)roll(&dice, bench_cells(bench));
		int64_t end_us = bench->now_us + 3 * MICRO;

		bench_set(bench, "cell%d_v=4.2", cell + 1);
		while (bench_truth(bench).bleeding != 1U << cell && bench->now_us < end_us)
			bench_run(bench, 20 * MILLI);
		EXPECT(bench, bench_truth(bench).bleeding == 1U << cell);
		bench_set(bench, "cell%d_v=3.6", cell + 1);
		bench_run(bench, 3 * MICRO + roll(&dice, 4500 * MILLI));
	}
}

VARIANTS(cells, each_broken_wire_is_named_and_found_mended, "sim.cell2_v=4.14")
{
	struct dice dice = dice_for(bench);
	int64_t worst_us = min64(bench->settings.plan.rules[FAULT_OPEN_WIRE].worst_us, 15 * MICRO);

	for (int wire = 1; wire <= bench_cells(bench); wire++) {
		bench_run(bench, roll(&dice, 9 * MICRO));
		bench_set(bench, "wire%d=open", wire);
		EXPECT_SWITCHES(bench, 0, worst_us);
		bench_run(bench, 12 * MICRO);
		/* A wire that also powers a group of cells can fail the chip instead. */
		EXPECT(bench, bench->status->faults & FAULT_BIT(FAULT_AFE) ||
				      (bench->status->faults & FAULT_BIT(FAULT_OPEN_WIRE) &&
				       bench->status->fault[FAULT_OPEN_WIRE].trip.cell == wire));
		EXPECT(bench, bench_truth(bench).charge_moved_us < bench->now_us - 12 * MICRO + 1);
		bench_set(bench, "wire%d=ok", wire);
		EXPECT_SWITCHES(bench, FET_BOTH, 15 * MICRO);
	}
}

VARIANTS(cells, steps_of_the_load_are_no_broken_wire_and_leave_no_error, "sim.cell2_v=4.14")
{
	struct dice dice = dice_for(bench);

	for (int i = 0; i < 100; i++) {
		bench_set(bench, "load_a=%d", (int)roll(&dice, 45));
		bench_run(bench, roll(&dice, MICRO));
	}
	bench_run(bench, 20 * MICRO);
	bench->watch = expect_true_readings;
	bench_run(bench, 20 * MICRO);
	EXPECT(bench, bench->tripped == 0);
}
