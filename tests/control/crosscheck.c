/* Sensors that are wrong but plausible. */
#include "log/describe.h"
#include "loop_fixture.h"
#include "rng.h"

static bool has_diagnostics(const struct bench *bench)
{
	return afe_chip(bench->settings.board.chip)->has_diagnostics;
}

static const struct event *expect_mismatch(struct bench *bench, enum cross_check check)
{
	const struct event *trip = &bench->status->fault[FAULT_SENSOR_MISMATCH].trip;

	EXPECT(bench, bench->status->faults & FAULT_BIT(FAULT_SENSOR_MISMATCH) && trip->check == check);
	EXPECT_SWITCHES(bench, 0, 100 * MILLI);
	return trip;
}

/* Switches a load of 0.5 C on and off. */
static void step_load(struct bench *bench, int steps)
{
	for (int i = 0; i < steps; i++) {
		bench_set(bench, "load_a=%d", i % 2 ? 0 : 50);
		bench_run(bench, 3 * MICRO);
	}
}

Test(crosscheck, a_cell_that_is_wired_but_not_configured_keeps_both_fets_off)
{
	for (size_t i = 0; i < bench_board_count; i++) {
		struct bench *bench = bench_new(0, "%s", bench_boards[i]);
		int cells = bench->settings.board.cell_count;

		bench_free(bench);
		bench = bench_new(0, "%s pack.cells=%d sim.cells=%d sim.charger_a=20", bench_boards[i],
				  cells - 1, cells);
		bench_run(bench, 10 * MICRO);
		bench_command(bench, COMMAND_CLEAR, 0);
		bench_restart(bench);
		bench_run(bench, 10 * MICRO);
		EXPECT(bench, expect_mismatch(bench, CHECK_UNUSED_INPUT)->input == cells - 1);
		EXPECT(bench, bench_truth(bench).charged_uas == 0 && !bench_event(bench, EVENT_FETS, 0));
		bench_free(bench);
	}
}

SCENARIO(crosscheck, a_frozen_channel_does_not_hide_an_overcharge_from_a_bq769x2, "")
{
	if (!has_diagnostics(bench))
		return;
	bench_set(bench, "cell3_adc=frozen");
	bench_set(bench, "cell3_soc_pct=100 charger_a=20");
	for (int second = 0; second < 400; second++) {
		bench_run(bench, MICRO);
		EXPECT(bench, bench_truth(bench).cell_uv[2] < 3850 * MILLI);
	}
	expect_mismatch(bench, CHECK_COMPARATOR);

	bench_set(bench, "cell3_v=4.4");
	bench_command(bench, COMMAND_CLEAR, 0);
	EXPECT(bench, bench_until(bench, FET_BOTH, 20 * MICRO) == NEVER);
	bench_set(bench, "cell3_v=3.3 cell3_adc=ok");
	EXPECT_SWITCHES(bench, FET_BOTH, 10 * MICRO);
}

SCENARIO(crosscheck, a_channel_that_is_far_off_disagrees_with_the_stack, "")
{
	if (!has_diagnostics(bench))
		return;
	bench_set(bench, "cell3_adc=frozen");
	bench_set(bench, "cell3_v=2.35");
	bench_run(bench, 5 * MICRO);
	expect_mismatch(bench, CHECK_STACK_VOLTAGE);
	bench_set(bench, "cell3_v=auto cell3_adc=ok load_a=5 ripple_pct=100");
	EXPECT_SWITCHES(bench, FET_BOTH, 6 * MICRO);
	bench_set(bench, "cell3_soc_pct=100 cell3_error_mv=-1000");
	bench_run(bench, 5 * MICRO);
	expect_mismatch(bench, CHECK_STACK_VOLTAGE);
}

SCENARIO(crosscheck, a_drifting_reference_is_found, "")
{
	if (!has_diagnostics(bench))
		return;
	bench_set(bench, "reference_error_pct=5");
	bench_run(bench, 6 * MICRO);
	expect_mismatch(bench, CHECK_REFERENCE);
	bench_set(bench, "reference_error_pct=0");
	EXPECT_SWITCHES(bench, FET_BOTH, 8 * MICRO);
	bench_set(bench, "adc=stuck");
	EXPECT_SWITCHES(bench, 0, 6 * MICRO);
}

SCENARIO(crosscheck, a_frozen_channel_is_found_by_steps_in_the_current, "pack.shunt_mohm=0.25 sim.noise_mv=1")
{
	bench_set(bench, "cell2_adc=frozen ripple_pct=100");
	bench_run(bench, 2 * MICRO);
	step_load(bench, 2);
	EXPECT(bench, bench->tripped == 0);
	step_load(bench, 2);
	EXPECT(bench, expect_mismatch(bench, CHECK_FROZEN_CELL)->cell == 2);
	bench_restart(bench);
	EXPECT(bench, bench_until(bench, FET_BOTH, 10 * MICRO) == NEVER);
	bench_set(bench, "cell2_adc=ok");
	EXPECT_SWITCHES(bench, FET_BOTH, 6 * MICRO);
}

