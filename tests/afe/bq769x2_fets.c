/* The BQ769x2's gates, trips and bleeding. */
#include "driver_fixture.h"

static void follows_the_wishes(struct bench *bench)
{
	static const fet_set setpoints[] = { FET_CHARGE, FET_DISCHARGE, 0, FET_DISCHARGE, FET_BOTH };

	bench_start(bench);
	assert_that(conducting(bench) == FET_BOTH);
	for (size_t i = 0; i < COUNT_OF(setpoints); i++) {
		bench->setpoints.fets = setpoints[i];
		bench_step(bench);
		assert_that(!(conducting(bench) & ~setpoints[i]));
		bench_run(bench, 450 * MILLI);
		assert_that(conducting(bench) == setpoints[i] && bench->frame.fets == setpoints[i]);
	}
}

Test(x2, gates_follow_the_wishes)
{
	on_each_x2(follows_the_wishes);
}

Test(x2, the_lines_switch_through_the_fetoff_pins_in_either_polarity)
{
	for (int active_low = 0; active_low < 2; active_low++) {
		struct bench bench = bench_make(CHIP_BQ76952, 6);

		bench.board.wiring = WIRING_FETOFF;
		bench.board.lines[LINE_CHARGE] = bench.board.lines[LINE_DISCHARGE] =
			(struct line_spec){ .wired = true, .active_low = active_low };
		bench_start(&bench);
		cr_assert_eq(conducting(&bench), 0);
		struct lines *lines = sim_lines(bench.sim);
		lines->set(lines, LINE_DISCHARGE, true);
		bench_run(&bench, 3 * MICRO);
		cr_assert_eq(conducting(&bench), FET_DISCHARGE);
		lines->set(lines, LINE_DISCHARGE, false);
		cr_assert_eq(conducting(&bench), 0);
		bench_end(&bench);
	}
}

static const struct {
	enum fault fault;
	const char *cause, *cure;
	int64_t back_within_us;
} trips[] = {
	{ FAULT_OVERVOLTAGE, "cell2_v=4.4", "cell2_v=4.249", 2 * MICRO },
	{ FAULT_UNDERVOLTAGE, "cell2_v=2.5", "cell2_v=2.701", 2 * MICRO },
	{ FAULT_DISCHARGE_OVERCURRENT_2, "load_a=120", "load_a=0", 2 * MICRO },
	{ FAULT_CHARGE_OVERCURRENT, "charger_a=35", "charger_a=0", 2 * MICRO },
	{ FAULT_SHORT_CIRCUIT, "short=1", "short=0", 10 * MICRO },
};

static void reports_each_trip_once(struct bench *bench)
{
	bench->board.lines[LINE_ALERT].wired = bench->seed % 3;
	bench_start(bench);
	for (int i = 0; i < (int)COUNT_OF(trips); i++) {
		fet_set other = FET_BOTH & ~fault_kinds[trips[i].fault].blocks;

		bench_set(bench, trips[i].cause);
		for (int64_t end_us = bench->clock.now_us + 2 * MICRO; !bench->trips[trips[i].fault];)
			assert_that(bench_step(bench) != AFE_FAILED && bench->clock.now_us < end_us);
		assert_that(conducting(bench) == other);
		bench_run(bench, bench->seed % 2 ? 3 * MICRO : 30 * MILLI);
		assert_that(conducting(bench) == other);

		bench_set(bench, trips[i].cure);
		bench->setpoints.fets = FET_BOTH;
		bench_run(bench, trips[i].back_within_us);
		cr_assert_eq(conducting(bench), FET_BOTH, "%s (%s)", trips[i].cure, test_variant);
		assert_that(bench_trip_count(bench) == i + 1);
	}
}

Test(x2, reports_each_trip_once_and_recovers)
{
	on_each_x2(reports_each_trip_once);
}

static void reports_trips_of_a_dead_bus(struct bench *bench)
{
	bench_start(bench);
	for (int i = 0; i < (int)COUNT_OF(trips); i++) {
		bench_set(bench, "bus=dead");
		bench_set(bench, trips[i].cause);
		bench_run(bench, 2 * MICRO);
		bench_set(bench, trips[i].cure);
		bench_run(bench, 3 * MICRO);
		bench_set(bench, "bus=ok");
		bench_run(bench, MICRO);
		cr_assert(bench->trips[trips[i].fault] == 1 && bench_trip_count(bench) == i + 1, "%s (%s)",
			  trips[i].cause, test_variant);
		bench->setpoints.fets = FET_BOTH;
		bench_run(bench, 4 * MICRO);
	}
}

