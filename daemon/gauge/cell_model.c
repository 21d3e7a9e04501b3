/*
 * The equivalent-circuit model of a cell. Its terminal voltage is the sum of these parts:
 *
 *   rested  the open-circuit voltage (OCV), plus hysteresis, plus a small shift with temperature
 *   ohmic   a plain series resistance
 *   fast    charge transfer (kinetics): one resistor, and RC pairs of 4 s and 20 s
 *   slow    diffusion: RC pairs of 120 s and 900 s
 *
 * An RC pair's state is the current through its resistor, which is the cell's current after a first-order
 * low-pass filter. The fast and slow parts grow less than linearly at high current, are scaled by a function
 * of the SoC, and like the ohmic part follow Arrhenius's law in temperature. The OCV is looked up at the SoC
 * of the electrode particles' surface, which under load runs ahead of the cell's mean SoC.
 *
 * scripts/lib/cells.py fits the tables with a copy of this model, so change both together.
 */
#include "gauge/cell_model_private.h"

#include "units.h"

#define REFERENCE_C 25.0
#define TEMP_STEP_C 0.2 /* smaller changes of temperature are not worth the calls to exp() */
#define CUSTOM_OCV_SD_V 0.010
#define CURVE_SHIFT_PCT 1.5 /* the standard deviation of a curve along the SoC axis */
#define SLOPE_SPAN_PCT 4.0  /* a step of another make's curve may lie this far from the table's */
#define FADE_SPAN_PCT 15.0  /* over this much SoC below full, the error fades to FADE_MIN of its size */
#define FADE_MIN 0.2
#define SUSTAINED_MAX_C_RATE 0.6
#define MIN_RISE_V 1e-5 /* per point, so that a custom curve can always be inverted */

static const double rc_tau_s[GAUGE_TERMS] = { 0, 0, 4, 20, 120, 900 };

/* Interpolates linearly between `count` values that are evenly spaced from 0 to 100 %. */
static double interpolate(const double *values, int count, double soc_pct)
{
	const double place = soc_pct * (0.01 * (count - 1));
	const int below = (int)clamp(place, 0, count - 2);

	return values[below] + (values[below + 1] - values[below]) * (place - below);
}

double model_ocv_v(const struct cell_model *model, double soc_pct)
{
	return interpolate(model->ocv_v, GAUGE_OCV_POINTS, soc_pct);
}

double model_soc_pct(const struct cell_model *model, double ocv_v)
{
	const double *curve = model->ocv_v;
	int below = 0;

	for (int stride = 64; stride > 0; stride /= 2)
		if (below + stride < GAUGE_OCV_POINTS - 1 && curve[below + stride] <= ocv_v)
			below += stride;
	return clamp(below + (ocv_v - curve[below]) / (curve[below + 1] - curve[below]), 0, 100);
}

static void load_custom_ocv(struct cell_model *model, const struct gauge_config *config)
{
	const int count = (int)min64(config->ocv_count, GAUGE_OCV_POINTS_MAX);
	double points_v[GAUGE_OCV_POINTS_MAX];
	/* These levels keep their SoC on the new curve. */
	double *const levels_v[] = { &model->full_v, &model->lowest_full_v, &model->empty_v };
	double levels_pct[COUNT_OF(levels_v)];

	for (size_t i = 0; i < COUNT_OF(levels_v); i++)
		levels_pct[i] = model_soc_pct(model, *levels_v[i]);
	for (int i = 0; i < count; i++)
		points_v[i] = config->ocv_uv[i] * 1e-6;
	for (int pct = 0; pct < GAUGE_OCV_POINTS; pct++)
		model->ocv_v[pct] =
			fmax(interpolate(points_v, count, pct), pct ? model->ocv_v[pct - 1] + MIN_RISE_V : 0);
	for (size_t i = 0; i < COUNT_OF(levels_v); i++)
		*levels_v[i] = model_ocv_v(model, levels_pct[i]);
}

/*
 * Two makes' curves differ in height, and in where their steps lie. The second matters most on a steep part.
 * It fades towards full, since full is defined by a voltage.
 */
static void set_curve_error(struct cell_model *model, double flat_sd_max_v)
{
	for (int pct = 0; pct < GAUGE_OCV_POINTS; pct++) {
		const double flat_sd_v =
			fmin(interpolate(model->table->ocv_sd_v, SHAPE_POINTS, pct), flat_sd_max_v);
		const double fade = clamp((100.0 - pct) / FADE_SPAN_PCT, FADE_MIN, 1);
		const double slope = model_slope_v_per_pct(model, pct, fade * SLOPE_SPAN_PCT);

		model->ocv_sd_v[pct] = fade * hypot(flat_sd_v, CURVE_SHIFT_PCT * slope);
	}
}

void model_init(struct cell_model *model, const struct gauge_config *config)
{
	static const struct cell_table *const tables[] = {
		[CHEMISTRY_NMC] = &nmc_table, [CHEMISTRY_NCA] = &nca_table,
		[CHEMISTRY_LFP] = &lfp_table, [CHEMISTRY_SODIUM] = &sodium_table,
		[CHEMISTRY_LTO] = &lto_table,
	};
	const struct cell_table *table = config->table ? config->table : tables[config->chemistry];
	const bool is_custom = config->ocv_count >= 2;

	*model = (struct cell_model){ .table = table,
				      .temp_c = INFINITY,
				      .full_v = table->full_v,
				      .lowest_full_v = table->lowest_full_v,
				      .empty_v = table->empty_v };
	memcpy(model->ocv_v, table->ocv_v, sizeof model->ocv_v);
	if (is_custom)
		load_custom_ocv(model, config);
	set_curve_error(model, is_custom ? CUSTOM_OCV_SD_V : INFINITY);
	model_set_temperature(model, REFERENCE_C);
}

