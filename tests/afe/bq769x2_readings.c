/* What the BQ769x2 driver reads, and how soon. */
#include <stdio.h>

#include "driver_fixture.h"

static void reads_the_pack(struct bench *bench)
{
	const struct reading *reading = &bench->frame.reading;

	bench->board.thermistors[1] = (struct thermistor){ THERMISTOR_BOARD, 10000, 3435 };
	bench->board.thermistors[2] = (struct thermistor){ THERMISTOR_CELL, 100000, 3950 };
	bench->board.lines[LINE_ALERT].wired = true;
	bench_start(bench);
	bench_set(bench,
		  "cell1_v=3.1 cell6_v=4.2 load_a=45 temp1_c=-20 temp2_c=70 board_temp_c=90 die_temp_c=40");
	bench_run(bench, 700 * MILLI);
	assert_near(reading->cell_uv[0], 3100000, 2000);
	assert_near(reading->cell_uv[5], 4200000, 2000);
	assert_near(reading->current_ua, -45 * MICRO, 600000); /* TI's two gains are 1.2 % apart */
	assert_that(reading->sensor_count == 2 && reading->cell_count == 6);
	assert_near(reading->sensors[0].udegc, -20 * MICRO, 100000);
	assert_near(reading->sensors[1].udegc, 70 * MICRO, 100000);
	assert_near(reading->board.udegc, 90 * MICRO, 100000);
	assert_near(bench->frame.die.udegc, 40 * MICRO, 200000);
	assert_that(reading->load == UNKNOWN && reading->charger == UNKNOWN && !bench->frame.has_load_side);

	bench_set(bench, "temp1_c=open temp2_c=short");
	bench_run(bench, 500 * MILLI);
	assert_that(reading->sensors[0].state == SENSOR_OPEN && reading->sensors[1].state == SENSOR_SHORT);
	bench_set(bench, "temp1_c=short temp2_c=open");
	bench_run(bench, 500 * MILLI);
	assert_that(reading->sensors[0].state == SENSOR_SHORT && reading->sensors[1].state == SENSOR_OPEN);
	assert_that(bench->results[AFE_BUS_ERROR] == 0 && bench_trip_count(bench) == 0);
}

Test(x2, reads_the_pack)
{
	on_each_x2(reads_the_pack);
}

Test(x2, every_cell_is_in_its_place_on_any_map)
{
	static const uint16_t maps[] = { 0x8003, 0x8007, 0x8183, 0xAAAB, 0xFEFF, 0xFFFF, 0xFF03 };

	for (size_t i = 0; i < 2 * COUNT_OF(maps); i++) {
		struct bench bench = bench_make(CHIP_BQ76952, __builtin_popcount(maps[i / 2]));
		char setting[32];

		bench.board.cell_inputs = maps[i / 2];
		bench.without_crc = i % 2;
		bench_start(&bench);
		for (int cell = 1; cell <= bench.board.cell_count; cell++) {
			snprintf(setting, sizeof setting, "cell%d_v=3.%03d", cell, 50 * cell);
			bench_set(&bench, setting);
		}
		bench_run(&bench, 300 * MILLI);
		for (int cell = 1; cell <= bench.board.cell_count; cell++)
			assert_near(bench.frame.reading.cell_uv[cell - 1], 3 * MICRO + 50000 * cell, 1000);
		bench_end(&bench);
	}
}

Test(x2, the_whole_range_of_any_shunt_reads_to_a_count)
{
	static const int64_t shunts_nohm[] = { 250000, MICRO, 20 * MICRO };

	for (size_t i = 0; i < COUNT_OF(shunts_nohm); i++) {
		struct bench bench = bench_make(CHIP_BQ76952, 16);
		char setting[32];

		bench.board.shunt_nohm = shunts_nohm[i];
		bench.part = "CM1261-GNB"; /* which has no current rules */
		bench_start(&bench);
		snprintf(setting, sizeof setting, "charger_a=%g", 195e6 / (double)shunts_nohm[i]);
		bench_set(&bench, setting);
		bench_run(&bench, 100 * MILLI);
		assert_near(bench.frame.reading.current_ua, shunt_current_ua(195000, shunts_nohm[i]),
			    shunt_current_ua(8, shunts_nohm[i]));
		bench_end(&bench);
	}
}

