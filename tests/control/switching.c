/* Load and charger, retries, the hand's commands, body diodes, precharge and sleep. */
#include "loop_fixture.h"

static bool is_bq769x2(const struct bench *bench)
{
	return afe_chip(bench->settings.board.chip)->has_watchdog;
}

/* The chip's own backstop may hold its gate for a moment, so these stay just beyond the rule's limit. */
SCENARIO(switching, body_diode, "gates.protect_body_diode=true pack.shunt_mohm=0.25")
{
	bench_set(bench, "cell2_v=3.66");
	EXPECT_SWITCHES(bench, FET_DISCHARGE, 2 * MICRO);
	bench_set(bench, "load_a=60");
	EXPECT_SWITCHES(bench, FET_BOTH, MICRO);
	bench_run(bench, 5 * MICRO);
	EXPECT(bench, bench_truth(bench).conducting == FET_BOTH);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_OVERVOLTAGE));
	bench_set(bench, "load_a=0 charger_a=20");
	EXPECT_SWITCHES(bench, FET_DISCHARGE, 600 * MILLI);

	bench_set(bench, "cell2_v=2.29 charger_a=0");
	EXPECT_SWITCHES(bench, FET_CHARGE, 4 * MICRO);
	bench_set(bench, "charger_a=60");
	EXPECT_SWITCHES(bench, FET_BOTH, MICRO);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_UNDERVOLTAGE));
	bench_set(bench, "charger_a=0");
	EXPECT_SWITCHES(bench, FET_CHARGE, 600 * MILLI);
}

SCENARIO(switching, a_blocked_gate_stays_off_without_body_diode_protection,
	 "gates.protect_body_diode=false pack.shunt_mohm=0.25")
{
	bench_set(bench, "cell2_v=3.66");
	EXPECT_SWITCHES(bench, FET_DISCHARGE, 2 * MICRO);
	bench_set(bench, "load_a=60");
	bench_run(bench, 5 * MICRO);
	EXPECT(bench, bench->status->permitted == FET_DISCHARGE);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_OVERVOLTAGE));
}

/* Whichever transfer after the chip's trip is the one that clears its flag, one of these runs fails it. */
SCENARIO(switching, lost_clear, "")
{
	for (int transfer = 1; transfer <= 12 && bench->settings.board.wiring != WIRING_GPIO; transfer++) {
		bench_set(bench, "short=1 fail_transfer=%d", transfer);
		EXPECT_SWITCHES(bench, FET_CHARGE, MICRO);
		bench_run(bench, MICRO);
		bench_set(bench, "short=0 fail_transfer=%d", transfer);
		EXPECT_SWITCHES(bench, FET_BOTH, 10 * MICRO);
		bench_run(bench, 12 * MICRO);
	}
}

static void expect_retries_then_lock_out(struct bench *bench, enum fault fault, fet_set stays)
{
	int64_t last_gap_us = 0;

	for (int retry = 0; retry < 3; retry++) {
		EXPECT_SWITCHES(bench, stays, 3 * MICRO);
		bench_run(bench, 3 * MICRO);
		EXPECT(bench, bench->status->fault[fault].retries == retry &&
				      bench->status->fault[fault].retry_us != NEVER);
		int64_t gap_us = bench_until(bench, FET_BOTH, 60 * MICRO);
		EXPECT(bench, gap_us != NEVER && gap_us > last_gap_us + MICRO);
		last_gap_us = gap_us;
	}
	EXPECT_SWITCHES(bench, stays, 3 * MICRO);
	EXPECT(bench, bench_until(bench, FET_BOTH, 120 * MICRO) == NEVER);
	EXPECT(bench, bench->status->fault[fault].locked_out && bench_event(bench, EVENT_LOCKOUT, fault));
}

SCENARIO(switching, endless_retries, "inputs.sensing=none")
{
	bench_set(bench, "load_a=60");
	expect_retries_then_lock_out(bench, FAULT_DISCHARGE_OVERCURRENT_1, FET_CHARGE);
	bench_set(bench, "load_a=10");
	bench_command(bench, COMMAND_CLEAR, 0);
	EXPECT_SWITCHES(bench, FET_BOTH, 2 * MICRO);
	bench_set(bench, "load_a=0 charger_a=30");
	expect_retries_then_lock_out(bench, FAULT_CHARGE_OVERCURRENT, FET_DISCHARGE);
}

