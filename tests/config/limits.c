/* Tests the choice of a profile, and the keys that override its limits. */

#include "config_fixture.h"

Test(limits, a_replay_needs_only_a_profile_and_takes_a_live_config)
{
	struct settings settings = replayed("profile=cm1041-dt");
	struct error error;

	cr_expect_str_eq(settings.profile.part->name, "CM1041-DS");
	cr_expect_not(settings.profile.rules[FAULT_SHORT_CIRCUIT].enabled);
	cr_assert(load_bytes(&settings, REAL, strlen(REAL), "pack.cells=84", CONFIG_REPLAY, &error));
	cr_expect_eq(settings.profile.rules[FAULT_SHORT_CIRCUIT].trip, -200 * MICRO);
	cr_expect_not(load_bytes(&settings, "", 0, NULL, CONFIG_REPLAY, &error));
	expect_has(error.text, "profile: missing");
}

Test(limits, a_voltage_keeps_its_release_and_a_temperature_its_hysteresis)
{
	struct settings settings = live(SIM, "limits.overvoltage.trip_v=4.2 limits.charge_cold.trip_c=7 "
					     "limits.discharge_hot.trip_c=55 limits.charge_hot.release_c=30");
	const struct rule *rules = settings.profile.rules;

	cr_expect_eq(rules[FAULT_OVERVOLTAGE].trip, 4200 * MILLI);
	cr_expect_eq(rules[FAULT_OVERVOLTAGE].release, 4150 * MILLI);
	cr_expect_eq(rules[FAULT_CHARGE_COLD].release, 12 * MICRO);
	cr_expect_eq(rules[FAULT_DISCHARGE_HOT].release, 45 * MICRO);
	cr_expect_eq(rules[FAULT_CHARGE_HOT].trip, 50 * MICRO);
	cr_expect_eq(rules[FAULT_CHARGE_HOT].release, 30 * MICRO);
}

Test(limits, a_trip_level_switches_a_rule_on)
{
	struct settings settings = replayed("profile=CM1261-GNB limits.discharge_overcurrent_1.trip_a=10 "
					    "limits.charge_overcurrent.trip_a=5.8 limits.low_cell.trip_v=2 "
					    "limits.charge_hot.trip_c=45");
	const struct rule *rules = settings.profile.rules;

	cr_expect(rules[FAULT_DISCHARGE_OVERCURRENT_1].enabled && rules[FAULT_CHARGE_OVERCURRENT].enabled);
	cr_expect_eq(rules[FAULT_DISCHARGE_OVERCURRENT_1].trip, -10 * MICRO);
	cr_expect_eq(rules[FAULT_CHARGE_OVERCURRENT].trip, 5800 * MILLI);
	cr_expect_eq(rules[FAULT_LOW_CELL].release, 2020 * MILLI);
	cr_expect(rules[FAULT_CHARGE_HOT].enabled && rules[FAULT_THERMISTOR].enabled);
	cr_expect_lt(rules[FAULT_CHARGE_HOT].release, 45 * MICRO);
	cr_expect_not(rules[FAULT_SHORT_CIRCUIT].enabled || rules[FAULT_CHARGE_COLD].enabled);
}

Test(limits, a_delay_scales_its_window)
{
	struct settings settings =
		live(SIM, "limits.overvoltage.delay_ms=2000 limits.undervoltage.delay_ms=0");
	struct delay delay = settings.profile.rules[FAULT_OVERVOLTAGE].trip_delay;

	cr_expect(delay.min_us == 1400 * MILLI && delay.typical_us == 2000 * MILLI &&
		  delay.max_us == 2600 * MILLI);
	cr_expect_eq(settings.profile.rules[FAULT_UNDERVOLTAGE].trip_delay.typical_us, 0);
}

