/* Values exactly at a limit, instants exactly at a deadline, and what is missing just when it matters. */
#include "test_pack.h"

Test(edges, a_fault_is_found_by_its_name_alone)
{
	cr_expect_eq(fault_by_name("manual"), FAULT_MANUAL);
	cr_expect_eq(fault_by_name("over"), FAULT_COUNT);
}

Test(edges, a_thermistor_is_believed_from_minus_55_to_150_degrees)
{
	const struct {
		int32_t udegc;
		bool failed;
	} rows[] = { { -55000001, true }, { -55000000, false }, { 150000000, false }, { 150000001, true } };

	for (size_t i = 0; i < COUNT_OF(rows); i++) {
		struct test_pack pack = pack_running("CM1361-DAT");

		pack.reading.sensors[1].udegc = rows[i].udegc;
		pack_hold(&pack, 10 * MICRO);
		cr_expect_eq(pack_has(&pack, FAULT_THERMISTOR), rows[i].failed, "%d", rows[i].udegc);
	}
}

Test(edges, a_resistor_below_the_table_follows_its_last_rows)
{
	const struct part *part = part_find("CM1361-DAT");
	const struct rt_row *last = &part->family->rt_rows[part->family->rt_row_count - 1];
	struct external_parts external = default_external_parts;

	external.rt_ohm = (last->kohm - 1) * INT64_C(1000);
	int64_t trip = profile_make(part, &external).rules[FAULT_CHARGE_HOT].trip;
	cr_expect(trip > last->charge_hot_c * MICRO && trip < (last->charge_hot_c + 1) * MICRO);
}

Test(edges, a_restored_fault_stays_until_its_quantity_is_measured)
{
	struct test_pack pack = pack_make("CM1361-DAT");

	rules_restore(&pack.rules, FAULT_BIT(FAULT_CHARGE_HOT) | FAULT_BIT(FAULT_MANUAL));
	pack.reading.sensor_count = 0;
	pack_hold(&pack, 60 * MICRO);
	cr_assert_eq(pack.rules.faults, FAULT_BIT(FAULT_CHARGE_HOT));
	cr_assert_eq(pack.rules.fets, FET_DISCHARGE);
	pack.reading = healthy_reading();
	pack_hold(&pack, 60 * MICRO);
	cr_assert_eq(pack.rules.fets, FET_BOTH);
}

Test(edges, a_current_fault_stays_while_the_current_is_unknown)
{
	for (enum fault fault = FAULT_DISCHARGE_OVERCURRENT_1; fault <= FAULT_CHARGE_OVERCURRENT; fault++) {
		struct test_pack pack = pack_running("CM1361-DAT");

		pack.rules.overrides.force_trip = FAULT_BIT(fault);
		pack.reading.has_current = false;
		pack_hold(&pack, 60 * MICRO);
		cr_expect(pack_has(&pack, fault), "%s", fault_kinds[fault].name);
		pack.reading.has_current = true;
		pack_hold(&pack, 60 * MICRO);
		cr_expect_eq(pack.rules.faults, 0);
	}
}

Test(edges, an_unknown_charger_counts_as_gone_only_when_waived)
{
	struct test_pack pack = pack_running("CM1361-DAT");

	pack.rules.overrides.force_trip = FAULT_BIT(FAULT_CHARGE_OVERCURRENT);
	pack.reading.charger = UNKNOWN;
	pack_hold(&pack, 60 * MICRO);
	cr_assert(pack_has(&pack, FAULT_CHARGE_OVERCURRENT));
	pack.rules.overrides.assume_removed = FAULT_BIT(FAULT_CHARGE_OVERCURRENT);
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.faults, 0);
}

Test(edges, a_load_or_a_charger_releases_only_inside_the_trip_voltage)
{
	for (enum fault fault = FAULT_OVERVOLTAGE; fault <= FAULT_UNDERVOLTAGE; fault++) {
		struct test_pack pack = pack_running("CM1361-DAT");
		int outwards = fault_kinds[fault].sign;

		pack.reading.load = presence_of(fault == FAULT_OVERVOLTAGE);
		pack.reading.charger = presence_of(fault == FAULT_UNDERVOLTAGE);
		for (int beyond_uv = 1; beyond_uv >= -1; beyond_uv--) {
			pack.reading.cell_uv[0] =
				(int32_t)pack.profile.rules[fault].trip + outwards * beyond_uv;
			pack_hold(&pack, 5 * MICRO);
			cr_expect_eq(pack_has(&pack, fault), beyond_uv >= 0, "%s", fault_kinds[fault].name);
		}
	}
}

