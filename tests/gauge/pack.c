/* Cells that differ, and what is reported beside the state of charge. */
#include "gauge_fixture.h"

Test(pack, the_emptiest_and_fullest_cells_bound_the_charge)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_NMC, 8, 60);

	fixture->soc_pct[2] = 40;
	fixture->step_s = 5;
	fixture_run(fixture, 0, MINUTE_S);
	assert_near(fixture_report(fixture).remaining_ah, 40, 4);
	assert_near(fixture_report(fixture).soc_pct, 50, 4);
	fixture_run(fixture, -10, 4 * HOUR_S);
	assert_near(fixture_report(fixture).soc_pct, 0, 2);
	fixture_run(fixture, 10, 8 * HOUR_S);
	assert_near(fixture_report(fixture).soc_pct, 100, 3);
}

Test(pack, a_low_cell_seen_at_the_knee_is_remembered_on_the_plateau)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 16, 15);

	fixture->soc_pct[9] = 4;
	fixture->step_s = 5;
	fixture_run(fixture, 0, MINUTE_S);
	fixture_run(fixture, 20, 2.5 * HOUR_S);
	assert_near(fixture_report(fixture).remaining_ah, 54, 5);
}

Test(pack, one_cell_that_reads_full_or_empty_for_a_while_does_not_move_the_others)
{
	for (int odd_pct = -1; odd_pct <= 101; odd_pct += 102) {
		struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 16, 100);

		fixture_run(fixture, -50, HOUR_S);
		fixture_run(fixture, 3, HOUR_S);
		const double before_pct = fixture_report(fixture).soc_pct;
		fixture->soc_pct[4] = odd_pct;
		fixture_run(fixture, 1, 3 * MINUTE_S);
		assert_near(fixture_report(fixture).soc_pct, odd_pct, 2);
		fixture->soc_pct[4] = fixture->soc_pct[0];
		fixture_run(fixture, 0, HOUR_S);
		/* On the plateau, the cell's voltage places it only roughly among the others again. */
		assert_near(fixture_report(fixture).soc_pct, before_pct, 10);
	}
}

Test(pack, a_deep_sag_in_a_pack_of_high_resistance_is_not_empty)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 4, 100);

	for (int i = 0; i < 4; i++)
		fixture->mohm[i] = 30;
	for (int pulse = 0; pulse < 20; pulse++) {
		fixture_run(fixture, -2, 5 * MINUTE_S);
		fixture_run(fixture, pulse < 10 ? -10 : -22, 5 * MINUTE_S);
	}
	cr_assert_gt(fixture_report(fixture).soc_pct, 50);
}

Test(pack, times_and_energy_follow_the_current)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_NMC, 10, 60);

	fixture_run(fixture, 0, MINUTE_S);
	fixture_run(fixture, -20, 0.5 * HOUR_S);
	struct gauge_report report = fixture_report(fixture);
	assert_near(report.time_to_empty_s, 2.5 * HOUR_S, 0.2 * HOUR_S);
	assert_near(report.remaining_wh, 50 * 35.4, 120);
	assert_near(report.energy_out_wh, 10 * 37.2, 3);
	cr_assert(isnan(report.time_to_full_s));

	fixture_run(fixture, 50, 12);
	report = fixture_report(fixture);
	assert_near(report.time_to_full_s, HOUR_S, 0.1 * HOUR_S);
	cr_assert(isnan(report.time_to_empty_s));
	fixture_run(fixture, 0, 1);
	cr_assert(isnan(fixture_report(fixture).time_to_full_s));
}

Test(pack, a_loose_bus_bar_is_an_outlier_until_it_is_tightened)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 16, 60);

	fixture->mohm[6] = 3;
	fixture_run(fixture, 0, MINUTE_S);
	fixture_run(fixture, -40, MINUTE_S);
	assert_near(fixture_report(fixture).cell_mohm[0], 1, 0.1);
	assert_near(fixture_report(fixture).cell_mohm[6], 3, 0.1);
	cr_assert_eq(fixture_report(fixture).resistance_outlier, 7);
	assert_near(fixture_report(fixture).remaining_ah, fixture_report(fixture).soc_pct, 1);

	fixture->mohm[6] = 1.2;
	for (int pulse = 0; pulse < 40; pulse++)
		fixture_run(fixture, pulse % 2 ? -40 : 40, 20);
	cr_assert_eq(fixture_report(fixture).resistance_outlier, 0);
}

Test(pack, a_loose_wire_or_an_outlier_leaves_it_alone)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_NMC, 6, 50);
	static unsigned char before[sizeof fixture->gauge];

	fixture_run(fixture, -5, MINUTE_S);
	memcpy(before, &fixture->gauge, sizeof before);
	gauge_step(&fixture->gauge, &fixture->reading); /* the same time again */

	fixture_flow(fixture, -5, 1);
	fixture->reading.cell_uv[3] = 0;
	gauge_step(&fixture->gauge, &fixture->reading);
	fixture->reading.cell_uv[3] = 12 * MICRO;
	gauge_step(&fixture->gauge, &fixture->reading);

	fixture_flow(fixture, -5, 1);
	fixture->reading.open_wire = PRESENT;
	fixture->reading.cell_uv[4] = 4300 * MILLI;
	fixture->reading.cell_uv[5] = 2300 * MILLI;
	gauge_step(&fixture->gauge, &fixture->reading);
	cr_assert_eq(memcmp(before, (const unsigned char *)&fixture->gauge, sizeof before), 0);
}
