/* The host's own faults: a bus, a chip, a switch or a process that fails. */
#include <errno.h>

#include "loop_fixture.h"

static bool has_lines(const struct bench *bench)
{
	return bench->settings.board.wiring != WIRING_AFE;
}

/* With its gates alone, only a chip with a watchdog can open them for a host that cannot reach it. */
static void expect_open_without_the_bus(struct bench *bench)
{
	if (has_lines(bench))
		EXPECT_SWITCHES(bench, 0, 1300 * MILLI);
	else if (bench->settings.plan.watchdog_s)
		EXPECT_SWITCHES(bench, 0, (bench->settings.plan.watchdog_s + 1) * MICRO);
}

/* The documents disagree on the gain of the current by 1.2 %. */
static void expect_true_readings(struct bench *bench)
{
	const struct reading *reading = &bench->status->reading;
	struct sim_truth truth = bench_truth(bench);
	bool wild = llabs(reading->current_ua - truth.current_ua) > 300 * MILLI ||
		    llabs(reading->sensors[0].udegc - 25 * MICRO) > MICRO;

	for (int i = 0; i < reading->cell_count; i++)
		wild |= llabs(reading->cell_uv[i] - truth.cell_uv[i]) > 10 * MILLI;
	if (wild)
		cr_assert_fail("a wild value is published\n%s", bench_story(bench));
}

SCENARIO(host, flaky_bus, "sim.load_a=20")
{
	bench_run(bench, MICRO);
	bench->watch = expect_true_readings;
	bench_set(bench, "bus=noisy");
	bench_run(bench, 120 * MICRO);
	EXPECT(bench, bench->tripped == 0 && bench->status->counters.bad_frames > 0);
	bench->watch = NULL;

	bench_set(bench, "bus=dead");
	expect_open_without_the_bus(bench);
	bench_run(bench, 10 * MICRO);
	EXPECT(bench, (bench->status->faults & FAULT_BIT(FAULT_STALE)) && bench->status->afe_problem.text[0]);
	bench_set(bench, "bus=ok");
	bench_run(bench, MICRO);
	EXPECT(bench, bench->status->permitted == 0);
	EXPECT_SWITCHES(bench, FET_BOTH, 6 * MICRO);
	bench_run(bench, 6 * MICRO);
	EXPECT(bench, !bench->status->faults && !bench->status->afe_problem.text[0]);
}

SCENARIO(host, a_stuck_bus_holds_up_no_gate, "")
{
	bench_set(bench, "bus=stuck");
	expect_open_without_the_bus(bench);
	bench_set(bench, "bus=ok");
	EXPECT_SWITCHES(bench, FET_BOTH, 8 * MICRO);
}

SCENARIO(host, a_chip_that_stops_converting_is_not_believed, "")
{
	bench_set(bench, "adc=frozen");
	EXPECT_SWITCHES(bench, 0, 3 * MICRO);
	EXPECT(bench, bench_until(bench, FET_BOTH, 20 * MICRO) == NEVER);
	bench_set(bench, "adc=ok");
	EXPECT_SWITCHES(bench, FET_BOTH, 8 * MICRO);
}

SCENARIO(host, missing_evidence_releases_nothing, "profile=CM13C1-GAN")
{
	bench_set(bench, "temp1_c=55");
	EXPECT_SWITCHES(bench, FET_DISCHARGE, 6 * MICRO);
	bench_set(bench, "temp1_c=25");
	while (bench->status->reading.sensors[0].udegc > 30 * MICRO)
		bench_run(bench, 10 * MILLI);
	bench_set(bench, "bus=dead");
	bench_run(bench, 30 * MICRO);
	EXPECT(bench, bench->status->faults & FAULT_BIT(FAULT_CHARGE_HOT));
}

SCENARIO(host, after_a_reset_the_chips_limits_are_back_before_a_gate_closes, "")
{
	bench_set(bench, "afe=reset");
	EXPECT_SWITCHES(bench, 0, 1300 * MILLI);
	EXPECT_SWITCHES(bench, FET_BOTH, 8 * MICRO);
	EXPECT(bench, bench->tripped & FAULT_BIT(FAULT_AFE));

	/* By default the chips take 40 A on this shunt for a short. */
	bench_set(bench, "load_a=40");
	EXPECT(bench, bench_until(bench, FET_CHARGE, 5 * MICRO) == NEVER && !bench->status->faults);
	bench_set(bench, "short=1");
	EXPECT_SWITCHES(bench, FET_CHARGE, bench->settings.board.wiring == WIRING_GPIO ? MICRO : 520);
}

SCENARIO(host, welded_switch, "secondary.profile=CM1261-GNB")
{
	bench_set(bench, "welded=discharge load_a=10");
	bench_command(bench, COMMAND_HOLD, FET_DISCHARGE);
	bench_run(bench, 1900 * MILLI);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_MANUAL));
	bench_run(bench, MICRO);
	bench_command(bench, COMMAND_RESUME, FET_BOTH);
	bench_set(bench, "welded=none");
	bench_run(bench, 30 * MICRO);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_GATE_STUCK));
	EXPECT(bench, bench_truth(bench).conducting == 0 && bench_truth(bench).afe_fets == 0);
	EXPECT(bench, bench_truth(bench).outputs[LINE_SECONDARY_DISCHARGE]);
	bench_command(bench, COMMAND_CLEAR, 0);
	EXPECT_SWITCHES(bench, FET_BOTH, 2 * MICRO);
}

