/* Tests the timing plan: the poll periods, the comparators' settings and the warnings. */

#include "driver_fixture.h"

static struct warning_list warnings;

static struct timing_plan plan_of(const struct board *board, const struct profile *profile)
{
	warnings.count = 0;
	return timing_plan_make(&(struct timing_plan_request){ board, profile, .watchdog_s = 2 }, &warnings);
}

/* Returns whether something else turns the FET off before this comparator can, even at its worst. */
static bool is_preempted(const struct profile *profile, const struct timing_plan *plan, enum fault fault)
{
	const struct rule_plan *backstop = &plan->rules[fault];
	bool current = fault_kinds[fault].quantity == QUANTITY_CURRENT;
	int64_t size = llabs(backstop->level);
	int64_t error = !current	     ? 25000
			: size < 20 * MICRO  ? 2 * MICRO
			: size <= 56 * MICRO ? 4 * MICRO
					     : 5 * MICRO;

	for (enum fault other = 0; other < RULE_COUNT; other++) {
		const struct rule_plan *first = &plan->rules[other];
		bool related = other == fault || (DISCHARGE_CURRENT_FAULTS & FAULT_BIT(fault) &&
						  DISCHARGE_CURRENT_FAULTS & FAULT_BIT(other));
		int64_t margin = fault_kinds[fault].sign * (backstop->level - profile->rules[other].trip);

		if (related && first->worst_us < backstop->delay_us &&
		    margin >= (first->enforced_by == LAYER_AFE ? 0 : error))
			return true;
	}
	return false;
}

static void check_rule(const struct board *board, const struct profile *profile,
		       const struct timing_plan *plan, enum fault fault)
{
	const struct rule *rule = &profile->rules[fault];
	const struct rule_plan *planned = &plan->rules[fault];
	bool never_laxer = fault_kinds[fault].sign * (planned->level - rule->trip) <= 0 &&
			   planned->delay_us <= rule->trip_delay.typical_us;

	if (planned->enforced_by == LAYER_AFE)
		assert_that(board->wiring != WIRING_GPIO && planned->armed && never_laxer);
	else if (planned->armed && !(board->wiring == WIRING_GPIO && never_laxer))
		cr_assert(planned->trips_first ? has_warning(&warnings, "trip first")
					       : is_preempted(profile, plan, fault),
			  "%s of %s", fault_kinds[fault].name, test_variant);
	if (rule->trip_delay.max_us)
		assert_that(planned->in_window == (planned->worst_us <= rule->trip_delay.max_us));
	if (!planned->in_window)
		assert_that(has_warning(&warnings, fault == FAULT_SHORT_CIRCUIT ? "short circuit"
										: fault_kinds[fault].name));
	if (fault <= FAULT_LOW_CELL)
		assert_that(rule->trip_delay.typical_us - plan->cells_age_us >= rule->trip_delay.min_us);
}

Test(plan, no_comparator_is_laxer_or_first_without_a_warning)
{
	for (size_t part = 0; part < part_count; part++) {
		for (int variant = 0; variant < 16; variant++) {
			struct board board = plain_board(variant & 4 ? CHIP_BQ76942 : CHIP_BQ76952, 6);
			struct profile profile = profile_on(&board, parts[part].name);

			board.wiring = variant % 4;
			board.bus_hz = variant & 8 ? 10000 : 100000;
			struct timing_plan plan = plan_of(&board, &profile);
			test_variant = parts[part].name;
			for (enum fault fault = 0; fault < RULE_COUNT; fault++)
				if (profile.rules[fault].enabled)
					check_rule(&board, &profile, &plan, fault);
				else
					assert_that(!plan.rules[fault].armed);
		}
	}
}

Test(plan, every_part_keeps_its_voltage_and_current_windows_with_the_chip_in_the_path)
{
	for (size_t part = 0; part < part_count; part++) {
		for (enum wiring wiring = WIRING_AFE; wiring <= WIRING_FETOFF; wiring++) {
			struct board board = plain_board(CHIP_BQ76952, 16);
			struct profile profile = profile_on(&board, parts[part].name);

			board.wiring = wiring;
			struct timing_plan plan = plan_of(&board, &profile);
			for (enum fault fault = 0; fault <= FAULT_CHARGE_OVERCURRENT; fault++)
				cr_assert(!profile.rules[fault].enabled || (plan.rules[fault].in_window &&
									    !plan.rules[fault].trips_first),
					  "%s of %s", fault_kinds[fault].name, parts[part].name);
		}
	}
}