SCENARIO(switching, a_short_gets_no_retry_on_a_board_that_cannot_tell, "inputs.sensing=none")
{
	if (bench->settings.board.wiring == WIRING_GPIO)
		return;
	bench_set(bench, "short=1");
	bench_run(bench, 60 * MICRO);
	EXPECT(bench, bench->status->fault[FAULT_SHORT_CIRCUIT].locked_out);
	EXPECT(bench, bench_truth(bench).closings_into_short == 0);
	bench_command(bench, COMMAND_CLEAR, 0);
	bench_run(bench, 60 * MICRO);
	EXPECT(bench, bench->status->fault[FAULT_SHORT_CIRCUIT].locked_out);
	EXPECT(bench, bench_truth(bench).closings_into_short == 1);
	bench_set(bench, "short=0");
	bench_command(bench, COMMAND_CLEAR, 0);
	EXPECT_SWITCHES(bench, FET_BOTH, 10 * MICRO);
}

SCENARIO(switching, undervoltage_ends_by_a_retry_or_a_charger_on_a_board_that_cannot_tell,
	 "inputs.sensing=none")
{
	bench_set(bench, "cell2_v=2.28 load_a=5");
	EXPECT_SWITCHES(bench, FET_CHARGE, 2 * MICRO);
	bench_set(bench, "cell2_v=2.4");
	EXPECT(bench, bench_until(bench, FET_BOTH, 20 * MICRO) == NEVER);
	bench_set(bench, "cell2_v=auto");
	EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);

	bench_set(bench, "cell2_v=2.28");
	EXPECT_SWITCHES(bench, FET_CHARGE, 2 * MICRO);
	bench_set(bench, "cell2_v=2.4 charger_a=10");
	EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);
}

Test(switching, only_the_time_with_the_switch_closed_counts_against_a_return_and_it_adds_up)
{
	for (int closed_s = 4; closed_s <= 6; closed_s += 2) {
		struct bench *bench = bench_new(0, "gates.wiring=series");

		for (int trips = 0; trips < 2; trips++) {
			bench_set(bench, "load_a=0");
			EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
			bench_run(bench, closed_s * MICRO);
			bench_command(bench, COMMAND_HOLD, FET_DISCHARGE);
			bench_run(bench, 20 * MICRO);
			bench_command(bench, COMMAND_RESUME, FET_DISCHARGE);
			bench_run(bench, closed_s * MICRO);
			bench_set(bench, "load_a=60");
			EXPECT_SWITCHES(bench, FET_CHARGE, 2 * MICRO);
		}
		EXPECT(bench,
		       bench->status->fault[FAULT_DISCHARGE_OVERCURRENT_1].retries == (2 * closed_s < 10));
		bench_free(bench);
	}
}

SCENARIO(switching, an_overcurrent_that_keeps_returning_locks_out_on_any_board, "")
{
	for (int trip = 0; trip < 4; trip++) {
		EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);
		bench_set(bench, "load_a=60");
		EXPECT_SWITCHES(bench, FET_CHARGE, 2 * MICRO);
		bench_run(bench, MICRO);
		bench_set(bench, "load_a=0");
	}
	EXPECT(bench, bench_until(bench, FET_BOTH, 30 * MICRO) == NEVER);
	bench_command(bench, COMMAND_CLEAR, 0);
	EXPECT_SWITCHES(bench, FET_BOTH, 2 * MICRO);
}

static void short_while_charging(struct bench *bench)
{
	bench_set(bench, "charger_a=10");
	bench_run(bench, 2 * MICRO);
	bench_set(bench, "short=1");
	bench_run(bench, 120 * MICRO);
	EXPECT(bench, bench_truth(bench).closings_into_short <= 1 &&
			      !(bench_truth(bench).conducting & FET_DISCHARGE));
}

