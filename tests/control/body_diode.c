/* A FET that is off still conducts one way, through its body diode. That must neither last nor be abused. */
#include "loop_fixture.h"

struct totals {
	int64_t charged_uas, discharged_uas, diode_uas;
};

/* The charge that flows in this time. */
static struct totals run_for(struct loop_fixture *loop, int64_t duration_us)
{
	struct sim_truth before = loop_truth(loop);

	loop_run(loop, duration_us);

	struct sim_truth after = loop_truth(loop);
	return (struct totals){ after.charged_uas - before.charged_uas,
				after.discharged_uas - before.discharged_uas,
				after.diode_uas - before.diode_uas };
}

static void expect_relief(struct loop_fixture *loop, int current_a, enum fault cause)
{
	EXPECT(loop, run_for(loop, 4 * MICRO).diode_uas <= current_a * MICRO);
	EXPECT(loop, run_for(loop, 10 * MICRO).diode_uas == 0);
	EXPECT(loop, loop_truth(loop).conducting == FET_BOTH && loop->status->body_diode);
	EXPECT_FAULTS(loop, FAULT_BIT(cause));
}

PRESET_SCENARIO(body_diode, a_hold_is_relieved, "pack.shunt_mohm=0.25 sim.ripple_pct=100 sim.mains_hz=50.1")
{
	loop_set_and_run(loop, "load_a=150", MICRO);
	loop_command(loop, COMMAND_HOLD, FET_CHARGE);
	expect_relief(loop, 150, FAULT_MANUAL);
	loop_set(loop, "load_a=0 charger_a=40");
	EXPECT(loop, run_for(loop, 10 * MICRO).charged_uas < 40 * 600 * MILLI);

	loop_command(loop, COMMAND_RESUME, FET_CHARGE);
	loop_run(loop, 20 * MICRO);
	loop_command(loop, COMMAND_HOLD, FET_DISCHARGE);
	expect_relief(loop, 40, FAULT_MANUAL);
}

SCENARIO(body_diode, a_lock_out_is_relieved, "pack.shunt_mohm=0.25")
{
	for (int trip = 0; trip < 4; trip++) {
		loop_set(loop, "charger_a=0");
		EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
		loop_set(loop, "charger_a=120");
		EXPECT_FETS(loop, FET_DISCHARGE, 2 * MICRO);
		loop_run(loop, 2 * MICRO);
	}
	loop_set(loop, "charger_a=0 load_a=150");
	expect_relief(loop, 150, FAULT_CHARGE_OVERCURRENT);
}

PRESET_SCENARIO(body_diode, a_small_load_in_a_frost_is_relieved, "pack.shunt_mohm=0.25")
{
	loop_set_and_run(loop, "temp1_c=-5 load_a=15", 5 * MICRO);
	expect_relief(loop, 15, FAULT_CHARGE_COLD);
}

PRESET_SCENARIO(body_diode, a_charger_on_a_flat_pack_is_relieved, "pack.shunt_mohm=0.25")
{
	loop_set(loop, "cell2_v=%.2f",
		 (double)loop->settings.profile.rules[FAULT_UNDERVOLTAGE].trip / 1e6 - 0.02);
	loop_run(loop, 45 * MICRO);
	EXPECT(loop, loop->status->asleep == (loop->settings.profile.sleep_delay_us > 0));
	loop_set(loop, "charger_a=60");
	EXPECT(loop, run_for(loop, 3 * MICRO).diode_uas < 60 * 2500 * MILLI);
	expect_relief(loop, 60, FAULT_UNDERVOLTAGE);
}

/* This cell is beyond the AFE's own comparator, which the host never overrules. */
PRESET_SCENARIO(body_diode, without_relief_both_fets_go_off_and_retries_are_rare, "pack.shunt_mohm=0.25")
{
	loop_set_and_run(loop, "cell2_v=3.95",
			 max64(8 * MICRO, loop->settings.plan.rules[FAULT_OVERVOLTAGE].delay_us * 3 / 2));
	loop_set(loop, "load_a=150");
	EXPECT(loop, loop->status->diode_only == FET_DISCHARGE);
	EXPECT_FETS(loop, 0, 2 * MICRO);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_OVERVOLTAGE) | FAULT_BIT(FAULT_BODY_DIODE));
	EXPECT(loop, loop->status->fault[FAULT_BODY_DIODE].retry_us != NEVER);

	int64_t diode_uas = run_for(loop, 130 * MICRO).diode_uas;
	EXPECT(loop, diode_uas > 0 && diode_uas < 150 * (130 * MICRO) / 20);
	loop_set(loop, "cell2_v=auto");
	/* A preset adds its release delay of 5 s. */
	EXPECT_FETS(loop, FET_BOTH, (loop->settings.profile.part->preset ? 9 : 4) * MICRO);
	loop_run(loop, 3 * MICRO);
	EXPECT_FAULTS(loop, 0);
}

PRESET_SCENARIO(body_diode, a_current_under_the_limit_may_stay_in_it, "")
{
	loop_set_and_run(loop, "cell2_v=3.95 load_a=4.5", 20 * MICRO);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_OVERVOLTAGE));
}

