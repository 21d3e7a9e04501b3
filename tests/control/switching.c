/* Tests load and charger sensing, retries, the operator's commands, body diodes, precharge and sleep. */
#include "loop_fixture.h"

static bool is_bq769x2(const struct loop_fixture *loop)
{
	return afe_chip(loop->settings.board.chip)->has_watchdog;
}

/* The AFE's comparator may keep its FET off for a moment, so these stay just beyond the rule's limit. */
SCENARIO(switching, body_diode, "gates.protect_body_diode=true pack.shunt_mohm=0.25")
{
	loop_set(loop, "cell2_v=3.66");
	EXPECT_FETS(loop, FET_DISCHARGE, 2 * MICRO);
	loop_set(loop, "load_a=60");
	EXPECT_FETS(loop, FET_BOTH, MICRO);
	loop_run(loop, 5 * MICRO);
	EXPECT(loop, loop_truth(loop).conducting == FET_BOTH);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_OVERVOLTAGE));
	loop_set(loop, "load_a=0 charger_a=20");
	EXPECT_FETS(loop, FET_DISCHARGE, 600 * MILLI);

	loop_set(loop, "cell2_v=2.29 charger_a=0");
	EXPECT_FETS(loop, FET_CHARGE, 4 * MICRO);
	loop_set(loop, "charger_a=60");
	EXPECT_FETS(loop, FET_BOTH, MICRO);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_UNDERVOLTAGE));
	loop_set(loop, "charger_a=0");
	EXPECT_FETS(loop, FET_CHARGE, 600 * MILLI);
}

SCENARIO(switching, a_blocked_fet_stays_off_without_body_diode_protection,
	 "gates.protect_body_diode=false pack.shunt_mohm=0.25")
{
	loop_set(loop, "cell2_v=3.66");
	EXPECT_FETS(loop, FET_DISCHARGE, 2 * MICRO);
	loop_set_and_run(loop, "load_a=60", 5 * MICRO);
	EXPECT(loop, loop->status->permitted == FET_DISCHARGE);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_OVERVOLTAGE));
}

/* Whichever transfer after the chip's trip is the one that clears its flag, one of these runs fails it. */
SCENARIO(switching, lost_clear, "")
{
	for (int transfer = 1; transfer <= 12 && loop->settings.board.wiring != WIRING_GPIO; transfer++) {
		loop_set(loop, "short=1 fail_transfer=%d", transfer);
		EXPECT_FETS(loop, FET_CHARGE, MICRO);
		loop_run(loop, MICRO);
		loop_set(loop, "short=0 fail_transfer=%d", transfer);
		EXPECT_FETS(loop, FET_BOTH, 10 * MICRO);
		loop_run(loop, 12 * MICRO);
	}
}

static void expect_retries_then_lock_out(struct loop_fixture *loop, enum fault fault, fet_set stays)
{
	int64_t last_gap_us = 0;

	for (int retry = 0; retry < 3; retry++) {
		EXPECT_FETS(loop, stays, 3 * MICRO);
		loop_run(loop, 3 * MICRO);
		EXPECT(loop, loop->status->fault[fault].retries == retry &&
				     loop->status->fault[fault].retry_us != NEVER);
		int64_t gap_us = loop_until(loop, FET_BOTH, 60 * MICRO);
		EXPECT(loop, gap_us != NEVER && gap_us > last_gap_us + MICRO);
		last_gap_us = gap_us;
	}
	EXPECT_FETS(loop, stays, 3 * MICRO);
	EXPECT(loop, loop_until(loop, FET_BOTH, 120 * MICRO) == NEVER);
	EXPECT(loop, loop->status->fault[fault].locked_out && loop_event(loop, EVENT_LOCKOUT, fault));
}

SCENARIO(switching, endless_retries, "inputs.sensing=none")
{
	loop_set(loop, "load_a=60");
	expect_retries_then_lock_out(loop, FAULT_DISCHARGE_OVERCURRENT_1, FET_CHARGE);
	loop_set(loop, "load_a=10");
	loop_command(loop, COMMAND_CLEAR, 0);
	EXPECT_FETS(loop, FET_BOTH, 2 * MICRO);
	loop_set(loop, "load_a=0 charger_a=30");
	expect_retries_then_lock_out(loop, FAULT_CHARGE_OVERCURRENT, FET_DISCHARGE);
}

