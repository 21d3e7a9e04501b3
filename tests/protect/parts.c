/* The tables against the datasheets' figures in tests/data, and a step across each threshold of each part. */
#include <math.h>
#include <stdlib.h>

#include "csv_table.h"
#include "test_pack.h"

static int64_t thousandths(const char *field)
{
	return llround(strtod(field, NULL) * 1000);
}

/* From timing.csv, or 0 if the family has no such row. */
static int64_t typical_us(const char *family, const char *rule, const char *edge, int64_t part_delay_us)
{
	struct csv_table table;
	int64_t delay_us = 0;

	for (table_open(&table, "timing.csv"); table_next(&table);)
		if (!strcmp(table.field[0], family) && !strcmp(table.field[1], rule) &&
		    !strcmp(table.field[2], edge))
			delay_us = thousandths(table.field[4]) *
				   (strcmp(table.field[7], "part_delay_ms") ? 1 : part_delay_us / MICRO);
	return delay_us;
}

static void put(struct test_pack *pack, enum fault fault, int64_t value)
{
	if (fault_kinds[fault].quantity == QUANTITY_VOLTAGE)
		pack->reading.cell_uv[2] = (int32_t)value;
	else if (fault_kinds[fault].quantity == QUANTITY_CURRENT)
		pack->reading.current_ua = value;
	else if (fault == FAULT_BOARD_HOT)
		pack->reading.board.udegc = (int32_t)value;
	else
		pack->reading.sensors[1].udegc = (int32_t)value;
}

static void step_across(char **part, enum fault fault, int64_t trip, int64_t release)
{
	const char *name = fault_kinds[fault].name;
	int64_t trip_us = typical_us(part[2], name, "trip", thousandths(part[13]));
	int64_t release_us = typical_us(part[2], name, "release", thousandths(part[13]));
	int sign = fault_kinds[fault].sign;
	struct test_pack pack = pack_running(part[0]);

	cr_assert_eq(pack.profile.rules[fault].enabled, trip_us > 0, "%s %s", part[0], name);
	if (!trip_us)
		return;
	put(&pack, fault, trip);
	pack_hold(&pack, 10 * MICRO);
	cr_assert_not(pack_has(&pack, fault), "%s %s trips at its threshold", part[0], name);
	put(&pack, fault, trip + sign);
	pack_hold(&pack, trip_us - 1);
	cr_assert_not(pack_has(&pack, fault), "%s %s trips early", part[0], name);
	pack_hold(&pack, 1);
	cr_assert(pack_has(&pack, fault), "%s %s trips late", part[0], name);
	cr_assert_eq(pack.last_trip.value, trip + sign);
	cr_assert_eq(pack.rules.fets & fault_kinds[fault].blocks, 0);

	if (fault_kinds[fault].quantity != QUANTITY_CURRENT) {
		put(&pack, fault, release);
		pack_hold(&pack, 10 * MICRO);
		cr_assert(pack_has(&pack, fault), "%s %s releases at its threshold", part[0], name);
	}
	put(&pack, fault, release - sign);
	pack_hold(&pack, release_us - 1);
	cr_assert(pack_has(&pack, fault), "%s %s releases early", part[0], name);
	pack_hold(&pack, 1);
	cr_assert_not(pack_has(&pack, fault), "%s %s releases late", part[0], name);
}

static void step_across_balance(char **part)
{
	struct test_pack pack = pack_running(part[0]);

	pack.reading.cell_uv[1] = part[6][0] ? (int32_t)thousandths(part[6]) : 4500 * MILLI;
	pack_hold(&pack, MICRO);
	cr_assert(cell_set_empty(&pack.rules.balancing), "%s", part[0]);
	pack.reading.cell_uv[1]++;
	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.balancing.words[0], part[6][0] ? 2 : 0, "%s", part[0]);
}

Test(parts, each_threshold_of_each_part_trips_and_releases_on_time)
{
	struct csv_table table;
	size_t count = 0;

	for (table_open(&table, "parts.csv"); table_next(&table); count++) {
		char **part = table.field;
		bool cm1041 = !strcmp(part[2], "CM1041");
		int64_t charge_cold = cm1041 ? -10 * MICRO : 0;
		int64_t hysteresis = (cm1041 ? 10 : 5) * MICRO;

		step_across(part, FAULT_OVERVOLTAGE, thousandths(part[4]), thousandths(part[5]));
		step_across(part, FAULT_UNDERVOLTAGE, thousandths(part[7]), thousandths(part[8]));
		step_across(part, FAULT_LOW_CELL, 1500 * MILLI, 1520 * MILLI);
		step_across(part, FAULT_OPEN_WIRE, 200 * MILLI, 300 * MILLI);
		for (int level = 0; level < 4; level++)
			step_across(part, FAULT_DISCHARGE_OVERCURRENT_1 + level,
				    -thousandths(part[9 + level]) * 1000, 0);
		step_across(part, FAULT_CHARGE_HOT, 50 * MICRO, 50 * MICRO - hysteresis);
		step_across(part, FAULT_CHARGE_COLD, charge_cold, charge_cold + hysteresis);
		step_across(part, FAULT_DISCHARGE_HOT, 70 * MICRO, 60 * MICRO);
		step_across(part, FAULT_DISCHARGE_COLD, -20 * MICRO, -10 * MICRO);
		step_across(part, FAULT_BOARD_HOT, 85 * MICRO, 80 * MICRO);
		step_across_balance(part);
		if (part[1][0])
			cr_assert_eq(part_find(part[1]), part_find(part[0]));
	}
	cr_assert_eq(count, part_count);
}

