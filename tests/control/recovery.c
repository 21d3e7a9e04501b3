/* Recovery with an inverter that is never unplugged, and what status says while the AFE is out of reach. */
#include "loop_fixture.h"

#define INVERTER "precharge.gate.line=22 sim.load_mf=30 sim.load_a=1"

static void clear_brings_it_back(struct bench *bench)
{
	static const struct {
		const char *begin, *end;
		int64_t lasts_us;
	} upsets[] = {
		{ "cell2_v=2.1", "cell2_v=auto", 2500 * MILLI },
		{ "wire3=open", "wire3=ok", 15 * MICRO },
		{ "load_a=60", "load_a=1", 2 * MICRO },
	};

	for (size_t i = 0; i < COUNT_OF(upsets); i++) {
		bench_set(bench, "%s", upsets[i].begin);
		bench_run(bench, upsets[i].lasts_us);
		bench_set(bench, "%s", upsets[i].end);
		EXPECT(bench, bench_until(bench, FET_BOTH, 20 * MICRO) == NEVER);
		bench_command(bench, COMMAND_CLEAR, 0);
		EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);
		bench_run(bench, 2 * MICRO);
		EXPECT_FAULTS(bench, 0);
	}
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_SHORT_CIRCUIT)));
}

Test(recovery, clear_brings_back_a_pack_whose_load_stays)
{
	bench_each_board(INVERTER, clear_brings_it_back);
}

SCENARIO(recovery, clear_gives_one_try_and_no_more, "")
{
	bench_set(bench, "load_a=60");
	EXPECT_SWITCHES(bench, FET_CHARGE, 2 * MICRO);
	bench_run(bench, 2 * MICRO);
	EXPECT(bench, bench->status->fault[FAULT_DISCHARGE_OVERCURRENT_1].clear_gives_a_try);
	bench_command(bench, COMMAND_CLEAR, 0);
	EXPECT_SWITCHES(bench, FET_BOTH, MICRO);
	EXPECT_SWITCHES(bench, FET_CHARGE, 2 * MICRO);
	EXPECT(bench, bench_until(bench, FET_BOTH, 30 * MICRO) == NEVER);
}

SCENARIO(recovery, clear_is_not_kept_for_a_fault_whose_cause_stands, "sim.load_a=1")
{
	bench_set(bench, "cell2_v=2.28");
	EXPECT_SWITCHES(bench, FET_CHARGE, 2 * MICRO);
	bench_command(bench, COMMAND_CLEAR, 0);
	bench_run(bench, 10 * MICRO);
	bench_set(bench, "cell2_v=auto");
	EXPECT(bench, bench_until(bench, FET_BOTH, 10 * MICRO) == NEVER);
}

SCENARIO(recovery, clear_tries_a_short_only_where_the_afe_can_end_it, "")
{
	bench_set(bench, "short=1");
	bench_run(bench, 15 * MICRO);
	bench_command(bench, COMMAND_CLEAR, 0);
	bench_run(bench, 30 * MICRO);
	EXPECT(bench,
	       bench_truth(bench).closings_into_short == (bench->settings.board.wiring != WIRING_GPIO));
	EXPECT(bench, bench_truth(bench).conducting == FET_CHARGE);
}

SCENARIO(recovery, a_charger_on_a_split_port_does_not_release_a_short, "pack.split_port=true")
{
	bench_set(bench, "short=1");
	bench_run(bench, 2 * MICRO);
	bench_set(bench, "charger_a=10");
	bench_run(bench, 30 * MICRO);
	EXPECT(bench,
	       bench_truth(bench).closings_into_short == 0 && bench_truth(bench).conducting == FET_CHARGE);
}

/* A short of 4 ms leaves about 10 V on these capacitors, which the LD pin must not take for a free terminal.
 */
