/* Tests what follows from the cells' chemistry. */

#include "config_fixture.h"

#define LFP "pack.chemistry=lfp "

Test(chemistry, sets_the_levels_of_cell_damage)
{
	static const struct {
		const char *sets;
		struct damage_limits levels;
	} cases[] = {
		{ "", { INT64_MAX, INT64_MIN, INT64_MAX } },
		{ "cell_damage.above_v=4.5", { 4500000, INT64_MIN, INT64_MAX } },
		{ LFP "profile=CM1041-HS", { 4100000, 1200000, 90 * MICRO } },
		{ LFP, { 4100000, 1200000, 90 * MICRO } },
		{ "pack.chemistry=nmc profile=CM1361-QAT", { 4600000, 1200000, 90 * MICRO } },
		{ "pack.chemistry=nca waive.temperature=true", { 4600000, 1200000, INT64_MAX } },
		{ "pack.chemistry=sodium", { 4400000, INT64_MIN, 90 * MICRO } },
		{ LFP "cell_damage.above_v=3.8 cell_damage.below_v=2 cell_damage.above_c=75",
		  { 3800000, 2000000, 75 * MICRO } },
		/* The config's own limits lie beyond the levels. */
		{ LFP "waive.chemistry=true", { 4450000, 1200000, 90 * MICRO } },
		{ "pack.chemistry=nmc limits.overvoltage.trip_v=4.7", { 4900000, 1200000, 90 * MICRO } },
		{ "pack.chemistry=nmc limits.undervoltage.trip_v=1", { 4600000, 800000, 90 * MICRO } },
		{ "pack.chemistry=nmc limits.undervoltage.trip_v=0", { 4600000, INT64_MIN, 90 * MICRO } },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct damage_limits levels = live(SIM, cases[i].sets).policy.damage;

		cr_expect_arr_eq(&levels, &cases[i].levels, sizeof levels, "%s", cases[i].sets);
	}
}

Test(chemistry, a_level_of_cell_damage_only_tightens_and_stays_beyond_the_limits)
{
	static const struct refusal refusals[] = {
		{ SIM, LFP "cell_damage.above_v=4.11", "above_v", "no value above 4.1" },
		{ SIM, LFP "cell_damage.below_v=1.1", "below_v", "no value below 1.2" },
		{ SIM, LFP "cell_damage.above_c=91", "above_c", "out of range" },
		{ SIM, LFP "cell_damage.above_v=3.65", "above_v", "before overvoltage" },
		{ SIM, LFP "cell_damage.below_v=2.7", "below_v", "before undervoltage" },
		{ SIM, LFP "cell_damage.above_c=70", "above_c", "before discharge_hot" },
		{ SIM, "limits.charge_hot.trip_c=80 cell_damage.above_c=75", "above_c", "before charge_hot" },
		{ SIM, "waive.temperature=true cell_damage.above_c=80", "above_c", "waive.temperature" },
	};

	expect_refusals(refusals, COUNT_OF(refusals));
}

Test(chemistry, no_part_overcharges_lfp)
{
	for (size_t i = 0; i < part_count; i++) {
		char sets[160];

		snprintf(sets, sizeof sets, LFP "profile=%s waive.short_circuit=true", parts[i].name);

		struct settings settings = live(SIM, sets);
		const struct rule *rules = settings.profile.rules;
		bool unsafe = parts[i].overvoltage_mv > 3900;

		cr_expect_eq(settings.lfp_limited, unsafe, "%s", sets);
		cr_expect_eq(rules[FAULT_OVERVOLTAGE].trip,
			     (unsafe ? 3650 : parts[i].overvoltage_mv) * MILLI);
		cr_expect_lt(rules[FAULT_OVERVOLTAGE].release, rules[FAULT_OVERVOLTAGE].trip);
		cr_expect_lt(settings.profile.balance.start_uv, settings.inverter.charge_cell_uv);
		cr_expect_lt(settings.plan.rules[FAULT_OVERVOLTAGE].level, 4100 * MILLI);
		cr_expect_eq(rules[FAULT_UNDERVOLTAGE].trip, parts[i].undervoltage_mv * MILLI);
		cr_expect(!unsafe || (strstr(settings.warnings.text[0], "3.65 V is in force") &&
				      strstr(settings.warnings.text[0], "keeps the limit.")));
		cr_expect_eq(replayed(sets).profile.rules[FAULT_OVERVOLTAGE].trip,
			     parts[i].overvoltage_mv * MILLI);
	}
}

