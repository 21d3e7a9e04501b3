/* What the seeds have found, each in its plainest form. */
#include "oracle.h"

SCENARIO(finds, a_chip_that_hears_but_cannot_be_read_is_told_to_open_its_gates, "")
{
	bench_set(bench, "bus=garbled");
	EXPECT_SWITCHES(bench, 0, 1300 * MILLI);
	bench_run(bench, 5 * MICRO);
	EXPECT(bench, bench_truth(bench).conducting == 0);
	bench_set(bench, "bus=ok");
	EXPECT_SWITCHES(bench, FET_BOTH, 10 * MICRO);
}

Test(finds, a_trip_under_the_limits_of_a_reset_chip_is_no_short)
{
	static const char *const upsets[] = { "afe=reset", "afe=watchdog" };

	for (size_t i = 0; i < COUNT_OF(upsets); i++) {
		struct bench *bench = bench_new_on(0, "gates.wiring=gpio sim.load_a=40");

		for (int phase = 0; phase < 10; phase++) {
			bench_run(bench, 10 * MICRO + 3 * MILLI * phase);
			bench_set(bench, "%s", upsets[i]);
		}
		EXPECT(bench, bench->tripped == FAULT_BIT(FAULT_AFE));
		bench_free(bench);
	}
}

SCENARIO(finds, a_latched_overvoltage_is_no_failure_when_discharge_returns, "inputs.sensing=none")
{
	bench_set(bench, "cell2_v=4.1");
	bench_run(bench, 6 * MICRO);
	bench_set(bench, "load_a=150");
	EXPECT_SWITCHES(bench, 0, MICRO);
	bench_set(bench, "load_a=0");
	bench_run(bench, 15 * MICRO);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_AFE)));
}

SCENARIO(finds, cells_that_all_read_zero_reach_no_rule, "")
{
	bench_set(bench, "adc=zero");
	EXPECT_SWITCHES(bench, 0, 2 * MICRO);
	bench_run(bench, 10 * MICRO);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_UNDERVOLTAGE)));
}

static void expect_no_newer_than_the_stall(struct bench *bench)
{
	const int64_t *stalled_us = bench->context;
	const struct reading *reading = &bench->status->reading;

	if (reading->time_us > *stalled_us + 700 * MILLI && reading->current_ua > -5 * MICRO &&
	    reading->time_us < *stalled_us + 850 * MILLI)
		cr_assert_fail("an old current passes as new\n%s", bench_story(bench));
}

Test(finds, what_was_read_before_a_stall_does_not_pass_as_new)
{
	for (int transfer = 1; transfer < 20; transfer++) {
		struct bench *bench = bench_new_on(0, "afe.chip=bq76952");

		int64_t stalled_us = bench->now_us;
		bench_set(bench, "delay_transfer=%d delay_ms=700", transfer);
		bench_set_at(bench, stalled_us + 300 * MILLI, "load_a=10");
		bench->context = &stalled_us;
		bench->watch = expect_no_newer_than_the_stall;
		bench_run(bench, 2 * MICRO);
		bench_free(bench);
	}
}

SCENARIO(finds, status_tells_of_a_chip_without_crc, "sim.crc=off")
{
	EXPECT(bench, bench->status->afe_lacks_crc);
}

SCENARIO(finds, a_flag_from_an_outage_is_no_mismatch, "")
{
	bench_set(bench, "bus=garbled cell2_v=4.2");
	bench_run(bench, 10 * MICRO);
	bench_set(bench, "bus=ok cell2_v=auto");
	EXPECT_SWITCHES(bench, FET_BOTH, 15 * MICRO);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_SENSOR_MISMATCH)));
}

Test(finds, a_cell_that_moves_at_the_start_is_no_mismatch)
{
	for (int64_t at_us = 200 * MILLI; at_us < 800 * MILLI; at_us += 20 * MILLI) {
		struct bench *bench = bench_new(0, "sim.cell2_v=2.4");

		bench_set_at(bench, bench->now_us + at_us, "cell2_v=auto");
		bench_run(bench, 2 * MICRO);
		EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_SENSOR_MISMATCH)));
		bench_free(bench);
	}
}

