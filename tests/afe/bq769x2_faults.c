/* A BQ769x2, or its bus, gone wrong. */
#include <stdio.h>
#include <string.h>

#include "afe/bq769x2/bq769x2_link_private.h"
#include "driver_fixture.h"

static void rides_out_noise(struct bench *bench)
{
	const struct reading *reading = &bench->frame.reading;

	bench->watchdog_s = 2;
	bench->setpoints.bleed = 0x04;
	bench_open(bench);
	bench_set(bench, "bus=noisy cell1_v=3.328 cell6_v=3.9 load_a=10");
	int64_t began_us = bench->clock.now_us;
	bench_configure(bench);
	bench_run(bench, MICRO);
	assert_that(conducting(bench) == FET_BOTH && bench->clock.now_us - began_us < 2500 * MILLI);
	bench_run(bench, 100 * MILLI);
	while (bench->clock.now_us - began_us < 20 * MICRO) {
		cr_assert_neq(bench_step(bench), AFE_FAILED, "%s (%s)", bench->error.text, test_variant);
		assert_near(reading->cell_uv[0], 3328000, 3000);
		assert_near(reading->cell_uv[5], 3900000, 3000);
		assert_near(reading->sensors[0].udegc, 25 * MICRO, 100000);
		/* Without CRC, one flipped bit turns a harmless subcommand into one that opens a gate. */
		if (!bench->without_crc)
			assert_near(reading->current_ua, -10 * MICRO, 150000);
	}
	assert_that(bench_trip_count(bench) == 0);
	assert_near(bench->longest_gap_us, 0, 200 * MILLI);
	assert_that(afe_counters(bench->afe).bad_frames > 0 && afe_counters(bench->afe).bus_errors > 0);
}

Test(x2, rides_out_a_noisy_bus)
{
	on_each_x2(rides_out_noise);
}

static void gives_no_frame_from_a_bad_bus(struct bench *bench)
{
	static const char *const faults[] = { "bus=dead", "bus=ones", "bus=stuck", "adc=zero" };

	bench_start(bench);
	for (size_t i = 0; i < COUNT_OF(faults); i++) {
		bench_set(bench, faults[i]);
		bench_run(bench, 200 * MILLI);
		for (int cycle = 0; cycle < 10; cycle++) {
			int64_t began_us = bench->clock.now_us;

			cr_assert_eq(bench_step(bench), AFE_BUS_ERROR, "%s (%s)", faults[i], test_variant);
			assert_that(bench->clock.now_us - began_us < 1100 * MILLI); /* one timeout */
		}
		bench_set(bench, "bus=ok adc=ok");
		bench_run(bench, 700 * MILLI);
		assert_near(bench->frame.reading.time_us, bench->clock.now_us, 30 * MILLI);
	}
	assert_that(bench_trip_count(bench) == 0 && conducting(bench) == FET_BOTH);
}

Test(x2, gives_no_frame_from_a_bad_bus_and_recovers)
{
	on_each_x2(gives_no_frame_from_a_bad_bus);
}

static void assert_recovers(struct bench *bench)
{
	bench->clock.now_us += 300 * MILLI;
	assert_that(conducting(bench) == 0);
	bench_configure(bench);
	bench_run(bench, MICRO);
	assert_that(conducting(bench) == FET_BOTH && bench_trip_count(bench) == 0);
}

static void notices_failures(struct bench *bench)
{
	bench->watchdog_s = 2;
	bench_start(bench);
	bench_set(bench, "load_a=20 afe=reset");
	int frames = bench->results[AFE_GOOD];
	bench_run_to_failure(bench, 500 * MILLI, "has reset");
	assert_that(bench->results[AFE_GOOD] == frames);
	assert_recovers(bench);

	bench_set(bench, "afe=watchdog");
	bench_run_to_failure(bench, 500 * MILLI, "has re");
	assert_recovers(bench);

	bench->clock.now_us += 4 * MICRO;
	assert_that(conducting(bench) == 0);
	bench_run_to_failure(bench, 100 * MILLI, "watchdog");
	assert_recovers(bench);

	int64_t frozen_us = bench->clock.now_us;
	bench_set(bench, "adc=frozen");
	bench_run_to_failure(bench, 4 * MICRO, "stopped measuring");
	assert_that(bench->frame.reading.time_us < frozen_us + 800 * MILLI);
	bench_set(bench, "adc=ok");
	assert_recovers(bench);
}

Test(x2, notices_a_reset_either_watchdog_and_a_frozen_converter)
{
	on_each_x2(notices_failures);
}

Test(x2, notices_a_setting_that_another_program_changed)
{
	struct bench bench = bench_make(CHIP_BQ76952, 6);

	bench_start(&bench);
	struct afe other = { .board = bench.board, .bus = sim_bus(bench.sim), .clock = &bench.clock.clock };
	struct bq769x2_link link = { &other, &bench.error, .crc = true };
	cr_assert(bq769x2_command(&link, SET_CFGUPDATE));
	bench.clock.now_us += 20 * MILLI;
	cr_assert(bq769x2_store(&link, 0x9286, 15, 1) && bq769x2_command(&link, EXIT_CFGUPDATE));
	bench.clock.now_us += 20 * MILLI;
	bench_run_to_failure(&bench, 10 * MICRO, "0x9286");
	assert_recovers(&bench);
	bench_end(&bench);
}

Test(x2, refuses_the_other_chip_of_the_family)
{
	struct bench bench = bench_make(CHIP_BQ76942, 6);
	struct board board = plain_board(CHIP_BQ76952, 6);

	bench_open(&bench);
	afe_free(bench.afe);
	bench.afe = afe_new(&board, &bench.plan, sim_bus(bench.sim), &bench.clock.clock);
	cr_assert_eq(afe_configure(bench.afe, &bench.error), AFE_FAILED);
	assert_has(bench.error.text, "0x7694");
	bench_end(&bench);
}

/* A toggle that reached the chip, yet was reported as failed, must not be undone by its repeat. */
Test(x2, configures_whichever_transfer_goes_wrong)
{
	static const char *const mishaps[] = { "unacked_transfer", "corrupt_transfer" };

	for (int i = 0; i < 2 * 2 * 330; i++) {
		struct bench bench = bench_make(CHIP_BQ76952, 6);
		char setting[32];

		bench.without_crc = i / 2 % 2;
		bench_open(&bench);
		snprintf(setting, sizeof setting, "%s=%d", mishaps[i % 2],
			 i / 4 * (1 + bench.without_crc) + 1);
		test_variant = setting;
		bench_set(&bench, setting);
		bench_configure(&bench);
		bench_run(&bench, 1200 * MILLI);
		assert_that(conducting(&bench) == FET_BOTH);
		bench_end(&bench);
	}
}
