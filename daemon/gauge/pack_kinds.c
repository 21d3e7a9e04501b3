/* The priors of each kind of pack. They state what is plausible, and are not searched for. */
#include "gauge/pack_kinds_private.h"

/*
 * A front end's offset is some microvolts, which is under 0.0005 C with a shunt that suits the pack. A Hall
 * sensor, or a load that bypasses the shunt, is far worse. A worn pack, or one with an inflated rating, may
 * lack a quarter of its capacity. Another blend of cathode can move the curve by over 0.1 V.
 */
static const struct {
	double probability, offset_sd_c, gain, gain_sd, loss_sd;
} kinds[PACK_KINDS] = {
	[PACK_USUAL] = { 0.45, 0.0005, 1, 0.015, 0.003 },
	[PACK_POOR_SENSOR] = { 0.35, 0.007, 1, 0.02, 0.035 },
	[PACK_OTHER_CAPACITY] = { 0.05, 0.005, 1.08, 0.1, 0.02 },
	[PACK_ODD_CURVE] = { 0.15, 0.004, 1, 0.03, 0.02 },
};

/* The curve's errors at two places are alike if the places are much closer than this. */
#define CURVE_SPAN_PCT 50.0
#define HYSTERESIS_SCALE_SD 0.2

void pack_kind_prior(struct ekf *ekf, enum pack_kind kind, const struct cell_table *table)
{
	const double curve_sd = kind == PACK_ODD_CURVE ? table->odd_curve_scale : 1;

	*ekf = (struct ekf){ .kind = kind, .weight = kinds[kind].probability, .curve_scale = curve_sd };
	ekf_set(ekf, SOC_PCT, 50, 30);
	ekf_set(ekf, OFFSET_C, 0, kinds[kind].offset_sd_c);
	ekf_set(ekf, GAIN, kinds[kind].gain, kinds[kind].gain_sd);
	ekf_set(ekf, LOSS, 0, kinds[kind].loss_sd);
	ekf_set(ekf, HYSTERESIS_SCALE, 1, HYSTERESIS_SCALE_SD);
	for (int i = 0; i < GAUGE_KNOTS; i++)
		for (int j = 0; j < GAUGE_KNOTS; j++)
			ekf->p[FIRST_KNOT + i][FIRST_KNOT + j] =
				square(curve_sd) * exp(-fabs(knot_pct[i] - knot_pct[j]) / CURVE_SPAN_PCT);
}