Test(finds, no_broken_wire_excuses_an_unwatched_cell)
{
	for (int wire = 1; wire <= 6; wire++) {
		struct bench *bench = bench_new(0, "afe.chip=bq76942 pack.cells=5 sim.cells=6");

		bench_run(bench, 2 * MICRO);
		bench_set(bench, "wire%d=open", wire);
		bench_run(bench, 20 * MICRO);
		bench_set(bench, "wire%d=ok", wire);
		bench_run(bench, 15 * MICRO);
		EXPECT(bench, bench->tripped & FAULT_BIT(FAULT_SENSOR_MISMATCH));
		EXPECT(bench, !bench_event(bench, EVENT_RELEASE, FAULT_SENSOR_MISMATCH));
		bench_free(bench);
	}
}

Test(finds, a_real_rise_beside_a_broken_wire_is_not_blamed_on_its_own_wire)
{
	for (int64_t at_us = 0; at_us < 10 * MICRO; at_us += 250 * MILLI) {
		struct bench *bench = bench_new(0, "afe.chip=bq76920 pack.cells=5 profile=CM1361-DAT");

		bench_run(bench, 3 * MICRO + at_us);
		bench_set(bench, "wire3=open");
		bench_run(bench, 250 * MILLI);
		bench_set(bench, "cell2_v=4.95");
		bench_run(bench, 16 * MICRO);
		EXPECT(bench, bench->tripped & FAULT_BIT(FAULT_OVERVOLTAGE));
		EXPECT(bench, bench->tripped & FAULT_BIT(FAULT_OPEN_WIRE));
		EXPECT(bench, bench_event(bench, EVENT_TRIP, FAULT_OPEN_WIRE)->cell == 3);
		bench_free(bench);
	}
}

Test(finds, a_frozen_channel_of_three_is_found_and_asks_for_clear)
{
	struct bench *bench = bench_new_on(0, "afe.chip=bq76920 pack.cells=3 profile=CM1041-FS");

	bench_set(bench, "cell3_adc=frozen");
	for (int step = 0; step < 10; step++) {
		bench_set(bench, "load_a=%d", step % 2 ? 0 : 20);
		bench_run(bench, 2500 * MILLI);
	}
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_SENSOR_MISMATCH));
	EXPECT(bench, bench->status->fault[FAULT_SENSOR_MISMATCH].locked_out);
	bench_free(bench);
}

SCENARIO(finds, a_weld_is_found_under_a_pulsed_load, "")
{
	bench_set(bench, "welded=discharge");
	bench_command(bench, COMMAND_HOLD, FET_DISCHARGE);
	for (int edge = 0; edge < 12; edge++) {
		bench_set(bench, "load_a=%d", edge % 2 ? 0 : 20);
		bench_run(bench, 700 * MILLI);
	}
	EXPECT(bench, bench->tripped & FAULT_BIT(FAULT_GATE_STUCK));
}

Test(finds, an_old_reading_overloads_no_body_diode)
{
	struct bench *bench = bench_new_on(0, "afe.stale_ms=2000 sim.load_a=20");

	bench_run(bench, MICRO);
	bench_set(bench, "bus=dead load_a=0");
	bench_run(bench, 200 * MILLI);
	bench_command(bench, COMMAND_HOLD, FET_CHARGE);
	bench_run(bench, 3 * MICRO);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_BODY_DIODE)));
	bench_free(bench);
}

Test(finds, a_wild_first_conversion_trips_nothing)
{
	for (int64_t at_us = 200 * MILLI; at_us < 800 * MILLI; at_us += 10 * MILLI) {
		struct bench *bench = bench_new(0, "pack.chemistry=lfp");

		bench_set_at(bench, bench->now_us + at_us, "cell8_wild_v=3.7");
		bench_run(bench, 2 * MICRO);
		EXPECT(bench, bench->tripped == 0);
		bench_free(bench);
	}
}

