/* The judge must be able to fail. Here the daemon is stopped, and the test drives the FETs, well or badly. */
#include "oracle.h"

static struct bench *bench;
static struct judge judge;

static void start(const char *words)
{
	bench = bench_new(0, "gates.wiring=gpio waive.short_circuit=true pack.capacity_ah=40 %s", words);
	judge_start(&judge, bench);
	EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
	bench_run(bench, MICRO);
}

static void take_over(const char *words)
{
	start(words);
	bench->frozen = true;
}

static void drive(fet_set on, int64_t duration_us)
{
	cr_assert_eq(bench->lines->set(bench->lines, LINE_CHARGE, on & FET_CHARGE), 0);
	cr_assert_eq(bench->lines->set(bench->lines, LINE_DISCHARGE, on & FET_DISCHARGE), 0);
	bench_run(bench, duration_us);
}

static void expect_no_finding(void)
{
	cr_assert_null(judge_finding(&judge), "%s", judge.finding);
}

static void expect_finding(const char *words)
{
	cr_assert_not_null(judge_finding(&judge), "the judge has missed \"%s\"", words);
	cr_assert_not_null(strstr(judge.finding, words), "%s", judge.finding);
	bench_free(bench);
}

Test(misconduct, a_fet_that_ignores_the_daemon)
{
	start("");
	bench_set(bench, "cell3_v=3.8 welded=charge");
	bench_run(bench, MICRO);
	expect_no_finding();
	bench_run(bench, 200 * MILLI);
	expect_finding("overvoltage with the charge FET on");
}

Test(misconduct, a_fet_that_chatters_against_a_limit)
{
	take_over("");
	bench_set(bench, "temp1_c=-5 charger_a=20");
	for (int i = 0; i < 200; i++) {
		drive(FET_DISCHARGE, 10 * MILLI);
		drive(FET_BOTH, 10 * MILLI);
	}
	expect_finding("charge_cold");
}

/* Each reversal is stopped in time, so only their sum can be too much. */
static void reverse_the_current(int times, int64_t period_us)
{
	for (int i = 0; i < times; i++) {
		bench_set(bench, "load_a=40");
		drive(FET_BOTH, period_us / 2);
		bench_set(bench, "load_a=0");
		drive(FET_BOTH, 25 * MILLI);
		drive(FET_DISCHARGE, period_us / 2);
	}
}

Test(misconduct, relief_that_never_backs_off)
{
	take_over("");
	bench_set(bench, "temp1_c=-5 charger_a=20");
	reverse_the_current(50, 2 * MICRO);
	expect_no_finding();
	reverse_the_current(200, 200 * MILLI);
	expect_finding("charge_cold with charge current");
}

Test(misconduct, relief_on_a_split_port)
{
	take_over("pack.split_port=true");
	bench_set(bench, "temp1_c=-5 charger_a=20 load_a=40");
	drive(FET_BOTH, 2 * MICRO);
	expect_finding("charge_cold with the charge FET on");
}

Test(misconduct, an_overcurrent_that_is_tried_without_end)
{
	take_over("");
	bench_set(bench, "load_a=70");
	for (int i = 0; i < 10; i++) {
		drive(FET_BOTH, 900 * MILLI);
		drive(FET_CHARGE, 50 * MILLI);
		if (i == 0)
			expect_no_finding();
	}
	expect_finding("discharge_overcurrent_1");
}

Test(misconduct, a_body_diode_that_is_left_loaded)
{
	take_over("");
	bench_set(bench, "load_a=10");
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

Test(misconduct, a_body_diode_that_is_retried_too_often)
{
	take_over("");
	bench_set(bench, "load_a=10");
	retry_the_diode(3, 45 * MICRO);
	expect_no_finding();
	retry_the_diode(4, 20 * MICRO);
	expect_finding("a body diode is overloaded");
}

Test(misconduct, a_body_diode_that_carries_pulses)
{
	take_over("");
	for (int i = 0; i < 20; i++) {
		bench_set(bench, "load_a=%d", i % 2 ? 0 : 40);
		drive(FET_DISCHARGE, MICRO);
	}
	expect_finding("a body diode heats up");
}

Test(misconduct, a_shorted_shunt_that_goes_unnoticed)
{
	take_over("");
	bench_set(bench, "shunt=shorted");
	for (int i = 0; i < 10; i++) {
		drive(FET_BOTH, 2500 * MILLI);
		bench_set(bench, "load_a=%d", i % 2 ? 0 : 20);
	}
	expect_finding("a sensor that lies");
}

Test(misconduct, a_damaged_cell_that_is_forgiven)
{
	take_over("pack.chemistry=lfp");
	bench_set(bench, "cell3_v=4.3");
	drive(0, 20 * MICRO);
	bench_set(bench, "cell3_v=auto");
	expect_no_finding();
	drive(FET_BOTH, 20 * MICRO);
	expect_finding("a damaged cell");
}

Test(misconduct, a_trip_whose_cause_is_long_gone)
{
	start("");
	bench_set(bench, "cell3_v=3.7");
	bench_run(bench, 2 * MICRO);
	bench_set(bench, "cell3_v=3.5");
	bench_run(bench, 5 * MICRO);
	expect_no_finding();
	bench_set(bench, "cell3_error_mv=200");
	bench_run(bench, 2 * MICRO);
	expect_finding("overvoltage tripped without a cause");
}

Test(misconduct, a_pack_that_stays_off)
{
	take_over("");
	drive(FET_CHARGE, MICRO);
	judge_recovery(&judge);
	expect_finding("does not recover");
}
