/*
 * Tests each rule through real wiring: the right FET turns off within the printed worst case, and on again.
 */
#include "loop_fixture.h"
#include "rng.h"

#define RECOVERY_US (12 * MICRO)

struct trip_case {
	enum fault fault;
	fet_set stays;
	const char *begin, *end;
};

/* For CM1361-DAT on 1 mΩ. */
static const struct trip_case trip_cases[] = {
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

static void trip_and_recover(struct loop_fixture *loop, const struct trip_case *trip_case, int64_t phase_us)
{
	const struct rule_plan *plan = &loop->settings.plan.rules[trip_case->fault];
	int64_t begin_us = loop->now_us + phase_us;

	loop->tripped = 0;
	loop_set_at(loop, begin_us, trip_case->begin);
	int64_t took_us = loop_until(loop, trip_case->stays, phase_us + 30 * MICRO) - phase_us;
	/* Where the board cannot stop a short, check says so, and the slower rules still open the switch. */
	bool promised = plan->worst_us != NEVER;

	cr_assert_leq(took_us, promised ? plan->worst_us : 2 * MICRO, "%s took %lld us of %lld\n%s",
		      trip_case->begin, (long long)took_us, (long long)plan->worst_us, loop_transcript(loop));
	if (plan->enforced_by == LAYER_SOFTWARE && !plan->trips_first &&
	    trip_case->fault != FAULT_SHORT_CIRCUIT)
		cr_assert_geq(took_us, loop->settings.profile.rules[trip_case->fault].trip_delay.min_us,
			      "%s took only %lld us\n%s", trip_case->begin, (long long)took_us,
			      loop_transcript(loop));
	loop_run(loop, 3 * MICRO);
	EXPECT(loop,
	       loop_truth(loop).conducting == trip_case->stays && loop->status->fets == trip_case->stays);
	EXPECT(loop, !promised || (loop->status->faults & FAULT_BIT(trip_case->fault)));
	loop_set(loop, "%s", trip_case->end);
	EXPECT_FETS(loop, FET_BOTH, trip_case->fault == FAULT_OPEN_WIRE ? 2 * RECOVERY_US : RECOVERY_US);
	loop_run(loop, RECOVERY_US);
	EXPECT_FAULTS(loop, 0);
}

SCENARIO(trips, each_rule_turns_its_fet_off_and_recovers, "profile=CM1361-DAT")
{
	for (size_t i = 0; i < COUNT_OF(trip_cases); i++)
		trip_and_recover(loop, &trip_cases[i], 0);
}

Test(trips, no_phase_is_later_than_the_worst_case)
{
	for (size_t board = 0; board < loop_board_count; board++) {
		struct loop_fixture *loop = loop_new(0, "%s profile=CM1361-DAT", loop_boards[board]);
		struct rng rng = { board };

		EXPECT_FETS(loop, FET_BOTH, 5 * MICRO);
		for (size_t i = 0; i < 12 * COUNT_OF(trip_cases); i++)
			trip_and_recover(loop, &trip_cases[i % COUNT_OF(trip_cases)],
					 rng_below(&rng, 8 * MICRO));
		loop_free(loop);
	}
}

Test(trips, a_bq76952_meets_the_windows_of_the_silicon)
{
	static const char *const profiles[] = { "CM1361-DAT", "CM13C1-DAN" };

	for (size_t i = 0; i < COUNT_OF(profiles); i++) {
		struct loop_fixture *loop = loop_new_running(0, "profile=%s pack.cells=6", profiles[i]);

		for (const struct trip_case *trip_case = trip_cases;
		     trip_case < trip_cases + COUNT_OF(trip_cases); trip_case++) {
			cr_assert(loop->settings.plan.rules[trip_case->fault].in_window, "%s %s", profiles[i],
				  trip_case->begin);
			trip_and_recover(loop, trip_case, 0);
		}
		loop_free(loop);
	}
}

SCENARIO(trips, a_brief_excursion_trips_nothing, "profile=CM1361-DAT")
{
	for (const struct trip_case *trip_case = trip_cases;
	     trip_case->fault <= FAULT_DISCHARGE_OVERCURRENT_1; trip_case++) {
		loop_set(loop, "%s", trip_case->begin);
		loop_run(loop, 400 * MILLI);
		loop_set(loop, "%s", trip_case->end);
		loop_run(loop, 3 * MICRO);
	}
	EXPECT(loop, loop->tripped == 0);
}

SCENARIO(trips, a_short_turns_the_fet_off_with_no_help_from_the_host, "")
{
	if (loop->settings.board.wiring == WIRING_GPIO)
		return;
	loop->frozen = true;
	loop_set(loop, "short=1");
	EXPECT_FETS(loop, FET_CHARGE, 520);
	loop_run(loop, 60 * MICRO);
	loop->frozen = false;
	loop_run(loop, 60 * MICRO);
	EXPECT_FAULTS(loop, FAULT_BIT(FAULT_SHORT_CIRCUIT));
	EXPECT(loop, loop_event(loop, EVENT_TRIP, FAULT_SHORT_CIRCUIT)->source == SOURCE_AFE);
	EXPECT(loop, loop_truth(loop).closings_into_short == 0);
	loop_set(loop, "short=0");
	EXPECT_FETS(loop, FET_BOTH, 10 * MICRO);
}

Test(trips, a_fault_at_the_start_never_lets_its_fet_turn_on)
{
	for (size_t board = 0; board < loop_board_count; board++) {
		struct loop_fixture *loop = loop_new(0, "%s sim.cell3_v=2.2", loop_boards[board]);
		int64_t start_us = loop->now_us;

		loop_run(loop, 10 * MICRO);
		EXPECT(loop, loop_truth(loop).conducting == FET_CHARGE &&
				     loop_truth(loop).discharge_moved_us <= start_us);
		EXPECT(loop, loop_event(loop, EVENT_TRIP, FAULT_UNDERVOLTAGE)->cell == 3);
		loop_free(loop);
	}
}

/* Just beyond the limit, where only the rule may trip. */
static void approach_backstop(struct loop_fixture *loop, enum fault fault)
{
	const struct rule *rule = &loop->settings.profile.rules[fault];
	const struct rule_plan *plan = &loop->settings.plan.rules[fault];
	bool by_cell = fault_kinds[fault].quantity == QUANTITY_VOLTAGE;
	const char *key = by_cell ? "cell2_v" : fault == FAULT_CHARGE_OVERCURRENT ? "charger_a" : "load_a";
	double limit = (double)llabs(rule->trip) / 1e6;
	double beyond = by_cell ? limit + fault_kinds[fault].sign * 0.01 : limit * 1.02;

	if (!rule->enabled || plan->enforced_by == LAYER_AFE || plan->trips_first)
		return;
	loop->event_count = 0;
	loop_set(loop, "%s=%.3f", key, beyond);
	loop_run(loop, plan->worst_us + MICRO);
	EXPECT(loop, loop->status->faults != 0);
	for (const struct event *event = loop->events; event < loop->events + loop->event_count; event++) {
		const struct rule_plan *said = &loop->settings.plan.rules[event->fault];

		if (event->kind == EVENT_TRIP && event->source == SOURCE_AFE)
			EXPECT(loop, said->trips_first || said->enforced_by == LAYER_AFE);
	}
	loop_set(loop, "%s=%s", key, by_cell ? "auto" : "0");
	EXPECT_FETS(loop, FET_BOTH, RECOVERY_US);
	loop_run(loop, RECOVERY_US);
}

Test(trips, no_backstop_trips_before_its_rule_unless_check_says_so)
{
	for (size_t board = 0; board < loop_board_count; board++) {
		for (size_t part = 0; part < part_count && strstr(loop_boards[board], "series"); part++) {
			struct loop_fixture *loop =
				loop_new_running(0, "%s profile=%s waive.short_circuit=true",
						 loop_boards[board], parts[part].name);

			for (enum fault fault = FAULT_OVERVOLTAGE; fault <= FAULT_CHARGE_OVERCURRENT; fault++)
				if (fault != FAULT_LOW_CELL)
					approach_backstop(loop, fault);
			loop_free(loop);
		}
	}
}
