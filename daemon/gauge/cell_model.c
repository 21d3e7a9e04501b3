/* scripts/lib/cells.py fits this same model: change both together. */
#include "gauge/cell_model_private.h"

#include "units.h"

#define ROOM_C 25.0
#define RETHINK_C 0.2
#define OWN_CURVE_SD_V 0.010
#define LASTING_MAX_C 0.6
#define LEAST_RISE_V 1e-5

static const double lags_s[GAUGE_TERMS] = { 0, 0, 4, 20, 120, 900 };

/* Of `count` values that are evenly spaced from 0 to 100 %. */
static double between(const double *values, int count, double soc_pct)
{
	const double place = soc_pct * (0.01 * (count - 1));
	const int below = (int)bound(place, 0, count - 2);

	return values[below] + (values[below + 1] - values[below]) * (place - below);
}

double model_open_v(const struct gauge_model *model, double soc_pct)
{
	return between(model->open_v, GAUGE_CURVE_POINTS, soc_pct);
}

double model_soc_pct(const struct gauge_model *model, double open_v)
{
	const double *curve = model->open_v;
	int below = 0;

	for (int stride = 64; stride > 0; stride /= 2)
		if (below + stride < GAUGE_CURVE_POINTS - 1 && curve[below + stride] <= open_v)
			below += stride;
	return bound(below + (open_v - curve[below]) / (curve[below + 1] - curve[below]), 0, 100);
}

static void take_own_curve(struct gauge_model *model, const struct gauge_config *config)
{
	const int count = (int)min64(config->ocv_count, GAUGE_OCV_POINTS_MAX);
	double points_v[GAUGE_OCV_POINTS_MAX];

	for (int i = 0; i < count; i++)
		points_v[i] = config->ocv_uv[i] * 1e-6;
	for (int pct = 0; pct < GAUGE_CURVE_POINTS; pct++)
		model->open_v[pct] =
			fmax(between(points_v, count, pct), pct ? model->open_v[pct - 1] + LEAST_RISE_V : 0);
	model->curve_sd_v = OWN_CURVE_SD_V;
	model->measured = false;
}

void model_init(struct gauge_model *model, const struct gauge_config *config)
{
	static const struct cell_table *const tables[] = {
		[CHEMISTRY_NMC] = &nmc_table,
		[CHEMISTRY_NCA] = &nca_table,
		[CHEMISTRY_LFP] = &lfp_table,
		[CHEMISTRY_SODIUM] = &sodium_table,
	};

	*model = (struct gauge_model){ .table = tables[config->chemistry], .temp_c = INFINITY };
	memcpy(model->open_v, model->table->open_v, sizeof model->open_v);
	model->curve_sd_v = model->table->curve_sd_v;
	model->measured = model->table->measured;
	if (config->ocv_count >= 2)
		take_own_curve(model, config);
	model_set_temperature(model, ROOM_C);
}

void model_set_temperature(struct gauge_model *model, double temp_c)
{
	const struct cell_table *table = model->table;

	temp_c = bound(temp_c, -35, 65);
	if (fabs(temp_c - model->temp_c) < RETHINK_C)
		return;
	const double cold = ((ROOM_C + ZERO_C_K) / (temp_c + ZERO_C_K) - 1) * ZERO_C_K / ROOM_C;

	model->temp_c = temp_c;
	for (int term = 0; term < GAUGE_TERMS; term++)
		model->v_per_c[term] = table->v_per_c[term] *
				       exp((table->activation[term] + table->curvature[term] * cold) * cold);
	model->per_knee_c = table->per_knee_c * exp(table->knee_activation * cold);
	model->per_slow_knee_c = table->per_slow_knee_c * exp(table->slow_knee_activation * cold);
	model->depletion_pct_per_c = table->depletion_pct_per_c * exp(table->depletion_activation * cold);
	model->hysteresis_scale = exp(table->hysteresis_activation * cold);
}