SCENARIO(switching, a_short_gets_no_retry_on_a_board_that_cannot_tell, "inputs.sensing=none")
{
	if (loop->settings.board.wiring == WIRING_GPIO)
		return;
	loop_set_and_run(loop, "short=1", 60 * MICRO);
	EXPECT(loop, loop->status->fault[FAULT_SHORT_CIRCUIT].locked_out);
	EXPECT(loop, loop_truth(loop).closings_into_short == 0);
	loop_command(loop, COMMAND_CLEAR, 0);
	loop_run(loop, 60 * MICRO);
	EXPECT(loop, loop->status->fault[FAULT_SHORT_CIRCUIT].locked_out);
	EXPECT(loop, loop_truth(loop).closings_into_short == 1);
	loop_set(loop, "short=0");
	loop_command(loop, COMMAND_CLEAR, 0);
	EXPECT_FETS(loop, FET_BOTH, 10 * MICRO);
}

SCENARIO(switching, undervoltage_ends_by_a_retry_or_a_charger_on_a_board_that_cannot_tell,
	 "inputs.sensing=none")
{
	loop_set(loop, "cell2_v=2.28 load_a=5");
	EXPECT_FETS(loop, FET_CHARGE, 2 * MICRO);
	loop_set(loop, "cell2_v=2.4");
	EXPECT(loop, loop_until(loop, FET_BOTH, 20 * MICRO) == NEVER);
	loop_set(loop, "cell2_v=auto");
	EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);

	loop_set(loop, "cell2_v=2.28");
	EXPECT_FETS(loop, FET_CHARGE, 2 * MICRO);
	loop_set(loop, "cell2_v=2.4 charger_a=10");
	EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
}

Test(switching, only_the_time_with_the_fet_on_counts_against_a_return_and_it_adds_up)
{
	for (int closed_s = 4; closed_s <= 6; closed_s += 2) {
		struct loop_fixture *loop = loop_new(0, "gates.wiring=series");

		for (int trips = 0; trips < 2; trips++) {
			loop_set(loop, "load_a=0");
			EXPECT_FETS(loop, FET_BOTH, 5 * MICRO);
			loop_run(loop, closed_s * MICRO);
			loop_command(loop, COMMAND_HOLD, FET_DISCHARGE);
			loop_run(loop, 20 * MICRO);
			loop_command(loop, COMMAND_RESUME, FET_DISCHARGE);
			loop_run(loop, closed_s * MICRO);
			loop_set(loop, "load_a=60");
			EXPECT_FETS(loop, FET_CHARGE, 2 * MICRO);
		}
		EXPECT(loop,
		       loop->status->fault[FAULT_DISCHARGE_OVERCURRENT_1].retries == (2 * closed_s < 10));
		loop_free(loop);
	}
}

SCENARIO(switching, an_overcurrent_that_keeps_returning_locks_out_on_any_board, "")
{
	for (int trip = 0; trip < 4; trip++) {
		EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
		loop_set(loop, "load_a=60");
		EXPECT_FETS(loop, FET_CHARGE, 2 * MICRO);
		loop_run(loop, MICRO);
		loop_set(loop, "load_a=0");
	}
	EXPECT(loop, loop_until(loop, FET_BOTH, 30 * MICRO) == NEVER);
	loop_command(loop, COMMAND_CLEAR, 0);
	EXPECT_FETS(loop, FET_BOTH, 2 * MICRO);
}

static void short_while_charging(struct loop_fixture *loop)
{
	loop_set_and_run(loop, "charger_a=10", 2 * MICRO);
	loop_set_and_run(loop, "short=1", 120 * MICRO);
	EXPECT(loop,
	       loop_truth(loop).closings_into_short <= 1 && !(loop_truth(loop).conducting & FET_DISCHARGE));
}

