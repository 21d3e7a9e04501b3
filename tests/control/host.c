/* Tests the host's own faults: a bus, a chip, a FET or a process that fails. */
#include <errno.h>

#include "loop_fixture.h"

static bool has_lines(const struct loop_fixture *loop)
{
	return loop->settings.board.wiring != WIRING_AFE;
}

/* If only the AFE drives the FETs, it needs a watchdog to turn them off when the host cannot reach it. */
static void expect_off_without_the_bus(struct loop_fixture *loop)
{
	if (has_lines(loop))
		EXPECT_FETS(loop, 0, 1300 * MILLI);
	else if (loop->settings.plan.watchdog_s)
		EXPECT_FETS(loop, 0, (loop->settings.plan.watchdog_s + 1) * MICRO);
}

/* The documents disagree on the gain of the current by 1.2 %. */
static void expect_true_readings(struct loop_fixture *loop)
{
	const struct reading *reading = &loop->status->reading;
	struct sim_truth truth = loop_truth(loop);
	bool is_wrong = llabs(reading->current_ua - truth.current_ua) > 300 * MILLI ||
			llabs(reading->sensors[0].udegc - 25 * MICRO) > MICRO;

	for (int i = 0; i < reading->cell_count; i++)
		is_wrong |= llabs(reading->cell_uv[i] - truth.cell_uv[i]) > 10 * MILLI;
	if (is_wrong)
		cr_assert_fail("a wrong value is published\n%s", loop_transcript(loop));
}

PRESET_SCENARIO(host, flaky_bus, "sim.load_a=20")
{
	loop_run(loop, MICRO);
	loop->on_pass = expect_true_readings;
	loop_set_and_run(loop, "bus=noisy", 120 * MICRO);
	EXPECT(loop, loop->tripped == 0 && loop->status->counters.bad_frames > 0);
	loop->on_pass = NULL;

	loop_set(loop, "bus=dead");
	expect_off_without_the_bus(loop);
	loop_run(loop, 10 * MICRO);
	EXPECT(loop, (loop->status->faults & FAULT_BIT(FAULT_STALE)) && loop->status->afe_problem.text[0]);
	loop_set_and_run(loop, "bus=ok", MICRO);
	EXPECT(loop, loop->status->permitted == 0);
	EXPECT_FETS(loop, FET_BOTH, 6 * MICRO);
	loop_run(loop, 6 * MICRO);
	EXPECT(loop, !loop->status->faults && !loop->status->afe_problem.text[0]);
}

PRESET_SCENARIO(host, a_stuck_bus_holds_up_no_fet, "")
{
	loop_set(loop, "bus=stuck");
	expect_off_without_the_bus(loop);
	loop_set(loop, "bus=ok");
	EXPECT_FETS(loop, FET_BOTH, 8 * MICRO);
}

PRESET_SCENARIO(host, a_chip_that_stops_converting_is_not_believed, "")
{
	loop_set(loop, "adc=frozen");
	EXPECT_FETS(loop, 0, 3 * MICRO);
	EXPECT(loop, loop_until(loop, FET_BOTH, 20 * MICRO) == NEVER);
	loop_set(loop, "adc=ok");
	EXPECT_FETS(loop, FET_BOTH, 8 * MICRO);
}

SCENARIO(host, missing_evidence_releases_nothing, "profile=CM13C1-GAN")
{
	loop_set(loop, "temp1_c=55");
	EXPECT_FETS(loop, FET_DISCHARGE, 6 * MICRO);
	loop_set(loop, "temp1_c=25");
	while (loop->status->reading.sensors[0].udegc > 30 * MICRO)
		loop_run(loop, 10 * MILLI);
	loop_set_and_run(loop, "bus=dead", 30 * MICRO);
	EXPECT(loop, loop->status->faults & FAULT_BIT(FAULT_CHARGE_HOT));
}