/* Close to Butler and Volmer's asinh, and cheaper. */
static double saturated_c(double per_knee_c, double current_c)
{
	return current_c / sqrt(sqrt(1 + square(current_c * per_knee_c)));
}

void model_assume(struct gauge_model *model, double current_c)
{
	/* A large current is most often a peak: the longer a lag, the less of it has come through. */
	const double lasting_c = bound(current_c, -LASTING_MAX_C, LASTING_MAX_C);

	model->term_c[OHMIC] = current_c;
	model->term_c[KINETIC_AT_ONCE] = saturated_c(model->per_knee_c, current_c);
	model->term_c[KINETIC_FAST] = saturated_c(model->per_knee_c, (current_c + lasting_c) / 2);
	model->term_c[KINETIC_SLOW] = saturated_c(model->per_knee_c, lasting_c);
	model->term_c[DIFFUSION_FAST] = 0.8 * lasting_c;
	model->term_c[DIFFUSION_SLOW] = 0.2 * lasting_c;
}

void model_advance(struct gauge_model *model, double current_c, double seconds)
{
	const double kinetic_c = saturated_c(model->per_knee_c, current_c);

	if (seconds != model->step_s) {
		model->step_s = seconds;
		for (int term = KINETIC_FAST; term < GAUGE_TERMS; term++)
			model->follow[term] = 1 - decay(seconds / lags_s[term]);
	}
	model->term_c[OHMIC] = current_c;
	model->term_c[KINETIC_AT_ONCE] = kinetic_c;
	for (int term = KINETIC_FAST; term < GAUGE_TERMS; term++)
		model->term_c[term] +=
			model->follow[term] *
			((term < DIFFUSION_FAST ? kinetic_c : current_c) - model->term_c[term]);
}

static double hysteresis_v(const struct gauge_model *model, double soc_pct)
{
	return between(model->table->hysteresis_v, SHAPE_POINTS, soc_pct) * model->hysteresis_scale;
}

static double rested_v(const struct gauge_model *model, double soc_pct, double branch)
{
	const double inside_pct = bound(soc_pct, 0, 100);

	return model_open_v(model, soc_pct) + branch * hysteresis_v(model, inside_pct) +
	       between(model->table->entropy_mv_per_k, SHAPE_POINTS, inside_pct) * 1e-3 *
		       (model->temp_c - ROOM_C);
}

struct voltages model_voltages(const struct gauge_model *model, const double term_c[GAUGE_TERMS],
			       double soc_pct, double branch, double span_pct)
{
	const struct cell_table *table = model->table;
	const double inside_pct = bound(soc_pct, 0, 100);
	const double surface_pct = bound(soc_pct + model->depletion_pct_per_c *
							   (term_c[DIFFUSION_FAST] + term_c[DIFFUSION_SLOW]),
					 -1, 102);
	const double here_v = rested_v(model, surface_pct, branch);
	const double above_v = rested_v(model, surface_pct + span_pct, branch);
	const double below_v = rested_v(model, surface_pct - span_pct, branch);
	double drop_v[GAUGE_TERMS];

	for (int term = 0; term < GAUGE_TERMS; term++)
		drop_v[term] = model->v_per_c[term] *
			       (term < DIFFUSION_FAST ? term_c[term]
						      : saturated_c(model->per_slow_knee_c, term_c[term]));
	return (struct voltages){
		.rested_v = here_v,
		.slope_v_per_pct = (above_v - below_v) / (2 * span_pct),
		.bend_v = (above_v + below_v) / 2 - here_v,
		.hysteresis_v = hysteresis_v(model, surface_pct),
		.ohmic_v = drop_v[OHMIC],
		.fast_v = between(table->fast_shape, SHAPE_POINTS, inside_pct) *
			  (drop_v[KINETIC_AT_ONCE] + drop_v[KINETIC_FAST] + drop_v[KINETIC_SLOW]),
		.slow_v = between(table->slow_shape, SHAPE_POINTS, inside_pct) *
			  (drop_v[DIFFUSION_FAST] + drop_v[DIFFUSION_SLOW]),
	};
}
