/* What a log cannot show: unknown values, and the live daemon's orders. The worked traces are in
 * tests/replay. */
#include "test_pack.h"

static struct test_pack in_overcurrent(const char *part)
{
	struct test_pack pack = pack_running(part);

	pack.reading.current_ua = -150 * MICRO;
	pack.reading.load = PRESENT;
	pack_hold(&pack, 200 * MILLI);
	pack.reading.current_ua = 0;
	cr_assert_eq(pack.rules.faults, FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_2));
	return pack;
}

Test(rules, fets_are_off_until_the_first_reading)
{
	struct test_pack pack = pack_make("CM1361-DAT");

	cr_assert_eq(rules_step(&pack.rules, &pack.profile, MICRO, NULL,
				&(struct event_sink){ pack_record_event, &pack }),
		     NEVER);
	cr_assert_eq(pack.rules.fets, 0);
}

Test(rules, tell_their_next_deadline)
{
	struct test_pack pack = pack_running("CM1041-DS");
	const struct event_sink sink = { pack_record_event, &pack };

	cr_assert_eq(rules_step(&pack.rules, &pack.profile, 2 * MICRO, &pack.reading, &sink), NEVER);
	pack.reading.cell_uv[0] = 4300 * MILLI;
	cr_assert_eq(rules_step(&pack.rules, &pack.profile, 3 * MICRO, &pack.reading, &sink), 4 * MICRO);
}

Test(rules, the_age_of_the_cells_shortens_only_their_trips)
{
	struct test_pack pack = pack_running("CM1361-DAT");

	pack.reading.cells_age_us = 60 * MILLI;
	pack.reading.cell_uv[0] = 4300 * MILLI;
	pack.reading.current_ua = 30 * MICRO;
	pack_hold(&pack, 2 * MICRO);
	pack.reading.cell_uv[0] = 3300 * MILLI;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.tripped_us[FAULT_OVERVOLTAGE], 1940 * MILLI);
	cr_assert_eq(pack.tripped_us[FAULT_CHARGE_OVERCURRENT], 1256 * MILLI);
	cr_assert_eq(pack.released_us[FAULT_OVERVOLTAGE], 3256 * MILLI);
}

Test(rules, an_unknown_load_releases_only_when_waived)
{
	struct test_pack pack = in_overcurrent("CM1361-DAT");

	pack.reading.load = UNKNOWN;
	pack_hold(&pack, 60 * MICRO);
	cr_assert_eq(pack.rules.fets, FET_CHARGE);
	pack.rules.overrides.assume_removed = pack.rules.faults;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.fets, FET_BOTH);
}

Test(rules, a_waiver_does_not_hide_a_load_that_is_known)
{
	struct test_pack pack = in_overcurrent("CM1361-DAT");

	pack.rules.overrides.assume_removed = pack.rules.faults;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.fets, FET_CHARGE);
}

Test(rules, a_held_fault_yields_only_to_the_lock_switch)
{
	struct test_pack pack = in_overcurrent("CM13C1-DAN");

	pack.rules.overrides.inhibit_release = pack.rules.faults;
	pack.reading.load = ABSENT;
	pack_hold(&pack, MICRO);
	cr_assert(pack_has(&pack, FAULT_DISCHARGE_OVERCURRENT_2));
	pack.reading.lock = PRESENT;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.faults, FAULT_BIT(FAULT_LOCK));
}

Test(rules, a_raised_fault_is_active_at_once_and_releases_by_its_rule)
{
	struct test_pack pack = pack_running("CM1361-DAT");

	pack.reading.load = PRESENT;
	pack.rules.overrides.force_trip = FAULT_BIT(FAULT_SHORT_CIRCUIT);
	pack_hold(&pack, 0);
	cr_assert_eq(pack.rules.fets, FET_CHARGE);
	cr_assert_eq(pack.last_trip.source, SOURCE_AFE);
	cr_assert_not(pack.last_trip.has_value);
	pack_hold(&pack, MICRO);
	pack.reading.load = ABSENT;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.released_us[FAULT_SHORT_CIRCUIT], 2032 * MILLI);
}

Test(rules, a_confirmed_trip_needs_a_reading_after_the_whole_delay)
{
	struct test_pack pack = pack_make("CM1261-GNB");

	pack.rules.overrides.confirm = true;
	pack.reading.cell_uv[0] = 4400 * MILLI;
	pack_hold(&pack, 999 * MILLI);
	pack_hold(&pack, 10 * MICRO);
	cr_assert_eq(pack.rules.fets, FET_BOTH);
	pack_hold(&pack, 0);
	cr_assert_eq(pack.rules.fets, FET_DISCHARGE);
}

Test(rules, a_thermistor_beyond_belief_has_failed_and_is_not_cold)
{
	struct test_pack pack = pack_running("CM13C1-DAN");

	pack.reading.sensors[1].udegc = -56 * MICRO;
	pack_hold(&pack, 5 * MICRO);
	cr_assert_eq(pack.rules.faults, FAULT_BIT(FAULT_THERMISTOR));
	cr_assert_eq(pack.last_trip.sensor, 2);
}

Test(rules, the_board_thermistor_counts_only_in_the_family_that_has_it)
{
	struct test_pack with = pack_running("CM13C1-DAN");
	struct test_pack without = pack_running("CM1361-DAT");

	with.reading.board.state = without.reading.board.state = SENSOR_SHORT;
	pack_hold(&with, 5 * MICRO);
	pack_hold(&without, 5 * MICRO);
	cr_assert_eq(with.rules.faults, FAULT_BIT(FAULT_THERMISTOR));
	cr_assert_eq(without.rules.faults, 0);
}

Test(rules, a_broken_wire_is_named)
{
	struct test_pack pack = pack_running("CM1361-DAT");

	pack.reading.open_wire = PRESENT;
	pack.reading.open_wire_cell = 3;
	pack_hold(&pack, 2 * MICRO);
	cr_assert_eq(pack.last_trip.fault, FAULT_OPEN_WIRE);
	cr_assert_eq(pack.last_trip.cell, 3);
}

Test(rules, balancing_by_difference_follows_the_lowest_cell_near_the_top)
{
	struct test_pack pack = pack_running("CM1361-GAT");
	int32_t *cell_uv = pack.reading.cell_uv;

	pack.profile.balance =
		(struct balance_rule){ BALANCE_DIFFERENCE, 3400 * MILLI, 20 * MILLI, 32 * MILLI };
	cell_uv[1] = 3390 * MILLI;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.balancing.words[0], 0);
	cell_uv[0] = cell_uv[3] = 3450 * MILLI;
	cell_uv[1] = 3471 * MILLI;
	cell_uv[2] = 3470 * MILLI;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.balancing.words[0], 2);
	cell_uv[1] = 3461 * MILLI;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.balancing.words[0], 2);
	cell_uv[1] = 3460 * MILLI;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.balancing.words[0], 0);
}