PRESET_SCENARIO(host, after_a_reset_the_chips_limits_are_back_before_a_fet_turns_on, "")
{
	loop_set(loop, "afe=reset");
	EXPECT_FETS(loop, 0, 1300 * MILLI);
	EXPECT_FETS(loop, FET_BOTH, 8 * MICRO);
	EXPECT(loop, loop->tripped & FAULT_BIT(FAULT_AFE));

	/* By default the chips take 40 A on this shunt for a short. */
	loop_set(loop, "load_a=40");
	EXPECT(loop, loop_until(loop, FET_CHARGE, 5 * MICRO) == NEVER && !loop->status->faults);
	loop_set(loop, "short=1");
	EXPECT_FETS(loop, FET_CHARGE, loop->settings.board.wiring == WIRING_GPIO ? MICRO : 520);
}

PRESET_SCENARIO(host, welded_fet, "secondary.profile=CM1261-GNB")
{
	loop_set(loop, "welded=discharge load_a=10");
	loop_command(loop, COMMAND_HOLD, FET_DISCHARGE);
	loop_run(loop, 1900 * MILLI);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_MANUAL));
	loop_run(loop, MICRO);
	loop_command(loop, COMMAND_RESUME, FET_BOTH);
	loop_set_and_run(loop, "welded=none", 30 * MICRO);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_GATE_STUCK));
	EXPECT(loop, loop_truth(loop).conducting == 0 && loop_truth(loop).afe_fets == 0);
	EXPECT(loop, loop_truth(loop).outputs[LINE_SECONDARY_DISCHARGE]);
	loop_command(loop, COMMAND_CLEAR, 0);
	EXPECT_FETS(loop, FET_BOTH, 2 * MICRO);
}

PRESET_SCENARIO(host, a_welded_fet_calls_on_the_secondary_if_asked,
		"secondary.profile=CM1261-GNB secondary.on_gate_stuck=true")
{
	loop_set_and_run(loop, "welded=charge charger_a=10 cell1_v=3.7", 6 * MICRO);
	EXPECT(loop, !loop_truth(loop).outputs[LINE_SECONDARY_CHARGE]);
}

PRESET_SCENARIO(host, neither_a_body_diode_nor_an_offset_is_a_stuck_fet, "sim.current_offset_a=0.2")
{
	loop_command(loop, COMMAND_HOLD, FET_CHARGE);
	loop_set_and_run(loop, "load_a=20", 10 * MICRO);
	loop_command(loop, COMMAND_HOLD, FET_BOTH);
	loop_run(loop, 10 * MICRO);
	EXPECT(loop, loop->tripped == FAULT_BIT(FAULT_MANUAL));
}

PRESET_SCENARIO(host, stall, "")
{
	uint64_t heartbeats = loop_truth(loop).heartbeats;

	EXPECT(loop, heartbeats > 0);
	loop->frozen = true;
	loop_run(loop, 30 * MICRO);
	EXPECT(loop, loop_truth(loop).heartbeats == heartbeats);
	if (loop->settings.plan.watchdog_s && loop->settings.board.wiring != WIRING_GPIO)
		EXPECT(loop, loop_truth(loop).conducting == 0);
	loop->frozen = false;
	loop_run(loop, 900 * MILLI);
	EXPECT(loop, (loop->status->faults & FAULT_BIT(FAULT_STALE)) && loop_truth(loop).conducting == 0);
	EXPECT_FETS(loop, FET_BOTH, 8 * MICRO);
}

SCENARIO(host, a_restart_restores_faults_lock_outs_and_holds, "inputs.sensing=none retry.count=1")
{
	loop_set(loop, "load_a=60");
	loop_command(loop, COMMAND_HOLD, FET_CHARGE);
	loop_run(loop, 20 * MICRO);
	int64_t opened_us = loop_truth(loop).discharge_moved_us;
	loop_restart(loop);
	loop_run(loop, 60 * MICRO);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_1) | FAULT_BIT(FAULT_MANUAL));
	EXPECT(loop, loop->status->fault[FAULT_DISCHARGE_OVERCURRENT_1].locked_out);
	EXPECT(loop, loop_truth(loop).conducting == 0 && loop_truth(loop).discharge_moved_us == opened_us);
	loop_set(loop, "load_a=0");
	loop_command(loop, COMMAND_CLEAR, 0);
	EXPECT_FETS(loop, FET_DISCHARGE, 2 * MICRO);
}

