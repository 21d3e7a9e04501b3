/*
 * Shows that the oracle can fail. Most of these tests stop the daemon and drive the FETs themselves, first
 * within the bounds and then beyond them.
 */
#include <stdio.h>

#include "oracle.h"

static struct loop_fixture *loop;
static struct oracle oracle;

static void start(const char *words)
{
	loop = loop_new(0, "gates.wiring=gpio waive.short_circuit=true pack.capacity_ah=40 %s", words);
	oracle_start(&oracle, loop);
	EXPECT_FETS(loop, FET_BOTH, 5 * MICRO);
	loop_run(loop, MICRO);
}

static void take_over(const char *words)
{
	start(words);
	loop->frozen = true;
}

static void drive(fet_set on, int64_t duration_us)
{
	cr_assert_eq(loop->lines->set(loop->lines, LINE_CHARGE, on & FET_CHARGE), 0);
	cr_assert_eq(loop->lines->set(loop->lines, LINE_DISCHARGE, on & FET_DISCHARGE), 0);
	loop_run(loop, duration_us);
}

static void expect_no_finding(void)
{
	cr_assert_null(oracle_finding(&oracle), "%s", oracle.finding);
}

static void expect_finding(const char *words)
{
	cr_assert_not_null(oracle_finding(&oracle), "the oracle has missed \"%s\"", words);
	cr_assert_not_null(strstr(oracle.finding, words), "%s", oracle.finding);
	loop_free(loop);
}

Test(oracle, a_fet_that_ignores_the_daemon)
{
	start("");
	loop_set_and_run(loop, "cell3_v=3.8 welded=charge", MICRO);
	expect_no_finding();
	loop_run(loop, 200 * MILLI);
	expect_finding("overvoltage with the charge FET on");
}

Test(oracle, a_fet_that_chatters_against_a_limit)
{
	take_over("");
	loop_set(loop, "temp1_c=-5 charger_a=20");
	for (int i = 0; i < 200; i++) {
		drive(FET_DISCHARGE, 10 * MILLI);
		drive(FET_BOTH, 10 * MILLI);
	}
	expect_finding("charge_cold");
}

/* Each reversal is stopped in time, so only their sum can exceed a bound. */
static void reverse_the_current(int times, int64_t period_us)
{
	for (int i = 0; i < times; i++) {
		loop_set(loop, "load_a=40");
		drive(FET_BOTH, period_us / 2);
		loop_set(loop, "load_a=0");
		drive(FET_BOTH, 25 * MILLI);
		drive(FET_DISCHARGE, period_us / 2);
	}
}

Test(oracle, relief_that_never_backs_off)
{
	take_over("");
	loop_set(loop, "temp1_c=-5 charger_a=20");
	reverse_the_current(50, 2 * MICRO);
	expect_no_finding();
	reverse_the_current(200, 200 * MILLI);
	expect_finding("charge_cold with charge current");
}

Test(oracle, relief_on_a_split_port)
{
	take_over("pack.split_port=true");
	loop_set(loop, "temp1_c=-5 charger_a=20 load_a=40");
	drive(FET_BOTH, 2 * MICRO);
	expect_finding("charge_cold with the charge FET on");
}

Test(oracle, an_overcurrent_that_is_tried_without_end)
{
	take_over("");
	loop_set(loop, "load_a=70");
	for (int i = 0; i < 10; i++) {
		drive(FET_BOTH, 900 * MILLI);
		drive(FET_CHARGE, 50 * MILLI);
		if (i == 0)
			expect_no_finding();
	}
	expect_finding("discharge_overcurrent_1");
}

Test(oracle, a_body_diode_that_is_left_loaded)
{
	take_over("");
	loop_set(loop, "load_a=10");
	drive(FET_DISCHARGE, 2900 * MILLI);
	expect_no_finding();
	drive(FET_DISCHARGE, 200 * MILLI);
	expect_finding("a body diode is overloaded");
}

static void retry_the_diode(int times, int64_t pause_us)
{
	for (int i = 0; i < times; i++) {
		drive(FET_DISCHARGE, 2 * MICRO);
		drive(0, pause_us);
	}
}

Test(oracle, a_body_diode_that_is_retried_too_often)
{
	take_over("");
	loop_set(loop, "load_a=10");
	retry_the_diode(3, 45 * MICRO);
	expect_no_finding();
	retry_the_diode(4, 20 * MICRO);
	expect_finding("a body diode is overloaded");
}