Test(limits, parts_set_delays_and_temperatures)
{
	struct settings cm1361 = live(SIM, "parts.ctec_nf=47 parts.rt_kohm=160");
	struct settings cm13c1 = live(SIM, "profile=CM13C1-DAN parts.clr_kohm=462.9");

	cr_expect_eq(cm1361.profile.rules[FAULT_DISCHARGE_OVERCURRENT_1].trip_delay.typical_us, 470 * MILLI);
	cr_expect_eq(cm1361.profile.rules[FAULT_CHARGE_HOT].trip, 40 * MICRO);
	cr_expect_eq(cm13c1.profile.rules[FAULT_DISCHARGE_COLD].trip, -30 * MICRO);
}

Test(limits, temperature_is_left_out_only_by_saying_so)
{
	struct settings settings = live(REAL, "waive.temperature=true");

	cr_expect_not(settings.profile.rules[FAULT_CHARGE_HOT].enabled);
	cr_expect_not(settings.profile.rules[FAULT_THERMISTOR].enabled);
	cr_expect_eq(settings.board.thermistors[0].use, THERMISTOR_NONE);
}

Test(limits, the_secondary_takes_no_overrides)
{
	struct settings settings =
		live(SIM, "secondary.profile=CM1273-06BNB limits.overvoltage.trip_v=4.2 parts.rt_kohm=160");

	cr_expect_eq(settings.secondary.rules[FAULT_OVERVOLTAGE].trip, 4225 * MILLI);
	cr_expect_eq(settings.secondary.rules[FAULT_CHARGE_HOT].trip, 50 * MICRO);
}

Test(limits, balancing)
{
	struct balance_rule rule =
		live(SIM, "balance.method=difference balance.difference_mv=15").profile.balance;

	cr_expect(rule.method == BALANCE_DIFFERENCE && rule.start_uv == 4125 * MILLI &&
		  rule.difference_uv == 15 * MILLI);
	rule = live(SIM, "profile=CM1041-DS balance.start_v=4.1").profile.balance;
	cr_expect(rule.method == BALANCE_THRESHOLD && rule.start_uv == 4100 * MILLI && rule.delay_us > 0);
	cr_expect_eq(live(SIM, "balance.method=off balance.start_v=4.1").profile.balance.method, BALANCE_OFF);
}

Test(limits, contradictions_are_refused)
{
	static const struct refusal refusals[] = {
		{ SIM "limits = { overvoltage = {\nrelease_v = 4.25; }; };", NULL, ":5: ", "at or beyond" },
		{ SIM, "limits.undervoltage.release_v=2.6", "release_v=2.6", "above" },
		{ SIM, "limits.charge_hot.release_c=50", "release_c=50", "below" },
		{ SIM, "limits.overvoltage.trip_v=4.1", "trip_v=4.1",
		  "also set limits.overvoltage.release_v" },
		{ SIM, "limits.undervoltage.trip_v=4.3 limits.undervoltage.release_v=4.4", "trip_v=4.3",
		  "not below overvoltage" },
		{ SIM, "limits.charge_hot.trip_c=0", "trip_c=0", "not below charge_hot" },
		{ SIM, "profile=CM13C1-DAN parts.clr_kohm=28.7", "clr_kohm", "not below charge_hot" },
		{ SIM, "limits.short_circuit.trip_a=-200", "trip_a=-200", "out of range" },
		{ SIM, "limits.lock.trip_v=1", "trip_v=1", "unknown key" },
		{ SIM, "waive.temperature=true limits.charge_hot.trip_c=45", "trip_c=45",
		  "waive.temperature" },
		{ SIM, "parts.ctoc_nf=100", "ctoc_nf", "CM1361 has no such part" },
		{ SIM, "parts.chr_kohm=41", "chr_kohm", "no such part" },
		{ SIM, "profile=CM13C1-DAN parts.rt_kohm=110", "rt_kohm", "no such part" },
		{ SIM, "profile=CM1261-GNB parts.chr_kohm=41", "chr_kohm", "no such part" },
		{ SIM, "parts.rt_kohm=74", "rt_kohm", "75 to 160" },
		{ SIM, "profile=CM1041-DS parts.rt_kohm=131", "rt_kohm", "72 to 130" },
		{ SIM, "profile=CM1041-DS balance.method=threshold", "method", "balance.start_v" },
	};

	expect_refusals(refusals, COUNT_OF(refusals));
}

