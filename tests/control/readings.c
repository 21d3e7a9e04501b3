/* What reaches the rules: every cell in its place, and nothing wild or disturbed. */
#include "loop_fixture.h"

static void expect_true_cells(struct bench *bench)
{
	struct sim_truth truth = bench_truth(bench);

	for (int i = 0; i < bench_cells(bench) && bench->status->has_reading; i++)
		if (llabs(bench->status->reading.cell_uv[i] - truth.cell_uv[i]) > 10 * MILLI)
			cr_assert_fail("cell %d reads %d µV of %lld\n%s", i + 1,
				       bench->status->reading.cell_uv[i], (long long)truth.cell_uv[i],
				       bench_story(bench));
}

Test(readings, every_cell_reads_in_its_own_place_whatever_the_count)
{
	for (enum chip chip = 0; chip < CHIP_COUNT; chip++) {
		for (int cells = afe_chip(chip)->min_cells; cells <= afe_chip(chip)->max_cells; cells++) {
			struct bench *bench = bench_new(0, "afe.chip=%s pack.cells=%d sim.crc=%d",
							afe_chip(chip)->name, cells, cells % 2);

			for (int cell = 1; cell <= cells; cell++)
				bench_set(bench, "cell%d_v=%.3f", cell, 3 + cell * 0.03);
			bench->watch = expect_true_cells;
			EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
			bench_run(bench, 20 * MICRO);
			EXPECT(bench, bench->tripped == 0);
			bench_free(bench);
		}
	}
}

SCENARIO(readings, outlier_sample, "")
{
	bench->watch = expect_true_cells;
	bench_set(bench, "cell2_wild_v=0");
	bench_run(bench, 3 * MICRO);
	bench_set(bench, "cell4_wild_v=12");
	bench_run(bench, 3 * MICRO);
	EXPECT(bench, bench->tripped == 0);

	/* A poll can miss a single conversion. */
	for (int i = 0; i < 10; i++) {
		bench_set(bench, "cell2_wild_v=12");
		bench_run(bench, 1513 * MILLI);
	}
	EXPECT(bench, bench->tripped == 0 && bench->status->counters.bad_frames > 0);

	bench->watch = NULL;
	for (int i = 0; i < 400 && bench_truth(bench).conducting == FET_BOTH; i++) {
		bench_set(bench, "cell2_wild_v=%d", i / 3 % 2 * 12);
		bench_run(bench, 20 * MILLI);
	}
	EXPECT(bench, bench->status->faults != 0);
}

SCENARIO(readings, all_ones, "")
{
	bench->watch = expect_true_cells;
	bench_set(bench, "bus=ones");
	EXPECT_SWITCHES(bench, bench->settings.board.wiring == WIRING_AFE ? FET_BOTH : 0, 1300 * MILLI);
	bench_run(bench, 2 * MICRO);
	bench_set(bench, "bus=ok");
	bench_run(bench, 10 * MICRO);
	EXPECT(bench, (bench->tripped & ~FAULT_BIT(FAULT_AFE)) == FAULT_BIT(FAULT_STALE));
	EXPECT(bench, bench_truth(bench).conducting == FET_BOTH);
}

SCENARIO(readings, loose_wire, "")
{
	bench_set(bench, "cell1_v=3.53");
	for (int step = 0; step <= 10; step++) {
		bench_set(bench, "cell4_v=%.1f cell5_v=%.1f", 3.3 + step * 0.1, 3.3 - step * 0.1);
		bench_run(bench, 500 * MILLI);
	}
	bench_run(bench, 3 * MICRO);
	EXPECT(bench, bench->status->faults & FAULT_BIT(FAULT_OPEN_WIRE));
	EXPECT(bench, bench->status->fault[FAULT_OPEN_WIRE].trip.cell == 4);
	EXPECT(bench, bench_truth(bench).conducting == 0 && bench_truth(bench).bleeding == 0);
}

Test(readings, every_broken_wire_is_found_and_named)
{
	for (size_t board = 0; board < bench_board_count; board++) {
		struct bench *bench = bench_new(0, "%s profile=CM1361-DAT", bench_boards[board]);

		for (int wire = 1; wire <= bench_cells(bench); wire++) {
			EXPECT_SWITCHES(bench, FET_BOTH, 30 * MICRO);
			bench_run(bench, 1700 * MILLI);
			bench_set(bench, "wire%d=open", wire);
			bench_run(bench, 15 * MICRO);
			cr_assert(bench->status->faults & FAULT_BIT(FAULT_OPEN_WIRE), "%d: %s", wire,
				  bench_story(bench));
			cr_assert_eq(bench->status->fault[FAULT_OPEN_WIRE].trip.cell, wire, "%d: %s", wire,
				     bench_story(bench));
			EXPECT(bench, bench_until(bench, FET_BOTH, 30 * MICRO) == NEVER &&
					      bench_truth(bench).conducting == 0);
			bench_set(bench, "wire%d=ok", wire);
		}
		bench_free(bench);
	}
}

