/* Bleeding and the test of the wires, and what they must not do to the rules. */
#include "rng.h"
#include "variants.h"

/* Each scenario's phases differ, yet are the same in every run. */
static struct rng rng_for(const struct loop_fixture *loop)
{
	struct rng rng = { 0 };

	for (const char *letter = loop->label; *letter; letter++)
		rng.state = rng.state * 31 + (unsigned char)*letter;
	return rng;
}

static void expect_overvoltage_in_time(struct loop_fixture *loop, int cell, double before_v, double after_v,
				       int64_t phase_us)
{
	loop_set(loop, "cell%d_v=%.3f", cell, before_v);
	EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
	loop_run(loop, 2 * MICRO + phase_us);
	loop_set(loop, "cell%d_v=%.3f", cell, after_v);

	int64_t worst_us = loop->settings.plan.rules[FAULT_OVERVOLTAGE].worst_us;
	int64_t took_us = loop_until(loop, FET_DISCHARGE, 5 * MICRO);
	if (took_us < 700 * MILLI || took_us > min64(worst_us, 1600 * MILLI))
		cr_assert_fail("cell %d from %.3f to %.3f V took %lld us\n%s", cell, before_v, after_v,
			       (long long)took_us, loop_transcript(loop));
	loop_set(loop, "cell%d_v=3.7", cell);
	EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
}

VARIANTS(cells, overvoltage_trips_in_time_whatever_bleeds, "sim.cell2_v=4.14")
{
	static const double before_v[] = { 3.7, 4.1, 4.2, 4.22, 4.24 }, after_v[] = { 4.26, 4.28, 4.3, 4.6 };
	struct rng rng = rng_for(loop);

	for (int i = 0; i < 100; i++) {
		int cell = 1 + (int)rng_below(&rng, loop_cells(loop));
		double before = PICK(&rng, before_v), after = PICK(&rng, after_v);

		expect_overvoltage_in_time(loop, cell, before, after, rng_below(&rng, 4500 * MILLI));
		loop_set(loop, "cell2_v=4.14");
	}
	EXPECT(loop, loop->tripped == FAULT_BIT(FAULT_OVERVOLTAGE));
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
		struct loop_fixture *loop = loop_new(0, "profile=CM1361-DAT %s", chips[chip]);
		struct rng rng = rng_for(loop);

		for (int i = 0; i < 2000; i++) {
			int cell = 1 + (int)rng_below(&rng, loop_cells(loop));
			double before = PICK(&rng, before_v) - 0.002;

			expect_overvoltage_in_time(loop, cell, before, 4.258, rng_below(&rng, 4500 * MILLI));
		}
		loop_free(loop);
	}
}

VARIANTS(cells, a_skewed_reading_near_a_limit_trips_nothing, "sim.noise_mv=1")
{
	struct rng rng = rng_for(loop);

	for (int i = 0; i < 10; i++) {
		loop_set_and_run(loop, "cell1_v=4.24 cell2_v=4.24 cell3_v=4.24 cell4_v=2.71", 2 * MICRO);
		loop->on_pass = expect_true_readings;
		loop_run(loop, 10 * MICRO + rng_below(&rng, 4500 * MILLI));
		loop->on_pass = NULL;
		loop_set_and_run(loop, "cell1_v=3.7 cell2_v=3.7 cell3_v=3.7 cell4_v=3.7", 3 * MICRO);
	}
	EXPECT(loop, loop->tripped == 0);
}

VARIANTS(cells, a_high_cell_is_bled_within_3_s, "")
{
	struct rng rng = rng_for(loop);

	for (int i = 0; i < 20; i++) {
		int cell = (int)rng_below(&rng, loop_cells(loop));
		int64_t end_us = loop->now_us + 3 * MICRO;

		loop_set(loop, "cell%d_v=4.2", cell + 1);
		while (loop_truth(loop).bleeding != 1U << cell && loop->now_us < end_us)
			loop_run(loop, 20 * MILLI);
		EXPECT(loop, loop_truth(loop).bleeding == 1U << cell);
		loop_set(loop, "cell%d_v=3.6", cell + 1);
		loop_run(loop, 3 * MICRO + rng_below(&rng, 4500 * MILLI));
	}
}

VARIANTS(cells, each_broken_wire_is_named_and_found_repaired, "sim.cell2_v=4.14")
{
	struct rng rng = rng_for(loop);
	int64_t worst_us = min64(loop->settings.plan.rules[FAULT_OPEN_WIRE].worst_us, 15 * MICRO);

	for (int wire = 1; wire <= loop_cells(loop); wire++) {
		loop_run(loop, rng_below(&rng, 9 * MICRO));
		loop_set(loop, "wire%d=open", wire);
		EXPECT_FETS(loop, 0, worst_us);
		loop_run(loop, 12 * MICRO);
		/* A wire that also powers a group of cells can fail the chip instead. */
		EXPECT(loop, loop->status->faults & FAULT_BIT(FAULT_AFE) ||
				     (loop->status->faults & FAULT_BIT(FAULT_OPEN_WIRE) &&
				      loop->status->fault[FAULT_OPEN_WIRE].trip.cell == wire));
		EXPECT(loop, loop_truth(loop).charge_moved_us < loop->now_us - 12 * MICRO + 1);
		loop_set(loop, "wire%d=ok", wire);
		EXPECT_FETS(loop, FET_BOTH, 15 * MICRO);
	}
}

VARIANTS(cells, steps_of_the_load_are_no_broken_wire_and_leave_no_error, "sim.cell2_v=4.14")
{
	struct rng rng = rng_for(loop);

	for (int i = 0; i < 100; i++) {
		loop_set(loop, "load_a=%d", (int)rng_below(&rng, 45));
		loop_run(loop, rng_below(&rng, MICRO));
	}
	loop_run(loop, 20 * MICRO);
	loop->on_pass = expect_true_readings;
	loop_run(loop, 20 * MICRO);
	EXPECT(loop, loop->tripped == 0);
}