SCENARIO(recovery, charged_capacitors_do_not_pass_for_a_removed_load, "inputs.sensing=afe")
{
	if (!afe_chip(bench->settings.board.chip)->has_pack_pin)
		return;
	bench_set(bench, "load_mf=300 load_a=3");
	bench_run(bench, MICRO);
	bench_set(bench, "short=1");
	bench_run(bench, 2500);
	bench_set(bench, "short=0");
	bench_run(bench, 30 * MICRO);
	EXPECT(bench, bench->tripped & FAULT_BIT(FAULT_SHORT_CIRCUIT));
	EXPECT(bench, !bench_event(bench, EVENT_RELEASE, FAULT_SHORT_CIRCUIT));
}

SCENARIO(recovery, the_precharge_lasts_until_the_fet_conducts, "precharge.gate.line=22 sim.load_mf=30")
{
	for (int wakes_s = 1; wakes_s <= 5; wakes_s += 2) {
		bench_set(bench, "short=1 load_a=0");
		bench_run(bench, 200 * MILLI);
		bench_set(bench, "short=0");
		bench_run(bench, wakes_s * MICRO);
		bench->tripped = 0;
		bench_set(bench, "load_a=1");
		bench_run(bench, MICRO);
		bench_command(bench, COMMAND_CLEAR, 0);
		EXPECT_SWITCHES(bench, FET_BOTH, 15 * MICRO);
		bench_run(bench, 12 * MICRO);
		EXPECT(bench, bench->tripped == 0 && !bench_truth(bench).outputs[LINE_PRECHARGE]);
	}
}

SCENARIO(recovery, a_chip_that_resets_under_load_leaves_no_short_behind, "sim.load_a=35")
{
	bench_set(bench, "afe=reset");
	bench_run(bench, 20 * MILLI);
	bench_set(bench, "afe=boot");
	bench_run(bench, 15 * MICRO);
	EXPECT(bench, !(bench->tripped & CURRENT_FAULTS) && bench_truth(bench).conducting == FET_BOTH);
}

Test(recovery, the_inrush_at_the_end_of_an_outage_strands_nothing)
{
	struct bench *bench =
		bench_new(0, "gates.wiring=afe precharge.gate.line=22 sim.load_mf=20 sim.load_a=15");

	for (int turn = 0; turn < 100; turn++) {
		EXPECT_SWITCHES(bench, FET_BOTH, 15 * MICRO);
		bench_run(bench, 12 * MICRO + 7 * MILLI * turn);
		bench_set(bench, "bus=%s", turn % 2 ? "dead" : "ones");
		bench_run(bench, 2 * MICRO + 11 * MILLI * turn);
		bench_set(bench, "bus=ok");
		bench_run(bench, MICRO);
	}
	EXPECT(bench, bench->tripped & FAULT_BIT(FAULT_SHORT_CIRCUIT));
	bench_free(bench);
}

SCENARIO(recovery, a_chip_that_has_shut_down_is_woken, "afe.boot.line=23")
{
	if (afe_chip(bench->settings.board.chip)->needs_boot)
		return;
	bench_set(bench, "die_temp_c=100");
	EXPECT_SWITCHES(bench, 0, 10 * MICRO);
	bench_set(bench, "die_temp_c=25");
	EXPECT_SWITCHES(bench, FET_BOTH, 10 * MICRO);
}

SCENARIO(recovery, status_and_heartbeat_admit_that_the_fets_are_out_of_reach, "")
{
	bool by_afe_alone = bench->settings.board.wiring == WIRING_AFE;

	bench_set(bench, "bus=dead");
	bench_run(bench, 1500 * MILLI);
	uint64_t heartbeats = bench_truth(bench).heartbeats;
	for (int i = 0; i < 20; i++) {
		EXPECT(bench, !(bench_truth(bench).conducting &
				~(bench->status->fets | bench->status->unconfirmed)));
		bench_run(bench, 500 * MILLI);
	}
	EXPECT(bench, (bench_truth(bench).heartbeats == heartbeats) == by_afe_alone);
	EXPECT(bench, bench->status->unconfirmed == bench_truth(bench).conducting);

	bench_set(bench, "bus=ok");
	bench_run(bench, 10 * MICRO);
	EXPECT(bench, bench_truth(bench).heartbeats > heartbeats && !bench->status->unconfirmed);
}
