/* What the BQ769x2 driver reads, and how soon. */
#include <stdio.h>

#include "driver_fixture.h"

static void reads_the_pack(struct driver_fixture *driver)
{
	const struct reading *reading = &driver->frame.reading;

	driver->board.thermistors[1] = (struct thermistor){ THERMISTOR_BOARD, 10000, 3435 };
	driver->board.thermistors[2] = (struct thermistor){ THERMISTOR_CELL, 100000, 3950 };
	driver->board.lines[LINE_ALERT].wired = true;
	driver_start(driver);
	driver_set(driver,
		   "cell1_v=3.1 cell6_v=4.2 load_a=45 temp1_c=-20 temp2_c=70 board_temp_c=90 die_temp_c=40");
	driver_run(driver, 700 * MILLI);
	assert_near(reading->cell_uv[0], 3100000, 2000);
	assert_near(reading->cell_uv[5], 4200000, 2000);
	assert_near(reading->current_ua, -45 * MICRO, 600000); /* TI's two gains are 1.2 % apart */
	assert_that(reading->sensor_count == 2 && reading->cell_count == 6);
	assert_near(reading->sensors[0].udegc, -20 * MICRO, 100000);
	assert_near(reading->sensors[1].udegc, 70 * MICRO, 100000);
	assert_near(reading->board.udegc, 90 * MICRO, 100000);
	assert_near(driver->frame.die.udegc, 40 * MICRO, 200000);
	assert_that(reading->load == UNKNOWN && reading->charger == UNKNOWN && !driver->frame.has_load_side);

	driver_set(driver, "temp1_c=open temp2_c=short");
	driver_run(driver, 500 * MILLI);
	assert_that(reading->sensors[0].state == SENSOR_OPEN && reading->sensors[1].state == SENSOR_SHORT);
	driver_set(driver, "temp1_c=short temp2_c=open");
	driver_run(driver, 500 * MILLI);
	assert_that(reading->sensors[0].state == SENSOR_SHORT && reading->sensors[1].state == SENSOR_OPEN);
	assert_that(driver->results[AFE_BUS_ERROR] == 0 && driver_trip_count(driver) == 0);
}

Test(bq769x2, reads_the_pack)
{
	on_each_bq769x2(reads_the_pack);
}

Test(bq769x2, every_cell_is_in_its_place_on_any_map)
{
	static const uint16_t maps[] = { 0x8003, 0x8007, 0x8183, 0xAAAB, 0xFEFF, 0xFFFF, 0xFF03 };

	for (size_t i = 0; i < 2 * COUNT_OF(maps); i++) {
		struct driver_fixture driver = driver_make(CHIP_BQ76952, __builtin_popcount(maps[i / 2]));
		char setting[32];

		driver.board.cell_inputs = maps[i / 2];
		driver.without_crc = i % 2;
		driver_start(&driver);
		for (int cell = 1; cell <= driver.board.cell_count; cell++) {
			snprintf(setting, sizeof setting, "cell%d_v=3.%03d", cell, 50 * cell);
			driver_set(&driver, setting);
		}
		driver_run(&driver, 300 * MILLI);
		for (int cell = 1; cell <= driver.board.cell_count; cell++)
			assert_near(driver.frame.reading.cell_uv[cell - 1], 3 * MICRO + 50000 * cell, 1000);
		driver_end(&driver);
	}
}

Test(bq769x2, the_whole_range_of_any_shunt_reads_to_a_count)
{
	static const int64_t shunts_nohm[] = { 250000, MICRO, 20 * MICRO };

	for (size_t i = 0; i < COUNT_OF(shunts_nohm); i++) {
		struct driver_fixture driver = driver_make(CHIP_BQ76952, 16);
		char setting[32];

		driver.board.shunt_nohm = shunts_nohm[i];
		driver.part = "CM1261-GNB"; /* which has no current rules */
		driver_start(&driver);
		snprintf(setting, sizeof setting, "charger_a=%g", 195e6 / (double)shunts_nohm[i]);
		driver_set(&driver, setting);
		driver_run(&driver, 100 * MILLI);
		assert_near(driver.frame.reading.current_ua, shunt_current_ua(195000, shunts_nohm[i]),
			    shunt_current_ua(8, shunts_nohm[i]));
		driver_end(&driver);
	}
}

