/*
 * The OCV hardly changes from one block to the next, so a step in the voltage is a step in the drop, whatever
 * the SoC is. A small Kalman filter fits those steps with the steps of the table's three drops.
 */
#include "gauge/resistance_private.h"

/*
 * At the same C-rate, a large storage cell drops ten times as much as a small power cell. That difference is
 * in all parts of the drop alike. Each part also varies by itself, and cables and bus bars add plain
 * resistance.
 */
#define DROP_SD_V_PER_C 0.1
#define EXTRA_SD_V_PER_C 0.05
#define SCALE_MAX 1000.0

/*
 * Each part's own spread, and its relative random walk per square root of a point moved. Short steps say
 * little about the slow part, so it is held more tightly.
 */
static const struct {
	double sd, walk;
} parts[DROP_PARTS] = {
	[DROP_OHMIC] = { 0.5, 0.05 }, [DROP_FAST] = { 0.5, 0.05 }, [DROP_SLOW] = { 0.3, 0.01 }
};

/* The error of a step is a floor, a share of the drop's step, and a multiple of the OCV's. */
#define STEP_SD_V 0.001
#define DROP_STEP_SHARE 0.4
#define OCV_STEP_SHARE 2.0
#define KNEE_SPAN_PCT 3.0
#define CLEAR_STEP_V 0.0005 /* of the table's ohmic drop, which is some hundredths of a C */
#define OUTLIER_SD 4.0

/* A jump is an unexplained step this large, and this many times all the other steps around it. */
#define JUMP_V 0.02
#define JUMP_RATIO 4.0

void resistance_init(struct resistance *resistance, const struct cell_table *table)
{
	double total_v_per_c = 0;

	for (int term = 0; term < GAUGE_TERMS; term++)
		total_v_per_c += table->v_per_c[term];
	*resistance = (struct resistance){ .scale = { 1, 1, 1 }, .cell_v = NAN };
	for (int i = 0; i < DROP_PARTS; i++)
		for (int j = 0; j < DROP_PARTS; j++)
			resistance->p[i][j] =
				square(DROP_SD_V_PER_C / total_v_per_c) + (i == j ? square(parts[i].sd) : 0);
	resistance->p[DROP_OHMIC][DROP_OHMIC] += square(EXTRA_SD_V_PER_C / table->v_per_c[OHMIC]);
}