Test(x2, calibration_undoes_the_errors_of_a_board)
{
	struct bench bench = bench_make(CHIP_BQ76952, 6);

	bench.board.current_offset_ua = 300000;
	bench.board.current_gain_ppm = 952381;
	bench.board.thermistors[0].gain_ppm = 1105000;
	bench_start(&bench);
	bench_set(&bench, "current_offset_a=0.3 current_error_pct=5 pullup_error_pct=10 load_a=20");
	bench_run(&bench, 500 * MILLI);
	assert_near(bench.frame.reading.current_ua, -20 * MICRO, 30000);
	assert_near(bench.frame.reading.sensors[0].udegc, 25 * MICRO, 100000);
	bench_end(&bench);
}

static bool shows(const struct reading *reading, enum quantity quantity, bool high)
{
	if (quantity == QUANTITY_VOLTAGE)
		return llabs(reading->cell_uv[5] - (high ? 4000000 : 3700000)) < 5000;
	if (quantity == QUANTITY_CURRENT)
		return llabs(reading->current_ua + (high ? 30 : 10) * MICRO) < 400000;
	return llabs(reading->sensors[2].udegc - (high ? 40 : 30) * MICRO) < 200000;
}

static void keeps_to_the_planned_latency(struct bench *bench)
{
	static const char *const changes[QUANTITY_COUNT][2] = {
		[QUANTITY_VOLTAGE] = { "cell6_v=3.7", "cell6_v=4" },
		[QUANTITY_CURRENT] = { "load_a=10", "load_a=30" },
		[QUANTITY_TEMPERATURE] = { "temp3_c=30", "temp3_c=40" },
	};
	unsigned seed = (unsigned)bench->seed;

	bench->board = plain_board(bench->board.chip, afe_chip(bench->board.chip)->max_cells);
	bench->board.thermistors[1] = bench->board.thermistors[2] = bench->board.thermistors[0];
	bench->board.bus_hz = (int64_t[]){ 100000, 400000, 100000, 50000 }[bench->seed / 2 % 4];
	bench->board.wiring = bench->seed % 5 < 2 ? WIRING_AFE : WIRING_SERIES;
	bench->board.lines[LINE_DISCHARGE].wired = bench->board.wiring == WIRING_SERIES;
	bench->board.sensing = SENSING_AFE;
	bench->part = bench->seed % 3 ? "CM1361-DAT" : "CM13C1-DAN";
	bench->setpoints.bleed = 0x0005;
	bench_start(bench);
	if (bench->board.wiring == WIRING_SERIES)
		sim_lines(bench->sim)->set(sim_lines(bench->sim), LINE_DISCHARGE, true);
	for (int i = 0; i < 60; i++) {
		enum quantity quantity = QUANTITY_VOLTAGE + i % 3;
		bool high = i / 3 % 2;

		bench_run(bench, rand_r(&seed) % (100 * MILLI));
		bench_set(bench, changes[quantity][high]);
		int64_t deadline_us = bench->clock.now_us + bench->plan.latency_us[quantity];
		while (!shows(&bench->frame.reading, quantity, high)) {
			bench_step(bench);
			cr_assert_leq(bench->clock.now_us, deadline_us, "%s is %lld us late (%s)",
				      changes[quantity][high], (long long)(bench->clock.now_us - deadline_us),
				      test_variant);
		}
	}
}

Test(x2, keeps_to_the_planned_latency)
{
	on_each_x2(keeps_to_the_planned_latency);
}

Test(x2, sixteen_cells_and_three_thermistors_take_under_a_fifth_of_the_bus)
{
	struct bench bench = bench_make(CHIP_BQ76952, 16);

	bench.board.wiring = WIRING_SERIES;
	bench.board.thermistors[1] = bench.board.thermistors[2] = bench.board.thermistors[0];
	bench_start(&bench);
	uint64_t bits = sim_get(bench.sim).bus_bits;
	int frames = bench.results[AFE_GOOD];
	bench_run(&bench, 10 * MICRO);
	cr_assert_lt(sim_get(bench.sim).bus_bits - bits, 200000);
	assert_near(bench.results[AFE_GOOD] - frames, 500, 1);
	bench_end(&bench);
}

