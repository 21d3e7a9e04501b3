/* Behind a mains inverter, the current swings at twice the mains frequency. The rules judge its mean. */
#include <math.h>

#include "loop_fixture.h"
#include "rng.h"

static void set_random_ripple(struct bench *bench, struct dice *dice, int most_pct)
{
	/* A frequency of exactly 50 or 60 Hz locks the polls to one phase, and one close to it drifts slowly.
	 */
	static const double offsets_hz[] = { 0, 0, -0.02, 0.02, -0.5, 0.5, -0.23, 0.37 };

	bench_set(bench, "ripple_pct=%d mains_hz=%.2f",
		  roll(dice, 3) ? (int)roll(dice, most_pct + 1) : most_pct,
		  (roll(dice, 2) ? 50 : 60) + PICK(dice, offsets_hz));
	bench_run(bench, roll(dice, 300 * MILLI));
}

static const struct level {
	enum fault fault;
	const char *key;
	fet_set stays;
	int most_pct; /* of ripple, for the peaks to stay under the next level */
} levels[] = {
	{ FAULT_DISCHARGE_OVERCURRENT_1, "load_a", FET_CHARGE, 100 },
	{ FAULT_DISCHARGE_OVERCURRENT_2, "load_a", FET_CHARGE, 70 },
	{ FAULT_CHARGE_OVERCURRENT, "charger_a", FET_DISCHARGE, 100 },
};

static void set_share(struct bench *bench, const struct level *level, double share)
{
	bench_set(bench, "%s=%.2f", level->key,
		  fabs((double)bench->settings.profile.rules[level->fault].trip) / 1e6 * share);
}

static void try_level(struct bench *bench, const struct level *level, struct dice *dice)
{
	const struct rule_plan *plan = &bench->settings.plan.rules[level->fault];
	/* `check` warns where a comparator is stricter than its rule. */
	bool is_exact = !plan->armed ||
			llabs(plan->level) > llabs(bench->settings.profile.rules[level->fault].trip) * 9 / 10;

	bench->tripped = 0;
	set_random_ripple(bench, dice, level->most_pct);
	if (is_exact && roll(dice, 2)) {
		set_share(bench, level, 0.9);
		bench_run(bench, level->fault == FAULT_DISCHARGE_OVERCURRENT_2 ? 400 * MILLI : 10 * MICRO);
		EXPECT(bench, bench->tripped == 0);
	}
	set_share(bench, level, 1.1);
	EXPECT_SWITCHES(bench, level->stays, plan->ripple_worst_us);
	set_share(bench, level, 0);
	EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
	bench_run(bench, 12 * MICRO);
}

Test(ripple, a_mean_a_tenth_over_a_limit_trips_in_the_printed_time_and_a_tenth_under_never)
{
	static const char *const variants[] = { "", "sim.crc=off", "afe.bus_hz=50000", "profile=CM13C1-GAN" };

	for (size_t i = 0; i < bench_board_count * COUNT_OF(variants); i++) {
		struct bench *bench = bench_new(0, "%s %s", bench_boards[i / COUNT_OF(variants)],
						variants[i % COUNT_OF(variants)]);
		struct dice dice = { i };

		EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
		for (size_t turn = 0; turn < 6 * COUNT_OF(levels); turn++)
			try_level(bench, &levels[turn % COUNT_OF(levels)], &dice);
		bench_free(bench);
	}
}

Test(ripple, the_first_overcurrent_level_keeps_its_window)
{
	static const char *const loads[] = { "load_a=85 ripple_pct=70 mains_hz=60",
					     "load_a=65 ripple_pct=40 mains_hz=60",
					     "load_a=55 ripple_pct=100 mains_hz=50",
					     "load_a=55 ripple_pct=100 mains_hz=50.5" };
	struct bench *bench = bench_new(0, "gates.wiring=series");
	struct dice dice = { 1 };

	for (size_t i = 0; i < 10 * COUNT_OF(loads); i++) {
		bench_run(bench, 12 * MICRO + roll(&dice, MICRO));
		bench_set(bench, "%s", loads[i % COUNT_OF(loads)]);
		int64_t took_us = bench_until(bench, FET_CHARGE, 1500 * MILLI);
		EXPECT(bench, took_us != NEVER && took_us >= 500 * MILLI);
		bench_set(bench, "load_a=0");
	}
	EXPECT(bench, bench->tripped == FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_1));
	bench_free(bench);
}