Test(finds, a_load_that_pulses_with_the_wire_test_is_not_learned_as_bleed_error)
{
	for (int64_t half_period_us = 800 * MILLI; half_period_us < 1400 * MILLI;
	     half_period_us += 25 * MILLI) {
		struct bench *bench = bench_new_on(0, "afe.chip=bq76940 pack.cells=11 pack.chemistry=lfp");

		for (int edge = 0; edge < 30; edge++) {
			bench_set(bench, "load_a=%d", edge % 2 ? 0 : 42);
			bench_run(bench, half_period_us);
		}
		bench_run(bench, 2 * MICRO);
		for (int look = 0; look < 100; look++) {
			bench_run(bench, 100 * MILLI);
			EXPECT(bench, llabs(bench->status->reading.cell_uv[1] -
					    bench_truth(bench).cell_uv[1]) < 25 * MILLI);
		}
		bench_free(bench);
	}
}

Test(finds, a_load_step_and_a_sagging_cell_are_no_broken_wire)
{
	for (int64_t phase_us = 0; phase_us < 100 * MILLI; phase_us += 2 * MILLI) {
		struct bench *bench =
			bench_new(0, "profile=CM1041-KS sim.ripple_pct=5 sim.crc=off pack.shunt_mohm=0.5");

		bench_set(bench, "load_a=180");
		bench_run(bench, 3 * MICRO + phase_us);
		bench_set(bench, "load_a=0");
		bench_run(bench, 600 * MILLI);
		bench_set(bench, "cell14_v=2.0");
		bench_run(bench, 2 * MICRO);
		EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_OPEN_WIRE)));
		bench_free(bench);
	}
}

Test(finds, a_sag_of_the_whole_pack_is_no_broken_wire)
{
	for (int64_t at_us = 0; at_us < 5 * MICRO; at_us += 50 * MILLI) {
		struct bench *bench =
			bench_new(0, "afe.chip=bq76930 pack.cells=8 profile=CM1041-BS sim.shunt=shorted");

		bench_run(bench, 3 * MICRO + at_us);
		bench_set(bench, "short=1");
		bench_run(bench, 5 * MICRO);
		EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_OPEN_WIRE)));
		bench_free(bench);
	}
}

Test(finds, a_frozen_channel_teaches_no_bleed_error)
{
	struct bench *bench = bench_new_on(0, "afe.chip=bq76940 pack.cells=13 pack.chemistry=lfp");

	bench_set(bench, "cell13_adc=frozen");
	bench_run(bench, 40 * MICRO);
	bench_set(bench, "cell13_adc=ok cell13_v=2.33");
	bench_run(bench, 20 * MICRO);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_UNDERVOLTAGE)));
	bench_free(bench);
}

Test(finds, a_frozen_channel_behind_another_mismatch_asks_for_clear)
{
	struct bench *bench = bench_new(0, "pack.chemistry=lfp");
	struct judge judge;

	judge_start(&judge, bench);
	EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
	bench_set(bench, "cell2_adc=frozen");
	bench_run(bench, 2 * MICRO);
	bench_set(bench, "reference_error_pct=-5");
	bench_run(bench, 20 * MICRO);
	bench_set(bench, "cell2_adc=ok reference_error_pct=0");
	judge_recovery(&judge);
	cr_assert_null(judge_finding(&judge), "%s\n%s", judge.finding, bench_story(bench));
	bench_free(bench);
}

Test(finds, a_load_step_does_not_delay_a_cell_that_has_jumped)
{
	for (int64_t after_us = 0; after_us < 400 * MILLI; after_us += 10 * MILLI) {
		struct bench *bench = bench_new_on(0, "profile=CM1361-DAT gates.protect_body_diode=false");

		bench_run(bench, MICRO + 7 * after_us);
		bench_set(bench, "cell3_v=4.27");
		bench_set_at(bench, bench->now_us + after_us, "load_a=45");
		EXPECT_SWITCHES(bench, FET_DISCHARGE, bench->settings.plan.rules[FAULT_OVERVOLTAGE].worst_us);
		bench_free(bench);
	}
}

