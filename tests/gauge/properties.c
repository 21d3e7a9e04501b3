/* What holds whatever the config and the readings. */
#include "gauge_fixture.h"
#include "rng.h"

static void scramble(struct dice *dice, struct reading *reading)
{
	static const int64_t steps_us[] = { -MICRO, 0,	       1,	   20 * MILLI,
					    MICRO,  7 * MICRO, 60 * MICRO, 1000000 * MICRO };
	static const int64_t sizes_ua[] = { 1, MICRO, 100 * MICRO, 100000 * MICRO };
	const int32_t level_uv = (int32_t)roll(dice, 5 * MICRO);

	reading->time_us += PICK(dice, steps_us);
	reading->has_current = roll(dice, 10);
	reading->current_ua = PICK(dice, sizes_ua) * (roll(dice, 21) - 10);
	reading->load = reading->charger = (enum presence)roll(dice, 3);
	reading->sensors[0] = (struct sensor){ (enum sensor_state)roll(dice, 4),
					       (int32_t)((roll(dice, 600) - 300) * MICRO) };
	if (roll(dice, 4) == 0)
		for (int i = 0; i < reading->cell_count; i++)
			reading->cell_uv[i] = level_uv + (int32_t)roll(dice, 300 * MILLI);
}

Test(properties, the_report_stays_in_range)
{
	static const int counts[] = { 1, 2, 3, 16, CELLS_MAX };
	static const int64_t capacities_uah[] = { 10 * MILLI, 3 * MICRO, 100000 * MICRO };

	for (uint64_t seed = 0; seed < 60; seed++) {
		struct dice dice = { seed };
		struct rig *rig =
			rig_new((enum chemistry)(CHEMISTRY_NMC + seed % 4), PICK(&dice, counts), 50);

		rig->config.capacity_uah = PICK(&dice, capacities_uah);
		rig->config.ocv_count = seed % 3 ? 0 : 2 + (int)roll(&dice, GAUGE_OCV_POINTS_MAX - 1);
		for (int i = 0; i < rig->config.ocv_count; i++)
			rig->config.ocv_uv[i] = (int32_t)roll(&dice, 5 * MICRO);
		gauge_init(&rig->gauge, &rig->config);
		rig_run(rig, 0, 1);
		for (int step = 0; step < 500; step++) {
			scramble(&dice, &rig->reading);
			gauge_step(&rig->gauge, &rig->reading);

			const struct gauge_report report = rig_report(rig);
			if (!(report.soc_pct >= 0 && report.soc_pct <= 100 &&
			      report.soc_uncertainty_pct > 0 && report.soc_uncertainty_pct <= 100 &&
			      report.remaining_ah >= 0 && isfinite(report.remaining_wh) &&
			      isfinite(report.cycles) && !(report.time_to_empty_s < 0) &&
			      !(report.time_to_full_s < 0)))
				cr_assert_fail("seed %d, step %d: %g %% ± %g, %g Wh", (int)seed, step,
					       report.soc_pct, report.soc_uncertainty_pct,
					       report.remaining_wh);
		}
	}
}

Test(properties, once_settled_it_does_not_jump_and_its_uncertainty_covers_the_truth)
{
	int beyond = 0;

	for (uint64_t seed = 0; seed < 16; seed++) {
		struct dice dice = { seed };
		struct rig *rig =
			rig_new((enum chemistry)(CHEMISTRY_NMC + seed % 4), 3, 10 + (double)roll(&dice, 80));

		rig->offset_a = (double)(roll(&dice, 11) - 5) / 10;
		rig->capacity_ah = 90 + (double)roll(&dice, 15);
		rig_run(rig, -20, 5 * MINUTE_S);
		rig->largest_jump_pct = 0;
		for (int spell = 0; spell < 200; spell++) {
			const double size_a = (double)(roll(&dice, 3) * roll(&dice, 30));
			const bool up = rig->soc_pct[0] < 10 || (rig->soc_pct[0] < 90 && spell / 50 % 2);

			rig_run(rig, up ? size_a : -size_a, (double)roll(&dice, 400));
		}
		cr_assert_leq(rig->largest_jump_pct, 0.55, "seed %d", (int)seed);

		const struct gauge_report report = rig_report(rig);
		assert_near(report.soc_pct, rig->soc_pct[0], 1.5 * report.soc_uncertainty_pct);
		beyond += fabs(report.soc_pct - rig->soc_pct[0]) > report.soc_uncertainty_pct;
	}
	cr_assert_leq(beyond, 2, "two standard deviations should cover 19 in 20");
}
