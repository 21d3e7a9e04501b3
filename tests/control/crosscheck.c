/* Sensors that are wrong but plausible. */
#include "control/crosscheck.h"
#include "log/describe.h"
#include "loop_fixture.h"
#include "rng.h"

static bool has_diagnostics(const struct loop_fixture *loop)
{
	return afe_chip(loop->settings.board.chip)->has_diagnostics;
}

static const struct event *expect_mismatch(struct loop_fixture *loop, enum cross_check check)
{
	const struct event *trip = &loop->status->fault[FAULT_SENSOR_MISMATCH].trip;

	EXPECT(loop, loop->status->faults & FAULT_BIT(FAULT_SENSOR_MISMATCH) && trip->check == check);
	EXPECT_FETS(loop, 0, 100 * MILLI);
	return trip;
}

/* Switches a load of 0.5 C on and off. */
static void step_load(struct loop_fixture *loop, int steps)
{
	for (int i = 0; i < steps; i++) {
		loop_set(loop, "load_a=%d", i % 2 ? 0 : 50);
		loop_run(loop, 3 * MICRO);
	}
}

Test(crosscheck, a_cell_that_is_wired_but_not_configured_keeps_both_fets_off)
{
	for (size_t i = 0; i < loop_board_count; i++) {
		struct loop_fixture *loop = loop_new(0, "%s", loop_boards[i]);
		int cells = loop->settings.board.cell_count;

		loop_free(loop);
		loop = loop_new(0, "%s pack.cells=%d sim.cells=%d sim.charger_a=20", loop_boards[i],
				cells - 1, cells);
		loop_run(loop, 10 * MICRO);
		loop_command(loop, COMMAND_CLEAR, 0);
		loop_restart(loop);
		loop_run(loop, 10 * MICRO);
		EXPECT(loop, expect_mismatch(loop, CHECK_UNUSED_INPUT)->input == cells - 1);
		EXPECT(loop, loop_truth(loop).charged_uas == 0 && !loop_event(loop, EVENT_FETS, 0));
		loop_free(loop);
	}
}

PRESET_SCENARIO(crosscheck, a_frozen_channel_does_not_hide_an_overcharge_from_a_bq769x2, "")
{
	if (!has_diagnostics(loop))
		return;
	loop_set(loop, "cell3_adc=frozen");
	loop_set(loop, "cell3_soc_pct=100 charger_a=20");
	for (int second = 0; second < 400; second++) {
		loop_run(loop, MICRO);
		EXPECT(loop, loop_truth(loop).cell_uv[2] < 3850 * MILLI);
	}
	expect_mismatch(loop, CHECK_COMPARATOR);

	loop_set(loop, "cell3_v=4.4");
	loop_command(loop, COMMAND_CLEAR, 0);
	EXPECT(loop, loop_until(loop, FET_BOTH, 20 * MICRO) == NEVER);
	loop_set(loop, "cell3_v=3.3 cell3_adc=ok");
	EXPECT_FETS(loop, FET_BOTH, 10 * MICRO);
}

PRESET_SCENARIO(crosscheck, a_channel_that_is_far_off_disagrees_with_the_stack, "")
{
	if (!has_diagnostics(loop))
		return;
	loop_set(loop, "cell3_adc=frozen");
	loop_set_and_run(loop, "cell3_v=2.35", 5 * MICRO);
	expect_mismatch(loop, CHECK_STACK_VOLTAGE);
	loop_set(loop, "cell3_v=auto cell3_adc=ok load_a=5 ripple_pct=100");
	EXPECT_FETS(loop, FET_BOTH, 6 * MICRO);
	loop_set_and_run(loop, "cell3_soc_pct=100 cell3_error_mv=-1000", 5 * MICRO);
	expect_mismatch(loop, CHECK_STACK_VOLTAGE);
}

PRESET_SCENARIO(crosscheck, a_restart_does_not_end_a_disagreement_with_the_stack, "")
{
	if (!has_diagnostics(loop))
		return;
	loop_set_and_run(loop, "stack_error_pct=20", 6 * MICRO);
	expect_mismatch(loop, CHECK_STACK_VOLTAGE);
	loop_restart(loop);
	EXPECT(loop, loop_until(loop, FET_BOTH, 10 * MICRO) == NEVER);
	loop_set(loop, "stack_error_pct=0");
	loop_restart(loop);
	EXPECT_FETS(loop, FET_BOTH, 10 * MICRO);
}

