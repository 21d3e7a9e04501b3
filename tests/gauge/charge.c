/* The state of charge of a pack of equal cells. */
#include "gauge_fixture.h"

Test(charge, nothing_is_reported_without_a_config_or_a_reading)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_NMC, 4, 50);

	cr_assert(isnan(fixture_report(fixture).soc_pct) && isnan(fixture_report(fixture).cycles));
	fixture->config.capacity_uah = 0;
	cr_assert_not(gauge_init(&fixture->gauge, &fixture->config));
	fixture_run(fixture, 0, 10);
	cr_assert(isnan(fixture_report(fixture).soc_pct) && isnan(fixture_report(fixture).remaining_wh));
}

Test(charge, the_first_reading_gives_an_estimate_that_covers_the_truth)
{
	for (enum chemistry chemistry = CHEMISTRY_NMC; chemistry <= CHEMISTRY_SODIUM; chemistry++) {
		for (int soc_pct = 0; soc_pct <= 100; soc_pct += 25) {
			struct gauge_fixture *fixture = fixture_new(chemistry, 4, soc_pct);

			fixture_run(fixture, 0, 1);
			const struct gauge_report report = fixture_report(fixture);
			assert_near(report.soc_pct, soc_pct, chemistry == CHEMISTRY_LFP ? 8 : 4);
			assert_near(report.soc_pct, soc_pct, report.soc_uncertainty_pct + 1);
			cr_assert(isnan(report.health_pct) && isnan(report.cell_mohm[0]) &&
				  isnan(report.time_to_empty_s));
		}
	}
}

static double first_uncertainty_pct(enum chemistry chemistry, double soc_pct)
{
	struct gauge_fixture *fixture = fixture_new(chemistry, 4, soc_pct);

	fixture_run(fixture, 0, 10);
	return fixture_report(fixture).soc_uncertainty_pct;
}

Test(charge, it_is_less_sure_on_a_plateau_and_of_a_table_that_was_not_measured)
{
	cr_assert_gt(first_uncertainty_pct(CHEMISTRY_LFP, 50), 15);
	cr_assert_lt(first_uncertainty_pct(CHEMISTRY_LFP, 100), 3);
	cr_assert_gt(first_uncertainty_pct(CHEMISTRY_NMC, 70),
		     1.5 * first_uncertainty_pct(CHEMISTRY_NCA, 70));
	cr_assert_gt(first_uncertainty_pct(CHEMISTRY_SODIUM, 70), first_uncertainty_pct(CHEMISTRY_NCA, 70));
}

Test(charge, a_start_under_load_settles_at_any_rate_of_readings)
{
	static const double steps_s[] = { 0.02, 1, 10, 60 };

	for (size_t i = 0; i < COUNT_OF(steps_s); i++) {
		struct gauge_fixture *fixture = fixture_new(CHEMISTRY_NCA, 1, 80);

		fixture->step_s = steps_s[i];
		for (int pulse = 0; pulse < 10; pulse++) {
			fixture_run(fixture, -80, 2 * MINUTE_S);
			fixture_run(fixture, -10, 2 * MINUTE_S);
		}
		assert_near(fixture_report(fixture).soc_pct, fixture->soc_pct[0], 3);
	}
}

Test(charge, an_own_table_replaces_the_built_in_one)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_SODIUM, 2, 70);

	fixture->config.chemistry = CHEMISTRY_NMC;
	fixture->config.ocv_count = 11;
	for (int i = 0; i < 11; i++)
		fixture->config.ocv_uv[i] = (int32_t)(open_circuit_v(CHEMISTRY_SODIUM, 10 * i) * 1e6);
	gauge_init(&fixture->gauge, &fixture->config);
	fixture->config.chemistry = CHEMISTRY_SODIUM;
	fixture_run(fixture, 0, 10);
	assert_near(fixture_report(fixture).soc_pct, 70, 1);
}