Test(chemistry, values_that_were_given_move_under_the_limit_for_lfp)
{
	struct settings settings = live(
		SIM, LFP "limits.overvoltage.release_v=4 balance.start_v=4.1 inverter.charge_cell_v=4.15 "
			 "inverter.discharge_cell_v=3.9 host.fed_by_pack=true host.poweroff_v=3.8 "
			 "limits.undervoltage.trip_v=3.7 limits.undervoltage.release_v=3.8 "
			 "secondary.profile=CM1261-GNB");
	const struct rule *rules = settings.profile.rules;

	cr_expect_eq(rules[FAULT_OVERVOLTAGE].release, 3550 * MILLI);
	cr_expect_eq(settings.profile.balance.start_uv, 3525 * MILLI);
	cr_expect_eq(settings.inverter.charge_cell_uv, 3550 * MILLI);
	cr_expect_eq(rules[FAULT_UNDERVOLTAGE].trip, 2700 * MILLI);
	cr_expect_eq(rules[FAULT_UNDERVOLTAGE].release, 3000 * MILLI);
	cr_expect_eq(settings.poweroff_uv, 2800 * MILLI);
	cr_expect_eq(settings.inverter.discharge_cell_uv, 2900 * MILLI);
	cr_expect_eq(settings.secondary.rules[FAULT_OVERVOLTAGE].trip, 4250 * MILLI);
}

Test(chemistry, values_that_fit_under_the_limit_for_lfp_stay)
{
	struct settings settings =
		live(SIM, LFP "limits.overvoltage.release_v=3.4 balance.start_v=3.42 "
			      "inverter.charge_cell_v=3.45 inverter.discharge_cell_v=3.1 host.poweroff_v=3");

	cr_expect_eq(settings.profile.rules[FAULT_OVERVOLTAGE].release, 3400 * MILLI);
	cr_expect_eq(settings.profile.balance.start_uv, 3420 * MILLI);
	cr_expect_eq(settings.inverter.charge_cell_uv, 3450 * MILLI);
	cr_expect_eq(settings.inverter.discharge_cell_uv, 3100 * MILLI);
	cr_expect_eq(settings.poweroff_uv, 3000 * MILLI);
}

Test(chemistry, the_waiver_keeps_the_limit_with_a_warning)
{
	struct settings settings = live(SIM, LFP "waive.chemistry=true");

	cr_expect_eq(settings.profile.rules[FAULT_OVERVOLTAGE].trip, 4250 * MILLI);
	cr_expect_not(settings.lfp_limited);
	cr_expect(warns(&settings, "too high for lfp"));
}

Test(chemistry, a_reload_applies_the_limit_for_lfp_and_the_levels_at_once)
{
	struct settings running = live(SIM, "pack.chemistry=nmc limits.overvoltage.delay_ms=10"),
			next = live(SIM, LFP "limits.overvoltage.delay_ms=10 cell_damage.above_v=3.9"),
			corrected = live(SIM, LFP "profile=CM1361-GAT pack.cells=5");
	struct warning_list waiting;

	settings_carry_over(&next, &running, &waiting);
	cr_expect_eq(next.profile.rules[FAULT_OVERVOLTAGE].trip, 3650 * MILLI);
	cr_expect_eq(next.policy.damage.above_uv, 3900 * MILLI);
	settings_carry_over(&corrected, &next, &waiting);
	cr_expect_not(corrected.lfp_limited || warns(&corrected, "is in force"));
}