Test(bq769x2, calibration_undoes_the_errors_of_a_board)
{
	struct driver_fixture driver = driver_make(CHIP_BQ76952, 6);

	driver.board.current_offset_ua = 300000;
	driver.board.current_gain_ppm = 952381;
	driver.board.thermistors[0].gain_ppm = 1105000;
	driver_start(&driver);
	driver_set(&driver, "current_offset_a=0.3 current_error_pct=5 pullup_error_pct=10 load_a=20");
	driver_run(&driver, 500 * MILLI);
	assert_near(driver.frame.reading.current_ua, -20 * MICRO, 30000);
	assert_near(driver.frame.reading.sensors[0].udegc, 25 * MICRO, 100000);
	driver_end(&driver);
}

static bool shows(const struct reading *reading, enum quantity quantity, bool high)
{
	if (quantity == QUANTITY_VOLTAGE)
		return llabs(reading->cell_uv[5] - (high ? 4000000 : 3700000)) < 5000;
	if (quantity == QUANTITY_CURRENT)
		return llabs(reading->current_ua + (high ? 30 : 10) * MICRO) < 400000;
	return llabs(reading->sensors[2].udegc - (high ? 40 : 30) * MICRO) < 200000;
}

static void keeps_to_the_planned_latency(struct driver_fixture *driver)
{
	static const char *const changes[QUANTITY_COUNT][2] = {
		[QUANTITY_VOLTAGE] = { "cell6_v=3.7", "cell6_v=4" },
		[QUANTITY_CURRENT] = { "load_a=10", "load_a=30" },
		[QUANTITY_TEMPERATURE] = { "temp3_c=30", "temp3_c=40" },
	};
	unsigned seed = (unsigned)driver->seed;

	driver->board = plain_board(driver->board.chip, afe_chip(driver->board.chip)->max_cells);
	driver->board.thermistors[1] = driver->board.thermistors[2] = driver->board.thermistors[0];
	driver->board.bus_hz = (int64_t[]){ 100000, 400000, 100000, 50000 }[driver->seed / 2 % 4];
	driver->board.wiring = driver->seed % 5 < 2 ? WIRING_AFE : WIRING_SERIES;
	driver->board.lines[LINE_DISCHARGE].wired = driver->board.wiring == WIRING_SERIES;
	driver->board.sensing = SENSING_AFE;
	driver->part = driver->seed % 3 ? "CM1361-DAT" : "CM13C1-DAN";
	driver->setpoints.bleed = 0x0005;
	driver_start(driver);
	if (driver->board.wiring == WIRING_SERIES)
		sim_lines(driver->sim)->set(sim_lines(driver->sim), LINE_DISCHARGE, true);
	for (int i = 0; i < 60; i++) {
		enum quantity quantity = QUANTITY_VOLTAGE + i % 3;
		bool high = i / 3 % 2;

		driver_run(driver, rand_r(&seed) % (100 * MILLI));
		driver_set(driver, changes[quantity][high]);
		int64_t deadline_us = driver->clock.now_us + driver->plan.latency_us[quantity];
		while (!shows(&driver->frame.reading, quantity, high)) {
			driver_step(driver);
			cr_assert_leq(driver->clock.now_us, deadline_us, "%s is %lld us late (%s)",
				      changes[quantity][high],
				      (long long)(driver->clock.now_us - deadline_us), test_variant);
		}
	}
}

Test(bq769x2, keeps_to_the_planned_latency)
{
	on_each_bq769x2(keeps_to_the_planned_latency);
}

Test(bq769x2, sixteen_cells_and_three_thermistors_take_under_a_fifth_of_the_bus)
{
	struct driver_fixture driver = driver_make(CHIP_BQ76952, 16);

	driver.board.wiring = WIRING_SERIES;
	driver.board.thermistors[1] = driver.board.thermistors[2] = driver.board.thermistors[0];
	driver_start(&driver);
	uint64_t bits = sim_get(driver.sim).bus_bits;
	int frames = driver.results[AFE_GOOD];
	driver_run(&driver, 10 * MICRO);
	cr_assert_lt(sim_get(driver.sim).bus_bits - bits, 200000);
	assert_near(driver.results[AFE_GOOD] - frames, 500, 1);
	driver_end(&driver);
}

