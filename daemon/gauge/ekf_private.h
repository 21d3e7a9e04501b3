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
	EXTRA_V_PER_C,	  /* resistance beyond the table's */
	FAST_SCALE,	  /* multiplies the model's charge-transfer drop */
	SLOW_SCALE,	  /* multiplies the model's diffusion drop */
	HYSTERESIS_SCALE, /* multiplies the model's hysteresis voltage */
	HYSTERESIS,	  /* from -1 after a discharge to 1 after a charge */
	OCV_ERROR_V,	  /* the OCV table's voltage error at this SoC */
	OCV_SHIFT_PCT,	  /* the table's error along the SoC axis, which dominates where it is steep */
	FAST_ERROR_V,	  /* polarisation that the model misses, and that fades in about a minute */
	SLOW_ERROR_V,	  /* the same, but fading over several minutes */
	STATES
};

_Static_assert(STATES == GAUGE_STATES, "gauge_state.h sizes the arrays");

struct ekf_range {
	double low, high;
};

/* Each state is clamped to its range after every update. */
extern const struct ekf_range state_ranges[STATES];

/*
 * The process model for one block, shared by all filters of the bank. Each state evolves as x = transition *
 * x + input, and gains `variance` of process noise. ekf_predict() adds the coulomb counting, which depends on
 * each filter's own gain and offset.
 */
struct process_model {
	double transition[STATES], input[STATES], variance[STATES];
};

/* The innovation is the measured value minus the predicted one. */
struct innovation {
	double nis;	 /* normalised innovation squared: its square over its variance */
	double variance; /* of the innovation */
};

/* Sets one state and its standard deviation, and clears its covariance with the other states. */
void ekf_set(struct ekf *ekf, enum ekf_state state, double value, double sd);

/* These are the time update, and the measurement update with the block's mean cell voltage. */
void ekf_predict(struct ekf *ekf, const struct process_model *process, const struct gauge_block *block);
struct innovation ekf_correct(struct ekf *ekf, const struct cell_model *model,
			      const struct gauge_block *block);

/* Updates the filter as if one state had been measured directly, with this standard deviation. */
struct innovation ekf_observe(struct ekf *ekf, enum ekf_state state, double value, double sd);

/* Two filters can be merged once they nearly agree on the SoC and on its variance. */
bool ekf_can_merge(const struct ekf *a, const struct ekf *b);
/* Replaces `into` with the Gaussian that has the mean and covariance of the weighted pair. */
void ekf_merge(struct ekf *into, const struct ekf *other);