PRESET_SCENARIO(body_diode, relief_does_not_slow_the_trip_of_a_short, "gates.protect_body_diode=true")
{
	if (loop->settings.board.wiring == WIRING_GPIO)
		return;
	EXPECT(loop, loop->settings.plan.rules[FAULT_SHORT_CIRCUIT].ripple_worst_us < 500);
	loop_set(loop, "charger_a=20");
	loop_command(loop, COMMAND_HOLD, FET_DISCHARGE);
	expect_relief(loop, 20, FAULT_MANUAL);
	loop_set(loop, "short=1");
	EXPECT_FETS(loop, FET_CHARGE, 500);
}

PRESET_SCENARIO(body_diode, a_split_port_gets_no_relief, "pack.split_port=true")
{
	static const char *const causes[] = { "temp1_c=-15", "cell2_v=3.66" };

	for (size_t i = 0; i < COUNT_OF(causes); i++) {
		loop_set(loop, "%s", causes[i]);
		loop_run(loop, 6 * MICRO);
		loop_set(loop, "temp1_c=%d charger_a=29 load_a=5", i ? 25 : -15);
		struct totals totals = run_for(loop, 20 * MICRO);
		EXPECT(loop, totals.charged_uas == 0 && totals.discharged_uas > 5 * (19 * MICRO));
		EXPECT(loop, loop_truth(loop).charge_moved_us < loop->now_us - 20 * MICRO);
	}
}

Test(body_diode, a_current_that_keeps_reversing_lets_little_in)
{
	for (size_t i = 0; i < 2 * loop_board_count; i++) {
		struct loop_fixture *loop = loop_new(
			0, "%s pack.shunt_mohm=0.25 sim.temp1_c=-5 sim.charger_a=40 sim.ripple_pct=%d",
			loop_boards[i / 2], i % 2 ? 80 : 0);
		int64_t charged_uas = 0;

		loop_run(loop, 5 * MICRO);
		for (int second = 0; second < 200; second++) {
			loop_set(loop, "load_a=%d", second % 2 ? 0 : 80);
			charged_uas += run_for(loop, MICRO + 1300).charged_uas;
		}
		/* The charger offers its 40 A to the cells for 100 s. */
		cr_expect_leq(charged_uas, 40 * (100 * MICRO) / 50, "%.2f %%\n%s", (double)charged_uas / 40e6,
			      loop->label);
		if (afe_chip(loop->settings.board.chip)->has_diagnostics &&
		    loop->settings.board.wiring != WIRING_AFE && loop->settings.board.wiring != WIRING_FETOFF)
			EXPECT(loop, loop->tripped == FAULT_BIT(FAULT_CHARGE_COLD));
		loop_free(loop);
	}
}

/* The load is just larger than the charger, so each relief takes out little and its end lets in much. */
Test(body_diode, reversals_do_not_pump_charge_in)
{
	for (size_t i = 0; i < 2 * loop_board_count; i++) {
		struct loop_fixture *loop = loop_new(
			0, "%s pack.shunt_mohm=0.25 sim.temp1_c=-5 sim.charger_a=80 sim.ripple_pct=%d",
			loop_boards[i / 2], i % 2 ? 100 : 0);
		bool is_quick = afe_chip(loop->settings.board.chip)->has_diagnostics;

		for (int turn = 0; turn < 60; turn++) {
			loop_set_and_run(loop, "load_a=82", is_quick ? 400 * MILLI : 600 * MILLI);
			loop_set_and_run(loop, "load_a=0", is_quick ? 1400 * MILLI : 15 * MICRO);
		}

		struct sim_truth truth = loop_truth(loop);
		EXPECT(loop, truth.charged_uas - truth.discharged_uas < 80 * loop->settings.plan.reversal_us);
		loop_free(loop);
	}
}

PRESET_SCENARIO(body_diode, a_pulsed_load_is_relieved_through_its_pauses, "pack.shunt_mohm=0.25")
{
	int64_t diode_uas = 0;

	loop_command(loop, COMMAND_HOLD, FET_CHARGE);
	for (int second = 0; second < 60; second++) {
		loop_set(loop, "load_a=%d", second % 2 ? 150 : 0);
		diode_uas += run_for(loop, MICRO).diode_uas;
	}
	EXPECT(loop, diode_uas < 150 * (30 * MICRO) / 20 && loop->tripped == FAULT_BIT(FAULT_MANUAL));
	loop_set(loop, "load_a=0");
	EXPECT_FETS(loop, FET_DISCHARGE, 7 * MICRO);
}

SCENARIO(body_diode, without_the_protection_a_part_still_discharges_through_its_charge_fet_in_a_frost,
	 "gates.protect_body_diode=false")
{
	loop_set_and_run(loop, "temp1_c=-5 load_a=20", 5 * MICRO);
	expect_relief(loop, 20, FAULT_CHARGE_COLD);
	loop_command(loop, COMMAND_HOLD, FET_CHARGE);
	loop_run(loop, 5 * MICRO);
	EXPECT(loop, loop_truth(loop).conducting == FET_DISCHARGE);
}