/* A busy host is late now and then, also between the conversions that tell ripple from a step. */
Test(ripple, late_transfers_do_not_restart_a_delay)
{
	struct bench *bench = bench_new(0, "sim.ripple_pct=100");
	struct dice dice = { 2 };

	for (int turn = 0; turn < 100; turn++) {
		bench_run(bench, 12 * MICRO + roll(&dice, MICRO));
		bench_set(bench, "load_a=55");
		for (int64_t end_us = bench->now_us + 1400 * MILLI; bench->now_us < end_us;) {
			bench_set(bench, "delay_transfer=%d delay_ms=%d", 1 + (int)roll(&dice, 8),
				  2 + (int)roll(&dice, 9));
			bench_run(bench, 50 * MILLI);
		}
		EXPECT(bench, bench_truth(bench).conducting == FET_CHARGE);
		bench_set(bench, "load_a=0");
	}
	bench_free(bench);
}

Test(ripple, a_stalled_adc_does_not_turn_one_sample_into_the_mean)
{
	struct bench *bench = bench_new(0, "sim.ripple_pct=100 sim.load_a=35");

	for (int turn = 0; turn < 60; turn++) {
		bench_run(bench, 5 * MICRO + 1300 * turn);
		bench_set(bench, "adc=frozen");
		bench_run(bench, MICRO);
		bench_set(bench, "adc=ok");
	}
	EXPECT(bench, !(bench->tripped & CURRENT_FAULTS));
	bench_free(bench);
}

static void chop(struct bench *bench, const char *key, int current_a, int on_ms, int off_ms)
{
	for (int64_t end_us = bench->now_us + 60 * MICRO; bench->now_us < end_us && !bench->tripped;) {
		bench_set(bench, "%s=%d", key, current_a);
		bench_run(bench, on_ms * MILLI);
		bench_set(bench, "%s=0", key);
		bench_run(bench, off_ms * MILLI);
	}
}

Test(ripple, a_chopped_current_trips_by_its_mean)
{
	struct bench *bench = bench_new(0, "gates.wiring=series");

	chop(bench, "load_a", 95, 500, 500);
	chop(bench, "charger_a", 45, 100, 100);
	EXPECT(bench, bench->tripped == 0);
	chop(bench, "load_a", 95, 800, 50);
	EXPECT(bench, bench->tripped == FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_1));
	for (int i = 0; i < 3; i++) {
		bench->tripped = 0;
		chop(bench, "load_a", 95, 800, 50);
	}
	EXPECT(bench, bench->status->fault[FAULT_DISCHARGE_OVERCURRENT_1].locked_out);
	bench_command(bench, COMMAND_CLEAR, 0);
	EXPECT_SWITCHES(bench, FET_BOTH, 2 * MICRO);
	bench->tripped = 0;
	chop(bench, "charger_a", 100, 200, 100);
	EXPECT(bench, bench->tripped == FAULT_BIT(FAULT_CHARGE_OVERCURRENT));
	bench_free(bench);
}

SCENARIO(ripple, the_published_charge_limit_trips_nothing, "sim.ripple_pct=100")
{
	bench_set(bench, "charger_a=20");
	for (int i = 0; i < 10; i++)
		bench_run(bench, MICRO + 1100), bench_set(bench, "mains_hz=%.2f", 50 + 0.01 * i);
	EXPECT(bench, bench->tripped == 0);
}

