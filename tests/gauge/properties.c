/* What holds whatever the config and the readings. */
#include "gauge_fixture.h"
#include "rng.h"

static void scramble(struct rng *rng, struct reading *reading)
{
	static const int64_t steps_us[] = { -MICRO, 0,	       1,	   20 * MILLI,
					    MICRO,  7 * MICRO, 60 * MICRO, 1000000 * MICRO };
	static const int64_t sizes_ua[] = { 1, MICRO, 100 * MICRO, 100000 * MICRO };
	const int32_t level_uv = (int32_t)rng_below(rng, 5 * MICRO);

	reading->time_us += PICK(rng, steps_us);
	reading->has_current = rng_below(rng, 10);
	reading->current_ua = PICK(rng, sizes_ua) * (rng_below(rng, 21) - 10);
	reading->load = reading->charger = (enum presence)rng_below(rng, 3);
	reading->sensors[0] = (struct sensor){ (enum sensor_state)rng_below(rng, 4),
					       (int32_t)((rng_below(rng, 600) - 300) * MICRO) };
	if (rng_below(rng, 4) == 0)
		for (int i = 0; i < reading->cell_count; i++)
			reading->cell_uv[i] = level_uv + (int32_t)rng_below(rng, 300 * MILLI);
}

Test(properties, the_report_stays_in_range)
{
	static const int counts[] = { 1, 2, 3, 16, CELLS_MAX };
	static const int64_t capacities_uah[] = { 10 * MILLI, 3 * MICRO, 100000 * MICRO };

	for (uint64_t seed = 0; seed < 60; seed++) {
		struct rng rng = { seed };
		struct gauge_fixture *fixture =
			fixture_new((enum chemistry)(CHEMISTRY_NMC + seed % 5), PICK(&rng, counts), 50);

		fixture->config.capacity_uah = PICK(&rng, capacities_uah);
		fixture->config.ocv_count = seed % 3 ? 0 : 2 + (int)rng_below(&rng, GAUGE_OCV_POINTS_MAX - 1);
		for (int i = 0; i < fixture->config.ocv_count; i++)
			fixture->config.ocv_uv[i] = (int32_t)rng_below(&rng, 5 * MICRO);
		gauge_init(&fixture->gauge, &fixture->config);
		fixture_run(fixture, 0, 1);
		for (int step = 0; step < 500; step++) {
			scramble(&rng, &fixture->reading);
			gauge_step(&fixture->gauge, &fixture->reading);

			const struct gauge_report report = fixture_report(fixture);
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
		struct rng rng = { seed };
		struct gauge_fixture *fixture = fixture_new((enum chemistry)(CHEMISTRY_NMC + seed % 4), 3,
							    10 + (double)rng_below(&rng, 80));

		fixture->offset_a = (double)(rng_below(&rng, 11) - 5) / 10;
		fixture->capacity_ah = 90 + (double)rng_below(&rng, 15);
		fixture_run(fixture, -20, 5 * MINUTE_S);
		fixture->largest_jump_pct = 0;
		for (int spell = 0; spell < 200; spell++) {
			const double size_a = (double)(rng_below(&rng, 3) * rng_below(&rng, 30));
			const bool up =
				fixture->soc_pct[0] < 10 || (fixture->soc_pct[0] < 90 && spell / 50 % 2);

			fixture_run(fixture, up ? size_a : -size_a, (double)rng_below(&rng, 400));
		}
		cr_assert_leq(fixture->largest_jump_pct, 0.55, "seed %d", (int)seed);

		const struct gauge_report report = fixture_report(fixture);
		assert_near(report.soc_pct, fixture->soc_pct[0], 1.5 * report.soc_uncertainty_pct);
		beyond += fabs(report.soc_pct - fixture->soc_pct[0]) > report.soc_uncertainty_pct;
	}
	cr_assert_leq(beyond, 2, "the uncertainty should cover nine in ten");
}