static double dot(const double a[DROP_PARTS], const double b[DROP_PARTS])
{
	return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

double resistance_drop_v(const struct resistance *resistance, const double part_v[DROP_PARTS])
{
	return dot(resistance->scale, part_v);
}

double resistance_drop_sd_v(const struct resistance *resistance, const double part_v[DROP_PARTS])
{
	double variance = 0;

	for (int part = 0; part < DROP_PARTS; part++)
		variance += part_v[part] * dot(resistance->p[part], part_v);
	return sqrt(fabs(variance));
}

double resistance_overpotential_v(const struct resistance *resistance)
{
	double sum_v = 0;

	for (int part = 0; part < DROP_PARTS; part++)
		sum_v += fabs(resistance->scale[part] * resistance->part_v[part]);
	return sum_v;
}

static void fit_step(struct resistance *resistance, const double step_v[DROP_PARTS], double miss_v,
		     double noise_v2)
{
	const double ohmic_miss = miss_v / step_v[DROP_OHMIC];
	double cross_cov[DROP_PARTS];

	/*
	 * A pack far beyond the prior would be an outlier for ever, so a step that is much too large adds
	 * doubt.
	 */
	if (fabs(step_v[DROP_OHMIC]) > CLEAR_STEP_V && ohmic_miss > 0 &&
	    square(miss_v / OUTLIER_SD) > noise_v2 + square(resistance_drop_sd_v(resistance, step_v)))
		resistance->p[DROP_OHMIC][DROP_OHMIC] += square(ohmic_miss / OUTLIER_SD);
	for (int part = 0; part < DROP_PARTS; part++)
		cross_cov[part] = dot(resistance->p[part], step_v);

	double variance = fabs(dot(cross_cov, step_v)) + noise_v2;
	/* Inflating an outlier's variance keeps one bad reading from dragging the scales along. */
	variance += square(miss_v / OUTLIER_SD);
	for (int i = 0; i < DROP_PARTS; i++) {
		/* The table may count too much as ohmic, so that part may be negative. */
		resistance->scale[i] = clamp(resistance->scale[i] + cross_cov[i] * miss_v / variance,
					     i == DROP_OHMIC ? -1 : 0, SCALE_MAX);
		for (int j = 0; j < DROP_PARTS; j++)
			resistance->p[i][j] -= cross_cov[i] * cross_cov[j] / variance;
	}
}

/*
 * A jump can fall across two blocks, and a log may show a voltage a row before or after its current. So a
 * jump counts only once it lies in the middle of several calm blocks.
 */
static bool has_jumped(struct block_step steps[GAUGE_STEPS], struct block_step latest)
{
	double jump_v = 0, others_v = 0;

	memmove(steps + 1, steps, (GAUGE_STEPS - 1) * sizeof *steps);
	steps[0] = latest;
	for (int i = 0; i < GAUGE_STEPS; i++) {
		const bool in_middle = i == GAUGE_STEPS / 2 - 1 || i == GAUGE_STEPS / 2;

		jump_v += in_middle ? steps[i].unexplained_v : 0;
		others_v += steps[i].modelled_v + (in_middle ? 0 : fabs(steps[i].unexplained_v));
	}
	return fabs(jump_v) > JUMP_V && fabs(jump_v) > JUMP_RATIO * others_v;
}

bool resistance_update(struct resistance *resistance, const struct cell_model *model,
		       const struct gauge_block *block, const struct voltage_drops *drops, double moved_pct,
		       double soc_pct)
{
	const double cell_v = block->no_current_s > 0 ? NAN : block->cell_v;
	const double surface_step_pct = moved_pct + drops->depletion_pct - resistance->depletion_pct;
	const double slope =
		model_slope_v_per_pct(model, clamp(soc_pct + drops->depletion_pct, 0, 100), LOCAL_SPAN_PCT);
	const double ocv_step_v = slope * surface_step_pct;
	/*
	 * The estimate may be on the plateau while the cell is in a knee, where the OCV's step is far larger.
	 */
	const double rested_pct =
		model_soc_pct(model, block->cell_v - resistance_drop_v(resistance, drops->part_v));
	const double ocv_doubt_v =
		fmax(slope, model_slope_v_per_pct(model, rested_pct, KNEE_SPAN_PCT)) * surface_step_pct;
	double step_v[DROP_PARTS];

	for (int part = 0; part < DROP_PARTS; part++) {
		step_v[part] = drops->part_v[part] - resistance->part_v[part];
		resistance->p[part][part] +=
			square(parts[part].walk * fmax(resistance->scale[part], 1)) * fabs(moved_pct);
	}

	const double drop_step_v = resistance_drop_v(resistance, step_v);
	const double miss_v = cell_v - resistance->cell_v - ocv_step_v - drop_step_v;
	const double drop_size_v = fabs(drop_step_v) + resistance_drop_sd_v(resistance, step_v);

	/*
	 * During a slow taper, the OCV's error is the same in every step, and would add up to a false
	 * resistance.
	 */
	if (!isnan(miss_v) && drop_size_v > OCV_STEP_SHARE * fabs(ocv_doubt_v))
		fit_step(resistance, step_v, miss_v,
			 square(STEP_SD_V) + square(DROP_STEP_SHARE * drop_step_v) +
				 square(OCV_STEP_SHARE * ocv_doubt_v));
	memcpy(resistance->part_v, drops->part_v, sizeof resistance->part_v);
	resistance->cell_v = cell_v;
	resistance->depletion_pct = drops->depletion_pct;
	return has_jumped(resistance->steps, (struct block_step){ miss_v, drop_size_v + fabs(ocv_step_v) });
}