Test(charge, winter_drift_is_learnt)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 4, 30);

	fixture->offset_a = -0.1; /* 72 points in the month */
	fixture->step_s = 60;
	for (int day = 0; day < 30; day++) {
		fixture_day(fixture, 50);
		if (day >= 5)
			assert_near(fixture_report(fixture).soc_pct, 30, 6);
	}
	assert_near(fixture_report(fixture).current_offset_a, -0.1, 0.03);
	cr_assert(fixture_report(fixture).wants_full_charge);

	fixture_run(fixture, 10, 7 * HOUR_S);
	fixture_run(fixture, 0, 10 * MINUTE_S);
	cr_assert_not(fixture_report(fixture).wants_full_charge);
	cr_assert_lt(fixture_report(fixture).since_correction_s, HOUR_S);
	assert_near(fixture_report(fixture).soc_pct, 100, 1.5);
}

Test(charge, the_reading_with_nothing_attached_is_the_offset)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 4, 55);

	fixture->offset_a = -0.4;
	fixture->step_s = 10;
	fixture->reading.load = fixture->reading.charger = ABSENT;
	fixture_run(fixture, 0, 10 * MINUTE_S);
	const double before_pct = fixture_report(fixture).soc_pct;
	fixture_run(fixture, 0, DAY_S);
	assert_near(fixture_report(fixture).soc_pct, before_pct, 3);
	assert_near(fixture_report(fixture).current_offset_a, -0.4, 0.03);
}

Test(charge, a_standby_load_that_nothing_senses_is_found_by_the_voltage)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_NCA, 4, 90);

	fixture->step_s = 60;
	fixture->reading.load = fixture->reading.charger = ABSENT;
	fixture_run(fixture, -0.4, 4 * DAY_S);
	assert_near(fixture_report(fixture).soc_pct, fixture->soc_pct[0], 3);
}

Test(charge, a_worn_pack_shows_in_its_health)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_NMC, 4, 10);

	fixture->capacity_ah = 80;
	fixture->step_s = 30;
	for (int day = 0; day < 10; day++)
		fixture_day(fixture, 85);
	assert_near(fixture_report(fixture).health_pct, 80, 4);
	assert_near(fixture_report(fixture).cycles, 6.8, 0.1);
}

Test(charge, silence_is_not_counted)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 4, 45);

	fixture_run(fixture, 0, MINUTE_S);
	fixture_run(fixture, 20, 10 * MINUTE_S);
	const struct gauge_report before = fixture_report(fixture);
	fixture_flow(fixture, 0, HOUR_S);
	fixture_run(fixture, 20, 1);

	const struct gauge_report after = fixture_report(fixture);
	assert_near(after.energy_in_wh, before.energy_in_wh, 0.5);
	assert_near(after.soc_pct, before.soc_pct, 8);
	cr_assert_gt(after.soc_uncertainty_pct, before.soc_uncertainty_pct);
}

Test(charge, without_a_current_it_follows_the_voltage)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_NMC, 4, 90);

	fixture->reading.has_current = false;
	fixture->reading.sensor_count = 0;
	fixture_run(fixture, -10, 4 * HOUR_S);
	assert_near(fixture_report(fixture).soc_pct, 50, 5);
	cr_assert(isnan(fixture_report(fixture).time_to_empty_s));
	cr_assert_eq(fixture_report(fixture).energy_out_wh, 0);
}

Test(charge, a_pack_that_was_swapped_is_followed_without_a_jump)
{
	for (enum chemistry chemistry = CHEMISTRY_NMC; chemistry <= CHEMISTRY_SODIUM; chemistry++) {
		for (int soc_pct = 15; soc_pct < 100; soc_pct += 70) {
			struct gauge_fixture *fixture = fixture_new(chemistry, 4, 50);

			fixture_run(fixture, 0, 10 * MINUTE_S);
			fixture->largest_jump_pct = 0;
			fixture_put_cells_at(fixture, soc_pct);
			fixture_run(fixture, 0, 2 * MINUTE_S);
			/* LFP shows the same voltage, to 12 mV, from 75 to 95 %. */
			assert_near(fixture_report(fixture).soc_pct, soc_pct,
				    chemistry == CHEMISTRY_LFP ? 10 : 4);
			cr_assert_leq(fixture->largest_jump_pct, 0.51);
		}
	}
}
