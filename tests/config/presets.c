#include "config_fixture.h"

#define HOME_PACK "pack = { cells = 16; capacity_ah = 280; rated_a = 200; shunt_mohm = 0.25; };\n"
#define HOME_AFE "afe = { chip = \"bq76952\"; bus = \"sim\"; };\n"
#define HOME "profile = \"lfp\";\n" HOME_PACK HOME_AFE
#define WITHOUT(keys) "profile = \"lfp\";\npack = { cells = 16; shunt_mohm = 0.25; " keys " };\n" HOME_AFE

Test(presets, three_lines_are_a_whole_config)
{
	const struct settings settings = live(HOME, "");

	cr_expect_eq(settings.chemistry, CHEMISTRY_LFP);
	cr_expect_eq(settings.gauge.chemistry, CHEMISTRY_LFP);
	cr_expect_eq(settings.policy.damage.above_uv, 4100 * MILLI);
	cr_expect_eq(settings.inverter.charge_cell_uv, 3450 * MILLI);
	cr_expect_eq(settings.inverter.discharge_cell_uv, 2900 * MILLI);
	cr_expect(settings.warnings.count == 1 && warns(&settings, "Calibrate"), "%s",
		  settings.warnings.text[0]);
}

Test(presets, every_value_can_be_overridden)
{
	const struct settings settings =
		live(HOME, "limits.overvoltage.trip_v=3.6 limits.discharge_overcurrent_1.trip_a=150 "
			   "limits.charge_cold.trip_c=5 balance.start_v=3.42 inverter.charge_cell_v=3.5");
	const struct rule *rules = settings.profile.rules;

	cr_expect_eq(rules[FAULT_OVERVOLTAGE].trip, 3600 * MILLI);
	cr_expect_eq(rules[FAULT_DISCHARGE_OVERCURRENT_1].trip, -150 * MICRO);
	cr_expect_eq(rules[FAULT_CHARGE_COLD].trip, 5 * MICRO);
	cr_expect_eq(settings.profile.balance.start_uv, 3420 * MILLI);
	cr_expect_eq(settings.profile.balance.method, BALANCE_DIFFERENCE);
	cr_expect_eq(settings.inverter.charge_cell_uv, 3500 * MILLI);
}

Test(presets, what_is_missing_or_contradictory_is_named_with_its_fix)
{
	static const struct refusal refusals[] = {
		{ WITHOUT("capacity_ah = 280;"), "", "pack.rated_a", "continuous current" },
		{ WITHOUT("rated_a = 200;"), "", "pack.capacity_ah", "missing" },
		{ HOME, "pack.chemistry=nmc", "pack.chemistry", "set profile to nmc" },
		{ HOME, "secondary.profile=lfp", "secondary.profile", "give a part number" },
		{ HOME, "parts.chr_kohm=40", "parts.chr_kohm", "no such part" },
		{ HOME, "profile=lithium", "profile", "lfp, nmc, nca, lto or sodium" },
	};

	expect_refusals(refusals, COUNT_OF(refusals));
}

Test(presets, check_warns_of_a_rating_that_does_not_fit)
{
	static const char *const cases[][2] = {
		{ "pack.shunt_mohm=1", "at most 0.25 mΩ" },
		{ "pack.shunt_mohm=0.01", "would measure better" },
		{ "pack.capacity_ah=100", "cells may be too small" },
		{ "profile=sodium", "thin evidence" },
		{ "profile=lto", "thin evidence" },
		{ "profile=CM1361-GAT", "pack.rated_a has no effect" },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const struct settings settings = live(HOME, cases[i][0]);

		cr_expect(warns(&settings, cases[i][1]), "%s", cases[i][0]);
	}
}

Test(presets, a_short_is_retried_only_where_something_can_end_it)
{
	static const char real[] = "afe.bus=/dev/i2c-1 gates.charge.line=a gates.discharge.line=b ";
	static const struct {
		const char *sets;
		int retries;
	} boards[] = {
		{ "", 0 },
		{ "gates.wiring=series", 3 },
		{ "precharge.gate.line=c precharge.done.line=d", 3 },
		{ "gates.wiring=series retry.short_circuit_count=0", 0 },
	};

	for (size_t i = 0; i < COUNT_OF(boards); i++) {
		char sets[256];

		snprintf(sets, sizeof sets, "%s%s", real, boards[i].sets);
		cr_expect_eq(live(HOME, sets).policy.short_retries, boards[i].retries, "%s", sets);
	}
}

Test(presets, a_replay_needs_only_the_name)
{
	cr_expect_eq(replayed("profile=lfp").chemistry, CHEMISTRY_LFP);
}