static void one_outlier_never_spans_two_scans(struct driver_fixture *driver)
{
	driver_start(driver);
	for (int i = 0; i < 10; i++) {
		uint32_t first_scan = driver->frame.cell_scan, outlier_scan = 0;

		driver_set(driver, "cell2_wild_v=3");
		for (int64_t end_us = driver->clock.now_us + 530 * MILLI; driver->clock.now_us < end_us;) {
			if (driver_step(driver) != AFE_GOOD || driver->frame.reading.cell_uv[1] > 3100000)
				continue;
			assert_that(!outlier_scan || outlier_scan == driver->frame.cell_scan);
			outlier_scan = driver->frame.cell_scan;
		}
		assert_that(driver->frame.cell_scan != first_scan);
	}
}

Test(bq769x2, one_outlier_never_spans_two_scans)
{
	on_each_bq769x2(one_outlier_never_spans_two_scans);
}

static void a_broken_wire_drifts_apart(struct driver_fixture *driver)
{
	driver_start(driver);
	driver_set(driver, "wire3=open");
	driver_run(driver, 12 * MICRO);
	assert_that(driver->frame.reading.cell_uv[2] < 200000 && driver->frame.reading.cell_uv[3] > 5500000);
}

Test(bq769x2, a_broken_wire_drifts_apart_and_over_range_stays_high)
{
	on_each_bq769x2(a_broken_wire_drifts_apart);
}

static void senses_the_terminals(struct driver_fixture *driver)
{
	const struct reading *reading = &driver->frame.reading;

	driver->board.sensing = SENSING_AFE;
	driver->board.pack_pin = true;
	driver_start(driver);
	assert_that(driver->frame.has_load_side && reading->load == UNKNOWN);
	assert_near(driver->frame.load_side_uv, 6 * (int64_t)reading->cell_uv[0], 500000);

	driver->setpoints = (struct afe_setpoints){ FET_CHARGE, .sense_load = true };
	driver_set(driver, "load_a=5");
	for (int64_t end_us = driver->clock.now_us + MICRO; driver->clock.now_us < end_us;)
		assert_that(driver_step(driver) != AFE_FAILED && reading->load != ABSENT);
	assert_that(reading->load == PRESENT && reading->charger == ABSENT);
	driver_set(driver, "load_a=0");
	driver_run(driver, 500 * MILLI);
	assert_that(reading->load == ABSENT);
	driver_set(driver, "short=1 charger_a=10");
	driver_run(driver, 500 * MILLI);
	assert_that(reading->load == PRESENT && reading->charger == ABSENT);

	driver->setpoints = (struct afe_setpoints){ FET_DISCHARGE };
	driver_set(driver, "short=0");
	driver_run(driver, MICRO);
	assert_that(reading->load == UNKNOWN && reading->charger == PRESENT);
	driver_set(driver, "charger_a=0");
	driver_run(driver, 500 * MILLI);
	assert_that(reading->charger == ABSENT);
}

Test(bq769x2, senses_the_terminals)
{
	on_each_bq769x2(senses_the_terminals);
}

static void sleeps_and_wakes(struct driver_fixture *driver)
{
	driver->watchdog_s = 2;
	driver_start(driver);
	driver->setpoints = (struct afe_setpoints){ FET_CHARGE, .sleep = true };
	driver_run(driver, 15 * MICRO);
	int frames = driver->results[AFE_GOOD];
	driver_set(driver, "cell2_v=3");
	driver_run(driver, 5 * MICRO);
	assert_near(driver->results[AFE_GOOD] - frames, 10, 1);
	assert_near(driver->frame.reading.cell_uv[1], 3 * MICRO, 2000);
	assert_that(conducting(driver) == FET_CHARGE && driver->frame.slower_by_us > 0);

	driver_set(driver, "charger_a=5");
	driver_run(driver, 2 * MICRO);
	assert_near(driver->frame.reading.current_ua, 5 * MICRO, 100000);
	driver->setpoints = (struct afe_setpoints){ FET_BOTH };
	driver_run(driver, 3 * MICRO);
	assert_that(conducting(driver) == FET_BOTH && driver->frame.slower_by_us == 0);
	assert_that(driver->longest_gap_us < 600 * MILLI);
}

Test(bq769x2, sleeps_with_the_charge_fet_on_and_wakes)
{
	on_each_bq769x2(sleeps_and_wakes);
}