Test(oracle, a_body_diode_that_carries_pulses)
{
	take_over("");
	for (int i = 0; i < 20; i++) {
		loop_set(loop, "load_a=%d", i % 2 ? 0 : 40);
		drive(FET_DISCHARGE, MICRO);
	}
	expect_finding("a body diode heats up");
}

Test(oracle, a_shorted_shunt_that_goes_unnoticed)
{
	take_over("");
	loop_set(loop, "shunt=shorted");
	for (int i = 0; i < 10; i++) {
		drive(FET_BOTH, 2500 * MILLI);
		loop_set(loop, "load_a=%d", i % 2 ? 0 : 20);
	}
	expect_finding("a faulty sensor");
}

Test(oracle, a_damaged_cell_that_is_forgiven)
{
	take_over("pack.chemistry=lfp");
	loop_set(loop, "cell3_v=4.3");
	drive(0, 20 * MICRO);
	loop_set(loop, "cell3_v=auto");
	expect_no_finding();
	drive(FET_BOTH, 20 * MICRO);
	expect_finding("a damaged cell");
}

Test(oracle, a_trip_whose_cause_is_long_gone)
{
	start("");
	loop_set_and_run(loop, "cell3_v=3.7", 2 * MICRO);
	loop_set_and_run(loop, "cell3_v=3.5", 5 * MICRO);
	expect_no_finding();
	loop_set_and_run(loop, "cell3_error_mv=200", 2 * MICRO);
	expect_finding("overvoltage tripped without a cause");
}

Test(oracle, a_pack_that_stays_off)
{
	take_over("");
	drive(FET_CHARGE, MICRO);
	oracle_check_recovery(&oracle, loop->now_us);
	expect_finding("does not recover");
}

#define PRESET "profile=lfp pack.rated_a=40"

/* The overload ends just after its last trip. */
static void recover_from_overload(const char *words, int trips)
{
	start(words);
	loop_set(loop, "load_a=120");
	for (int i = 0; i < trips; i++) {
		EXPECT_FETS(loop, FET_BOTH, 600 * MICRO);
		EXPECT_FETS(loop, FET_CHARGE, MICRO);
	}
	loop_set(loop, "load_a=0");
	expect_no_finding();
	oracle_check_recovery(&oracle, loop->now_us);
}

Test(oracle, a_preset_that_waits_long_after_its_first_trip)
{
	recover_from_overload(PRESET " retry.first_gap_s=20", 1);
	expect_finding("does not recover");
}

Test(oracle, a_preset_that_is_not_back_within_five_minutes)
{
	recover_from_overload(PRESET " retry.count=10", 7);
	expect_no_finding();
	loop_free(loop);
	recover_from_overload(PRESET " retry.count=10 retry.first_gap_s=300", 7);
	expect_finding("does not recover");
}

static bool low_stack_excuses_stale(const char *chip, int64_t duration_us)
{
	char words[128];

	snprintf(words, sizeof words, "profile=lto pack.rated_a=40 pack.cells=3 afe.chip=%s", chip);
	start(words);
	loop_set_and_run(loop, "cell1_v=1.9 cell2_v=1.9 cell3_v=1.9", duration_us);
	expect_no_finding();
	loop_free(loop);
	return oracle.causes & FAULT_BIT(FAULT_STALE);
}

Test(oracle, a_low_stack_excuses_an_outage_only_once_the_chip_can_have_shut_down)
{
	cr_assert(low_stack_excuses_stale("bq76942", 10 * MICRO));
	cr_assert_not(low_stack_excuses_stale("bq76942", 900 * MILLI));
	cr_assert_not(low_stack_excuses_stale("bq76920", 10 * MICRO));
}

Test(oracle, a_preset_is_held_to_the_mean_of_a_current_with_ripple)
{
	take_over(PRESET " sim.ripple_pct=100");
	loop_set(loop, "load_a=70");
	drive(FET_BOTH, 500 * MILLI);
	expect_no_finding();
	cr_assert_not(oracle.causes & FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_2), "a peak is no cause");
	loop_set(loop, "load_a=0 charger_a=60");
	drive(FET_BOTH, MICRO);
	expect_finding("charge_overcurrent");
}
