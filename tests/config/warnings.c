/* Tests the warnings about a config. */

#include "config_fixture.h"

#define SOUND "pack.chemistry=nmc pack.capacity_ah=100 "

static bool warns_with(const char *text, const char *sets, const char *words)
{
	struct settings settings = live(text, sets);

	for (int i = 0; i < settings.warnings.count; i++)
		cr_expect_lt(strlen(settings.warnings.text[i]), sizeof settings.warnings.text[i] - 1,
			     "cut short: %s", settings.warnings.text[i]);
	return warns(&settings, words);
}

Test(warnings, each_doubtful_value_gets_one)
{
	static const char *const cases[][2] = {
		{ "", "pack.chemistry is not set" },
		{ "pack.chemistry=sodium", "4.25 V is too high for sodium" },
		{ "limits.undervoltage.trip_v=1.6", "1.6 V is too low for lithium" },
		{ SOUND "limits.undervoltage.trip_v=1.6", "1.6 V is too low for nmc" },
		{ "pack.chemistry=nca limits.undervoltage.trip_v=1.6", "1.6 V is too low for nca" },
		{ "pack.chemistry=lfp limits.undervoltage.trip_v=1.6", "1.6 V is too low for lfp" },
		{ "pack.chemistry=sodium limits.undervoltage.trip_v=1", "1 V is too low for sodium" },
		{ "pack.chemistry=lfp limits.undervoltage.trip_v=3.2 limits.undervoltage.release_v=3.3",
		  "3.2 V is too high for lfp" },
		{ SOUND "limits.charge_overcurrent.trip_a=1000",
		  "charge_overcurrent allows 1000 A, which is 10 C" },
		{ SOUND "pack.shunt_mohm=0.05", "discharge_overcurrent_1 allows 1000 A" },
		{ SOUND "pack.shunt_mohm=0.01 inverter.charge_a=1000", "inverter.charge_a allows" },
		{ SOUND "pack.shunt_mohm=0.01 inverter.discharge_a=1000", "inverter.discharge_a allows" },
		{ "limits.charge_hot.trip_c=84", "charge_hot trips only at 84" },
		{ "limits.discharge_hot.trip_c=84", "discharge_hot trips only at 84" },
		{ "limits.board_hot.trip_c=140", "board_hot trips only at 140" },
		{ "limits.discharge_cold.trip_c=-50", "discharge_cold trips only at -50" },
		{ "afe.current_offset_a=90", "afe.current_offset_a is 90 A" },
		{ "afe.current_offset_a=-90 pack.shunt_mohm=0.01", "afe.current_offset_a is -90 A" },
		{ "afe.current_offset_a=1 pack.shunt_mohm=10", "afe.current_offset_a is 1 A" },
		{ "afe.current_gain=0.5", "afe.current_gain is 0.5" },
		{ "thermistors.ts2.gain=2", "thermistors.ts2.gain is 2" },
		{ "afe.stale_ms=60000", "afe.stale_ms is 60000" },
		{ "afe.watchdog_s=3600", "afe.watchdog_s is 3600" },
		{ "gates.stuck_a=100", "gates.stuck_a is 100" },
		{ "gates.protect_body_diode=false", "whole current in its body diode" },
		{ "gates.body_diode_max_a=0.1", "under 0.25 A cannot be told" },
		{ "afe.bus_hz=25000", "cannot follow an inverter's ripple" },
		{ "gates.body_diode_max_a=100", "gates.body_diode_max_a is 100" },
		{ "balance.max_c=120", "balance.max_c is 120" },
		{ "waive.chemistry=true", "waive.chemistry has no effect" },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		cr_expect(warns_with(SIM, cases[i][0], cases[i][1]), "%s", cases[i][0]);
		cr_expect_not(warns_with(SIM, SOUND, cases[i][1]), "%s", cases[i][1]);
	}
}

Test(warnings, an_hours_delay_gets_one_on_every_rule)
{
	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		char sets[160], words[80];

		snprintf(sets, sizeof sets,
			 "profile=CM13C1-DAN pack.split_port=true limits.%s.delay_ms=3600000",
			 fault_kinds[fault].name);
		snprintf(words, sizeof words, "%s trips only after 3600 s", fault_kinds[fault].name);
		cr_expect(warns_with(SIM, sets, words), "%s", sets);
	}
}

Test(warnings, no_part_gets_one_for_its_own_values)
{
	static const char *const words[] = { "trips only", "is too", "allows" };

	for (size_t i = 0; i < part_count; i++) {
		char sets[160];

		snprintf(sets, sizeof sets,
			 "profile=%s pack.chemistry=%s pack.capacity_ah=100 waive.short_circuit=true "
			 "limits.charge_cold.trip_c=0",
			 parts[i].name, parts[i].overvoltage_mv > 3900 ? "nmc" : "lfp");
		for (size_t j = 0; j < COUNT_OF(words); j++)
			cr_expect_not(warns_with(SIM, sets, words[j]), "%s: %s", sets, words[j]);
	}
}

Test(warnings, a_secondary_gets_one_wherever_the_primary_does_not_shield_it)
{
	static const char *const cases[][2] = {
		{ "secondary.profile=CM1273-06BNB", "charge_cold can trip on a pack at rest" },
		{ "secondary.profile=CM1273-06BNB limits.charge_cold.trip_c=5",
		  "charge_cold can trip on a pack" },
		{ "secondary.profile=CM1273-06BNB", "overvoltage can trip first, since its limit" },
		{ "secondary.profile=CM1273-06BNB", "discharge_hot can trip first, since its limit" },
		{ "secondary.profile=CM1273-06BNB", "thermistor can trip whatever" },
		{ "secondary.profile=CM1261-GNB", "open_wire can trip whatever" },
		{ "secondary.profile=CM1261-GNB", "undervoltage can trip first, since its limit" },
		{ "secondary.profile=CM1261-GNB profile=CM1361-LAT",
		  "overvoltage can trip first, since its delay" },
		{ "secondary.profile=CM1361-DAT profile=CM1041-DS",
		  "low_cell can trip first, since the primary has no" },
		{ "secondary.profile=CM1361-DAT", "short_circuit can trip first" },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++)
		cr_expect(warns_with(SIM, cases[i][0], cases[i][1]), "%s: %s", cases[i][0], cases[i][1]);
	cr_expect_not(warns_with(SIM, "secondary.profile=CM1273-06ANB profile=CM1361-LAT",
				 "secondary's overvoltage"));
}

Test(warnings, a_line_of_the_secondary_that_is_not_wired_gets_none)
{
	cr_expect(warns_with(REAL, "secondary.profile=CM1261-GNB secondary.discharge.line=A",
			     "secondary's undervoltage"));
	cr_expect_not(warns_with(REAL, "secondary.profile=CM1261-GNB secondary.charge.line=A",
				 "secondary's undervoltage"));
}

Test(warnings, too_many_say_so_and_keep_the_limit_for_lfp_first)
{
	char sets[1024] = "pack.chemistry=lfp profile=CM13C1-DAN secondary.profile=CM13C1-DAN "
			  "pack.split_port=true afe.current_offset_a=90";

	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		snprintf(sets + strlen(sets), sizeof sets - strlen(sets), " limits.%s.delay_ms=3600000",
			 fault_kinds[fault].name);

	struct settings settings = live(SIM, sets);

	cr_assert_eq(settings.warnings.count, WARNING_LIST_MAX);
	cr_expect(strstr(settings.warnings.text[0], "3.65 V is in force"));
	cr_expect(strstr(settings.warnings.text[WARNING_LIST_MAX - 1], "more warnings"));
}
