/*
 * One extended Kalman filter (EKF). It estimates the typical cell's SoC, together with every sensor error and
 * model error that could otherwise be mistaken for a change of SoC.
 */
#pragma once

#include "gauge/cell_model_private.h"

enum ekf_state {
	SOC_PCT,	  /* of the typical cell */
	OFFSET_C,	  /* the current sensor's offset */
	GAIN,		  /* multiplies the measured current, to correct the sensor's gain and the capacity */
	LOSS,		  /* the count overstates a charge, and understates a discharge, by this share */
	HYSTERESIS_SCALE, /* multiplies the model's hysteresis voltage */
	HYSTERESIS,	  /* from -1 after a discharge to 1 after a charge */
	DROP_ERROR,	  /* the error of the subtracted voltage drop, in its standard deviations */
	RELAXATION_V,	  /* relaxation that goes on for hours, which the model lacks */
	DETAIL_ERROR,	  /* the narrow part of the OCV curve's error here, in units of model_ocv_sd_v() */
	FIRST_KNOT,	  /* the broad part at each of knot_pct, in the same unit */
	STATES = FIRST_KNOT + GAUGE_KNOTS
};

_Static_assert(STATES == GAUGE_STATES, "gauge_state.h sizes the arrays");

struct ekf_range {
	double low, high;
};

/* Each state is clamped to its range after every update. */
struct ekf_range ekf_range(enum ekf_state state);

extern const double knot_pct[GAUGE_KNOTS];

/*
 * The process model for one window, shared by all filters of the bank. Each state evolves as x = transition *
 * x + input, and gains `variance` of process noise. ekf_predict() adds the coulomb counting, which depends on
 * each filter's own gain and offset.
 */
struct process_model {
	double transition[STATES], input[STATES], variance[STATES];
	double moved_pct, either_way_pct; /* the measured charge: net, and without its sign */
	double pct_per_c;		  /* what a current of 1 C would have moved */
};

struct process_model process_model(const struct cell_model *model, const struct gauge_window *window);

/* The cell's voltage without the drop, as a mean over a window. */
struct rested_voltage {
	double volts, noise_sd_v;
	double drop_sd_v, depletion_sd_pct; /* these errors last, and have the sign of the current */
	double surface_pct; /* the surface SoC that it belongs to, less the mean SoC at the window's end */
};

/* The innovation is the measured value minus the predicted one. */
struct innovation {
	double nis;	 /* normalised innovation squared: its square over its variance */
	double variance; /* of the innovation */
};

/* Sets one state and its standard deviation, and clears its covariance with the other states. */
void ekf_set(struct ekf *ekf, enum ekf_state state, double value, double sd);

/*
 * Adds variance * direction * direction' to the covariance, for an error that moves several states at once.
 */
void ekf_widen(struct ekf *ekf, const double direction[STATES], double variance);

/* Returns how far on each side of an estimate with this standard deviation the OCV curve is sampled. */
static inline double ekf_span_pct(double sd_pct)
{
	return clamp(sqrt(3) * sd_pct, 0.3, 20);
}

/* These are the time update and the measurement update for one window. */
void ekf_predict(struct ekf *ekf, const struct process_model *process);
struct innovation ekf_correct(struct ekf *ekf, const struct cell_model *model,
			      const struct rested_voltage *rested);

/* Updates the filter as if one state had been measured directly, with this standard deviation. */
struct innovation ekf_observe(struct ekf *ekf, enum ekf_state state, double value, double sd);

/* Two filters can be merged once they nearly agree on the SoC and on its variance. */
bool ekf_can_merge(const struct ekf *a, const struct ekf *b);
/* Replaces `into` with the Gaussian that has the mean and covariance of the weighted pair. */
void ekf_merge(struct ekf *into, const struct ekf *other);
