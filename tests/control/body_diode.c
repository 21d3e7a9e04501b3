/* A FET that is off still conducts one way, through its body diode. That must neither last nor be abused. */
#include "loop_fixture.h"

struct totals {
	int64_t charged_uas, discharged_uas, diode_uas;
};

/* The charge that flows in this time. */
static struct totals run_for(struct bench *bench, int64_t duration_us)
{
	struct sim_truth before = bench_truth(bench);

	bench_run(bench, duration_us);

	struct sim_truth after = bench_truth(bench);
	return (struct totals){ after.charged_uas - before.charged_uas,
				after.discharged_uas - before.discharged_uas,
				after.diode_uas - before.diode_uas };
}

static void expect_relief(struct bench *bench, int current_a, enum fault cause)
{
	EXPECT(bench, run_for(bench, 4 * MICRO).diode_uas <= current_a * MICRO);
	EXPECT(bench, run_for(bench, 10 * MICRO).diode_uas == 0);
	EXPECT(bench, bench_truth(bench).conducting == FET_BOTH && bench->status->body_diode);
	EXPECT_FAULTS(bench, FAULT_BIT(cause));
}

SCENARIO(body_diode, a_hold_is_relieved, "pack.shunt_mohm=0.25 sim.ripple_pct=100 sim.mains_hz=50.1")
{
	bench_set(bench, "load_a=150");
	bench_run(bench, MICRO);
	bench_command(bench, COMMAND_HOLD, FET_CHARGE);
	expect_relief(bench, 150, FAULT_MANUAL);
	bench_set(bench, "load_a=0 charger_a=40");
	EXPECT(bench, run_for(bench, 10 * MICRO).charged_uas < 40 * 600 * MILLI);

	bench_command(bench, COMMAND_RESUME, FET_CHARGE);
	bench_run(bench, 20 * MICRO);
	bench_command(bench, COMMAND_HOLD, FET_DISCHARGE);
	expect_relief(bench, 40, FAULT_MANUAL);
}

SCENARIO(body_diode, a_lock_out_is_relieved, "pack.shunt_mohm=0.25")
{
	for (int trip = 0; trip < 4; trip++) {
		bench_set(bench, "charger_a=0");
		EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);
		bench_set(bench, "charger_a=120");
		EXPECT_SWITCHES(bench, FET_DISCHARGE, 2 * MICRO);
		bench_run(bench, 2 * MICRO);
	}
	bench_set(bench, "charger_a=0 load_a=150");
	expect_relief(bench, 150, FAULT_CHARGE_OVERCURRENT);
}

SCENARIO(body_diode, a_small_load_in_a_frost_is_relieved, "pack.shunt_mohm=0.25")
{
	bench_set(bench, "temp1_c=-5 load_a=15");
	bench_run(bench, 5 * MICRO);
	expect_relief(bench, 15, FAULT_CHARGE_COLD);
}

SCENARIO(body_diode, a_charger_on_a_flat_pack_is_relieved, "pack.shunt_mohm=0.25")
{
	bench_set(bench, "cell2_v=2.28");
	bench_run(bench, 45 * MICRO);
	EXPECT(bench, bench->status->asleep);
	bench_set(bench, "charger_a=60");
	EXPECT(bench, run_for(bench, 3 * MICRO).diode_uas < 60 * 2500 * MILLI);
	expect_relief(bench, 60, FAULT_UNDERVOLTAGE);
}

/* This cell is beyond the AFE's own comparator, which the host never overrules. */
SCENARIO(body_diode, without_relief_both_fets_go_off_and_retries_are_rare, "pack.shunt_mohm=0.25")
{
	bench_set(bench, "cell2_v=3.95");
	bench_run(bench, 8 * MICRO);
	bench_set(bench, "load_a=150");
	EXPECT(bench, bench->status->diode_only == FET_DISCHARGE);
	EXPECT_SWITCHES(bench, 0, 2 * MICRO);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_OVERVOLTAGE) | FAULT_BIT(FAULT_BODY_DIODE));
	EXPECT(bench, bench->status->fault[FAULT_BODY_DIODE].retry_us != NEVER);

	int64_t diode_uas = run_for(bench, 130 * MICRO).diode_uas;
	EXPECT(bench, diode_uas > 0 && diode_uas < 150 * (130 * MICRO) / 20);
	bench_set(bench, "cell2_v=auto");
	EXPECT_SWITCHES(bench, FET_BOTH, 4 * MICRO);
	bench_run(bench, 3 * MICRO);
	EXPECT_FAULTS(bench, 0);
}

SCENARIO(body_diode, a_current_under_the_limit_may_stay_in_it, "")
{
	bench_set(bench, "cell2_v=3.95 load_a=4.5");
	bench_run(bench, 20 * MICRO);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_OVERVOLTAGE));
}

