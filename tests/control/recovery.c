/* Recovery with an inverter that is never unplugged, and what status says while the AFE is out of reach. */
#include "loop_fixture.h"

#define INVERTER "precharge.gate.line=22 sim.load_mf=30 sim.load_a=1"

static void clear_brings_it_back(struct loop_fixture *loop)
{
	static const struct {
		const char *begin, *end;
		int64_t lasts_us;
	} trip_cases[] = {
		{ "cell2_v=2.1", "cell2_v=auto", 2500 * MILLI },
		{ "wire3=open", "wire3=ok", 15 * MICRO },
		{ "load_a=60", "load_a=1", 2 * MICRO },
	};

	for (size_t i = 0; i < COUNT_OF(trip_cases); i++) {
		loop_set(loop, "%s", trip_cases[i].begin);
		loop_run(loop, trip_cases[i].lasts_us);
		loop_set(loop, "%s", trip_cases[i].end);
		EXPECT(loop, loop_until(loop, FET_BOTH, 20 * MICRO) == NEVER);
		loop_command(loop, COMMAND_CLEAR, 0);
		EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
		loop_run(loop, 2 * MICRO);
		EXPECT_FAULTS(loop, 0);
	}
	EXPECT(loop, !(loop->tripped & FAULT_BIT(FAULT_SHORT_CIRCUIT)));
}

Test(recovery, clear_brings_back_a_pack_whose_load_stays)
{
	loop_each_board(INVERTER, clear_brings_it_back);
}

SCENARIO(recovery, clear_gives_one_try_and_no_more, "")
{
	loop_set(loop, "load_a=60");
	EXPECT_FETS(loop, FET_CHARGE, 2 * MICRO);
	loop_run(loop, 2 * MICRO);
	EXPECT(loop, loop->status->fault[FAULT_DISCHARGE_OVERCURRENT_1].clear_gives_a_try);
	loop_command(loop, COMMAND_CLEAR, 0);
	EXPECT_FETS(loop, FET_BOTH, MICRO);
	EXPECT_FETS(loop, FET_CHARGE, 2 * MICRO);
	EXPECT(loop, loop_until(loop, FET_BOTH, 30 * MICRO) == NEVER);
}

SCENARIO(recovery, clear_is_not_kept_for_a_fault_whose_cause_stands, "sim.load_a=1")
{
	loop_set(loop, "cell2_v=2.28");
	EXPECT_FETS(loop, FET_CHARGE, 2 * MICRO);
	loop_command(loop, COMMAND_CLEAR, 0);
	loop_run(loop, 10 * MICRO);
	loop_set(loop, "cell2_v=auto");
	EXPECT(loop, loop_until(loop, FET_BOTH, 10 * MICRO) == NEVER);
}

SCENARIO(recovery, clear_tries_a_short_only_where_the_afe_can_end_it, "")
{
	loop_set_and_run(loop, "short=1", 15 * MICRO);
	loop_command(loop, COMMAND_CLEAR, 0);
	loop_run(loop, 30 * MICRO);
	EXPECT(loop, loop_truth(loop).closings_into_short == (loop->settings.board.wiring != WIRING_GPIO));
	EXPECT(loop, loop_truth(loop).conducting == FET_CHARGE);
}

SCENARIO(recovery, a_charger_on_a_split_port_does_not_release_a_short, "pack.split_port=true")
{
	loop_set_and_run(loop, "short=1", 2 * MICRO);
	loop_set_and_run(loop, "charger_a=10", 30 * MICRO);
	EXPECT(loop, loop_truth(loop).closings_into_short == 0 && loop_truth(loop).conducting == FET_CHARGE);
}

/*
 * A short circuit of 4 ms leaves about 10 V on these capacitors. The LD pin must not mistake that for a free
 * terminal.
 */
