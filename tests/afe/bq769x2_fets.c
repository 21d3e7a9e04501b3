/* Tests the BQ769x2 driver's control of the FETs, its trips and its bleeding. */
#include "driver_fixture.h"

static void follows_the_setpoints(struct driver_fixture *driver)
{
	static const fet_set setpoints[] = { FET_CHARGE, FET_DISCHARGE, 0, FET_DISCHARGE, FET_BOTH };

	driver_start(driver);
	assert_that(conducting(driver) == FET_BOTH);
	for (size_t i = 0; i < COUNT_OF(setpoints); i++) {
		driver->setpoints.fets = setpoints[i];
		driver_step(driver);
		assert_that(!(conducting(driver) & ~setpoints[i]));
		driver_run(driver, 450 * MILLI);
		assert_that(conducting(driver) == setpoints[i] && driver->frame.fets == setpoints[i]);
	}
}

Test(bq769x2, fets_follow_the_setpoints)
{
	on_each_bq769x2(follows_the_setpoints);
}

Test(bq769x2, the_lines_switch_through_the_fetoff_pins_in_either_polarity)
{
	for (int active_low = 0; active_low < 2; active_low++) {
		struct driver_fixture driver = driver_make(CHIP_BQ76952, 6);

		driver.board.wiring = WIRING_FETOFF;
		driver.board.lines[LINE_CHARGE] = driver.board.lines[LINE_DISCHARGE] =
			(struct line_spec){ .wired = true, .active_low = active_low };
		driver_start(&driver);
		cr_assert_eq(conducting(&driver), 0);
		struct lines *lines = sim_lines(driver.sim);
		lines->set(lines, LINE_DISCHARGE, true);
		driver_run(&driver, 3 * MICRO);
		cr_assert_eq(conducting(&driver), FET_DISCHARGE);
		lines->set(lines, LINE_DISCHARGE, false);
		cr_assert_eq(conducting(&driver), 0);
		driver_end(&driver);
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

static void reports_each_trip_once(struct driver_fixture *driver)
{
	driver->board.lines[LINE_ALERT].wired = driver->seed % 3;
	driver_start(driver);
	for (int i = 0; i < (int)COUNT_OF(trips); i++) {
		fet_set other = FET_BOTH & ~fault_kinds[trips[i].fault].blocks;

		driver_set(driver, trips[i].cause);
		for (int64_t end_us = driver->clock.now_us + 2 * MICRO; !driver->trips[trips[i].fault];)
			assert_that(driver_step(driver) != AFE_FAILED && driver->clock.now_us < end_us);
		assert_that(conducting(driver) == other);
		driver_run(driver, driver->seed % 2 ? 3 * MICRO : 30 * MILLI);
		assert_that(conducting(driver) == other);

		driver_set(driver, trips[i].cure);
		driver->setpoints.fets = FET_BOTH;
		driver_run(driver, trips[i].back_within_us);
		cr_assert_eq(conducting(driver), FET_BOTH, "%s (%s)", trips[i].cure, test_variant);
		assert_that(driver_trip_count(driver) == i + 1);
	}
}

Test(bq769x2, reports_each_trip_once_and_recovers)
{
	on_each_bq769x2(reports_each_trip_once);
}

static void reports_trips_of_a_dead_bus(struct driver_fixture *driver)
{
	driver_start(driver);
	for (int i = 0; i < (int)COUNT_OF(trips); i++) {
		driver_set(driver, "bus=dead");
		driver_set(driver, trips[i].cause);
		driver_run(driver, 2 * MICRO);
		driver_set(driver, trips[i].cure);
		driver_run(driver, 3 * MICRO);
		driver_set(driver, "bus=ok");
		driver_run(driver, MICRO);
		cr_assert(driver->trips[trips[i].fault] == 1 && driver_trip_count(driver) == i + 1, "%s (%s)",
			  trips[i].cause, test_variant);
		driver->setpoints.fets = FET_BOTH;
		driver_run(driver, 4 * MICRO);
	}
}

Test(bq769x2, reports_a_trip_that_came_and_went_while_the_bus_was_down)
{
	on_each_bq769x2(reports_trips_of_a_dead_bus);
}

static void holds_a_short_without_the_host(struct driver_fixture *driver)
{
	driver->watchdog_s = driver->seed % 3 ? 0 : 2;
	driver_start(driver);
	driver_set(driver, "short=1 charger_a=10");
	uint64_t closings = sim_get(driver->sim).closings_into_short;
	driver->clock.now_us += driver->plan.rules[FAULT_SHORT_CIRCUIT].worst_us;
	assert_that(conducting(driver) == FET_CHARGE);
	driver->clock.now_us += 300 * MICRO;

	/* A new daemon learns of it before it can turn the FET on. */
	afe_free(driver->afe);
	driver->afe = afe_new(&driver->board, &driver->plan, sim_bus(driver->sim), &driver->clock.clock);
	driver_configure(driver);
	driver_run(driver, 5 * MICRO);
	assert_that(driver->trips[FAULT_SHORT_CIRCUIT] == 1 && conducting(driver) == FET_CHARGE);
	assert_that(sim_get(driver->sim).closings_into_short == closings);
}

Test(bq769x2, holds_a_short_without_the_host)
{
	on_each_bq769x2(holds_a_short_without_the_host);
}

static void reports_every_turn_on_into_a_short(struct driver_fixture *driver)
{
	driver->holds_trips = false;
	driver_start(driver);
	driver_set(driver, "short=1");
	uint64_t closings = sim_get(driver->sim).closings_into_short;
	driver_run(driver, 15 * MICRO);
	driver_set(driver, "short=0");
	driver_run(driver, 200 * MILLI);
	closings = sim_get(driver->sim).closings_into_short - closings;
	assert_that(closings > 0 && driver->trips[FAULT_SHORT_CIRCUIT] == (int)closings + 1);
}

Test(bq769x2, reports_every_turn_on_into_a_short)
{
	on_each_bq769x2(reports_every_turn_on_into_a_short);
}

static void bleeds(struct driver_fixture *driver)
{
	driver_start(driver);
	driver->setpoints.bleed = 0x21; /* the top cell is on the top input */
	driver_run(driver, 1500 * MILLI);
	for (int i = 0; i < 12; i++) {
		assert_that(sim_get(driver->sim).bleeding == 0x21 && driver->frame.bleeding == 0x21);
		driver_run(driver, 700 * MILLI);
	}
	driver->setpoints.bleed = 0x36; /* never neighbours, whatever is asked */
	driver_run(driver, 1500 * MILLI);
	assert_that(sim_get(driver->sim).bleeding == 0x12 && driver->frame.bleeding == 0x12);
	driver->setpoints.bleed = 0;
	driver_run(driver, 1500 * MILLI);
	assert_that(sim_get(driver->sim).bleeding == 0 && driver->frame.bleeding == 0);

	driver->setpoints.bleed = 0x04;
	driver_run(driver, 1500 * MILLI);
	driver->clock.now_us += 7 * MICRO;
	assert_that(sim_get(driver->sim).bleeding == 0);
}

Test(bq769x2, bleeds_as_told_and_stops_without_the_host)
{
	on_each_bq769x2(bleeds);
}

static void is_made_safe(struct driver_fixture *driver)
{
	driver->setpoints.bleed = 0x04;
	driver_start(driver);
	for (int i = 0; i < 2; i++) {
		bool safe = afe_make_safe(driver->board.chip, 0x08, sim_bus(driver->sim),
					  &driver->clock.clock, &driver->error);

		cr_assert(safe, "%s (%s)", driver->error.text, test_variant);
		assert_that(conducting(driver) == 0 && sim_get(driver->sim).bleeding == 0);
		driver->clock.now_us += 10 * MICRO;
		assert_that(conducting(driver) == 0);
		driver_set(driver, "afe=reset");
		driver->clock.now_us += 300 * MILLI;
	}
	driver_set(driver, "bus=dead");
	assert_that(!afe_make_safe(driver->board.chip, 0x08, sim_bus(driver->sim), &driver->clock.clock,
				   &driver->error));
}

Test(bq769x2, is_made_safe_configured_or_not)
{
	on_each_bq769x2(is_made_safe);
}
