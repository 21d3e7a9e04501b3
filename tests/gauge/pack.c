/* Cells that differ, and what is reported beside the state of charge. */
#include "gauge_fixture.h"

Test(pack, the_emptiest_and_fullest_cells_bound_the_charge)
{
	struct rig *rig = rig_new(CHEMISTRY_NMC, 8, 60);

	rig->soc_pct[2] = 40;
	rig->step_s = 5;
	rig_run(rig, 0, MINUTE_S);
	assert_near(rig_report(rig).remaining_ah, 40, 4);
	assert_near(rig_report(rig).soc_pct, 50, 4);
	rig_run(rig, -10, 4 * HOUR_S);
	assert_near(rig_report(rig).soc_pct, 0, 2);
	rig_run(rig, 10, 8 * HOUR_S);
	assert_near(rig_report(rig).soc_pct, 100, 3);
}

Test(pack, a_low_cell_seen_at_the_knee_is_remembered_on_the_plateau)
{
	struct rig *rig = rig_new(CHEMISTRY_LFP, 16, 15);

	rig->soc_pct[9] = 4;
	rig->step_s = 5;
	rig_run(rig, 0, MINUTE_S);
	rig_run(rig, 20, 2.5 * HOUR_S);
	assert_near(rig_report(rig).remaining_ah, 54, 5);
}

Test(pack, times_and_energy_follow_the_current)
{
	struct rig *rig = rig_new(CHEMISTRY_NMC, 10, 60);

	rig_run(rig, 0, MINUTE_S);
	rig_run(rig, -20, 0.5 * HOUR_S);
	struct gauge_report report = rig_report(rig);
	assert_near(report.time_to_empty_s, 2.5 * HOUR_S, 0.2 * HOUR_S);
	assert_near(report.remaining_wh, 50 * 35.4, 120);
	assert_near(report.energy_out_wh, 10 * 37.2, 3);
	cr_assert(isnan(report.time_to_full_s));

	rig_run(rig, 50, 12);
	report = rig_report(rig);
	assert_near(report.time_to_full_s, HOUR_S, 0.1 * HOUR_S);
	cr_assert(isnan(report.time_to_empty_s));
	rig_run(rig, 0, 1);
	cr_assert(isnan(rig_report(rig).time_to_full_s));
}

Test(pack, a_loose_bus_bar_is_an_outlier_until_it_is_tightened)
{
	struct rig *rig = rig_new(CHEMISTRY_LFP, 16, 60);

	rig->mohm[6] = 3;
	rig_run(rig, 0, MINUTE_S);
	rig_run(rig, -40, MINUTE_S);
	assert_near(rig_report(rig).cell_mohm[0], 1, 0.1);
	assert_near(rig_report(rig).cell_mohm[6], 3, 0.1);
	cr_assert_eq(rig_report(rig).resistance_outlier, 7);
	assert_near(rig_report(rig).remaining_ah, rig_report(rig).soc_pct, 1);

	rig->mohm[6] = 1.2;
	for (int pulse = 0; pulse < 40; pulse++)
		rig_run(rig, pulse % 2 ? -40 : 40, 20);
	cr_assert_eq(rig_report(rig).resistance_outlier, 0);
}

Test(pack, a_loose_wire_or_a_wild_reading_leaves_it_alone)
{
	struct rig *rig = rig_new(CHEMISTRY_NMC, 6, 50);
	static unsigned char before[sizeof rig->gauge];

	rig_run(rig, -5, MINUTE_S);
	memcpy(before, &rig->gauge, sizeof before);
	gauge_step(&rig->gauge, &rig->reading); /* the same time again */

	rig_flow(rig, -5, 1);
	rig->reading.cell_uv[3] = 0;
	gauge_step(&rig->gauge, &rig->reading);
	rig->reading.cell_uv[3] = 12 * MICRO;
	gauge_step(&rig->gauge, &rig->reading);

	rig_flow(rig, -5, 1);
	rig->reading.open_wire = PRESENT;
	rig->reading.cell_uv[4] = 4300 * MILLI;
	rig->reading.cell_uv[5] = 2300 * MILLI;
	gauge_step(&rig->gauge, &rig->reading);
	cr_assert_eq(memcmp(before, (const unsigned char *)&rig->gauge, sizeof before), 0);
}
