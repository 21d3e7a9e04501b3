/* Tests the keys of the gauge, the inverter and the host's supply. */
#include "config_fixture.h"

Test(energy, takes_a_voltage_table_however_its_numbers_are_written)
{
	const struct settings forms[] = {
		live("profile = \"CM1361-DAT\"; pack = { cells = 6; shunt_mohm = 1; ocv_v = [3, 3.55, 4]; };",
		     "afe.chip=bq76952 afe.bus=sim"),
		replayed("profile=CM1361-DAT pack.ocv_v=3.0,3.55,4"),
	};

	for (size_t i = 0; i < COUNT_OF(forms); i++) {
		cr_expect_eq(forms[i].gauge.ocv_count, 3);
		cr_expect_arr_eq(forms[i].gauge.ocv_uv, ((int32_t[]){ 3000000, 3550000, 4000000 }),
				 3 * sizeof(int32_t));
		cr_expect(warns(&forms[i], "pack.ocv_v has no effect"));
	}
}

Test(energy, defaults_suit_the_chemistry_and_the_host)
{
	cr_expect_eq(live(SIM, NULL).inverter.charge_cell_uv, 4150000);
	cr_expect_eq(live(SIM, "pack.chemistry=lfp").inverter.charge_cell_uv, 3550000);
	cr_expect_eq(live(SIM, "pack.chemistry=lfp inverter.charge_cell_v=3.6").inverter.charge_cell_uv,
		     3600000);
	cr_expect_eq(live(SIM, "host.fed_by_pack=true").poweroff_uv, 2800000);
	cr_expect_eq(live(SIM, "host.fed_by_pack=true host.poweroff_v=3.1").inverter.discharge_cell_uv,
		     3200000);
}

Test(energy, refuses_what_lies_outside_the_trips)
{
	static const struct refusal refusals[] = {
		{ SIM, "inverter.charge_a=25", "inverter.charge_a",
		  "charge_overcurrent; give a value below 25" },
		{ SIM, "inverter.discharge_a=60", "inverter.discharge_a", "discharge_overcurrent_1" },
		{ SIM, "inverter.charge_cell_v=4.25", "inverter.charge_cell_v", "below 4.25" },
		{ SIM, "inverter.discharge_cell_v=2.7", "inverter.discharge_cell_v", "above 2.7" },
		{ SIM, "inverter.charge_cell_v=3.3 inverter.discharge_cell_v=3.4", "discharge_cell_v",
		  "leave room" },
		{ SIM, "host.poweroff_v=2.5", "host.poweroff_v", "undervoltage" },
		{ SIM, "pack.ocv_v=3.3", "pack.ocv_v", "from 2 to 51" },
		{ SIM, "pack.ocv_v=3.3,3.2", "pack.ocv_v", "out of order" },
		{ SIM, "pack.ocv_v=3000,4200", "pack.ocv_v", "millivolts" },
	};

	expect_refusals(refusals, COUNT_OF(refusals));
}

#define LFP_PART "profile=CM1361-GAT pack.chemistry=lfp pack.capacity_ah=100 "
#define LFP_PRESET "profile=lfp pack.rated_a=40 pack.capacity_ah=100 "

Test(energy, warns_of_a_charge_voltage_that_defeats_balancing_or_ends_in_a_warning)
{
	static const struct {
		const char *sets;
		bool never_balances, ends_in_warning;
	} cases[] = {
		{ LFP_PART },
		{ LFP_PART "inverter.charge_cell_v=3.45", .never_balances = true },
		{ LFP_PART "inverter.charge_cell_v=3.45 balance.start_v=3.4" },
		{ LFP_PART "inverter.charge_cell_v=3.6", .ends_in_warning = true },
		{ LFP_PRESET },
		{ LFP_PRESET "inverter.charge_cell_v=3.55" },
		{ LFP_PRESET "inverter.charge_cell_v=3.6", .ends_in_warning = true },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const struct settings settings = live(SIM, cases[i].sets);

		cr_expect_eq(warns(&settings, "stops charging when a cell"), cases[i].never_balances, "%s",
			     cases[i].sets);
		cr_expect_eq(warns(&settings, "will end in the warning"), cases[i].ends_in_warning, "%s",
			     cases[i].sets);
	}
}

Test(energy, refuses_stages_and_soc_limits_that_cannot_work)
{
	static const struct refusal refusals[] = {
		{ SIM, "inverter.stages=true", "inverter.stages", "set pack.chemistry and pack.capacity_ah" },
		{ SIM, "inverter.max_soc_pct=80", "inverter.max_soc_pct", "no state of charge" },
		{ SIM, LFP_PRESET "inverter.min_soc_pct=50 inverter.max_soc_pct=52", "min_soc_pct",
		  "no room" },
		{ SIM, LFP_PRESET "inverter.float_cell_v=3.5", "inverter.float_cell_v", "up to 3.45" },
		{ SIM, LFP_PRESET "inverter.rebulk_cell_v=3.4", "inverter.rebulk_cell_v", "below 3.37" },
	};

	expect_refusals(refusals, COUNT_OF(refusals));
}