Test(limits, odd_limits_get_a_warning)
{
	static const char *const cases[][2] = {
		{ "parts.rt_kohm=160", "below 0 °C" },
		{ "limits.charge_hot.trip_c=113", "charge_hot trips only at 113 °C" },
		{ "limits.discharge_hot.trip_c=140", "Fahrenheit" },
		{ "pack.chemistry=lfp waive.chemistry=true", "too high for lfp" },
		{ "pack.chemistry=nmc profile=CM1361-GAT", "too low for nmc" },
		{ "limits.discharge_overcurrent_1.trip_a=150",
		  "larger current than discharge_overcurrent_2" },
		{ "limits.board_hot.delay_ms=5", "limits.board_hot has no effect" },
		{ "afe.stale_ms=100", "afe.stale_ms may turn off the FETs" },
		{ "balance.start_v=4.3", "Lower balance.start_v" },
		{ "limits.overvoltage.release_v=0.415",
		  "overvoltage releases only at 0.415, where undervoltage" },
		{ "limits.charge_cold.release_c=50", "charge_cold releases only at 50, where charge_hot" },
		{ "limits.low_cell.trip_v=2.7 limits.low_cell.release_v=2.8", "could not be charged" },
	};
	struct settings plain = live(SIM, "pack.chemistry=nmc");

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct settings odd = live(SIM, cases[i][0]);

		cr_expect(warns(&odd, cases[i][1]), "%s", cases[i][0]);
		cr_expect_not(warns(&plain, cases[i][1]), "%s", cases[i][1]);
	}
}

Test(limits, a_board_thermistor_brings_board_hot_with_every_part_but_not_to_a_replay)
{
	for (size_t i = 0; i < part_count; i++) {
		char sets[160];

		snprintf(sets, sizeof sets, "profile=%s waive.short_circuit=true thermistors.ts3.use=board",
			 parts[i].name);

		struct profile profile = live(REAL, sets).profile;

		cr_expect(profile.rules[FAULT_BOARD_HOT].enabled && profile.rules[FAULT_THERMISTOR].enabled,
			  "%s", sets);
		cr_expect_eq(profile.rules[FAULT_BOARD_HOT].trip, 85 * MICRO);
		cr_expect_eq(replayed(sets).profile.rules[FAULT_BOARD_HOT].enabled,
			     strcmp(parts[i].family->name, "CM13C1") == 0);
	}
	cr_expect_not(live(REAL, "").profile.rules[FAULT_BOARD_HOT].enabled);

	struct settings odd = live(REAL, "thermistors.ts3.use=board limits.board_hot.release_c=95");

	cr_expect_eq(odd.profile.rules[FAULT_BOARD_HOT].release, 80 * MICRO);
}

Test(limits, only_a_slip_in_a_part_number_gets_a_suggestion)
{
	static const char *const words[] = { "lpf",    "titanate", "natrium", "ncm",	"lco",
					     "lifepo", "li-ion",   "ncm811",  "LF280K", "18650",
					     "cm",     "16s-48v",  "BQ76952", "" };
	struct error error;

	for (size_t i = 0; i < COUNT_OF(words); i++) {
		cr_expect_null(part_named(words[i], &error));
		cr_expect(!strstr(error.text, "CM1") && strstr(error.text, "bmsd profiles"), "%s",
			  error.text);
	}
	cr_expect_null(part_named("cm1361gat", &error));
	expect_has(error.text, "did you mean CM1361-GAT? It lets a cell reach 3.65 V");
}
