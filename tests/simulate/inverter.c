/* Tests the inverter's limits and the charge stages on the whole simulator, with ripple. */
#include <stdlib.h>

#include "simulate_fixture.h"

#define PART "--set pack.shunt_mohm=0.25"
#define PRESET "--set profile=lfp --set pack.rated_a=200 --set pack.capacity_ah=280 " PART
#define ON_BQ76940 " --set afe.chip=bq76940 --set pack.cells=15 --set pack.shunt_mohm=0.15"

TestSuite(inverter, .init = enter_scratch_with_config, .fini = remove_scratch);

static const char *sampled(const char *sets, const char *every_s, const char *scenario)
{
	char options[384];

	snprintf(options, sizeof options, "%s --samples " SAMPLES " --every %s", sets, every_s);
	return timeline(options, scenario);
}

static double number(int time_s, const char *column)
{
	char time[16];

	snprintf(time, sizeof time, "%d", time_s);
	return strtod(field(time, column), NULL);
}

Test(inverter, a_surge_through_a_weak_cell_leaves_the_load_allowed)
{
	static const char *const configs[] = { PART, PRESET, PRESET ON_BQ76940 };

	for (size_t i = 0; i < COUNT_OF(configs); i++) {
		sampled(configs[i], "1",
			"0 soc_pct=25 cell5_mohm=4 load_a=40\n19.6 load_a=190\n20.1 load_a=40\n30 end");
		for (int time_s = 19; time_s < 30; time_s++)
			cr_expect_geq(number(time_s, "limit_discharge_a"), 90, "%s at %d s", configs[i],
				      time_s);
	}
}

Test(inverter, a_cell_that_really_collapses_still_cuts_the_limit_within_a_second)
{
	sampled(PART, "1", "0 load_a=1\n10 cell5_v=2.45\n12 end");
	cr_expect_eq(number(10, "limit_discharge_a"), 100);
	cr_expect_eq(number(11, "limit_discharge_a"), 0);
}

Test(inverter, ripple_does_not_throttle_a_preset)
{
	static const char *const configs[] = { PRESET, PRESET ON_BQ76940 };

	for (size_t i = 0; i < COUNT_OF(configs); i++) {
		sampled(configs[i], "10",
			"0 soc_pct=40 inverter=follow ripple_pct=100 load_a=200\n300 load_a=0 "
			"charger_a=100\n600 end");
		for (int time_s = 20; time_s < 600; time_s += 10)
			if (time_s != 310)
				cr_expect_float_eq(number(time_s, "true_current_a"),
						   time_s <= 300 ? -200 : 100, 1, "%s at %d s", configs[i],
						   time_s);
	}
}

Test(inverter, a_lowered_cvl_never_lies_under_the_pack)
{
	static const char *const configs[] = { PART, PRESET };

	for (size_t i = 0; i < COUNT_OF(configs); i++) {
		sampled(configs[i], "1",
			"0 ripple_pct=100\n5 hold=charge\n10 load_a=100\n40 load_a=0\n50 resume\n60 end");
		cr_expect_lt(number(8, "limit_charge_v"), 53);
		for (int time_s = 1; time_s < 60; time_s++)
			cr_expect_geq(number(time_s, "limit_charge_v"), 16 * 3.298, "%s at %d s", configs[i],
				      time_s);
	}
}

Test(inverter, a_charge_goes_through_the_stages_and_settles)
{
	const char *events = sampled(PRESET " --json", "100",
				     "0 soc_pct=95 inverter=follow ripple_pct=100 charger_a=100\n"
				     "900 load_a=20\n3000 end");
	const char *bulk = strstr(events, "\"event\":\"stage\",\"stage\":\"bulk\""),
		   *absorption = strstr(events, "\"stage\":\"absorption\""),
		   *floating = strstr(events, "\"stage\":\"float\"");

	cr_expect(bulk && absorption > bulk && floating > absorption, "%s", events);
	cr_expect_null(strstr(events, "\"trip\""));
	cr_expect_str_eq(field("100", "stage"), "bulk");
	cr_expect_str_eq(field("900", "stage"), "float");
	cr_expect_geq(number(900, "soc_pct"), 99.9);
	cr_expect_float_eq(number(900, "limit_charge_v") - number(1900, "limit_charge_v"), 1, 0.01);
	cr_expect_leq(number(3000, "true_cell_max_v"), 3.4);
	cr_expect_str_eq(field("3000", "stage"), "float");
}
