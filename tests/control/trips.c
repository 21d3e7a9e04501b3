/* Each rule through real wiring: the right switch opens within the printed worst case, and closes again. */
#include "loop_fixture.h"
#include "rng.h"

#define RECOVERY_US (12 * MICRO)

struct upset {
	enum fault fault;
	fet_set stays;
	const char *begin, *end;
};

/* For CM1361-DAT on 1 mΩ. */
static const struct upset upsets[] = {
	{ FAULT_OVERVOLTAGE, FET_DISCHARGE, "cell1_v=4.26", "cell1_v=auto" },
	{ FAULT_OVERVOLTAGE, FET_DISCHARGE, "cell5_v=4.4", "cell5_v=auto" },
	{ FAULT_UNDERVOLTAGE, FET_CHARGE, "cell2_v=2.68", "cell2_v=auto" },
	{ FAULT_DISCHARGE_OVERCURRENT_1, FET_CHARGE, "load_a=60", "load_a=0" },
	{ FAULT_DISCHARGE_OVERCURRENT_2, FET_CHARGE, "load_a=150", "load_a=0" },
	{ FAULT_SHORT_CIRCUIT, FET_CHARGE, "short=1", "short=0" },
	{ FAULT_CHARGE_OVERCURRENT, FET_DISCHARGE, "charger_a=30", "charger_a=0" },
	{ FAULT_CHARGE_COLD, FET_DISCHARGE, "temp1_c=-5", "temp1_c=25" },
	{ FAULT_CHARGE_HOT, FET_DISCHARGE, "temp1_c=55", "temp1_c=25" },
	{ FAULT_DISCHARGE_HOT, 0, "temp1_c=75", "temp1_c=25" },
	{ FAULT_DISCHARGE_COLD, 0, "temp1_c=-25", "temp1_c=25" },
	{ FAULT_THERMISTOR, 0, "temp1_c=open", "temp1_c=25" },
	{ FAULT_OPEN_WIRE, 0, "wire3=open", "wire3=ok" },
};

static void trip_and_recover(struct bench *bench, const struct upset *upset, int64_t phase_us)
{
	const struct rule_plan *plan = &bench->settings.plan.rules[upset->fault];
	int64_t begin_us = bench->now_us + phase_us;

	bench->tripped = 0;
	bench_set_at(bench, begin_us, upset->begin);
	int64_t took_us = bench_until(bench, upset->stays, phase_us + 30 * MICRO) - phase_us;
	/* Where the board cannot stop a short, check says so, and the slower rules still open the switch. */
	bool promised = plan->worst_us != NEVER;

	cr_assert_leq(took_us, promised ? plan->worst_us : 2 * MICRO, "%s took %lld us of %lld\n%s",
		      upset->begin, (long long)took_us, (long long)plan->worst_us, bench_story(bench));
	if (plan->enforced_by == LAYER_SOFTWARE && !plan->trips_first && upset->fault != FAULT_SHORT_CIRCUIT)
		cr_assert_geq(took_us, bench->settings.profile.rules[upset->fault].trip_delay.min_us,
			      "%s took only %lld us\n%s", upset->begin, (long long)took_us,
			      bench_story(bench));
	bench_run(bench, 3 * MICRO);
	EXPECT(bench, bench_truth(bench).conducting == upset->stays && bench->status->fets == upset->stays);
	EXPECT(bench, !promised || (bench->status->faults & FAULT_BIT(upset->fault)));
	bench_set(bench, "%s", upset->end);
	EXPECT_SWITCHES(bench, FET_BOTH, upset->fault == FAULT_OPEN_WIRE ? 2 * RECOVERY_US : RECOVERY_US);
	bench_run(bench, RECOVERY_US);
	EXPECT_FAULTS(bench, 0);
}

SCENARIO(trips, each_rule_opens_its_switch_and_recovers, "profile=CM1361-DAT")
{
	for (size_t i = 0; i < COUNT_OF(upsets); i++)
		trip_and_recover(bench, &upsets[i], 0);
}

Test(trips, no_phase_is_later_than_the_worst_case)
{
	for (size_t board = 0; board < bench_board_count; board++) {
		struct bench *bench = bench_new(0, "%s profile=CM1361-DAT", bench_boards[board]);
		struct dice dice = { board };

		EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
		for (size_t i = 0; i < 12 * COUNT_OF(upsets); i++)
			trip_and_recover(bench, &upsets[i % COUNT_OF(upsets)], roll(&dice, 8 * MICRO));
		bench_free(bench);
	}
}