Test(switching, short_while_charging)
{
	bench_each_board("", short_while_charging);
	bench_each_board("inputs.sensing=afe", short_while_charging);
	bench_each_board("inputs.sensing=none retry.count=0", short_while_charging);
}

SCENARIO(switching, the_chips_pins_tell_when_the_load_has_gone, "inputs.sensing=afe")
{
	bench_set(bench, "load_a=60");
	EXPECT_SWITCHES(bench, FET_CHARGE, 2 * MICRO);
	bench_run(bench, 60 * MICRO);
	EXPECT(bench, !(bench_truth(bench).conducting & FET_DISCHARGE));
	EXPECT(bench, !bench_event(bench, EVENT_RELEASE, FAULT_DISCHARGE_OVERCURRENT_1));
	bench_set(bench, "load_a=0");
	EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);
	if (!is_bq769x2(bench))
		return;
	bench_set(bench, "charger_a=30");
	EXPECT_SWITCHES(bench, FET_DISCHARGE, MICRO);
	EXPECT(bench, bench_until(bench, FET_BOTH, 60 * MICRO) == NEVER);
	bench_set(bench, "charger_a=0");
	EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);
}

SCENARIO(switching, capacitors, "precharge.gate.line=22 sim.load_mf=20")
{
	bench_set(bench, "load_a=5");
	bench_command(bench, COMMAND_HOLD, FET_DISCHARGE);
	bench_run(bench, 5 * MICRO);
	EXPECT(bench, bench_truth(bench).load_side_uv < MICRO);
	bench_set(bench, "load_a=0");
	bench_command(bench, COMMAND_RESUME, FET_DISCHARGE);
	bench_run(bench, 500 * MILLI);
	EXPECT(bench, bench->status->precharging && bench_truth(bench).conducting == FET_CHARGE);
	EXPECT_SWITCHES(bench, FET_BOTH, 2 * MICRO);
	bench_run(bench, MICRO);
	EXPECT(bench,
	       bench->tripped == FAULT_BIT(FAULT_MANUAL) && !bench_truth(bench).outputs[LINE_PRECHARGE]);

	bench_command(bench, COMMAND_HOLD, FET_DISCHARGE);
	EXPECT_SWITCHES(bench, FET_CHARGE, MICRO);
	bench_set(bench, "short=1");
	bench_command(bench, COMMAND_RESUME, FET_DISCHARGE);
	bench_run(bench, 120 * MICRO);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_PRECHARGE));
	EXPECT(bench, bench->status->fault[FAULT_PRECHARGE].locked_out &&
			      bench->status->fault[FAULT_PRECHARGE].retries == 3);
	EXPECT(bench,
	       bench_truth(bench).closings_into_short == 0 && !bench_truth(bench).outputs[LINE_PRECHARGE]);
	bench_set(bench, "short=0");
	bench_command(bench, COMMAND_CLEAR, 0);
	EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);
}

SCENARIO(switching, hold_and_resume_move_only_what_no_fault_blocks, "")
{
	bench_command(bench, COMMAND_HOLD, FET_CHARGE);
	EXPECT_SWITCHES(bench, FET_DISCHARGE, 100 * MILLI);
	bench_command(bench, COMMAND_HOLD, FET_BOTH);
	EXPECT_SWITCHES(bench, 0, 100 * MILLI);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_MANUAL));
	bench_set(bench, "cell1_v=3.67");
	bench_run(bench, 3 * MICRO);
	bench_command(bench, COMMAND_RESUME, FET_BOTH);
	bench_command(bench, COMMAND_CLEAR, 0);
	bench_run(bench, 3 * MICRO);
	EXPECT(bench, bench_truth(bench).conducting == FET_DISCHARGE);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_OVERVOLTAGE));
}

SCENARIO(switching, the_lock_switch_resets_an_overcurrent_with_the_load_attached, "profile=CM13C1-GAN")
{
	for (int by_hand = 0; by_hand < 2; by_hand++) {
		bench_set(bench, "load_a=60");
		EXPECT_SWITCHES(bench, FET_CHARGE, 2 * MICRO);
		bench_run(bench, MICRO);
		bench_set(bench, "load_a=10 lock=%s", by_hand ? "ok" : "open");
		if (by_hand)
			bench_command(bench, COMMAND_LOCK, 0);
		bench_run(bench, MICRO);
		EXPECT_FAULTS(bench, FAULT_BIT(FAULT_LOCK));
		bench_set(bench, "lock=ok");
		bench_command(bench, COMMAND_UNLOCK, 0);
		EXPECT_SWITCHES(bench, FET_BOTH, 2 * MICRO);
	}
}