SCENARIO(crosscheck, ripple_or_the_wire_test_shows_a_frozen_channel_without_any_step, "")
{
	if (has_diagnostics(bench))
		bench_set(bench, "charger_a=20 ripple_pct=70 mains_hz=50.4");
	bench_run(bench, MICRO);
	bench_set(bench, "cell2_adc=frozen");
	bench_run(bench, 30 * MICRO);
	EXPECT(bench, expect_mismatch(bench, CHECK_FROZEN_CELL)->cell == 2);
}

SCENARIO(crosscheck, a_shorted_shunt_is_found_under_a_load_that_stays_on, "pack.capacity_ah=10")
{
	bench_set(bench, "shunt=shorted");
	bench_run(bench, 3 * MICRO);
	bench_set(bench, "load_a=100");
	EXPECT_SWITCHES(bench, 0, 200 * MICRO);
	expect_mismatch(bench, CHECK_SHUNT_SHORTED);
}

static void expect_shunt_fault(struct bench *bench, const char *state, enum cross_check check)
{
	for (int ripple_pct = 0; ripple_pct <= 100; ripple_pct += 100) {
		bench_set(bench, "shunt=%s ripple_pct=%d mains_hz=50.3", state, ripple_pct);
		bench_run(bench, 3 * MICRO);
		step_load(bench, 2);
		EXPECT_FAULTS(bench, 0);
		step_load(bench, 3);
		expect_mismatch(bench, check);

		bench_set(bench, "shunt=ok load_a=0");
		bench_restart(bench);
		EXPECT(bench, bench_until(bench, FET_BOTH, 10 * MICRO) == NEVER);
		EXPECT(bench, bench->status->fault[FAULT_SENSOR_MISMATCH].locked_out);
		bench_command(bench, COMMAND_CLEAR, 0);
		EXPECT_SWITCHES(bench, FET_BOTH, 2 * MICRO);
	}
}

SCENARIO(crosscheck, a_shorted_shunt_is_found, "pack.shunt_mohm=0.25 sim.noise_mv=1")
{
	expect_shunt_fault(bench, "shorted", CHECK_SHUNT_SHORTED);
}

SCENARIO(crosscheck, a_reversed_shunt_is_found, "pack.shunt_mohm=0.25 sim.noise_mv=1")
{
	expect_shunt_fault(bench, "reversed", CHECK_SHUNT_REVERSED);
}

static void charge_in_a_frost(struct bench *bench)
{
	bench_set(bench, "shunt=reversed charger_a=20");
	bench_run(bench, 5 * MICRO);
	bench_set(bench, "temp1_c=-10");
	int64_t before_uas = bench_truth(bench).charged_uas;
	bench_run(bench, 20 * MICRO);
	expect_mismatch(bench, CHECK_SHUNT_REVERSED);
	EXPECT(bench, bench_truth(bench).charged_uas - before_uas < 20 * (6 * MICRO));
}

Test(crosscheck, a_reversed_shunt_does_not_pass_a_charge_for_a_discharge)
{
	bench_each_board("", charge_in_a_frost);
	bench_each_board("gates.protect_body_diode=false sim.ripple_pct=80", charge_in_a_frost);
}

SCENARIO(crosscheck, wires_that_are_swapped_just_as_the_current_reverses_end_the_relief, "")
{
	bench_set(bench, "temp1_c=-10 load_a=20");
	bench_run(bench, 15 * MICRO);
	bench_set(bench, "shunt=reversed load_a=0 charger_a=20");
	bench_run(bench, 30 * MICRO);
	EXPECT(bench, bench_truth(bench).charged_uas < 20 * (3 * MICRO));
}

/* Pulses as long as a BQ769x0's wire test spoil what it learns of the error that bleeding causes. */
Test(crosscheck, a_pulsed_load_raises_nothing)
{
	static const int pulses_ms[][2] = {
		{ 1000, 5000 }, { 1000, 3500 }, { 1100, 3300 }, { 750, 8250 }, { 300, 300 }
	};

	for (size_t i = 0; i < bench_board_count * COUNT_OF(pulses_ms); i++) {
		const char *board = bench_boards[i / COUNT_OF(pulses_ms)];
		const int *pulse_ms = pulses_ms[i % COUNT_OF(pulses_ms)];

		if (!strstr(board, "series"))
			continue;
		struct bench *bench = bench_new(0, "%s", board);
		for (int pulse = 0; pulse < 200; pulse++) {
			bench_set(bench, "load_a=%d", pulse % 2 || pulse % 50 > 30 ? 0 : 30);
			bench_run(bench, pulse_ms[pulse % 2] * MILLI);
		}
		EXPECT(bench, bench->tripped == 0);
		bench_free(bench);
	}
}

SCENARIO(crosscheck, a_reversed_shunt_is_no_welded_fet, "")
{
	bench_set(bench, "shunt=reversed");
	bench_run(bench, 2 * MICRO);
	bench_set(bench, "load_a=45");
	bench_run(bench, 10 * MICRO);
	expect_mismatch(bench, CHECK_SHUNT_REVERSED);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_GATE_STUCK)));
}