Test(plan, a_cm1361_is_polled_lightly_and_lands_near_typical)
{
	struct board board = plain_board(CHIP_BQ76952, 16);
	struct profile profile = profile_on(&board, "CM1361-DAT");

	board.wiring = WIRING_SERIES;
	struct timing_plan plan = plan_of(&board, &profile);
	cr_expect_eq(plan.poll_us[QUANTITY_CURRENT], 20 * MILLI);
	cr_expect_leq(plan.rules[FAULT_OVERVOLTAGE].worst_us, 1100 * MILLI);
	cr_expect_geq(MICRO - plan.cells_age_us, 900 * MILLI);
	cr_expect(plan.joins_slow_reads);
	cr_expect(plan.rules[FAULT_CHARGE_COLD].in_window);
	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		cr_expect_eq(plan.rules[fault].enforced_by == LAYER_AFE, fault == FAULT_SHORT_CIRCUIT);
	cr_expect_eq(plan.rules[FAULT_SHORT_CIRCUIT].level, -200 * MICRO);
	cr_expect_eq(plan.rules[FAULT_SHORT_CIRCUIT].delay_us, 270);
	/* The chip cannot wait a second, so this backstop stands behind the next level. */
	cr_expect_lt(plan.rules[FAULT_DISCHARGE_OVERCURRENT_1].level, -105 * MICRO);
}

Test(plan, gpio_wiring_meets_the_cm13c1s_tight_window_but_stops_no_short)
{
	struct board board = plain_board(CHIP_BQ76952, 12);
	struct profile profile = profile_on(&board, "CM13C1-DAN");

	board.wiring = WIRING_GPIO;
	struct timing_plan plan = plan_of(&board, &profile);
	cr_expect(plan.rules[FAULT_DISCHARGE_OVERCURRENT_2].in_window);
	cr_expect(plan.rules[FAULT_SHORT_CIRCUIT].armed && !plan.rules[FAULT_SHORT_CIRCUIT].in_window);
	cr_expect_eq(plan.rules[FAULT_BOARD_HOT].worst_us, NEVER);
	cr_expect(has_warning(&warnings, "GPIO alone cannot stop a short") &&
		  has_warning(&warnings, "board_hot never trips"));
	cr_expect(has_warning(&warnings, "cannot tell whether a load") &&
		  has_warning(&warnings, "degrees off") && has_warning(&warnings, "no watchdog"));
}

Test(plan, the_chip_takes_what_is_too_fast_or_beyond_the_readings)
{
	struct board board = plain_board(CHIP_BQ76952, 4);
	struct profile profile = profile_on(&board, "CM1041-DS");
	struct timing_plan plan = plan_of(&board, &profile);

	cr_expect_eq(plan.rules[FAULT_DISCHARGE_OVERCURRENT_1].enforced_by, LAYER_SOFTWARE);
	cr_expect_eq(plan.rules[FAULT_DISCHARGE_OVERCURRENT_2].enforced_by, LAYER_AFE);
	cr_expect_eq(plan.rules[FAULT_CHARGE_OVERCURRENT].enforced_by, LAYER_AFE);
	cr_expect(has_warning(&warnings, "charge_hot cannot meet its delay of 10 ms"));
}

Test(plan, says_where_a_comparator_cannot_follow_a_changed_limit)
{
	struct board board = plain_board(CHIP_BQ76952, 6);
	struct profile profile = profile_on(&board, "CM1361-DAT");

	profile.rules[FAULT_CHARGE_OVERCURRENT].trip_delay = (struct delay){ .typical_us = 2 * MICRO };
	profile.rules[FAULT_SHORT_CIRCUIT].trip = -240 * MICRO;
	struct timing_plan plan = plan_of(&board, &profile);
	cr_expect(plan.rules[FAULT_CHARGE_OVERCURRENT].trips_first &&
		  has_warning(&warnings, "trip first on charge_overcurrent"));
	cr_expect_eq(plan.rules[FAULT_CHARGE_OVERCURRENT].level, 124 * MICRO);
	cr_expect(has_warning(&warnings, "short_circuit trips at 200 A, not 240 A"));

	profile.rules[FAULT_SHORT_CIRCUIT].trip = -5 * MICRO;
	plan = plan_of(&board, &profile);
	cr_expect(!plan.rules[FAULT_SHORT_CIRCUIT].in_window &&
		  has_warning(&warnings, "cannot stop a short circuit below 10 A"));
}

Test(plan, a_bq769x0_is_said_to_find_no_charger)
{
	struct board board = plain_board(CHIP_BQ76940, 12);
	struct profile profile = profile_on(&board, "CM1361-DAT");

	board.sensing = SENSING_AFE;
	plan_of(&board, &profile);
	cr_expect(has_warning(&warnings, "cannot tell whether a charger is attached"));
}

Test(plan, a_long_delay_is_told_in_plain_digits)
{
	struct board board = plain_board(CHIP_BQ76952, 6);
	struct profile profile = profile_on(&board, "CM1361-DAT");

	profile.rules[FAULT_OVERVOLTAGE].trip_delay = (struct delay){ .typical_us = 3600 * MICRO };
	plan_of(&board, &profile);
	cr_expect(has_warning(&warnings, "the rule is 4.25 V for 3600 s."));
}