PRESET_SCENARIO(crosscheck, a_drifting_reference_is_found, "")
{
	if (!has_diagnostics(loop))
		return;
	/* Relaxed polls read the reference less often, as `bmsd check` says. */
	int64_t longer_us =
		loop->settings.plan.is_relaxed ? cross_check_worst_us(&loop->settings.plan) - 6 * MICRO : 0;

	loop_set_and_run(loop, "reference_error_pct=5", 6 * MICRO + longer_us);
	expect_mismatch(loop, CHECK_REFERENCE);
	loop_set(loop, "reference_error_pct=0");
	EXPECT_FETS(loop, FET_BOTH, 8 * MICRO + longer_us);
	loop_set(loop, "adc=stuck");
	EXPECT_FETS(loop, 0, 6 * MICRO + longer_us);
}

PRESET_SCENARIO(crosscheck, a_frozen_channel_is_found_by_steps_in_the_current,
		"pack.shunt_mohm=0.25 sim.noise_mv=1")
{
	loop_set_and_run(loop, "cell2_adc=frozen ripple_pct=100", 2 * MICRO);
	step_load(loop, 2);
	EXPECT(loop, loop->tripped == 0);
	step_load(loop, 2);
	EXPECT(loop, expect_mismatch(loop, CHECK_FROZEN_CELL)->cell == 2);
	loop_restart(loop);
	EXPECT(loop, loop_until(loop, FET_BOTH, 10 * MICRO) == NEVER);
	loop_set(loop, "cell2_adc=ok");
	EXPECT_FETS(loop, FET_BOTH, 6 * MICRO);
}

PRESET_SCENARIO(crosscheck, ripple_or_the_wire_test_shows_a_frozen_channel_without_any_step, "")
{
	if (has_diagnostics(loop))
		loop_set(loop, "charger_a=20 ripple_pct=70 mains_hz=50.4");
	loop_run(loop, MICRO);
	loop_set_and_run(loop, "cell2_adc=frozen", 30 * MICRO + 3 * loop->settings.plan.wire_test_delay_us);
	EXPECT(loop, expect_mismatch(loop, CHECK_FROZEN_CELL)->cell == 2);
}

PRESET_SCENARIO(crosscheck, a_shorted_shunt_is_found_under_a_load_that_stays_on, "pack.capacity_ah=10")
{
	loop_set_and_run(loop, "shunt=shorted", 3 * MICRO);
	loop_set(loop, "load_a=100");
	EXPECT_FETS(loop, 0, 200 * MICRO);
	expect_mismatch(loop, CHECK_SHUNT_SHORTED);
}

static void expect_shunt_fault(struct loop_fixture *loop, const char *state, enum cross_check check)
{
	for (int ripple_pct = 0; ripple_pct <= 100; ripple_pct += 100) {
		loop_set(loop, "shunt=%s ripple_pct=%d mains_hz=50.3", state, ripple_pct);
		loop_run(loop, 3 * MICRO);
		step_load(loop, 2);
		EXPECT_FAULTS(loop, 0);
		step_load(loop, 3);
		expect_mismatch(loop, check);

		loop_set(loop, "shunt=ok load_a=0");
		loop_restart(loop);
		EXPECT(loop, loop_until(loop, FET_BOTH, 10 * MICRO) == NEVER);
		EXPECT(loop, loop->status->fault[FAULT_SENSOR_MISMATCH].locked_out);
		loop_command(loop, COMMAND_CLEAR, 0);
		EXPECT_FETS(loop, FET_BOTH, 2 * MICRO);
	}
}

PRESET_SCENARIO(crosscheck, a_shorted_shunt_is_found, "pack.shunt_mohm=0.25 sim.noise_mv=1")
{
	expect_shunt_fault(loop, "shorted", CHECK_SHUNT_SHORTED);
}