Test(x2, reports_a_trip_that_came_and_went_while_the_bus_was_down)
{
	on_each_x2(reports_trips_of_a_dead_bus);
}

static void holds_a_short_without_the_host(struct bench *bench)
{
	bench->watchdog_s = bench->seed % 3 ? 0 : 2;
	bench_start(bench);
	bench_set(bench, "short=1 charger_a=10");
	uint64_t closings = sim_get(bench->sim).closings_into_short;
	bench->clock.now_us += bench->plan.rules[FAULT_SHORT_CIRCUIT].worst_us;
	assert_that(conducting(bench) == FET_CHARGE);
	bench->clock.now_us += 300 * MICRO;

	/* A new daemon learns of it before it can close the gate. */
	afe_free(bench->afe);
	bench->afe = afe_new(&bench->board, &bench->plan, sim_bus(bench->sim), &bench->clock.clock);
	bench_configure(bench);
	bench_run(bench, 5 * MICRO);
	assert_that(bench->trips[FAULT_SHORT_CIRCUIT] == 1 && conducting(bench) == FET_CHARGE);
	assert_that(sim_get(bench->sim).closings_into_short == closings);
}

Test(x2, holds_a_short_without_the_host)
{
	on_each_x2(holds_a_short_without_the_host);
}

static void reports_every_closing_into_a_short(struct bench *bench)
{
	bench->holds_trips = false;
	bench_start(bench);
	bench_set(bench, "short=1");
	uint64_t closings = sim_get(bench->sim).closings_into_short;
	bench_run(bench, 15 * MICRO);
	bench_set(bench, "short=0");
	bench_run(bench, 200 * MILLI);
	closings = sim_get(bench->sim).closings_into_short - closings;
	assert_that(closings > 0 && bench->trips[FAULT_SHORT_CIRCUIT] == (int)closings + 1);
}

Test(x2, reports_every_closing_into_a_short)
{
	on_each_x2(reports_every_closing_into_a_short);
}

static void bleeds(struct bench *bench)
{
	bench_start(bench);
	bench->setpoints.bleed = 0x21; /* the top cell is on the top input */
	bench_run(bench, 1500 * MILLI);
	for (int i = 0; i < 12; i++) {
		assert_that(sim_get(bench->sim).bleeding == 0x21 && bench->frame.bleeding == 0x21);
		bench_run(bench, 700 * MILLI);
	}
	bench->setpoints.bleed = 0x36; /* never neighbours, whatever is asked */
	bench_run(bench, 1500 * MILLI);
	assert_that(sim_get(bench->sim).bleeding == 0x12 && bench->frame.bleeding == 0x12);
	bench->setpoints.bleed = 0;
	bench_run(bench, 1500 * MILLI);
	assert_that(sim_get(bench->sim).bleeding == 0 && bench->frame.bleeding == 0);

	bench->setpoints.bleed = 0x04;
	bench_run(bench, 1500 * MILLI);
	bench->clock.now_us += 7 * MICRO;
	assert_that(sim_get(bench->sim).bleeding == 0);
}

Test(x2, bleeds_as_wished_and_stops_without_the_host)
{
	on_each_x2(bleeds);
}

static void is_made_safe(struct bench *bench)
{
	bench->setpoints.bleed = 0x04;
	bench_start(bench);
	for (int i = 0; i < 2; i++) {
		bool safe = afe_make_safe(bench->board.chip, 0x08, sim_bus(bench->sim), &bench->clock.clock,
					  &bench->error);

		cr_assert(safe, "%s (%s)", bench->error.text, test_variant);
		assert_that(conducting(bench) == 0 && sim_get(bench->sim).bleeding == 0);
		bench->clock.now_us += 10 * MICRO;
		assert_that(conducting(bench) == 0);
		bench_set(bench, "afe=reset");
		bench->clock.now_us += 300 * MILLI;
	}
	bench_set(bench, "bus=dead");
	assert_that(!afe_make_safe(bench->board.chip, 0x08, sim_bus(bench->sim), &bench->clock.clock,
				   &bench->error));
}

Test(x2, is_made_safe_configured_or_not)
{
	on_each_x2(is_made_safe);
}