Test(switching, short_while_charging)
{
	loop_each_board("", short_while_charging);
	loop_each_board("inputs.sensing=afe", short_while_charging);
	loop_each_board("inputs.sensing=none retry.count=0", short_while_charging);
}

SCENARIO(switching, the_chips_pins_tell_when_the_load_has_gone, "inputs.sensing=afe")
{
	loop_set(loop, "load_a=60");
	EXPECT_FETS(loop, FET_CHARGE, 2 * MICRO);
	loop_run(loop, 60 * MICRO);
	EXPECT(loop, !(loop_truth(loop).conducting & FET_DISCHARGE));
	EXPECT(loop, !loop_event(loop, EVENT_RELEASE, FAULT_DISCHARGE_OVERCURRENT_1));
	loop_set(loop, "load_a=0");
	EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
	if (!is_bq769x2(loop))
		return;
	loop_set(loop, "charger_a=30");
	EXPECT_FETS(loop, FET_DISCHARGE, MICRO);
	EXPECT(loop, loop_until(loop, FET_BOTH, 60 * MICRO) == NEVER);
	loop_set(loop, "charger_a=0");
	EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
}

SCENARIO(switching, capacitors, "precharge.gate.line=22 sim.load_mf=20")
{
	loop_set(loop, "load_a=5");
	loop_command(loop, COMMAND_HOLD, FET_DISCHARGE);
	loop_run(loop, 5 * MICRO);
	EXPECT(loop, loop_truth(loop).load_side_uv < MICRO);
	loop_set(loop, "load_a=0");
	loop_command(loop, COMMAND_RESUME, FET_DISCHARGE);
	loop_run(loop, 500 * MILLI);
	EXPECT(loop, loop->status->precharging && loop_truth(loop).conducting == FET_CHARGE);
	EXPECT_FETS(loop, FET_BOTH, 2 * MICRO);
	loop_run(loop, MICRO);
	EXPECT(loop, loop->tripped == FAULT_BIT(FAULT_MANUAL) && !loop_truth(loop).outputs[LINE_PRECHARGE]);

	loop_command(loop, COMMAND_HOLD, FET_DISCHARGE);
	EXPECT_FETS(loop, FET_CHARGE, MICRO);
	loop_set(loop, "short=1");
	loop_command(loop, COMMAND_RESUME, FET_DISCHARGE);
	loop_run(loop, 120 * MICRO);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_PRECHARGE));
	EXPECT(loop, loop->status->fault[FAULT_PRECHARGE].locked_out &&
			     loop->status->fault[FAULT_PRECHARGE].retries == 3);
	EXPECT(loop, loop_truth(loop).closings_into_short == 0 && !loop_truth(loop).outputs[LINE_PRECHARGE]);
	loop_set(loop, "short=0");
	loop_command(loop, COMMAND_CLEAR, 0);
	EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
}

SCENARIO(switching, hold_and_resume_move_only_what_no_fault_blocks, "")
{
	loop_command(loop, COMMAND_HOLD, FET_CHARGE);
	EXPECT_FETS(loop, FET_DISCHARGE, 100 * MILLI);
	loop_command(loop, COMMAND_HOLD, FET_BOTH);
	EXPECT_FETS(loop, 0, 100 * MILLI);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_MANUAL));
	loop_set_and_run(loop, "cell1_v=3.67", 3 * MICRO);
	loop_command(loop, COMMAND_RESUME, FET_BOTH);
	loop_command(loop, COMMAND_CLEAR, 0);
	loop_run(loop, 3 * MICRO);
	EXPECT(loop, loop_truth(loop).conducting == FET_DISCHARGE);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_OVERVOLTAGE));
}

SCENARIO(switching, the_lock_switch_resets_an_overcurrent_with_the_load_attached, "profile=CM13C1-GAN")
{
	for (int by_hand = 0; by_hand < 2; by_hand++) {
		loop_set(loop, "load_a=60");
		EXPECT_FETS(loop, FET_CHARGE, 2 * MICRO);
		loop_run(loop, MICRO);
		loop_set(loop, "load_a=10 lock=%s", by_hand ? "ok" : "open");
		if (by_hand)
			loop_command(loop, COMMAND_LOCK, 0);
		loop_run(loop, MICRO);
		EXPECT_FAULTS(loop, FAULT_BIT(FAULT_LOCK));
		loop_set(loop, "lock=ok");
		loop_command(loop, COMMAND_UNLOCK, 0);
		EXPECT_FETS(loop, FET_BOTH, 2 * MICRO);
	}
}