PRESET_SCENARIO(crosscheck, a_reversed_shunt_is_found, "pack.shunt_mohm=0.25 sim.noise_mv=1")
{
	expect_shunt_fault(loop, "reversed", CHECK_SHUNT_REVERSED);
}

static void charge_in_a_frost(struct loop_fixture *loop)
{
	loop_set_and_run(loop, "shunt=reversed charger_a=20", 5 * MICRO);
	loop_set(loop, "temp1_c=-10");
	int64_t before_uas = loop_truth(loop).charged_uas;
	loop_run(loop, 20 * MICRO);
	expect_mismatch(loop, CHECK_SHUNT_REVERSED);
	EXPECT(loop, loop_truth(loop).charged_uas - before_uas < 20 * (6 * MICRO));
}

Test(crosscheck, a_reversed_shunt_does_not_pass_a_charge_for_a_discharge)
{
	loop_each_board("", charge_in_a_frost);
	loop_each_board("gates.protect_body_diode=false sim.ripple_pct=80", charge_in_a_frost);
}

PRESET_SCENARIO(crosscheck, wires_that_are_swapped_just_as_the_current_reverses_end_the_relief, "")
{
	loop_set_and_run(loop, "temp1_c=-10 load_a=20", 15 * MICRO);
	loop_set_and_run(loop, "shunt=reversed load_a=0 charger_a=20", 30 * MICRO);
	EXPECT(loop, loop_truth(loop).charged_uas < 20 * (3 * MICRO));
}

/* Pulses as long as a BQ769x0's wire test spoil what it learns of the error that bleeding causes. */
Test(crosscheck, a_pulsed_load_raises_nothing)
{
	static const int pulses_ms[][2] = {
		{ 1000, 5000 }, { 1000, 3500 }, { 1100, 3300 }, { 750, 8250 }, { 300, 300 }
	};

	for (size_t i = 0; i < loop_board_count * COUNT_OF(pulses_ms); i++) {
		const char *board = loop_boards[i / COUNT_OF(pulses_ms)];
		const int *pulse_ms = pulses_ms[i % COUNT_OF(pulses_ms)];

		if (!strstr(board, "series"))
			continue;
		struct loop_fixture *loop = loop_new(0, "%s", board);
		for (int pulse = 0; pulse < 200; pulse++) {
			loop_set(loop, "load_a=%d", pulse % 2 || pulse % 50 > 30 ? 0 : 30);
			loop_run(loop, pulse_ms[pulse % 2] * MILLI);
		}
		EXPECT(loop, loop->tripped == 0);
		loop_free(loop);
	}
}

PRESET_SCENARIO(crosscheck, a_reversed_shunt_is_no_welded_fet, "")
{
	loop_set_and_run(loop, "shunt=reversed", 2 * MICRO);
	/* The load looks like a charge overcurrent, and goes on flowing once the charge FET is off. */
	loop_set(loop, "load_a=%.1f",
		 1.8e-6 * (double)loop->settings.profile.rules[FAULT_CHARGE_OVERCURRENT].trip);
	loop_run(loop, 10 * MICRO);
	expect_mismatch(loop, CHECK_SHUNT_REVERSED);
	EXPECT(loop, !(loop->tripped & FAULT_BIT(FAULT_GATE_STUCK)));
}

PRESET_SCENARIO(crosscheck, a_comparator_that_stands_is_named_as_a_fault, "limits.overvoltage.delay_ms=60000")
{
	loop_set(loop, "cell2_v=3.9");
	EXPECT_FETS(loop, FET_DISCHARGE, 12 * MICRO);
	loop_run(loop, MICRO);
	loop_restart(loop);
	loop_run(loop, 15 * MICRO);
	/* This is under the rule's release level only by the host's own reading. */
	if (has_diagnostics(loop))
		loop_set(loop, "cell2_error_mv=-200 cell2_v=3.72");
	loop_run(loop, 3 * MICRO);
	EXPECT(loop, loop_truth(loop).conducting == FET_DISCHARGE);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_OVERVOLTAGE));
}

