/* The model pack for the gauge's tests; see gauge_fixture.h. */
#include "gauge_fixture.h"

#include <stdio.h>

/* clang-format off */
static const double curve_pct[] = { -5, 0, 5, 10, 20, 30, 40, 50, 65, 75, 90, 95, 99, 100, 105 };
static const double curve_v[][COUNT_OF(curve_pct)] = {
	[CHEMISTRY_NMC]    = { 2.0, 3.00, 3.35, 3.45, 3.55, 3.60, 3.65, 3.70, 3.835, 3.925, 4.07, 4.125, 4.17, 4.18, 4.5 },
	[CHEMISTRY_NCA]    = { 2.0, 2.90, 3.25, 3.34, 3.46, 3.53, 3.60, 3.67, 3.815, 3.905, 4.06, 4.12, 4.17, 4.18, 4.5 },
	[CHEMISTRY_LFP]    = { 2.0, 2.60, 3.08, 3.20, 3.24, 3.275, 3.29, 3.30, 3.307, 3.333, 3.342, 3.345, 3.40, 3.55, 4.2 },
	[CHEMISTRY_SODIUM] = { 1.5, 1.95, 2.17, 2.38, 2.71, 2.80, 2.91, 3.07, 3.35, 3.54, 3.83, 3.95, 4.05, 4.08, 4.5 },
	[CHEMISTRY_LTO]    = { 1.2, 1.70, 2.06, 2.12, 2.16, 2.20, 2.235, 2.27, 2.33, 2.40, 2.51, 2.57, 2.67, 2.70, 3.2 },
};
/* clang-format on */

double open_circuit_v(enum chemistry chemistry, double soc_pct)
{
	const double *volts = curve_v[chemistry];
	size_t i = 0;

	while (i + 2 < COUNT_OF(curve_pct) && curve_pct[i + 1] < soc_pct)
		i++;
	return volts[i] +
	       (volts[i + 1] - volts[i]) * (soc_pct - curve_pct[i]) / (curve_pct[i + 1] - curve_pct[i]);
}

void fixture_put_cells_at(struct gauge_fixture *fixture, double soc_pct)
{
	for (int i = 0; i < CELLS_MAX; i++)
		fixture->soc_pct[i] = soc_pct;
}

struct gauge_fixture *fixture_new(enum chemistry chemistry, int cell_count, double soc_pct)
{
	static struct gauge_fixture fixture;
	static char variant[64];

	fixture = (struct gauge_fixture){
		.config = { .chemistry = chemistry, .capacity_uah = 100 * MICRO },
		.reading = { .has_current = true,
			     .cell_count = cell_count,
			     .sensor_count = 1,
			     .sensors[0] = { SENSOR_OK, 25 * MICRO } },
		.step_s = 1,
		.resolution_uv = 1000,
		.capacity_ah = 100,
	};
	snprintf(variant, sizeof variant, "with chemistry %d from %g %%", chemistry, soc_pct);
	test_variant = variant;
	fixture_put_cells_at(&fixture, soc_pct);
	for (int i = 0; i < cell_count; i++)
		fixture.mohm[i] = 1;
	cr_assert(gauge_init(&fixture.gauge, &fixture.config));
	return &fixture;
}

void fixture_flow(struct gauge_fixture *fixture, double current_a, double seconds)
{
	struct reading *reading = &fixture->reading;

	reading->time_us += llround(seconds * 1e6);
	reading->current_ua = llround((current_a + fixture->offset_a) * 1e6);
	fixture->relaxing_v += (current_a * 0.0003 - fixture->relaxing_v) * -expm1(-seconds / 200);
	for (int i = 0; i < reading->cell_count; i++) {
		fixture->soc_pct[i] += current_a * seconds / 36 / fixture->capacity_ah;
		const double cell_v = open_circuit_v(fixture->config.chemistry, fixture->soc_pct[i]) +
				      fixture->relaxing_v + current_a * fixture->mohm[i] * 1e-3;

		reading->cell_uv[i] =
			(int32_t)lround(cell_v * 1e6 / fixture->resolution_uv) * fixture->resolution_uv;
	}
}

void fixture_run(struct gauge_fixture *fixture, double current_a, double seconds)
{
	for (long steps = lround(seconds / fixture->step_s); steps > 0; steps--) {
		const double counted_pct = gauge_soc_pct(&fixture->gauge) +
					   current_a * fixture->step_s / 36 / fixture->capacity_ah;

		fixture_flow(fixture, current_a, fixture->step_s);
		gauge_step(&fixture->gauge, &fixture->reading);
		fixture->largest_jump_pct =
			fmax(fixture->largest_jump_pct, fabs(gauge_soc_pct(&fixture->gauge) - counted_pct));
	}
}

void fixture_charge_to(struct gauge_fixture *fixture, double cell_v)
{
	double current_a;

	do {
		const double open_v =
			open_circuit_v(fixture->config.chemistry, fixture->soc_pct[0]) + fixture->relaxing_v;

		current_a = fmin((cell_v - open_v) / (fixture->mohm[0] * 1e-3), 20);
		fixture_run(fixture, current_a, fixture->step_s);
	} while (current_a > 1);
}

void fixture_day(struct gauge_fixture *fixture, double swing_pct)
{
	const double swing_ah = swing_pct / 100 * fixture->capacity_ah;

	fixture_run(fixture, 0, HOUR_S);
	fixture_run(fixture, swing_ah / 5, 5 * HOUR_S);
	fixture_run(fixture, 0, 4 * HOUR_S);
	fixture_run(fixture, -swing_ah / 10, 10 * HOUR_S);
	fixture_run(fixture, 0, 4 * HOUR_S);
}

struct gauge_report fixture_report(const struct gauge_fixture *fixture)
{
	struct gauge_report report;

	gauge_report(&fixture->gauge, &report);
	return report;
}