Test(edges, a_deadline_comes_before_a_reading_of_the_same_instant)
{
	struct test_pack pack = pack_running("CM1361-DAT");
	const struct event_sink sink = { pack_record_event, &pack };

	pack.reading.cell_uv[0] = 2500 * MILLI;
	int64_t deadline_us = rules_step(&pack.rules, &pack.profile, pack.now_us, &pack.reading, &sink);
	pack.reading = healthy_reading();
	rules_step(&pack.rules, &pack.profile, deadline_us, &pack.reading, &sink);
	cr_assert(pack_has(&pack, FAULT_UNDERVOLTAGE));
}

Test(edges, a_confirmed_trip_waits_for_a_reading_after_its_delay_and_a_release_does_not)
{
	struct test_pack pack = pack_running("CM1361-DAT");

	pack.rules.overrides.confirm = true;
	pack.reading.cell_uv[0] = 4300 * MILLI;
	pack_hold(&pack, 5 * MICRO);
	cr_assert_eq(pack.rules.faults, 0);
	pack_hold(&pack, 0);
	cr_assert(pack_has(&pack, FAULT_OVERVOLTAGE));
	pack.reading = healthy_reading();
	pack_hold(&pack, 5 * MICRO);
	cr_assert_eq(pack.rules.faults, 0);
}

Test(edges, a_dip_to_the_release_voltage_is_too_shallow_to_restart_the_timer)
{
	for (int below_uv = 0; below_uv <= 1; below_uv++) {
		struct test_pack pack = pack_running("CM1261-GNB");
		const struct rule *rule = &pack.profile.rules[FAULT_OVERVOLTAGE];
		const int64_t steps_uv[] = { rule->trip + 1, rule->release - below_uv, rule->trip + 1 };

		for (size_t i = 0; i < COUNT_OF(steps_uv); i++) {
			pack.reading.cell_uv[0] = (int32_t)steps_uv[i];
			pack_hold(&pack, rule->trip_delay.typical_us * 2 / 5);
		}
		cr_expect_eq(pack_has(&pack, FAULT_OVERVOLTAGE), below_uv == 0);
	}
}

Test(edges, a_cold_pack_turns_its_charge_fet_on_only_beyond_the_discharging_current)
{
	struct test_pack pack = pack_running("CM1361-DAT");

	pack.reading.sensors[0].udegc = -5 * MICRO;
	pack.reading.current_ua = pack.profile.discharging_ua;
	pack_hold(&pack, 10 * MICRO);
	cr_assert_eq(pack.rules.fets, FET_DISCHARGE);
	pack.reading.current_ua--;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.fets, FET_BOTH);
}

Test(edges, a_broken_wire_stops_balancing)
{
	struct test_pack pack = pack_running("CM1361-DAT");

	pack.reading.cell_uv[0] = (int32_t)pack.profile.balance.start_uv + 1;
	pack_hold(&pack, MICRO);
	cr_assert(cell_set_has(&pack.rules.balancing, 0));
	pack.reading.open_wire = PRESENT;
	pack_hold(&pack, 10 * MICRO);
	cr_assert(cell_set_empty(&pack.rules.balancing));
}

Test(edges, a_current_delay_counts_the_age_of_its_reading)
{
	struct test_pack pack = pack_running("CM1361-DAT");
	int64_t seen_us = pack.now_us;

	pack.reading.current_ua = -60 * MICRO;
	pack.reading.current_age_us = 7 * MILLI;
	pack_hold(&pack, 2 * MICRO);
	cr_assert_eq(pack.tripped_us[FAULT_DISCHARGE_OVERCURRENT_1], seen_us + 993 * MILLI);
}

Test(edges, a_forced_release_ignores_what_is_attached)
{
	static const enum fault faults[] = { FAULT_DISCHARGE_OVERCURRENT_1, FAULT_CHARGE_OVERCURRENT };

	for (size_t i = 0; i < COUNT_OF(faults); i++) {
		struct test_pack pack = pack_running("CM1361-DAT");

		pack.reading.load = presence_of(i == 0);
		pack.reading.charger = presence_of(i == 1);
		pack.rules.overrides.force_trip = FAULT_BIT(faults[i]);
		pack_hold(&pack, MICRO);
		cr_assert(pack_has(&pack, faults[i]));
		pack.rules.overrides.ignore_attached = FAULT_BIT(faults[i]);
		pack_hold(&pack, MICRO);
		cr_assert_not(pack_has(&pack, faults[i]));
	}
}

Test(edges, a_charger_hides_a_load_only_on_a_common_port)
{
	for (int split_port = 0; split_port <= 1; split_port++) {
		struct test_pack pack = pack_running("CM1361-DAT");

		pack.reading.load = pack.reading.charger = PRESENT;
		pack.rules.overrides =
			(struct rule_overrides){ FAULT_BIT(FAULT_SHORT_CIRCUIT), .split_port = split_port };
		pack_hold(&pack, MICRO);
		cr_assert_eq(pack_has(&pack, FAULT_SHORT_CIRCUIT), split_port);
	}
}
