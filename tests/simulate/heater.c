/* Tests a heated pack from end to end. Its cells are small, so that it warms ten times as fast as a home's.
 */
#include <stdlib.h>

#include "simulate_fixture.h"
#include "units.h"

#define FROST "0 ambient_c=-10 ripple_pct=100 "
#define SAMPLED " --samples " SAMPLES " --every 20"

static const char *const boards[] = {
	"--set afe.chip=bq76952" SAMPLED,
	"--set afe.chip=bq76940 --set pack.cells=15 --set pack.shunt_mohm=0.15" SAMPLED,
};

static void enter(void)
{
	enter_scratch();
	write_text(CONFIG_FILE,
		   "profile = \"lfp\";\n"
		   "pack = { cells = 16; capacity_ah = 28; rated_a = 200; shunt_mohm = 0.25; };\n"
		   "afe = { chip = \"bq76952\"; bus = \"sim\"; };\n"
		   "outputs = { heater = { line = 22; }; };\n");
}

TestSuite(heater, .init = enter, .fini = remove_scratch);

static double sample_at(int time_s, const char *column)
{
	char time[16];

	snprintf(time, sizeof time, "%d", time_s);
	return strtod(field(time, column), NULL);
}

static void expect_warmed_and_then_charged(const char *options, const char *scenario)
{
	const char *out = timeline(options, scenario);

	cr_expect_lt(time_of(out, "heater on"), time_of(out, "charge_cold released"));
	for (int time_s = 20; sample_at(time_s, "true_temp_c") < 0; time_s += 20)
		cr_assert(sample_at(time_s, "heater") == 1 && sample_at(time_s, "true_charge") == 0 &&
				  sample_at(time_s, "true_current_a") <= 0,
			  "at %d s of %s\n%s", time_s, options, out);
	/* Until it turns off, the heater takes more than cells of this size may be charged with. */
	cr_expect_gt(sample_at(1200, "true_soc_pct"), sample_at(1140, "true_soc_pct"), "%s", out);
}

Test(heater, a_frozen_pack_is_warmed_before_any_charge_enters_it)
{
	for (size_t i = 0; i < COUNT_OF(boards); i++) {
		expect_warmed_and_then_charged(boards[i], FROST "inverter=follow charger_a=14\n20m end");
		cr_expect_lt(sample_at(60, "true_current_a"), -3.7, "the pack feeds the heater");
		expect_warmed_and_then_charged(boards[i], FROST "\n2m charger_a=14\n20m end");
	}
}

Test(heater, a_low_pack_is_warmed_only_from_the_inverters_side)
{
	const char *out = timeline(SAMPLED, FROST "soc_pct=14 charger_a=14\n2m end");

	assert_has(out, "the heater is off because the pack is too low");
	cr_expect_null(strstr(out, "heater on"), "%s", out);
	for (int split = 0; split < 2; split++) {
		expect_warmed_and_then_charged(split ? "--set outputs.heater.supply=inverter --set "
						       "pack.split_port=true" SAMPLED
						     : "--set outputs.heater.supply=inverter" SAMPLED,
					       FROST "soc_pct=10 charger_a=14\n20m end");
		cr_expect_eq(sample_at(600, "true_soc_pct"), 10);
	}
}

Test(heater, it_stops_before_the_pack_is_under_15_percent)
{
	const char *out = timeline("--json" SAMPLED, FROST "soc_pct=24 "
							   "temp1_c=-5 temp2_c=-5 temp3_c=-5\n50m end");

	assert_has(out, "\"event\":\"output\",\"output\":\"heater\",\"on\":false");
	cr_expect_geq(sample_at(3000, "true_soc_pct"), 15);
}