Test(readings, a_bq769x2_finds_each_broken_wire_inside_the_window)
{
	struct bench *bench = bench_new(0, "profile=CM1361-DAT");
	const struct rule_plan *plan = &bench->settings.plan.rules[FAULT_OPEN_WIRE];

	EXPECT(bench, plan->in_window);
	for (int i = 0; i < 4 * bench_cells(bench); i++) {
		int wire = i % 2 ? bench_cells(bench) : 1 + i / 4;

		EXPECT_SWITCHES(bench, FET_BOTH, 30 * MICRO);
		bench_run(bench, 2 * MICRO + 37 * MILLI * i);
		bench_set(bench, "wire%d=open", wire);
		bench_run(bench, plan->worst_us);
		EXPECT(bench, bench->status->faults & FAULT_BIT(FAULT_OPEN_WIRE) &&
				      bench->status->fault[FAULT_OPEN_WIRE].trip.cell == wire);
		bench_set(bench, "wire%d=ok", wire);
	}
	bench_free(bench);
}

SCENARIO(readings, a_weak_top_cell_under_a_pulsed_load_is_no_broken_wire, "")
{
	bench_set(bench, "cell%d_mohm=10", bench_cells(bench));
	for (int i = 0; i < 40; i++) {
		bench_set(bench, "load_a=%d", i % 2 * 30);
		bench_run(bench, 500 * MILLI);
	}
	EXPECT(bench, bench->tripped == 0);
}

SCENARIO(readings, a_cell_that_jumps_twice_counts_from_the_first, "profile=CM1361-DAT")
{
	bench_set(bench, "cell2_v=4.27");
	bench_set_at(bench, bench->now_us + 250 * MILLI, "cell2_v=4.95");
	EXPECT_SWITCHES(bench, FET_DISCHARGE, bench->settings.plan.rules[FAULT_OVERVOLTAGE].worst_us);
}

SCENARIO(readings, a_strong_cell_beside_a_weak_one_is_no_broken_wire, "")
{
	bench_set(bench, "cell2_v=3.7 cell3_v=2.2");
	bench_run(bench, 20 * MICRO);
	EXPECT(bench, bench->tripped == (FAULT_BIT(FAULT_OVERVOLTAGE) | FAULT_BIT(FAULT_UNDERVOLTAGE)));
}

/* The cells seen bleeding in so long, none of them beside another and no more than `most` at once. */
static unsigned cells_bled(struct bench *bench, int64_t duration_us, int most)
{
	unsigned seen = 0;

	for (int64_t end_us = bench->now_us + duration_us; bench->now_us < end_us;
	     bench_run(bench, 10 * MILLI)) {
		unsigned bleeding = bench->status->bleeding & bench_truth(bench).bleeding;

		if ((bleeding & bleeding >> 1) || __builtin_popcount(bleeding) > most)
			cr_assert_fail("bleeds %#x\n%s", bleeding, bench_story(bench));
		seen |= bleeding;
	}
	return seen;
}

SCENARIO(readings, bleed_error, "")
{
	bench_set(bench, "cell1_v=3.515 cell2_v=3.54 cell3_v=3.515");
	bench_run(bench, MICRO);
	bench->watch = expect_true_cells;
	EXPECT(bench, cells_bled(bench, 2 * MICRO, 1) == 2);
	EXPECT(bench, cells_bled(bench, 60 * MICRO, 1) == 2 && bench->status->balancing.words[0] == 2);
	bench->watch = NULL;
	bench_set(bench, "cell2_v=3.515");
	bench_run(bench, 3 * MICRO);
	EXPECT(bench, cells_bled(bench, 10 * MICRO, 0) == 0 && bench->tripped == 0);
}

SCENARIO(readings, cells_bleed_in_turns_the_highest_first_and_not_when_hot, "balance.max_cells=1")
{
	bench_set(bench, "cell1_v=3.54 cell2_v=3.56 cell3_v=3.58");
	bench_run(bench, 6 * MICRO);
	EXPECT(bench, cells_bled(bench, 20 * MICRO, 1) == 6);
	bench_set(bench, "temp1_c=62");
	bench_run(bench, 5 * MICRO);
	EXPECT(bench, cells_bled(bench, 10 * MICRO, 0) == 0);
}

SCENARIO(readings, a_bleeding_cell_still_trips_on_time, "profile=CM1361-DAT")
{
	bench_set(bench, "cell3_v=4.2");
	EXPECT(bench, cells_bled(bench, 3 * MICRO, 1) == 4);
	bench_set(bench, "cell3_v=4.27");
	int64_t took_us =
		bench_until(bench, FET_DISCHARGE, bench->settings.plan.rules[FAULT_OVERVOLTAGE].worst_us);
	EXPECT(bench, took_us >= 700 * MILLI && took_us <= 1600 * MILLI);
}

Test(readings, balancing_by_difference_brings_a_high_cell_down)
{
	struct bench *bench = bench_new(
		0, "profile=CM1361-DAT pack.cells=4 pack.capacity_ah=0.05 balance.method=difference "
		   "balance.start_v=3.9 balance.difference_mv=20 sim.soc_pct=85 sim.cell2_soc_pct=92");

	bench_run(bench, 600 * MICRO);
	struct sim_truth truth = bench_truth(bench);
	EXPECT(bench, llabs(truth.cell_uv[1] - truth.cell_uv[0]) <= 20 * MILLI && truth.bleeding == 0);
	bench_free(bench);
}

SCENARIO(readings, absent_probe, "thermistors.ts2.use=none thermistors.ts3.use=none")
{
	bench_run(bench, 10 * MICRO);
	EXPECT(bench, bench->status->reading.sensor_count == 1 && bench->tripped == 0);
	bench_set(bench, "temp1_c=open");
	bench_run(bench, 30 * MICRO);
	EXPECT(bench, bench->tripped == FAULT_BIT(FAULT_THERMISTOR));
}