Test(finds, a_load_step_lets_no_wild_conversion_past_a_limit)
{
	for (int64_t phase_us = 0; phase_us < 500 * MILLI; phase_us += 10 * MILLI) {
		struct bench *bench = bench_new(0, "afe.chip=bq76920 pack.cells=5 profile=CM1041-BS");

		bench_run(bench, 3 * MICRO + phase_us);
		bench_set(bench, "cell3_wild_v=4.5 load_a=60");
		for (int look = 0; look < 50; look++) {
			bench_run(bench, 20 * MILLI);
			EXPECT(bench, bench->status->reading.cell_uv[2] < 4 * MICRO);
		}
		bench_free(bench);
	}
}

Test(finds, a_fet_that_moves_does_not_restart_the_interlock)
{
	struct bench *bench = bench_new_on(0, "profile=CM13C1-GAN pack.split_port=true");

	bench_run(bench, MICRO);
	bench_set(bench, "charger_a=10");
	bench_run(bench, 100 * MILLI);
	bench_command(bench, COMMAND_HOLD, FET_CHARGE);
	EXPECT_SWITCHES(bench, 0, 60 * MILLI);
	bench_free(bench);
}

Test(finds, heavy_ripple_is_no_broken_wire)
{
	for (int i = 0; i < 300; i++) {
		struct bench *bench =
			bench_new(0, "profile=CM1041-ES pack.cells=5 sim.ripple_pct=100 sim.mains_hz=%.2f",
				  49.5 + i % 100 / 100.0);

		bench_run(bench, MICRO + 7 * MILLI * i);
		bench_set(bench, "load_a=220");
		bench_run(bench, 1130 * MILLI);
		bench_set(bench, "cell3_v=2.4");
		bench_run(bench, 500 * MILLI);
		EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_OPEN_WIRE)));
		bench_free(bench);
	}
}

Test(finds, a_wild_conversion_after_a_true_jump_does_not_confirm_itself)
{
	for (int i = 0; i < 200; i++) {
		struct bench *bench = bench_new(0, "afe.chip=bq76920 pack.cells=5 profile=CM1361-NAT");

		bench_run(bench, 3 * MICRO + 25 * MILLI * (i % 10));
		bench_set(bench, "cell2_v=2.8");
		bench_run(bench, 30 * MILLI * (i / 10) + 200 * MILLI);
		bench_set(bench, "cell4_wild_v=5.9");
		bench_run(bench, 1500 * MILLI);
		EXPECT(bench, bench->tripped == 0);
		bench_free(bench);
	}
}

Test(finds, a_cell_past_the_limit_of_a_reset_chip_is_no_overvoltage)
{
	struct bench *bench = bench_new_on(0, "profile=CM1361-QAT sim.cell2_v=4.395");

	bench_set(bench, "bus=dead afe=reset");
	bench_run(bench, 5 * MICRO);
	bench_set(bench, "bus=ok");
	bench_run(bench, 10 * MICRO);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_OVERVOLTAGE)));
	bench_free(bench);
}

Test(finds, a_broken_wire_below_the_median_cell_is_found_in_time)
{
	for (int64_t at_us = 4 * MICRO; at_us < 5 * MICRO; at_us += 37 * MILLI) {
		struct bench *bench = bench_new(0, "profile=CM1361-EAT pack.cells=4 sim.cell1_v=4.55");

		bench_run(bench, at_us);
		bench_set(bench, "wire3=open");
		EXPECT_SWITCHES(bench, 0, bench->settings.plan.rules[FAULT_OPEN_WIRE].worst_us);
		bench_free(bench);
	}
}
