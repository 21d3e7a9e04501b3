/* A preset's recovery with nobody there, behind an inverter that is never unplugged. */
#include "loop_fixture.h"

#define MINUTE_US (60 * MICRO)
#define PRECHARGE "precharge.gate.line=precharge"

static const char *const boards[] = {
	"afe.chip=bq76952 pack.cells=16 pack.shunt_mohm=0.25",
	"afe.chip=bq76940 pack.cells=15 pack.shunt_mohm=0.15",
	"afe.chip=bq76952 pack.cells=16 pack.shunt_mohm=0.25 inputs.sensing=none " PRECHARGE,
	"afe.chip=bq76940 pack.cells=15 pack.shunt_mohm=0.15 inputs.sensing=none " PRECHARGE,
	"afe.chip=bq76952 pack.cells=16 pack.shunt_mohm=0.25 gates.wiring=afe",
};

/* The inverter's capacitors and its standby load are there from the start. */
static struct loop_fixture *home_battery(const char *board)
{
	struct loop_fixture *loop =
		loop_new(0,
			 "profile=lfp pack.capacity_ah=280 pack.rated_a=200 sim.load_mf=30 "
			 "sim.load_a=2 sim.ripple_pct=100 %s",
			 board);

	EXPECT_FETS(loop, FET_BOTH, 10 * MICRO);
	loop_run(loop, 2 * MICRO);
	EXPECT(loop, loop->tripped == 0);
	return loop;
}

static void expect_power_back(struct loop_fixture *loop)
{
	EXPECT_FETS(loop, FET_BOTH, 5 * MINUTE_US);
	loop_run(loop, 15 * MICRO);
	EXPECT_FAULTS(loop, 0);
	EXPECT(loop, loop_truth(loop).conducting == FET_BOTH);
}

static void run_until_tripped(struct loop_fixture *loop, fault_set faults)
{
	for (int step = 0; step < 600 && !(loop->status->faults & faults); step++)
		loop_run(loop, 100 * MILLI);
	EXPECT(loop, loop->status->faults & faults);
}

Test(unattended, the_power_returns_after_each_passing_fault)
{
	static const struct {
		const char *cause, *end;
		fault_set faults;
	} cases[] = {
		{ "load_a=260", "load_a=2", FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_1) },
		{ "load_a=600", "load_a=2", DISCHARGE_CURRENT_FAULTS },
		{ "charger_a=300", "charger_a=20", FAULT_BIT(FAULT_CHARGE_OVERCURRENT) },
		{ "charger_a=0 short=1", "short=0", FAULT_BIT(FAULT_SHORT_CIRCUIT) },
		{ "cell5_v=2.5", "cell5_v=auto", FAULT_BIT(FAULT_UNDERVOLTAGE) },
		{ "cell5_v=2.1", "cell5_v=auto", FAULT_BIT(FAULT_UNDERVOLTAGE) },
		{ "cell5_v=3.8", "cell5_v=auto", FAULT_BIT(FAULT_OVERVOLTAGE) },
		{ "wire7=open", "wire7=ok", FAULT_BIT(FAULT_OPEN_WIRE) },
		{ "temp1_c=open", "temp1_c=auto", FAULT_BIT(FAULT_THERMISTOR) },
		{ "temp1_c=60", "temp1_c=auto", FAULT_BIT(FAULT_DISCHARGE_HOT) },
		{ "afe=reset", "load_a=2", FAULT_BIT(FAULT_AFE) | FAULT_BIT(FAULT_STALE) },
		{ "bus=dead", "bus=ok", FAULT_BIT(FAULT_STALE) },
	};

	for (size_t board = 0; board < COUNT_OF(boards); board++) {
		struct loop_fixture *loop = home_battery(boards[board]);

		for (size_t i = 0; i < COUNT_OF(cases); i++) {
			loop->event_count = 0;
			loop_set(loop, "%s", cases[i].cause);
			run_until_tripped(loop, cases[i].faults);
			loop_run(loop, 4 * MICRO);
			loop_set(loop, "%s", cases[i].end);
			expect_power_back(loop);
			loop_run(loop, 10 * MICRO);
		}
		loop_free(loop);
	}
}