SCENARIO(host, a_welded_switch_calls_on_the_secondary_if_asked,
	 "secondary.profile=CM1261-GNB secondary.on_gate_stuck=true")
{
	bench_set(bench, "welded=charge charger_a=10 cell1_v=3.7");
	bench_run(bench, 6 * MICRO);
	EXPECT(bench, !bench_truth(bench).outputs[LINE_SECONDARY_CHARGE]);
}

SCENARIO(host, neither_a_body_diode_nor_an_offset_is_a_stuck_gate, "sim.current_offset_a=0.2")
{
	bench_command(bench, COMMAND_HOLD, FET_CHARGE);
	bench_set(bench, "load_a=20");
	bench_run(bench, 10 * MICRO);
	bench_command(bench, COMMAND_HOLD, FET_BOTH);
	bench_run(bench, 10 * MICRO);
	EXPECT(bench, bench->tripped == FAULT_BIT(FAULT_MANUAL));
}

SCENARIO(host, stall, "")
{
	uint64_t heartbeats = bench_truth(bench).heartbeats;

	EXPECT(bench, heartbeats > 0);
	bench->frozen = true;
	bench_run(bench, 30 * MICRO);
	EXPECT(bench, bench_truth(bench).heartbeats == heartbeats);
	if (bench->settings.plan.watchdog_s && bench->settings.board.wiring != WIRING_GPIO)
		EXPECT(bench, bench_truth(bench).conducting == 0);
	bench->frozen = false;
	bench_run(bench, 900 * MILLI);
	EXPECT(bench, (bench->status->faults & FAULT_BIT(FAULT_STALE)) && bench_truth(bench).conducting == 0);
	EXPECT_SWITCHES(bench, FET_BOTH, 8 * MICRO);
}

SCENARIO(host, a_restart_restores_faults_lock_outs_and_holds, "inputs.sensing=none retry.count=1")
{
	bench_set(bench, "load_a=60");
	bench_command(bench, COMMAND_HOLD, FET_CHARGE);
	bench_run(bench, 20 * MICRO);
	int64_t opened_us = bench_truth(bench).discharge_moved_us;
	bench_restart(bench);
	bench_run(bench, 60 * MICRO);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_1) | FAULT_BIT(FAULT_MANUAL));
	EXPECT(bench, bench->status->fault[FAULT_DISCHARGE_OVERCURRENT_1].locked_out);
	EXPECT(bench,
	       bench_truth(bench).conducting == 0 && bench_truth(bench).discharge_moved_us == opened_us);
	bench_set(bench, "load_a=0");
	bench_command(bench, COMMAND_CLEAR, 0);
	EXPECT_SWITCHES(bench, FET_DISCHARGE, 2 * MICRO);
}

SCENARIO(host, a_restart_does_not_close_into_a_short, "")
{
	bench_set(bench, "short=1");
	bench_run(bench, 3 * MICRO);
	bench_restart(bench);
	bench_run(bench, 30 * MICRO);
	EXPECT(bench,
	       bench_truth(bench).conducting == FET_CHARGE && bench_truth(bench).closings_into_short == 0);
	bench_set(bench, "short=0");
	EXPECT_SWITCHES(bench, FET_BOTH, 10 * MICRO);
}

SCENARIO(host, a_reload_moves_no_gate_and_resets_no_timer, "sim.load_a=20")
{
	struct sim_truth before = bench_truth(bench);

	bench->settings.profile.rules[FAULT_OVERVOLTAGE].trip = 3600 * MILLI;
	protector_reload(bench->protector, &bench->settings);
	bench_run(bench, 5 * MICRO);
	EXPECT(bench, bench_truth(bench).discharge_moved_us == before.discharge_moved_us &&
			      bench_truth(bench).charge_moved_us == before.charge_moved_us);
	bench_set(bench, "cell1_v=3.62");
	bench_run(bench, 700 * MILLI);
	protector_reload(bench->protector, &bench->settings);
	EXPECT_SWITCHES(bench, FET_DISCHARGE,
			bench->settings.plan.rules[FAULT_OVERVOLTAGE].worst_us - 700 * MILLI);
}

SCENARIO(host, an_exit_opens_the_switches_and_stops_the_bleeding, "sim.cell1_v=3.55")
{
	struct error error;

	while (!bench_truth(bench).bleeding)
		bench_run(bench, 10 * MILLI);
	bench->frozen = true;
	EXPECT(bench, protector_stop(bench->protector, bench->now_us, &error) &&
			      sampler_stop(bench->sampler, &error));
	bench_run(bench, 1100 * MILLI);
	struct sim_truth truth = bench_truth(bench);
	EXPECT(bench, !truth.conducting && !truth.afe_fets && !truth.bleeding);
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

Test(host, a_line_that_fails_opens_the_switch_by_other_means_and_is_named)
{
	struct bench *bench = bench_new(0, "profile=CM13C1-GAN");
	struct faulty_lines faulty = { { faulty_set, faulty_get }, bench->lines, LINE_COUNT };

	bench->lines = &faulty.lines;
	bench_restart(bench);
	EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
	faulty.broken = LINE_LOCK;
	EXPECT_SWITCHES(bench, FET_CHARGE, MICRO);
	EXPECT(bench, bench->status->failed_line == LINE_LOCK && bench->status->line_errno == EIO);
	faulty.broken = LINE_CHARGE;
	bench_set(bench, "cell1_v=3.66");
	EXPECT_SWITCHES(bench, 0, 1400 * MILLI);
	EXPECT(bench, (bench->status->faults & FAULT_BIT(FAULT_GATE_STUCK)) &&
			      bench->status->failed_line == LINE_CHARGE);
	bench_free(bench);
}
