/*
 * The equivalent-circuit model, which predicts a cell's voltage from its SoC, temperature and past current.
 */
#pragma once

#include <math.h>

#include "gauge/gauge.h"

#define SHAPE_POINTS 21		  /* one for each 5 % */
#define LOCAL_SPAN_PCT 0.5	  /* gives the slope between two points of the OCV table */
#define PCT_PER_CS (100.0 / 3600) /* the charge that 1 C moves in a second */

/*
 * The series elements of the circuit. The first two are plain resistors, and the rest are RC pairs. The
 * kinetic terms together make up the fast drop, and the diffusion terms the slow drop.
 */
enum model_term { OHMIC, KINETIC_INSTANT, KINETIC_FAST, KINETIC_SLOW, DIFFUSION_FAST, DIFFUSION_SLOW };

/*
 * The filters' constants that scripts/fit-cells chooses on measured runs. Most are the standard deviation of
 * an error of the model, and a `share` is a fraction of what it names.
 */
struct gauge_tuning {
	double detail_share;	/* of the OCV curve's error, for features that are too narrow for the knots */
	double bend_share;	/* of the error made by linearising the curve */
	double fast_share;	/* of the ohmic and the fast drop */
	double slow_share;	/* of the slow drop */
	double depletion_share; /* of the lead of the surface SoC */
	double noise_share;	/* of the whole drop, as an error of each window by itself */
	double hysteresis;	/* of the hysteresis state */
	double relaxation_v;	/* of a relaxation that goes on for hours */
	double count_pct;	/* of the counted charge, per square root of a point moved */
	double history_share;	/* of the first current, which is assumed to have flowed for long before it */
	double evidence_share, variance_share; /* see likelihood() in ekf_bank.c */
};

/*
 * One chemistry's fitted parameters at 25 °C. An `activation` gives a parameter's Arrhenius dependence on
 * temperature: it is the natural logarithm of its value at 0 °C over its value at 25 °C. A `curvature` adds a
 * quadratic term to that exponent. A `knee` is the current at which a term begins to saturate; the table
 * holds its reciprocal. scripts/lib/gauge_tables.py fills in the members, and relies on their order.
 */
struct cell_table {
	double ocv_v[GAUGE_OCV_POINTS]; /* midway between the branches of the hysteresis */
	double hysteresis_v[SHAPE_POINTS], entropy_mv_per_k[SHAPE_POINTS];
	double fast_shape[SHAPE_POINTS], slow_shape[SHAPE_POINTS]; /* scale the kinetic and diffusion terms */
	double v_per_c[GAUGE_TERMS], activation[GAUGE_TERMS], curvature[GAUGE_TERMS];
	double per_knee_c, knee_activation, per_slow_knee_c, slow_knee_activation;
	double depletion_pct_per_c, depletion_activation; /* how far the surface SoC leads the bulk SoC */
	double hysteresis_pct, hysteresis_activation;	  /* the charge constant of a change of branch */
	double ocv_sd_v[SHAPE_POINTS]; /* the expected error of ocv_v for a cell of another make */
	double odd_curve_scale; /* multiplies that error for the rare make whose curve is far from the others
				 */
	double knee_pct;	/* Above this, the curve turns up so sharply that makes cannot be compared. */
	/*
	 * A rested cell is full above the first, no charge ends below the second, and it is empty below the
	 * third.
	 */
	double full_v, lowest_full_v, empty_v;
	struct gauge_tuning tuning;
};

extern const struct cell_table nmc_table, nca_table, lfp_table, sodium_table, lto_table;

/* The parts of the voltage that the current adds to that of the rested cell. */
enum drop_part { DROP_OHMIC, DROP_FAST, DROP_SLOW, DROP_PARTS };

_Static_assert(DROP_PARTS == GAUGE_DROP_PARTS, "gauge_state.h sizes the arrays");

struct voltage_drops {
	double part_v[DROP_PARTS];
	double depletion_pct; /* how far the surface SoC lies above the mean SoC */
};

void model_init(struct cell_model *model, const struct gauge_config *config);
void model_set_temperature(struct cell_model *model, double temp_c);

/* Sets the RC pairs to plausible values when the past current is unknown, as at the first reading. */
void model_seed_rc(struct cell_model *model, double current_c);
void model_advance(struct cell_model *model, double current_c, double seconds);

struct voltage_drops model_drops(const struct cell_model *model, const double term_c[GAUGE_TERMS],
				 double soc_pct);

/* `branch` is the hysteresis state, from -1 after a discharge to 1 after a charge. */
double model_rested_v(const struct cell_model *model, double surface_pct, double branch);

/* Returns half the gap between the two branches of the hysteresis. */
double model_hysteresis_v(const struct cell_model *model, double soc_pct);

/* Returns the OCV curve's mean slope within span_pct on each side. */
double model_slope_v_per_pct(const struct cell_model *model, double soc_pct, double span_pct);

/* Returns the standard deviation of the OCV curve's error for an unknown make. */
double model_ocv_sd_v(const struct cell_model *model, double soc_pct);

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