SCENARIO(switching, a_charger_blocks_a_split_port_until_a_load_comes,
	 "profile=CM13C1-GAN pack.split_port=true")
{
	bench_set(bench, "charger_a=5");
	EXPECT_SWITCHES(bench, FET_CHARGE, 500 * MILLI);
	bench_set(bench, "charger_a=0");
	EXPECT(bench, bench_until(bench, FET_BOTH, 30 * MICRO) == NEVER);
	bench_set(bench, "load_a=5");
	EXPECT_SWITCHES(bench, FET_BOTH, MICRO);
}

static void sleep_and_wake(struct bench *bench)
{
	bench_set(bench, "cell1_v=2.28");
	bench_run(bench, 40 * MICRO);
	EXPECT(bench, bench->status->asleep);
	uint64_t transfers = bench_truth(bench).transfers;
	bench_run(bench, 60 * MICRO);
	uint64_t asleep = bench_truth(bench).transfers - transfers;
	EXPECT(bench, bench->status->asleep && bench_truth(bench).conducting == FET_CHARGE);
	EXPECT(bench, bench_truth(bench).charge_moved_us < bench->now_us - 60 * MICRO);

	bench_set(bench, "charger_a=10");
	bench_run(bench, 3 * MICRO);
	EXPECT(bench, !bench->status->asleep && bench->tripped == FAULT_BIT(FAULT_UNDERVOLTAGE));
	transfers = bench_truth(bench).transfers;
	bench_set(bench, "cell1_v=2.4");
	bench_run(bench, 60 * MICRO);
	EXPECT(bench, bench_truth(bench).conducting == FET_BOTH &&
			      bench_truth(bench).transfers - transfers > asleep);
}

Test(switching, in_sleep_the_charge_switch_stays_closed_and_a_charger_wakes_it)
{
	bench_each_board("", sleep_and_wake);
	bench_each_board("inputs.sensing=afe", sleep_and_wake);
	bench_each_board("inputs.sensing=none", sleep_and_wake);
}

static bool secondary_permits(struct bench *bench, enum line_role role)
{
	return bench_truth(bench).outputs[role];
}

SCENARIO(switching, the_secondary_acts_only_on_its_own_rules, "secondary.profile=CM1261-GNB")
{
	bench_command(bench, COMMAND_HOLD, FET_BOTH);
	bench_set(bench, "cell1_v=4.3");
	bench_run(bench, 700 * MILLI);
	bench_set(bench, "bus=dead cell1_v=3.7");
	bench_run(bench, 5 * MICRO);
	bench_set(bench, "bus=ok cell2_wild_v=0");
	bench_run(bench, 10 * MICRO);
	EXPECT(bench, !bench->status->secondary_faults &&
			      bench->status->secondary_trip[FAULT_OVERVOLTAGE].time_us == 0 &&
			      bench->status->secondary_trip[FAULT_OPEN_WIRE].time_us == 0);

	bench_set(bench, "cell1_v=4.3");
	bench_restart(bench);
	while (!bench->status->has_reading)
		bench_run(bench, 10 * MILLI);
	bench_run(bench, 900 * MILLI);
	EXPECT(bench, secondary_permits(bench, LINE_SECONDARY_CHARGE));
	bench_run(bench, 600 * MILLI);
	EXPECT(bench, !secondary_permits(bench, LINE_SECONDARY_CHARGE) &&
			      secondary_permits(bench, LINE_SECONDARY_DISCHARGE));

	struct error error;
	EXPECT(bench, protector_stop(bench->protector, bench->now_us, &error));
	EXPECT(bench, !secondary_permits(bench, LINE_SECONDARY_CHARGE) &&
			      secondary_permits(bench, LINE_SECONDARY_DISCHARGE));
}