SCENARIO(body_diode, relief_does_not_slow_the_trip_of_a_short, "gates.protect_body_diode=true")
{
	if (bench->settings.board.wiring == WIRING_GPIO)
		return;
	EXPECT(bench, bench->settings.plan.rules[FAULT_SHORT_CIRCUIT].ripple_worst_us < 500);
	bench_set(bench, "charger_a=20");
	bench_command(bench, COMMAND_HOLD, FET_DISCHARGE);
	expect_relief(bench, 20, FAULT_MANUAL);
	bench_set(bench, "short=1");
	EXPECT_SWITCHES(bench, FET_CHARGE, 500);
}

SCENARIO(body_diode, a_split_port_gets_no_relief, "pack.split_port=true")
{
	static const char *const causes[] = { "temp1_c=-15", "cell2_v=3.66" };

	for (size_t i = 0; i < COUNT_OF(causes); i++) {
		bench_set(bench, "%s", causes[i]);
		bench_run(bench, 6 * MICRO);
		bench_set(bench, "temp1_c=%d charger_a=29 load_a=5", i ? 25 : -15);
		struct totals totals = run_for(bench, 20 * MICRO);
		EXPECT(bench, totals.charged_uas == 0 && totals.discharged_uas > 5 * (19 * MICRO));
		EXPECT(bench, bench_truth(bench).charge_moved_us < bench->now_us - 20 * MICRO);
	}
}

Test(body_diode, a_current_that_keeps_reversing_lets_little_in)
{
	for (size_t i = 0; i < 2 * bench_board_count; i++) {
		struct bench *bench = bench_new(
			0, "%s pack.shunt_mohm=0.25 sim.temp1_c=-5 sim.charger_a=40 sim.ripple_pct=%d",
			bench_boards[i / 2], i % 2 ? 80 : 0);
		int64_t charged_uas = 0;

		bench_run(bench, 5 * MICRO);
		for (int second = 0; second < 200; second++) {
			bench_set(bench, "load_a=%d", second % 2 ? 0 : 80);
			charged_uas += run_for(bench, MICRO + 1300).charged_uas;
		}
		/* The charger offers its 40 A to the cells for 100 s. */
		cr_expect_leq(charged_uas, 40 * (100 * MICRO) / 50, "%.2f %%\n%s", (double)charged_uas / 40e6,
			      bench->label);
		if (afe_chip(bench->settings.board.chip)->has_diagnostics &&
		    bench->settings.board.wiring != WIRING_AFE &&
		    bench->settings.board.wiring != WIRING_FETOFF)
			EXPECT(bench, bench->tripped == FAULT_BIT(FAULT_CHARGE_COLD));
		bench_free(bench);
	}
}

/* The load is just larger than the charger, so each relief takes out little and its end lets in much. */
Test(body_diode, reversals_do_not_pump_charge_in)
{
	for (size_t i = 0; i < 2 * bench_board_count; i++) {
		struct bench *bench = bench_new(
			0, "%s pack.shunt_mohm=0.25 sim.temp1_c=-5 sim.charger_a=80 sim.ripple_pct=%d",
			bench_boards[i / 2], i % 2 ? 100 : 0);
		bool is_quick = afe_chip(bench->settings.board.chip)->has_diagnostics;

		for (int turn = 0; turn < 60; turn++) {
			bench_set(bench, "load_a=82");
			bench_run(bench, is_quick ? 400 * MILLI : 600 * MILLI);
			bench_set(bench, "load_a=0");
			bench_run(bench, is_quick ? 1400 * MILLI : 15 * MICRO);
		}

		struct sim_truth truth = bench_truth(bench);
		EXPECT(bench,
		       truth.charged_uas - truth.discharged_uas < 80 * bench->settings.plan.reversal_us);
		bench_free(bench);
	}
}

SCENARIO(body_diode, a_pulsed_load_is_relieved_through_its_pauses, "pack.shunt_mohm=0.25")
{
	int64_t diode_uas = 0;

	bench_command(bench, COMMAND_HOLD, FET_CHARGE);
	for (int second = 0; second < 60; second++) {
		bench_set(bench, "load_a=%d", second % 2 ? 150 : 0);
		diode_uas += run_for(bench, MICRO).diode_uas;
	}
	EXPECT(bench, diode_uas < 150 * (30 * MICRO) / 20 && bench->tripped == FAULT_BIT(FAULT_MANUAL));
	bench_set(bench, "load_a=0");
	EXPECT_SWITCHES(bench, FET_DISCHARGE, 7 * MICRO);
}

SCENARIO(body_diode, without_the_protection_a_part_still_discharges_through_its_charge_fet_in_a_frost,
	 "gates.protect_body_diode=false")
{
	bench_set(bench, "temp1_c=-5 load_a=20");
	bench_run(bench, 5 * MICRO);
	expect_relief(bench, 20, FAULT_CHARGE_COLD);
	bench_command(bench, COMMAND_HOLD, FET_CHARGE);
	bench_run(bench, 5 * MICRO);
	EXPECT(bench, bench_truth(bench).conducting == FET_DISCHARGE);
}