Test(unattended, a_lasting_overload_is_retried_rarely_and_for_ever)
{
	struct loop_fixture *loop = home_battery(boards[0]);

	loop_set_and_run(loop, "load_a=300", 10 * MINUTE_US);
	const int64_t before_uas = loop_truth(loop).discharged_uas;

	loop_run(loop, 20 * MINUTE_US);
	const int64_t mean_ua = (loop_truth(loop).discharged_uas - before_uas) / (20 * 60);
	EXPECT(loop, mean_ua > 0 && mean_ua < 20 * MICRO);
	EXPECT(loop, !loop_event(loop, EVENT_LOCKOUT, FAULT_DISCHARGE_OVERCURRENT_1));
	loop_set(loop, "load_a=2");
	expect_power_back(loop);
	loop_free(loop);
}

Test(unattended, a_short_that_persists_waits_for_a_person_also_after_a_restart)
{
	for (size_t board = 0; board < 2; board++) {
		struct loop_fixture *loop = home_battery(boards[board]);

		loop_set_and_run(loop, "short=1", 4 * MINUTE_US);
		EXPECT(loop, loop->status->fault[FAULT_SHORT_CIRCUIT].locked_out);
		EXPECT(loop, loop_truth(loop).closings_into_short == 3);
		loop_restart(loop);
		loop_set_and_run(loop, "short=0", 5 * MINUTE_US);
		EXPECT(loop, !(loop_truth(loop).conducting & FET_DISCHARGE));
		loop_command(loop, COMMAND_CLEAR, 0);
		EXPECT_FETS(loop, FET_BOTH, 10 * MICRO);
		loop_free(loop);
	}
}

Test(unattended, a_precharge_keeps_a_short_from_the_fets_and_is_retried_until_it_has_gone)
{
	struct loop_fixture *loop = home_battery(boards[2]);

	loop_set_and_run(loop, "short=1", 15 * MINUTE_US);
	EXPECT(loop, loop_truth(loop).closings_into_short == 0);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_PRECHARGE));
	loop_set(loop, "short=0");
	expect_power_back(loop);
	loop_free(loop);
}

Test(unattended, clear_ends_the_wait_for_a_retry)
{
	struct loop_fixture *loop = home_battery(boards[0]);

	loop_set(loop, "load_a=260");
	run_until_tripped(loop, CURRENT_FAULTS);
	loop_set_and_run(loop, "load_a=2", 3 * MICRO);
	EXPECT(loop, loop->status->fault[FAULT_DISCHARGE_OVERCURRENT_1].retry_us != NEVER);
	loop_command(loop, COMMAND_CLEAR, 0);
	EXPECT_FETS(loop, FET_BOTH, 4 * MICRO);
	loop_free(loop);
}

Test(unattended, unequal_resistance_is_not_taken_for_imbalance)
{
	static const char *const currents[] = { "charger_a=45", "load_a=40" };

	for (size_t i = 0; i < COUNT_OF(currents); i++) {
		struct loop_fixture *loop =
			loop_new_running(0, "profile=CM1361-GAT pack.shunt_mohm=0.25 "
					    "balance.method=difference balance.start_v=3.1");

		loop_set(loop, "cell4_mohm=2.5 %s", currents[i]);
		loop_run(loop, 20 * MICRO);
		EXPECT(loop, !loop_event(loop, EVENT_BALANCE, 0));
		loop_set_and_run(loop, "charger_a=0 load_a=0 cell9_v=3.34", 20 * MICRO);
		EXPECT(loop, loop->status->balancing.words[0] == 1 << 8);
		loop_free(loop);
	}
}