SCENARIO(recovery, charged_capacitors_do_not_pass_for_a_removed_load, "inputs.sensing=afe")
{
	if (!afe_chip(loop->settings.board.chip)->has_pack_pin)
		return;
	loop_set_and_run(loop, "load_mf=300 load_a=3", MICRO);
	loop_set_and_run(loop, "short=1", 2500);
	loop_set_and_run(loop, "short=0", 30 * MICRO);
	EXPECT(loop, loop->tripped & FAULT_BIT(FAULT_SHORT_CIRCUIT));
	EXPECT(loop, !loop_event(loop, EVENT_RELEASE, FAULT_SHORT_CIRCUIT));
}

SCENARIO(recovery, the_precharge_lasts_until_the_fet_conducts, "precharge.gate.line=22 sim.load_mf=30")
{
	for (int wakes_s = 1; wakes_s <= 5; wakes_s += 2) {
		loop_set_and_run(loop, "short=1 load_a=0", 200 * MILLI);
		loop_set_and_run(loop, "short=0", wakes_s * MICRO);
		loop->tripped = 0;
		loop_set_and_run(loop, "load_a=1", MICRO);
		loop_command(loop, COMMAND_CLEAR, 0);
		EXPECT_FETS(loop, FET_BOTH, 15 * MICRO);
		loop_run(loop, 12 * MICRO);
		EXPECT(loop, loop->tripped == 0 && !loop_truth(loop).outputs[LINE_PRECHARGE]);
	}
}

SCENARIO(recovery, a_chip_that_resets_under_load_leaves_no_short_behind, "sim.load_a=35")
{
	loop_set_and_run(loop, "afe=reset", 20 * MILLI);
	loop_set_and_run(loop, "afe=boot", 15 * MICRO);
	EXPECT(loop, !(loop->tripped & CURRENT_FAULTS) && loop_truth(loop).conducting == FET_BOTH);
}

Test(recovery, the_inrush_at_the_end_of_an_outage_strands_nothing)
{
	struct loop_fixture *loop =
		loop_new(0, "gates.wiring=afe precharge.gate.line=22 sim.load_mf=20 sim.load_a=15");

	for (int turn = 0; turn < 100; turn++) {
		EXPECT_FETS(loop, FET_BOTH, 15 * MICRO);
		loop_run(loop, 12 * MICRO + 7 * MILLI * turn);
		loop_set(loop, "bus=%s", turn % 2 ? "dead" : "ones");
		loop_run(loop, 2 * MICRO + 11 * MILLI * turn);
		loop_set_and_run(loop, "bus=ok", MICRO);
	}
	EXPECT(loop, loop->tripped & FAULT_BIT(FAULT_SHORT_CIRCUIT));
	loop_free(loop);
}

SCENARIO(recovery, a_chip_that_has_shut_down_is_woken, "afe.boot.line=23")
{
	if (afe_chip(loop->settings.board.chip)->needs_boot)
		return;
	loop_set(loop, "die_temp_c=100");
	EXPECT_FETS(loop, 0, 10 * MICRO);
	loop_set(loop, "die_temp_c=25");
	EXPECT_FETS(loop, FET_BOTH, 10 * MICRO);
}

SCENARIO(recovery, status_and_heartbeat_admit_that_the_fets_are_out_of_reach, "")
{
	bool by_afe_alone = loop->settings.board.wiring == WIRING_AFE;

	loop_set_and_run(loop, "bus=dead", 1500 * MILLI);
	uint64_t heartbeats = loop_truth(loop).heartbeats;
	for (int i = 0; i < 20; i++) {
		EXPECT(loop,
		       !(loop_truth(loop).conducting & ~(loop->status->fets | loop->status->unconfirmed)));
		loop_run(loop, 500 * MILLI);
	}
	EXPECT(loop, (loop_truth(loop).heartbeats == heartbeats) == by_afe_alone);
	EXPECT(loop, loop->status->unconfirmed == loop_truth(loop).conducting);

	loop_set_and_run(loop, "bus=ok", 10 * MICRO);
	EXPECT(loop, loop_truth(loop).heartbeats > heartbeats && !loop->status->unconfirmed);
}
