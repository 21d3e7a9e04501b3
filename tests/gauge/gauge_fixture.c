#include "gauge_fixture.h"

/* clang-format off */
static const double curve_pct[] = { -5, 0, 5, 10, 20, 30, 40, 50, 65, 75, 90, 95, 99, 100, 105 };
static const double curve_v[][COUNT_OF(curve_pct)] = {
	[CHEMISTRY_NMC]    = { 2.0, 3.00, 3.35, 3.45, 3.55, 3.60, 3.65, 3.70, 3.835, 3.925, 4.07, 4.125, 4.17, 4.18, 4.5 },
	[CHEMISTRY_NCA]    = { 2.0, 2.90, 3.25, 3.34, 3.46, 3.53, 3.60, 3.67, 3.815, 3.905, 4.06, 4.12, 4.17, 4.18, 4.5 },
	[CHEMISTRY_LFP]    = { 2.0, 2.60, 3.08, 3.20, 3.24, 3.275, 3.29, 3.30, 3.307, 3.333, 3.342, 3.345, 3.40, 3.55, 4.2 },
	[CHEMISTRY_SODIUM] = { 1.5, 1.95, 2.17, 2.38, 2.71, 2.80, 2.91, 3.07, 3.35, 3.54, 3.83, 3.95, 4.05, 4.08, 4.5 },
};
/* clang-format on */

double rig_open_v(enum chemistry chemistry, double soc_pct)
{
	const double *volts = curve_v[chemistry];
	size_t i = 0;

	while (i + 2 < COUNT_OF(curve_pct) && curve_pct[i + 1] < soc_pct)
		i++;
	return volts[i] +
	       (volts[i + 1] - volts[i]) * (soc_pct - curve_pct[i]) / (curve_pct[i + 1] - curve_pct[i]);
}

void rig_put_cells_at(struct rig *rig, double soc_pct)
{
	for (int i = 0; i < CELLS_MAX; i++)
		rig->soc_pct[i] = soc_pct;
}

struct rig *rig_new(enum chemistry chemistry, int cell_count, double soc_pct)
{
	static struct rig rig;

	rig = (struct rig){
		.config = { .chemistry = chemistry, .capacity_uah = 100 * MICRO },
		.reading = { .has_current = true,
			     .cell_count = cell_count,
			     .sensor_count = 1,
			     .sensors[0] = { SENSOR_OK, 25 * MICRO } },
		.step_s = 1,
		.capacity_ah = 100,
	};
	rig_put_cells_at(&rig, soc_pct);
	for (int i = 0; i < cell_count; i++)
		rig.mohm[i] = 1;
	cr_assert(gauge_init(&rig.gauge, &rig.config));
	return &rig;
}

void rig_flow(struct rig *rig, double current_a, double seconds)
{
	struct reading *reading = &rig->reading;

	reading->time_us += llround(seconds * 1e6);
	reading->current_ua = llround((current_a + rig->offset_a) * 1e6);
	rig->relaxing_v += (current_a * 0.0003 - rig->relaxing_v) * -expm1(-seconds / 200);
	for (int i = 0; i < reading->cell_count; i++) {
		rig->soc_pct[i] += current_a * seconds / 36 / rig->capacity_ah;
		const double cell_v = rig_open_v(rig->config.chemistry, rig->soc_pct[i]) + rig->relaxing_v +
				      current_a * rig->mohm[i] * 1e-3;

		reading->cell_uv[i] = (int32_t)lround(cell_v * 1e3) * 1000;
	}
}

void rig_run(struct rig *rig, double current_a, double seconds)
{
	for (long steps = lround(seconds / rig->step_s); steps > 0; steps--) {
		const double counted_pct =
			gauge_soc_pct(&rig->gauge) + current_a * rig->step_s / 36 / rig->capacity_ah;

		rig_flow(rig, current_a, rig->step_s);
		gauge_step(&rig->gauge, &rig->reading);
		rig->largest_jump_pct =
			fmax(rig->largest_jump_pct, fabs(gauge_soc_pct(&rig->gauge) - counted_pct));
	}
}

void rig_day(struct rig *rig, double swing_pct)
{
	const double swing_ah = swing_pct / 100 * rig->capacity_ah;

	rig_run(rig, 0, HOUR_S);
	rig_run(rig, swing_ah / 5, 5 * HOUR_S);
	rig_run(rig, 0, 4 * HOUR_S);
	rig_run(rig, -swing_ah / 10, 10 * HOUR_S);
	rig_run(rig, 0, 4 * HOUR_S);
}

struct gauge_report rig_report(const struct rig *rig)
{
	struct gauge_report report;

	gauge_report(&rig->gauge, &report);
	return report;
}