SCENARIO(host, a_restart_does_not_turn_on_into_a_short, "")
{
	loop_set_and_run(loop, "short=1", 3 * MICRO);
	loop_restart(loop);
	loop_run(loop, 30 * MICRO);
	EXPECT(loop, loop_truth(loop).conducting == FET_CHARGE && loop_truth(loop).closings_into_short == 0);
	loop_set(loop, "short=0");
	EXPECT_FETS(loop, FET_BOTH, 10 * MICRO);
}

PRESET_SCENARIO(host, a_reload_switches_no_fet_and_resets_no_timer, "sim.load_a=20")
{
	struct sim_truth before = loop_truth(loop);

	loop->settings.profile.rules[FAULT_OVERVOLTAGE].trip = 3600 * MILLI;
	protector_reload(loop->protector, &loop->settings);
	loop_run(loop, 5 * MICRO);
	EXPECT(loop, loop_truth(loop).discharge_moved_us == before.discharge_moved_us &&
			     loop_truth(loop).charge_moved_us == before.charge_moved_us);
	loop_set_and_run(loop, "cell1_v=3.62", 700 * MILLI);
	protector_reload(loop->protector, &loop->settings);
	EXPECT_FETS(loop, FET_DISCHARGE, loop->settings.plan.rules[FAULT_OVERVOLTAGE].worst_us - 700 * MILLI);
}

PRESET_SCENARIO(host, an_exit_turns_the_fets_off_and_stops_the_bleeding, "sim.cell1_v=3.55")
{
	struct error error;

	while (!loop_truth(loop).bleeding)
		loop_run(loop, 10 * MILLI);
	loop->frozen = true;
	EXPECT(loop,
	       protector_stop(loop->protector, loop->now_us, &error) && sampler_stop(loop->sampler, &error));
	loop_run(loop, 1100 * MILLI);
	struct sim_truth truth = loop_truth(loop);
	EXPECT(loop, !truth.conducting && !truth.afe_fets && !truth.bleeding);
}

/* The simulator's lines, but for one that fails. */
struct faulty_lines {
	struct lines lines;
	struct lines *real;
	enum line_role broken;
};

static int faulty_set(struct lines *lines, enum line_role role, bool active)
{
	struct faulty_lines *faulty = (struct faulty_lines *)lines;

	return role == faulty->broken ? -EIO : faulty->real->set(faulty->real, role, active);
}

static int faulty_get(struct lines *lines, enum line_role role)
{
	struct faulty_lines *faulty = (struct faulty_lines *)lines;

	return role == faulty->broken ? -EIO : faulty->real->get(faulty->real, role);
}

Test(host, a_line_that_fails_turns_the_fet_off_by_other_means_and_is_named)
{
	struct loop_fixture *loop = loop_new(0, "profile=CM13C1-GAN");
	struct faulty_lines faulty = { { faulty_set, faulty_get }, loop->lines, LINE_COUNT };

	loop->lines = &faulty.lines;
	loop_restart(loop);
	EXPECT_FETS(loop, FET_BOTH, 5 * MICRO);
	faulty.broken = LINE_LOCK;
	EXPECT_FETS(loop, FET_CHARGE, MICRO);
	EXPECT(loop, loop->status->failed_line == LINE_LOCK && loop->status->line_errno == EIO);
	faulty.broken = LINE_CHARGE;
	loop_set(loop, "cell1_v=3.66");
	EXPECT_FETS(loop, 0, 1400 * MILLI);
	EXPECT(loop, (loop->status->faults & FAULT_BIT(FAULT_GATE_STUCK)) &&
			     loop->status->failed_line == LINE_CHARGE);
	loop_free(loop);
}