SCENARIO(crosscheck, a_comparator_that_stands_is_named_as_a_fault, "limits.overvoltage.delay_ms=60000")
{
	bench_set(bench, "cell2_v=3.9");
	EXPECT_SWITCHES(bench, FET_DISCHARGE, 12 * MICRO);
	bench_run(bench, MICRO);
	bench_restart(bench);
	bench_run(bench, 15 * MICRO);
	/* This is under the rule's release level only by the host's own reading. */
	if (has_diagnostics(bench))
		bench_set(bench, "cell2_error_mv=-200 cell2_v=3.72");
	bench_run(bench, 3 * MICRO);
	EXPECT(bench, bench_truth(bench).conducting == FET_DISCHARGE);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_OVERVOLTAGE));
}

Test(crosscheck, a_backstop_that_cannot_outwait_its_rule_keeps_its_level)
{
	struct bench *usual = bench_new(0, "gates.wiring=series");
	struct bench *slow = bench_new(0, "limits.overvoltage.delay_ms=7000");
	const struct rule_plan *backstop = &slow->settings.plan.rules[FAULT_OVERVOLTAGE];

	cr_expect_eq(backstop->level, usual->settings.plan.rules[FAULT_OVERVOLTAGE].level);
	cr_expect(backstop->delay_us > 6700 * MILLI && backstop->trips_first);
	bench_free(usual);
	bench_free(slow);
}

/* The scan of the cells aliases against such pulses. */
Test(crosscheck, a_load_that_pulses_several_times_a_second_raises_nothing)
{
	static const int pulses_ms[][2] = { { 100, 125 }, { 30, 100 }, { 125, 125 }, { 50, 80 },
					    { 40, 300 },  { 40, 80 },  { 300, 125 } };

	for (size_t i = 0; i < 4 * COUNT_OF(pulses_ms); i++) {
		struct bench *bench = bench_new(
			0,
			"%s pack.shunt_mohm=0.25 pack.capacity_ah=280 sim.ripple_pct=%d sim.mains_hz=49.98",
			bench_boards[i % 2 * 4], i % 4 < 2 ? 0 : 100);

		for (int pulse = 0; pulse < 1500; pulse++) {
			bench_set(bench, "load_a=%d", pulse % 2 ? 0 : 130);
			bench_run(bench, pulses_ms[i / 4][pulse % 2] * MILLI);
		}
		EXPECT(bench, bench->tripped == 0);
		bench_free(bench);
	}
}

/* One spell of a healthy pack's life, from seconds to minutes long. */
static void live_a_while(struct bench *bench, struct dice *dice)
{
	static const int currents_a[] = { 0, 0, 1, 3, 10, 25, 50, 90 };
	static const int64_t longest_us[] = { 400 * MILLI, 2 * MICRO, 10 * MICRO, 120 * MICRO };
	int64_t soc_upct = bench_truth(bench).soc_upct;

	bench_set(bench, "load_a=%d charger_a=%d ripple_pct=%d mains_hz=%.2f",
		  soc_upct < 15 * MICRO ? 0 : PICK(dice, currents_a), PICK(dice, currents_a),
		  (int)roll(dice, 3) * 50, (roll(dice, 2) ? 50 : 60) + (double)(roll(dice, 11) - 5) / 50);
	int64_t duration_us = PICK(dice, longest_us);
	bench_run(bench, roll(dice, duration_us));
}

/* HEALTHY_HOURS=720 makes this a month on each chip. */
Test(crosscheck, a_healthy_pack_raises_none_of_the_hosts_faults)
{
	const char *hours = getenv("HEALTHY_HOURS");
	int64_t duration_us = (hours ? strtol(hours, NULL, 10) : 1) * 3600 * MICRO;

	for (size_t i = 0; i < bench_board_count; i++) {
		if (!strstr(bench_boards[i], "series"))
			continue;
		struct bench *bench = bench_new(0, "%s pack.shunt_mohm=0.25 sim.soc_pct=92", bench_boards[i]);
		struct dice dice = { i };

		bench_set(bench,
			  "noise_mv=3 cell1_mohm=2.5 cell1_capacity_ah=90 cell3_soc_pct=87 charger_v=%.2f",
			  3.45 * bench->settings.board.cell_count);
		bench_set(bench,
			  "current_offset_a=0.1 current_error_pct=1 cell2_error_mv=10 cell4_error_mv=-10");
		if (has_diagnostics(bench))
			bench_set(bench, "stack_error_pct=0.9");
		for (int64_t end_us = bench->now_us + duration_us; bench->now_us < end_us;) {
			live_a_while(bench, &dice);
			fault_set raised = bench->tripped & ~(FAULT_BIT(FAULT_OPEN_WIRE) - 1);

			if (raised)
				cr_assert_fail(
					"%s after %.0f s\n%s",
					describe_event(&bench->status->fault[__builtin_ctz(raised)].trip)
						.text,
					(double)bench->now_us / 1e6, bench->label);
		}
		bench_free(bench);
	}
}
