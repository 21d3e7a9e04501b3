#include "driver_fixture.h"

#include <stdio.h>

struct board plain_board(enum chip chip, int cell_count)
{
	return (struct board){
		.chip = chip,
		.simulated = true,
		.bus_hz = 100000,
		.address = 0x08,
		.cell_count = cell_count,
		.cell_inputs = afe_default_inputs(chip, cell_count),
		.shunt_nohm = MICRO,
		.current_gain_ppm = MICRO,
		.thermistors = { { THERMISTOR_CELL, 10000, 3435 } },
		.wiring = WIRING_AFE,
	};
}

struct profile profile_on(const struct board *board, const char *part)
{
	struct external_parts external = default_external_parts;

	external.shunt_nohm = board->shunt_nohm;
	return profile_make(part_find(part), &external);
}

struct bench bench_make(enum chip chip, int cell_count)
{
	return (struct bench){
		.board = plain_board(chip, cell_count),
		.part = "CM1361-DAT",
		.setpoints = { FET_BOTH },
		.holds_trips = true,
		.clock = virtual_clock_at(100 * MICRO),
	};
}

void on_each_x2(void (*scenario)(struct bench *bench))
{
	static char name[160];
	int count = sim_quirk_count(CHIP_BQ76952);

	test_variant = name;
	for (int quirk = -1; quirk <= count; quirk++) {
		for (int without_crc = 0; without_crc < 2; without_crc++) {
			enum chip chip = (quirk + without_crc) % 2 ? CHIP_BQ76952 : CHIP_BQ76942;
			struct bench bench = bench_make(chip, 6);
			bool alone = quirk >= 0 && quirk < count;

			bench.quirks = alone	   ? 1U << quirk
				       : quirk < 0 ? 0
						   : (uint32_t)((UINT64_C(1) << count) - 1);
			bench.without_crc = without_crc;
			bench.seed = 2 * quirk + without_crc + 3;
			snprintf(name, sizeof name, "%s, %s CRC, quirks 0x%x %s", afe_chip(chip)->name,
				 without_crc ? "no" : "with", bench.quirks,
				 alone ? sim_quirk_name(chip, quirk) : "");
			scenario(&bench);
			bench_end(&bench);
		}
	}
}

void bench_open(struct bench *bench)
{
	struct warning_list warnings = { 0 };
	struct sim_options options = { &bench->board, CHEMISTRY_NMC, 100 * MICRO,
				       bench->seed,   bench->quirks, .wire_time = true };

	bench->profile = profile_on(&bench->board, bench->part);
	bench->plan = timing_plan_make(
		&(struct timing_plan_request){ &bench->board, &bench->profile, bench->watchdog_s },
		&warnings);
	bench->sim = sim_new(&options, &bench->clock.clock);
	cr_assert_not_null(bench->sim);
	if (bench->without_crc)
		bench_set(bench, "crc=off");
	bench->afe = afe_new(&bench->board, &bench->plan, sim_bus(bench->sim), &bench->clock.clock);
	cr_assert_not_null(bench->afe);
	bench->clock.now_us += 300 * MILLI;
}

static void wait_until_due(struct bench *bench)
{
	bench->clock.now_us = max64(bench->clock.now_us, afe_due_us(bench->afe));
}

void bench_configure(struct bench *bench)
{
	enum afe_result result = AFE_WAITING;

	for (int tries = 0; tries < 3 && (result == AFE_WAITING || result == AFE_BUS_ERROR); tries++) {
		wait_until_due(bench);
		result = afe_configure(bench->afe, &bench->error);
	}
	cr_assert_eq(result, AFE_GOOD, "%s (%s)", bench->error.text, test_variant);
	assert_that(sim_get(bench->sim).afe_fets == 0);
}

void bench_start(struct bench *bench)
{
	bench_open(bench);
	bench_configure(bench);
	bench_run(bench, 1200 * MILLI);
	assert_that(bench->results[AFE_GOOD] > 0);
}

void bench_end(struct bench *bench)
{
	struct sim_truth truth = sim_get(bench->sim);

	cr_assert_eq(truth.violations, 0, "%s (%s)", truth.last_violation, test_variant);
	afe_free(bench->afe);
	sim_free(bench->sim);
}

void bench_set(struct bench *bench, const char *settings)
{
	struct words words;

	split_words(&words, "%s", settings);
	cr_assert(sim_set(bench->sim, words.list, words.count, &bench->error), "%s", bench->error.text);
}

enum afe_result bench_step(struct bench *bench)
{
	struct lines *lines = sim_lines(bench->sim);
	struct afe_frame frame;

	wait_until_due(bench);
	bool alerted = bench->board.lines[LINE_ALERT].wired && lines->get(lines, LINE_ALERT) == 1;
	enum afe_result result = afe_poll(bench->afe, &bench->setpoints, alerted, &frame, &bench->error);

	bench->results[result]++;
	if (result != AFE_GOOD)
		return result;
	if (bench->frame.reading.time_us)
		bench->longest_gap_us =
			max64(bench->longest_gap_us, frame.reading.time_us - bench->frame.reading.time_us);
	bench->frame = frame;
	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		if (!(frame.trips & FAULT_BIT(fault)))
			continue;
		bench->trips[fault]++;
		if (bench->holds_trips)
			bench->setpoints.fets &= ~fault_kinds[fault].blocks;
	}
	return result;
}

static bool fails_within(struct bench *bench, int64_t duration_us)
{
	int64_t end_us = bench->clock.now_us + duration_us;

	while (max64(bench->clock.now_us, afe_due_us(bench->afe)) < end_us)
		if (bench_step(bench) == AFE_FAILED)
			return true;
	bench->clock.now_us = max64(bench->clock.now_us, end_us);
	return false;
}

void bench_run(struct bench *bench, int64_t duration_us)
{
	bool failed = fails_within(bench, duration_us);

	cr_assert_not(failed, "%s (%s)", bench->error.text, test_variant);
}

void bench_run_to_failure(struct bench *bench, int64_t within_us, const char *message)
{
	bool failed = fails_within(bench, within_us);

	cr_assert(failed && strstr(bench->error.text, message), "no failure \"%s\" but \"%s\" (%s)", message,
		  bench->error.text, test_variant);
}

int bench_trip_count(const struct bench *bench)
{
	int count = 0;

	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		count += bench->trips[fault];
	return count;
}
