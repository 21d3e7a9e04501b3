/* The presets' rules. The makers' limits are entered here from their documents, and not from the code. */
#include "test_pack.h"

static struct test_pack preset_running(const char *name)
{
	struct test_pack pack = pack_make(name);
	struct external_parts external = default_external_parts;

	external.rated_ua = 200 * MICRO;
	pack.profile = profile_make(pack.profile.part, &external);
	pack_hold(&pack, MICRO);
	return pack;
}

Test(presets, stay_inside_the_cell_makers_limits)
{
	static const struct {
		const char *name;
		int min_mv, max_mv, charge_min_c, charge_max_c, discharge_min_c, discharge_max_c;
	} makers[] = {
		{ "lfp", 2500, 3650, 0, 55, -20, 60 },	    { "nmc", 2500, 4200, 0, 60, -40, 60 },
		{ "nca", 2500, 4200, 0, 45, -20, 60 },	    { "lto", 1500, 2700, -30, 55, -30, 55 },
		{ "sodium", 1800, 3950, -20, 55, -40, 60 },
	};

	cr_assert_eq(COUNT_OF(makers), preset_count);
	for (size_t i = 0; i < COUNT_OF(makers); i++) {
		const struct profile profile = preset_running(makers[i].name).profile;
		const struct rule *rules = profile.rules;

		cr_expect_leq(rules[FAULT_OVERVOLTAGE].trip, makers[i].max_mv * MILLI);
		cr_expect_geq(rules[FAULT_UNDERVOLTAGE].trip, makers[i].min_mv * MILLI);
		cr_expect_lt(rules[FAULT_LOW_CELL].release, rules[FAULT_UNDERVOLTAGE].trip);
		cr_expect_geq(rules[FAULT_CHARGE_COLD].trip, makers[i].charge_min_c * MICRO);
		cr_expect_leq(rules[FAULT_CHARGE_HOT].trip, makers[i].charge_max_c * MICRO);
		cr_expect_geq(rules[FAULT_DISCHARGE_COLD].trip, makers[i].discharge_min_c * MICRO);
		cr_expect_leq(rules[FAULT_DISCHARGE_HOT].trip, makers[i].discharge_max_c * MICRO);
		cr_expect_eq(profile.balance.method, BALANCE_DIFFERENCE);
		cr_expect_lt(profile.balance.start_uv, profile.part->preset->charge_mv * MILLI);
	}
	cr_expect_eq(part_find("LiFePO4"), part_find("lfp"));
}

Test(presets, are_found_by_their_chemistry)
{
	cr_expect_eq(preset_for(CHEMISTRY_LFP), part_find("lfp")->preset);
	cr_expect_eq(preset_for(CHEMISTRY_LTO), part_find("lto")->preset);
	cr_expect_null(preset_for(CHEMISTRY_UNKNOWN));
}

Test(presets, have_no_current_rules_without_a_rated_current)
{
	const struct test_pack pack = pack_make("lfp");

	cr_expect_eq(enabled_rules(&pack.profile) & CURRENT_FAULTS, 0);
}

Test(presets, an_overcurrent_releases_with_the_inverter_still_attached)
{
	for (int sign = -1; sign <= 1; sign += 2) {
		struct test_pack pack = preset_running("lfp");

		pack.reading.load = sign < 0 ? PRESENT : ABSENT;
		pack.reading.charger = sign > 0 ? PRESENT : ABSENT;
		pack.reading.current_ua = sign * 250 * MICRO;
		pack_hold(&pack, 60 * MICRO);
		cr_assert_eq(pack.rules.fets, sign < 0 ? FET_CHARGE : FET_DISCHARGE);
		pack.reading.current_ua = 0;
		pack_hold(&pack, 10 * MICRO);
		cr_assert_eq(pack.rules.fets, FET_BOTH);
	}
}