Test(trips, a_bq76952_meets_the_windows_of_the_silicon)
{
	static const char *const profiles[] = { "CM1361-DAT", "CM13C1-DAN" };

	for (size_t i = 0; i < COUNT_OF(profiles); i++) {
		struct bench *bench = bench_new_on(0, "profile=%s pack.cells=6", profiles[i]);

		for (const struct upset *upset = upsets; upset < upsets + COUNT_OF(upsets); upset++) {
			cr_assert(bench->settings.plan.rules[upset->fault].in_window, "%s %s", profiles[i],
				  upset->begin);
			trip_and_recover(bench, upset, 0);
		}
		bench_free(bench);
	}
}

SCENARIO(trips, a_brief_excursion_trips_nothing, "profile=CM1361-DAT")
{
	for (const struct upset *upset = upsets; upset->fault <= FAULT_DISCHARGE_OVERCURRENT_1; upset++) {
		bench_set(bench, "%s", upset->begin);
		bench_run(bench, 400 * MILLI);
		bench_set(bench, "%s", upset->end);
		bench_run(bench, 3 * MICRO);
	}
	EXPECT(bench, bench->tripped == 0);
}

SCENARIO(trips, a_short_opens_the_switch_with_no_help_from_the_host, "")
{
	if (bench->settings.board.wiring == WIRING_GPIO)
		return;
	bench->frozen = true;
	bench_set(bench, "short=1");
	EXPECT_SWITCHES(bench, FET_CHARGE, 520);
	bench_run(bench, 60 * MICRO);
	bench->frozen = false;
	bench_run(bench, 60 * MICRO);
	EXPECT_FAULTS(bench, FAULT_BIT(FAULT_SHORT_CIRCUIT));
	EXPECT(bench, bench_event(bench, EVENT_TRIP, FAULT_SHORT_CIRCUIT)->source == SOURCE_AFE);
	EXPECT(bench, bench_truth(bench).closings_into_short == 0);
	bench_set(bench, "short=0");
	EXPECT_SWITCHES(bench, FET_BOTH, 10 * MICRO);
}

Test(trips, a_fault_at_the_start_never_lets_its_switch_close)
{
	for (size_t board = 0; board < bench_board_count; board++) {
		struct bench *bench = bench_new(0, "%s sim.cell3_v=2.2", bench_boards[board]);
		int64_t start_us = bench->now_us;

		bench_run(bench, 10 * MICRO);
		EXPECT(bench, bench_truth(bench).conducting == FET_CHARGE &&
				      bench_truth(bench).discharge_moved_us <= start_us);
		EXPECT(bench, bench_event(bench, EVENT_TRIP, FAULT_UNDERVOLTAGE)->cell == 3);
		bench_free(bench);
	}
}

/* Just beyond the limit, where only the rule may trip. */
static void tempt_backstop(struct bench *bench, enum fault fault)
{
	const struct rule *rule = &bench->settings.profile.rules[fault];
	const struct rule_plan *plan = &bench->settings.plan.rules[fault];
	bool by_cell = fault_kinds[fault].quantity == QUANTITY_VOLTAGE;
	const char *key = by_cell ? "cell2_v" : fault == FAULT_CHARGE_OVERCURRENT ? "charger_a" : "load_a";
	double limit = (double)llabs(rule->trip) / 1e6;
	double beyond = by_cell ? limit + fault_kinds[fault].sign * 0.01 : limit * 1.02;

	if (!rule->enabled || plan->enforced_by == LAYER_AFE || plan->trips_first)
		return;
	bench->event_count = 0;
	bench_set(bench, "%s=%.3f", key, beyond);
	bench_run(bench, plan->worst_us + MICRO);
	EXPECT(bench, bench->status->faults != 0);
	for (const struct event *event = bench->events; event < bench->events + bench->event_count; event++) {
		const struct rule_plan *said = &bench->settings.plan.rules[event->fault];

		if (event->kind == EVENT_TRIP && event->source == SOURCE_AFE)
			EXPECT(bench, said->trips_first || said->enforced_by == LAYER_AFE);
	}
	bench_set(bench, "%s=%s", key, by_cell ? "auto" : "0");
	EXPECT_SWITCHES(bench, FET_BOTH, RECOVERY_US);
	bench_run(bench, RECOVERY_US);
}

Test(trips, no_backstop_trips_before_its_rule_unless_check_says_so)
{
	for (size_t board = 0; board < bench_board_count; board++) {
		for (size_t part = 0; part < part_count && strstr(bench_boards[board], "series"); part++) {
			struct bench *bench = bench_new_on(0, "%s profile=%s waive.short_circuit=true",
							   bench_boards[board], parts[part].name);

			for (enum fault fault = FAULT_OVERVOLTAGE; fault <= FAULT_CHARGE_OVERCURRENT; fault++)
				if (fault != FAULT_LOW_CELL)
					tempt_backstop(bench, fault);
			bench_free(bench);
		}
	}
}
