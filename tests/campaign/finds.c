/* What the seeds have found, each in its plainest form. */
#include "bench.h"

SCENARIO(finds, a_chip_that_hears_but_cannot_be_read_is_told_to_open_its_gates, "")
{
	bench_set(bench, "bus=garbled");
	EXPECT_SWITCHES(bench, 0, 1300 * MILLI);
	bench_run(bench, 5 * MICRO);
	EXPECT(bench, bench_truth(bench).conducting == 0);
	bench_set(bench, "bus=ok");
	EXPECT_SWITCHES(bench, GATE_BOTH, 10 * MICRO);
}

Test(finds, a_trip_under_the_limits_of_a_reset_chip_is_no_short)
{
	static const char *const upsets[] = { "afe=reset", "afe=watchdog" };

	for (size_t i = 0; i < COUNT_OF(upsets); i++) {
		struct bench *bench = bench_new(0, "gates.wiring=gpio sim.load_a=40");

		EXPECT_SWITCHES(bench, GATE_BOTH, 5 * MICRO);
		for (int phase = 0; phase < 10; phase++) {
			bench_run(bench, 10 * MICRO + 3 * MILLI * phase);
			bench_set(bench, "%s", upsets[i]);
		}
		EXPECT(bench, bench->tripped == FAULT_BIT(FAULT_AFE));
		bench_free(bench);
	}
}

SCENARIO(finds, a_latched_overvoltage_is_no_failure_when_discharge_returns, "inputs.sensing=none")
{
	bench_set(bench, "cell2_v=4.1");
	bench_run(bench, 6 * MICRO);
	bench_set(bench, "load_a=150");
	EXPECT_SWITCHES(bench, 0, MICRO);
	bench_set(bench, "load_a=0");
	bench_run(bench, 15 * MICRO);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_AFE)));
}

SCENARIO(finds, cells_that_all_read_zero_reach_no_rule, "")
{
	bench_set(bench, "adc=zero");
	EXPECT_SWITCHES(bench, 0, 2 * MICRO);
	bench_run(bench, 10 * MICRO);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_UNDERVOLTAGE)));
}

static void expect_no_newer_than_the_stall(struct bench *bench)
{
	const int64_t *stalled_us = bench->context;
	const struct reading *reading = &bench->status->reading;

	if (reading->time_us > *stalled_us + 700 * MILLI && reading->current_ua > -5 * MICRO &&
	    reading->time_us < *stalled_us + 850 * MILLI)
		cr_assert_fail("an old current passes as new\n%s", bench_story(bench));
}

Test(finds, what_was_read_before_a_stall_does_not_pass_as_new)
{
	for (int transfer = 1; transfer < 20; transfer++) {
		struct bench *bench = bench_new(0, "afe.chip=bq76952");

		EXPECT_SWITCHES(bench, GATE_BOTH, 5 * MICRO);
		int64_t stalled_us = bench->now_us;
		bench_set(bench, "delay_transfer=%d delay_ms=700", transfer);
		bench_set_at(bench, stalled_us + 300 * MILLI, "load_a=10");
		bench->context = &stalled_us;
		bench->watch = expect_no_newer_than_the_stall;
		bench_run(bench, 2 * MICRO);
		bench_free(bench);
	}
}

SCENARIO(finds, status_tells_of_a_chip_without_crc, "sim.crc=off")
{
	EXPECT(bench, bench->status->afe_lacks_crc);
}