SCENARIO(switching, a_charger_blocks_a_split_port_until_a_load_comes,
	 "profile=CM13C1-GAN pack.split_port=true")
{
	loop_set(loop, "charger_a=5");
	EXPECT_FETS(loop, FET_CHARGE, 500 * MILLI);
	loop_set(loop, "charger_a=0");
	EXPECT(loop, loop_until(loop, FET_BOTH, 30 * MICRO) == NEVER);
	loop_set(loop, "load_a=5");
	EXPECT_FETS(loop, FET_BOTH, MICRO);
}

static void sleep_and_wake(struct loop_fixture *loop)
{
	loop_set_and_run(loop, "cell1_v=2.28", 40 * MICRO);
	EXPECT(loop, loop->status->asleep);
	uint64_t transfers = loop_truth(loop).transfers;
	loop_run(loop, 60 * MICRO);
	uint64_t asleep = loop_truth(loop).transfers - transfers;
	EXPECT(loop, loop->status->asleep && loop_truth(loop).conducting == FET_CHARGE);
	EXPECT(loop, loop_truth(loop).charge_moved_us < loop->now_us - 60 * MICRO);

	loop_set_and_run(loop, "charger_a=10", 3 * MICRO);
	EXPECT(loop, !loop->status->asleep && loop->tripped == FAULT_BIT(FAULT_UNDERVOLTAGE));
	transfers = loop_truth(loop).transfers;
	loop_set_and_run(loop, "cell1_v=2.4", 60 * MICRO);
	EXPECT(loop,
	       loop_truth(loop).conducting == FET_BOTH && loop_truth(loop).transfers - transfers > asleep);
}

Test(switching, in_sleep_the_charge_fet_stays_on_and_a_charger_wakes_it)
{
	loop_each_board("", sleep_and_wake);
	loop_each_board("inputs.sensing=afe", sleep_and_wake);
	loop_each_board("inputs.sensing=none", sleep_and_wake);
}

static bool secondary_permits(struct loop_fixture *loop, enum line_role role)
{
	return loop_truth(loop).outputs[role];
}

SCENARIO(switching, the_secondary_acts_only_on_its_own_rules, "secondary.profile=CM1261-GNB")
{
	loop_command(loop, COMMAND_HOLD, FET_BOTH);
	loop_set_and_run(loop, "cell1_v=4.3", 700 * MILLI);
	loop_set_and_run(loop, "bus=dead cell1_v=3.7", 5 * MICRO);
	loop_set_and_run(loop, "bus=ok cell2_wild_v=0", 10 * MICRO);
	EXPECT(loop, !loop->status->secondary_faults &&
			     loop->status->secondary_trip[FAULT_OVERVOLTAGE].time_us == 0 &&
			     loop->status->secondary_trip[FAULT_OPEN_WIRE].time_us == 0);

	loop_set(loop, "cell1_v=4.3");
	loop_restart(loop);
	while (!loop->status->has_reading)
		loop_run(loop, 10 * MILLI);
	loop_run(loop, 900 * MILLI);
	EXPECT(loop, secondary_permits(loop, LINE_SECONDARY_CHARGE));
	loop_run(loop, 600 * MILLI);
	EXPECT(loop, !secondary_permits(loop, LINE_SECONDARY_CHARGE) &&
			     secondary_permits(loop, LINE_SECONDARY_DISCHARGE));

	struct error error;
	EXPECT(loop, protector_stop(loop->protector, loop->now_us, &error));
	EXPECT(loop, !secondary_permits(loop, LINE_SECONDARY_CHARGE) &&
			     secondary_permits(loop, LINE_SECONDARY_DISCHARGE));
}