static const struct family *family_named(const char *name)
{
	for (size_t i = 0; i < part_count; i++)
		if (!strcmp(parts[i].family->name, name))
			return parts[i].family;
	cr_assert_fail("no family %s", name);
	return NULL;
}

static int timer_named(const char *rule, const char *edge)
{
	if (!strcmp(edge, "reset"))
		return TIMER_OVERVOLTAGE_RESET;
	if (!strcmp(rule, "discharging"))
		return TIMER_DISCHARGING;
	if (!strcmp(rule, "balancing"))
		return TIMER_BALANCING;
	return strcmp(rule, "sleep") ? (int)fault_by_name(rule) : TIMER_SLEEP;
}

Test(parts, every_delay_and_window_is_the_datasheets)
{
	static const char *const scales[] = { "", "ctec_nf", "ctoc_nf", "ctod_nf", "part_delay_ms" };
	struct csv_table table;

	for (table_open(&table, "timing.csv"); table_next(&table);) {
		char **row = table.field;
		const struct family_timer *timer = &family_named(row[0])->timers[timer_named(row[1], row[2])];
		bool release = !strcmp(row[2], "release");
		struct delay delay = release ? timer->release : timer->trip;

		cr_assert_eq(delay.min_us, thousandths(row[3]), "%s %s", row[0], row[1]);
		cr_assert_eq(delay.typical_us, thousandths(row[4]), "%s %s", row[0], row[1]);
		cr_assert_eq(delay.max_us, thousandths(row[5]), "%s %s", row[0], row[1]);
		cr_assert_str_eq(scales[release ? timer->release_scale : timer->trip_scale], row[7]);
	}
}

Test(parts, a_name_is_found_in_any_letter_case)
{
	cr_assert_str_eq(part_find("cm1041-dt")->name, "CM1041-DS");
	cr_assert_null(part_find("CM1361"));
}

static int64_t trip_with(const char *part, struct external_parts external, enum fault fault)
{
	return profile_make(part_find(part), &external).rules[fault].trip;
}

Test(parts, resistors_set_the_temperatures)
{
	struct external_parts external = default_external_parts;

	external.rt_ohm = 75000;
	cr_assert_eq(trip_with("CM1361-DAT", external, FAULT_DISCHARGE_HOT), 82 * MICRO);
	external.rt_ohm = 160000;
	cr_assert_eq(trip_with("CM1361-DAT", external, FAULT_DISCHARGE_COLD), -26 * MICRO);
	external.rt_ohm = 91000;
	cr_assert_eq(trip_with("CM1361-DAT", external, FAULT_CHARGE_COLD), 3 * MICRO);
	cr_assert_eq(trip_with("CM1273-06BNB", external, FAULT_CHARGE_COLD), 4 * MICRO);
	cr_assert_eq(trip_with("CM1041-AS", external, FAULT_DISCHARGE_HOT), 75 * MICRO);
	external.rt_ohm = 120000; /* 54 % of the way from 133 to 110 kΩ, in log R */
	cr_assert_eq(trip_with("CM1361-DAT", external, FAULT_CHARGE_HOT), 47700 * MILLI);

	external.chr_ohm = 41000;
	external.dhr_ohm = 22100;
	external.clr_ohm = 462900;
	cr_assert_eq(trip_with("CM13C1-DAN", external, FAULT_CHARGE_HOT), 50 * MICRO);
	cr_assert_eq(trip_with("CM13C1-DAN", external, FAULT_DISCHARGE_HOT), 70 * MICRO);
	cr_assert_eq(trip_with("CM13C1-DAN", external, FAULT_DISCHARGE_COLD), -30 * MICRO);
}

Test(parts, what_the_board_lacks_leaves_its_rules_out)
{
	struct external_parts external = default_external_parts;

	external.senses_temperature = false;
	struct profile profile = profile_make(part_find("CM13C1-DAN"), &external);
	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		cr_assert_eq(profile.rules[fault].enabled,
			     fault_kinds[fault].quantity == QUANTITY_VOLTAGE || fault == FAULT_LOCK, "%s",
			     fault_kinds[fault].name);
}