void model_set_temperature(struct cell_model *model, double temp_c)
{
	const struct cell_table *table = model->table;

	temp_c = clamp(temp_c, -35, 65);
	if (fabs(temp_c - model->temp_c) < TEMP_STEP_C)
		return;
	/* This is the variable of Arrhenius's law, 1/T, scaled to be 0 at 25 °C and 1 at 0 °C. */
	const double cold = ((REFERENCE_C + ZERO_C_K) / (temp_c + ZERO_C_K) - 1) * ZERO_C_K / REFERENCE_C;

	model->temp_c = temp_c;
	for (int term = 0; term < GAUGE_TERMS; term++)
		model->v_per_c[term] = table->v_per_c[term] *
				       exp((table->activation[term] + table->curvature[term] * cold) * cold);
	model->per_knee_c = table->per_knee_c * exp(table->knee_activation * cold);
	model->per_slow_knee_c = table->per_slow_knee_c * exp(table->slow_knee_activation * cold);
	model->depletion_pct_per_c = table->depletion_pct_per_c * exp(table->depletion_activation * cold);
	model->hysteresis_scale = exp(table->hysteresis_activation * cold);
}

/* Compresses a current above the knee, much like the asinh of the Butler-Volmer equation but cheaper. */
static double saturated_c(double per_knee_c, double current_c)
{
	return current_c / sqrt(sqrt(1 + square(current_c * per_knee_c)));
}

void model_seed_rc(struct cell_model *model, double current_c)
{
	/*
	 * A large current is usually a brief peak, so the slower an RC pair, the less of that current is
	 * assumed to have reached it.
	 */
	const double sustained_c = clamp(current_c, -SUSTAINED_MAX_C_RATE, SUSTAINED_MAX_C_RATE);

	model->term_c[OHMIC] = current_c;
	model->term_c[KINETIC_INSTANT] = saturated_c(model->per_knee_c, current_c);
	model->term_c[KINETIC_FAST] = saturated_c(model->per_knee_c, (current_c + sustained_c) / 2);
	model->term_c[KINETIC_SLOW] = saturated_c(model->per_knee_c, sustained_c);
	model->term_c[DIFFUSION_FAST] = sustained_c;
	model->term_c[DIFFUSION_SLOW] = model->table->tuning.history_share * sustained_c;
}

void model_advance(struct cell_model *model, double current_c, double seconds)
{
	const double kinetic_c = saturated_c(model->per_knee_c, current_c);

	if (seconds != model->step_s) {
		model->step_s = seconds;
		for (int term = KINETIC_FAST; term < GAUGE_TERMS; term++)
			model->rc_alpha[term] = 1 - exp_decay(seconds / rc_tau_s[term]);
	}
	model->term_c[OHMIC] = current_c;
	model->term_c[KINETIC_INSTANT] = kinetic_c;
	for (int term = KINETIC_FAST; term < GAUGE_TERMS; term++)
		model->term_c[term] +=
			model->rc_alpha[term] *
			((term < DIFFUSION_FAST ? kinetic_c : current_c) - model->term_c[term]);
}

double model_hysteresis_v(const struct cell_model *model, double soc_pct)
{
	return interpolate(model->table->hysteresis_v, SHAPE_POINTS, clamp(soc_pct, 0, 100)) *
	       model->hysteresis_scale;
}

double model_rested_v(const struct cell_model *model, double surface_pct, double branch)
{
	return model_ocv_v(model, clamp(surface_pct, -2, 101)) +
	       branch * model_hysteresis_v(model, surface_pct) +
	       interpolate(model->table->entropy_mv_per_k, SHAPE_POINTS, clamp(surface_pct, 0, 100)) * 1e-3 *
		       (model->temp_c - REFERENCE_C);
}

double model_slope_v_per_pct(const struct cell_model *model, double soc_pct, double span_pct)
{
	return (model_ocv_v(model, soc_pct + span_pct) - model_ocv_v(model, soc_pct - span_pct)) /
	       (2 * span_pct);
}

double model_ocv_sd_v(const struct cell_model *model, double soc_pct)
{
	return interpolate(model->ocv_sd_v, GAUGE_OCV_POINTS, clamp(soc_pct, 0, 100));
}

struct voltage_drops model_drops(const struct cell_model *model, const double term_c[GAUGE_TERMS],
				 double soc_pct)
{
	const struct cell_table *table = model->table;
	const double inside_pct = clamp(soc_pct, 0, 100);
	double drop_v[GAUGE_TERMS];

	for (int term = 0; term < GAUGE_TERMS; term++)
		drop_v[term] = model->v_per_c[term] *
			       (term < DIFFUSION_FAST ? term_c[term]
						      : saturated_c(model->per_slow_knee_c, term_c[term]));
	return (struct voltage_drops){
		.part_v[DROP_OHMIC] = drop_v[OHMIC],
		.part_v[DROP_FAST] = interpolate(table->fast_shape, SHAPE_POINTS, inside_pct) *
				     (drop_v[KINETIC_INSTANT] + drop_v[KINETIC_FAST] + drop_v[KINETIC_SLOW]),
		.part_v[DROP_SLOW] = interpolate(table->slow_shape, SHAPE_POINTS, inside_pct) *
				     (drop_v[DIFFUSION_FAST] + drop_v[DIFFUSION_SLOW]),
		.depletion_pct =
			model->depletion_pct_per_c * (term_c[DIFFUSION_FAST] + term_c[DIFFUSION_SLOW]),
	};
}
