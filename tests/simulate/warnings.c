/* The warnings and the host's power-off, with the whole daemon in the loop. */
#include <stdio.h>

#include "simulate_fixture.h"
#include "units.h"

TestSuite(warnings, .init = enter_scratch_with_config, .fini = remove_scratch);

#define FED_BY_PACK "-s host.fed_by_pack=true"

static const char *const chips[] = { "", "-s afe.chip=bq76940 -s pack.cells=15" };

static const char *timeline_on(size_t chip, const char *options, const char *scenario)
{
	char all[256];

	snprintf(all, sizeof all, "%s %s", chips[chip], options);
	return timeline(all, scenario);
}

Test(warnings, a_dip_that_trips_nothing_does_not_power_the_host_off)
{
	for (size_t chip = 0; chip < COUNT_OF(chips); chip++) {
		const char *out = timeline_on(chip, FED_BY_PACK,
					      "0 load_a=5\n5 cell3_v=2.2\n5.45 cell3_v=2.6\n10 cell3_v=2.2\n"
					      "10.6 cell3_v=2.6\n20 end");

		assert_has(out, "2.2 V (cell 3");
		assert_lacks(out, "tripped");
		assert_lacks(out, "powering the host off");
	}
}

Test(warnings, an_empty_pack_powers_the_host_off_once)
{
	const char *out = timeline(FED_BY_PACK, "0 load_a=5\n5 cell3_v=2.5\n10 cell3_v=2.35\n20 end");

	cr_expect_float_eq(time_of(out, "Cell 3 is low, and this host will power off"), 5.3, 0.3);
	cr_expect_float_eq(time_of(out, "cell 3 at 2.35 V is under host.poweroff_v"), 13.2, 0.2);
	cr_expect_eq(count_of(out, "powering the host off"), 1);

	out = timeline(FED_BY_PACK, "0 load_a=5\n5 cell3_v=2.2\n10 end");
	cr_expect_eq(time_of(out, "is under the undervoltage limit"), time_of(out, "undervoltage tripped"));
}

Test(warnings, none_comes_and_goes_with_noise_on_its_threshold)
{
	static const char *const cases[][3] = {
		{ "", "0 noise_mv=2 cell3_v=3.6\n20 cell3_v=3.57\n25 end", "near the overvoltage limit" },
		{ "", "0 noise_mv=2 cell3_v=2.9\n1 cell3_v=2.45\n20 cell3_v=2.52\n25 end",
		  "near the undervoltage limit" },
		{ FED_BY_PACK, "0 noise_mv=2 cell3_v=2.9\n1 cell3_v=2.55\n20 cell3_v=2.6\n25 end",
		  "this host will power off" },
		{ "", "0 load_a=45.2\n5 load_a=44.8\n10 load_a=45.2\n15 load_a=44.8\n20 load_a=43\n25 end",
		  "The current is near" },
		{ "-s limits.charge_cold.trip_c=0 -s limits.charge_cold.release_c=5",
		  "0 temp1_c=4.8\n5 temp1_c=5.2\n10 temp1_c=4.8\n15 temp1_c=5.2\n20 temp1_c=7\n25 end",
		  "near the charge_cold limit" },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const char *out = timeline(cases[i][0], cases[i][1]);

		cr_expect_eq(count_of(out, cases[i][2]), 2, "%s", out);
		cr_expect_gt(time_of(strstr(out, cases[i][2]), "warning ended"), 20, "%s", out);
	}
}

Test(warnings, one_that_keeps_coming_back_stays)
{
	const char *out =
		timeline("", "0 load_a=47\n3 load_a=5\n6 load_a=47\n9 load_a=5\n12 load_a=47\n15 load_a=5\n"
			     "30 load_a=47\n33 load_a=5\n60 load_a=47\n63 load_a=5\n130 end");

	cr_expect_eq(count_of(out, "warning: The current"), 3, "%s", out);
	cr_expect_eq(count_of(out, "warning ended: The current"), 3, "%s", out);

	out = timeline("", "2 bus=dead\n2.3 bus=ok\n4 bus=dead\n4.3 bus=ok\n6 bus=dead\n6.3 bus=ok\n"
			   "8 bus=dead\n8.3 bus=ok\n10 bus=dead\n10.3 bus=ok\n20 end");
	cr_expect_eq(count_of(out, "warning: No reading"), 3, "%s", out);
	cr_expect_eq(count_of(out, "warning ended: No reading"), 2, "%s", out);
}

Test(warnings, name_a_cell_far_below_the_others_within_two_minutes)
{
	for (size_t chip = 0; chip < COUNT_OF(chips); chip++) {
		const char *out = timeline_on(chip, "", "0 cell9_v=2.6 noise_mv=2\n2m cell9_v=auto\n125 end");

		cr_expect_lt(time_of(out, "warning: Cell 9 holds far less charge"), 120);
		cr_expect_gt(time_of(out, "warning ended: Cell 9"), 120);
		cr_expect_eq(count_of(out, "warning: Cell"), 1, "%s", out);
	}
}

Test(warnings, name_a_hot_sensor)
{
	const char *out = timeline("", "20 temp2_c=42\n2m end");

	cr_expect_lt(time_of(out, "warning: Sensor 2 is warming fast"), 23);
	cr_expect_gt(time_of(out, "warning ended: Sensor 2 is warming fast"), 80);
	cr_expect_lt(time_of(out, "warning: Sensor 2 is far warmer"), 40);
}

/* The cells are small, so that a cycle with rests at both ends takes little time. */
Test(warnings, none_takes_a_weak_or_lagging_cell_for_a_failing_one)
{
	for (size_t chip = 0; chip < COUNT_OF(chips); chip++) {
		const char *out = timeline_on(
			chip, "-s pack.capacity_ah=2 -s inverter.charge_a=19 -s inverter.discharge_a=20",
			"0 soc_pct=95 cell4_soc_pct=90 cell9_capacity_ah=1.7 cell9_mohm=3 noise_mv=3 "
			"ripple_pct=80\n"
			"0 mains_hz=49.98 inverter=follow charger_a=2\n"
			"5m charger_a=0\n22m load_a=15\n30m load_a=0\n47m charger_a=15\n50m end");

		assert_has(out, "balancing cell");
		assert_has(out, "True cells   2.");
		assert_lacks(out, "less charge");
		assert_lacks(out, "fallen");
		assert_lacks(out, "Sensor");
	}
}

Test(warnings, cells_of_another_chemistry_are_named_as_the_cause)
{
	const char *preset = "--profile lfp --set pack.rated_a=50 --set pack.cells=3";

	assert_has(timeline(preset, "0 cell1_v=3.9 cell2_v=3.9 cell3_v=3.9\n5 end\n"),
		   "Most cells are above 3.65 V, which sound lfp cells never are. Set profile");
	assert_has(timeline(preset, "0 cell1_v=2.3 cell2_v=2.3 cell3_v=2.3\n5 end\n"),
		   "too low for lfp cells");
	cr_assert_null(strstr(timeline(preset, "0 load_a=1\n3 cell1_v=2.5 cell2_v=2.5 cell3_v=2.5\n9 end\n"),
			      "Most cells"));
}