static void expect_the_mean(struct bench *bench)
{
	int64_t mean_ua = *(const int64_t *)bench->context;
	int64_t shown_ua = bench->status->reading.current_ua;

	if (llabs(shown_ua - mean_ua) > llabs(mean_ua) / 50)
		cr_assert_fail("%.3f A for %.3f A, with a ripple of %.3f A\n%s", (double)shown_ua / 1e6,
			       (double)mean_ua / 1e6, (double)bench_truth(bench).ripple_ua / 1e6,
			       bench_story(bench));
}

Test(ripple, status_is_within_2_percent_of_the_mean)
{
	static const int means_a[] = { -80, -5, 60, -170 };

	for (size_t board = 0; board < bench_board_count; board += 4) {
		struct bench *bench =
			bench_new(0, "%s pack.shunt_mohm=0.25 pack.capacity_ah=2000", bench_boards[board]);
		struct dice dice = { board };

		EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
		for (int i = 0; i < 40; i++) {
			int mean_a = PICK(&dice, means_a);
			int64_t mean_ua = mean_a * MICRO;

			bench->watch = NULL;
			bench_set(bench, "load_a=%d charger_a=%d", mean_a < 0 ? -mean_a : 0,
				  mean_a > 0 ? mean_a : 0);
			if (i == 0)
				bench_set(bench, "ripple_pct=80 mains_hz=49.98");
			else
				set_random_ripple(bench, &dice, i % 4 ? 100 : 4);
			bench_run(bench, MICRO);
			bench->context = &mean_ua;
			bench->watch = expect_the_mean;
			bench_run(bench, i == 0 ? 30 * MICRO : 5 * MICRO);
		}
		bench->watch = NULL;
		EXPECT(bench, bench->tripped == 0);
		bench_free(bench);
	}
}

Test(ripple, is_no_broken_wire_and_hides_none)
{
	for (size_t board = 0; board < bench_board_count; board += 2) {
		struct bench *bench =
			bench_new(0, "%s pack.shunt_mohm=0.25 sim.cell2_mohm=2.5", bench_boards[board]);
		const struct timing_plan *plan = &bench->settings.plan;
		struct dice dice = { board };

		for (int i = 0; i < 8; i++) {
			int wire = i % 2 ? bench->settings.board.cell_count
					 : 1 + (int)roll(&dice, bench->settings.board.cell_count);

			EXPECT_SWITCHES(bench, FET_BOTH, 30 * MICRO);
			bench->tripped = 0;
			bench_set(bench, "load_a=100 soc_pct=60");
			set_random_ripple(bench, &dice, 100);
			bench_run(bench, 30 * MICRO);
			EXPECT(bench, bench->tripped == 0);
			bench_set(bench, "wire%d=open", wire);
			EXPECT_SWITCHES(bench, 0,
					plan->rules[FAULT_OPEN_WIRE].worst_us +
						min64(plan->open_wire_lag_us, 3 * MICRO));
			bench_run(bench, 5 * MICRO);
			EXPECT(bench, bench->tripped & FAULT_BIT(FAULT_OPEN_WIRE));
			bench_set(bench, "wire%d=ok load_a=0", wire);
		}
		bench_free(bench);
	}
}

SCENARIO(ripple, a_welded_switch_is_found, "sim.ripple_pct=100")
{
	for (int i = 0; i < 3; i++) {
		bench_set(bench, "welded=discharge load_a=10 mains_hz=%s",
			  i == 0   ? "50"
			  : i == 1 ? "60"
				   : "49.9");
		bench_command(bench, COMMAND_HOLD, FET_DISCHARGE);
		bench_run(bench, 3 * MICRO);
		EXPECT(bench, bench->status->faults & FAULT_BIT(FAULT_GATE_STUCK) ||
				      bench_truth(bench).current_ua == 0);
		bench_set(bench, "welded=none");
		bench_command(bench, COMMAND_RESUME, FET_BOTH);
		bench_command(bench, COMMAND_CLEAR, 0);
		EXPECT_SWITCHES(bench, FET_BOTH, 2 * MICRO);
	}
	EXPECT(bench, bench->tripped & FAULT_BIT(FAULT_GATE_STUCK));
}
