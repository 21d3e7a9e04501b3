/* What voltage a cell shows, given its charge, its temperature and the current so far. */
#pragma once

#include <math.h>

#include "gauge/gauge.h"

#define SHAPE_POINTS 21		  /* one for each 5 % */
#define PCT_PER_CS (100.0 / 3600) /* the charge that 1 C moves in a second */

/* Each is the current behind a lag. All but the first saturate as it grows. */
enum model_term { OHMIC, KINETIC_INSTANT, KINETIC_FAST, KINETIC_SLOW, DIFFUSION_FAST, DIFFUSION_SLOW };

/* At 25 °C. An activation is the logarithm of how many times larger a thing is at 0 °C. */
struct cell_table {
	double ocv_v[GAUGE_OCV_POINTS]; /* midway between the branches of the hysteresis */
	double hysteresis_v[SHAPE_POINTS], entropy_mv_per_k[SHAPE_POINTS];
	double fast_shape[SHAPE_POINTS], slow_shape[SHAPE_POINTS]; /* scale the kinetic and diffusion terms */
	double v_per_c[GAUGE_TERMS], activation[GAUGE_TERMS], curvature[GAUGE_TERMS];
	double per_knee_c, knee_activation, per_slow_knee_c, slow_knee_activation;
	double depletion_pct_per_c, depletion_activation; /* the particles' surface leads their bulk */
	double hysteresis_pct, hysteresis_activation;
	double ocv_sd_v; /* how far from ocv_v a cell of another make lies */
	bool measured;
};

extern const struct cell_table nmc_table, nca_table, lfp_table, sodium_table;

/* The parts of the voltage at one state of charge. */
struct voltage_parts {
	double rested_v, slope_v_per_pct;
	double bend_v; /* how far the curve is from a straight line, over the span asked for */
	double hysteresis_v, ohmic_v, fast_v, slow_v;
};

void model_init(struct cell_model *model, const struct gauge_config *config);
void model_set_temperature(struct cell_model *model, double temp_c);

/* Starts from a past that is not known. */
void model_seed_rc(struct cell_model *model, double current_c);
void model_advance(struct cell_model *model, double current_c, double seconds);

struct voltage_parts model_voltages(const struct cell_model *model, const double term_c[GAUGE_TERMS],
				    double soc_pct, double branch, double span_pct);

/* The curve goes on straight beyond 0 and 100 %. Its inverse stops there. */
double model_ocv_v(const struct cell_model *model, double soc_pct);
double model_soc_pct(const struct cell_model *model, double ocv_v);

static inline double square(double value)
{
	return value * value;
}

/* NAN gives `low`. */
static inline double clamp(double value, double low, double high)
{
	return value > high ? high : value > low ? value : low;
}

/* exp(-x) for x >= 0, to within 0.03, and far closer for the small x of most steps. */
static inline double exp_decay(double x)
{
	return 1 / (1 + x * (1 + x * (0.5 + x / 6)));
}