static void one_wild_conversion_never_spans_two_scans(struct bench *bench)
{
	bench_start(bench);
	for (int i = 0; i < 10; i++) {
		uint32_t first_scan = bench->frame.cell_scan, outlier_scan = 0;

		bench_set(bench, "cell2_wild_v=3");
		for (int64_t end_us = bench->clock.now_us + 530 * MILLI; bench->clock.now_us < end_us;) {
			if (bench_step(bench) != AFE_GOOD || bench->frame.reading.cell_uv[1] > 3100000)
				continue;
			assert_that(!outlier_scan || outlier_scan == bench->frame.cell_scan);
			outlier_scan = bench->frame.cell_scan;
		}
		assert_that(bench->frame.cell_scan != first_scan);
	}
}

Test(x2, one_wild_conversion_never_spans_two_scans)
{
	on_each_x2(one_wild_conversion_never_spans_two_scans);
}

static void a_broken_wire_drifts_apart(struct bench *bench)
{
	bench_start(bench);
	bench_set(bench, "wire3=open");
	bench_run(bench, 12 * MICRO);
	assert_that(bench->frame.reading.cell_uv[2] < 200000 && bench->frame.reading.cell_uv[3] > 5500000);
}

Test(x2, a_broken_wire_drifts_apart_and_over_range_stays_high)
{
	on_each_x2(a_broken_wire_drifts_apart);
}

static void senses_the_terminals(struct bench *bench)
{
	const struct reading *reading = &bench->frame.reading;

	bench->board.sensing = SENSING_AFE;
	bench->board.pack_pin = true;
	bench_start(bench);
	assert_that(bench->frame.has_load_side && reading->load == UNKNOWN);
	assert_near(bench->frame.load_side_uv, 6 * (int64_t)reading->cell_uv[0], 500000);

	bench->setpoints = (struct afe_setpoints){ FET_CHARGE, .sense_load = true };
	bench_set(bench, "load_a=5");
	for (int64_t end_us = bench->clock.now_us + MICRO; bench->clock.now_us < end_us;)
		assert_that(bench_step(bench) != AFE_FAILED && reading->load != ABSENT);
	assert_that(reading->load == PRESENT && reading->charger == ABSENT);
	bench_set(bench, "load_a=0");
	bench_run(bench, 500 * MILLI);
	assert_that(reading->load == ABSENT);
	bench_set(bench, "short=1 charger_a=10");
	bench_run(bench, 500 * MILLI);
	assert_that(reading->load == PRESENT && reading->charger == ABSENT);

	bench->setpoints = (struct afe_setpoints){ FET_DISCHARGE };
	bench_set(bench, "short=0");
	bench_run(bench, MICRO);
	assert_that(reading->load == UNKNOWN && reading->charger == PRESENT);
	bench_set(bench, "charger_a=0");
	bench_run(bench, 500 * MILLI);
	assert_that(reading->charger == ABSENT);
}

Test(x2, senses_the_terminals)
{
	on_each_x2(senses_the_terminals);
}

static void sleeps_and_wakes(struct bench *bench)
{
	bench->watchdog_s = 2;
	bench_start(bench);
	bench->setpoints = (struct afe_setpoints){ FET_CHARGE, .sleep = true };
	bench_run(bench, 15 * MICRO);
	int frames = bench->results[AFE_GOOD];
	bench_set(bench, "cell2_v=3");
	bench_run(bench, 5 * MICRO);
	assert_near(bench->results[AFE_GOOD] - frames, 10, 1);
	assert_near(bench->frame.reading.cell_uv[1], 3 * MICRO, 2000);
	assert_that(conducting(bench) == FET_CHARGE && bench->frame.slower_by_us > 0);

	bench_set(bench, "charger_a=5");
	bench_run(bench, 2 * MICRO);
	assert_near(bench->frame.reading.current_ua, 5 * MICRO, 100000);
	bench->setpoints = (struct afe_setpoints){ FET_BOTH };
	bench_run(bench, 3 * MICRO);
	assert_that(conducting(bench) == FET_BOTH && bench->frame.slower_by_us == 0);
	assert_that(bench->longest_gap_us < 600 * MILLI);
}

Test(x2, sleeps_with_the_charge_gate_on_and_wakes)
{
	on_each_x2(sleeps_and_wakes);
}
