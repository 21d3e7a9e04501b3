/*
 * The equivalent-circuit model, which predicts a cell's voltage from its SoC, temperature and past current.
 */
#pragma once

#include <math.h>

#include "gauge/gauge.h"

#define SHAPE_POINTS 21		  /* one for each 5 % */
#define PCT_PER_CS (100.0 / 3600) /* the charge that 1 C moves in a second */

/*
 * The series elements of the circuit. The first two are plain resistors, and the rest are RC pairs. The
 * kinetic terms together make up the fast drop, fast_v, and the diffusion terms the slow drop, slow_v.
 */
enum model_term { OHMIC, KINETIC_INSTANT, KINETIC_FAST, KINETIC_SLOW, DIFFUSION_FAST, DIFFUSION_SLOW };

/*
 * One chemistry's fitted parameters at 25 °C. An `activation` gives a parameter's Arrhenius dependence on
 * temperature: it is the natural logarithm of its value at 0 °C over its value at 25 °C. A `curvature` adds a
 * quadratic term to that exponent. A `knee` is the current at which a term begins to saturate; the table
 * holds its reciprocal.
 */
struct cell_table {
	double ocv_v[GAUGE_OCV_POINTS]; /* midway between the branches of the hysteresis */
	double hysteresis_v[SHAPE_POINTS], entropy_mv_per_k[SHAPE_POINTS];
	double fast_shape[SHAPE_POINTS], slow_shape[SHAPE_POINTS]; /* scale the kinetic and diffusion terms */
	double v_per_c[GAUGE_TERMS], activation[GAUGE_TERMS], curvature[GAUGE_TERMS];
	double per_knee_c, knee_activation, per_slow_knee_c, slow_knee_activation;
	double depletion_pct_per_c, depletion_activation; /* how far the surface SoC leads the bulk SoC */
	double hysteresis_pct, hysteresis_activation;	  /* the charge constant of a change of branch */
	double ocv_sd_v; /* the expected error of ocv_v for a cell of another make */
	bool measured;	 /* fitted to dynamic runs of a real cell at several temperatures */
};

extern const struct cell_table nmc_table, nca_table, lfp_table, sodium_table;

/* The model's voltage at one SoC. The terminal voltage is rested_v + ohmic_v + fast_v + slow_v. */
struct voltage_parts {
	double rested_v, slope_v_per_pct; /* OCV with hysteresis and temperature shift, and its slope */
	double bend_v;			  /* the curve's departure from a straight line over span_pct */
	double hysteresis_v, ohmic_v, fast_v, slow_v; /* half the hysteresis gap; the three drops */
};

void model_init(struct cell_model *model, const struct gauge_config *config);
void model_set_temperature(struct cell_model *model, double temp_c);

/* Sets the RC pairs to plausible values when the past current is unknown, as at the first reading. */
void model_seed_rc(struct cell_model *model, double current_c);
void model_advance(struct cell_model *model, double current_c, double seconds);

/*
 * Evaluates the model. `branch` is the hysteresis state, from -1 after a discharge to 1 after a charge. The
 * slope is taken over span_pct on each side of soc_pct.
 */
struct voltage_parts model_voltages(const struct cell_model *model, const double term_c[GAUGE_TERMS],
				    double soc_pct, double branch, double span_pct);

/* The OCV curve and its inverse. The curve is extrapolated beyond 0 and 100 %; the inverse is clamped. */
double model_ocv_v(const struct cell_model *model, double soc_pct);
double model_soc_pct(const struct cell_model *model, double ocv_v);

static inline double square(double value)
{
	return value * value;
}

/* A value of NAN gives `low`. */
static inline double clamp(double value, double low, double high)
{
	return value > high ? high : value > low ? value : low;
}

/* Approximates exp(-x) for x >= 0 to within 0.03, and far more closely for the small x of most steps. */
static inline double exp_decay(double x)
{
	return 1 / (1 + x * (1 + x * (0.5 + x / 6)));
}