Test(crosscheck, a_backstop_that_cannot_outwait_its_rule_keeps_its_level)
{
	struct loop_fixture *usual = loop_new(0, "gates.wiring=series");
	struct loop_fixture *slow = loop_new(0, "limits.overvoltage.delay_ms=7000");
	const struct rule_plan *backstop = &slow->settings.plan.rules[FAULT_OVERVOLTAGE];

	cr_expect_eq(backstop->level, usual->settings.plan.rules[FAULT_OVERVOLTAGE].level);
	cr_expect(backstop->delay_us > 6700 * MILLI && backstop->trips_first);
	loop_free(usual);
	loop_free(slow);
}

/* The scan of the cells aliases against such pulses. */
Test(crosscheck, a_load_that_pulses_several_times_a_second_raises_nothing)
{
	static const int pulses_ms[][2] = { { 100, 125 }, { 30, 100 }, { 125, 125 }, { 50, 80 },
					    { 40, 300 },  { 40, 80 },  { 300, 125 } };

	for (size_t i = 0; i < 4 * COUNT_OF(pulses_ms); i++) {
		struct loop_fixture *loop = loop_new(
			0,
			"%s pack.shunt_mohm=0.25 pack.capacity_ah=280 sim.ripple_pct=%d sim.mains_hz=49.98",
			loop_boards[i % 2 * 4], i % 4 < 2 ? 0 : 100);

		for (int pulse = 0; pulse < 1500; pulse++) {
			loop_set(loop, "load_a=%d", pulse % 2 ? 0 : 130);
			loop_run(loop, pulses_ms[i / 4][pulse % 2] * MILLI);
		}
		EXPECT(loop, loop->tripped == 0);
		loop_free(loop);
	}
}

/* Runs one period of a healthy pack's life, from seconds to minutes long. */
static void run_healthy_period(struct loop_fixture *loop, struct rng *rng)
{
	static const int currents_a[] = { 0, 0, 1, 3, 10, 25, 50, 90 };
	static const int64_t longest_us[] = { 400 * MILLI, 2 * MICRO, 10 * MICRO, 120 * MICRO };
	int64_t soc_upct = loop_truth(loop).soc_upct;

	loop_set(loop, "load_a=%d charger_a=%d ripple_pct=%d mains_hz=%.2f",
		 soc_upct < 15 * MICRO ? 0 : PICK(rng, currents_a), PICK(rng, currents_a),
		 (int)rng_below(rng, 3) * 50,
		 (rng_below(rng, 2) ? 50 : 60) + (double)(rng_below(rng, 11) - 5) / 50);
	int64_t duration_us = PICK(rng, longest_us);
	loop_run(loop, rng_below(rng, duration_us));
}

/* HEALTHY_HOURS=720 makes this a month on each chip. */
Test(crosscheck, a_healthy_pack_raises_none_of_the_hosts_faults)
{
	const char *hours = getenv("HEALTHY_HOURS");
	int64_t duration_us = (hours ? strtol(hours, NULL, 10) : 1) * 3600 * MICRO;

	for (size_t i = 0; i < loop_board_count; i++) {
		if (!strstr(loop_boards[i], "series"))
			continue;
		struct loop_fixture *loop =
			loop_new(0, "%s pack.shunt_mohm=0.25 sim.soc_pct=92", loop_boards[i]);
		struct rng rng = { i };

		loop_set(loop,
			 "noise_mv=3 cell1_mohm=2.5 cell1_capacity_ah=90 cell3_soc_pct=87 charger_v=%.2f",
			 3.45 * loop->settings.board.cell_count);
		loop_set(loop,
			 "current_offset_a=0.1 current_error_pct=1 cell2_error_mv=10 cell4_error_mv=-10");
		if (has_diagnostics(loop))
			loop_set(loop, "stack_error_pct=0.9");
		for (int64_t end_us = loop->now_us + duration_us; loop->now_us < end_us;) {
			run_healthy_period(loop, &rng);
			fault_set raised = loop->tripped & ~(FAULT_BIT(FAULT_OPEN_WIRE) - 1);

			if (raised)
				cr_assert_fail(
					"%s after %.0f s\n%s",
					describe_event(&loop->status->fault[__builtin_ctz(raised)].trip).text,
					(double)loop->now_us / 1e6, loop->label);
		}
		loop_free(loop);
	}
}
