/* One extended Kalman filter: the typical cell's charge, and all that would be mistaken for it. */
#pragma once

#include "gauge/cell_model_private.h"

enum ekf_state {
	SOC_PCT,
	OFFSET_C,      /* of the current sensor */
	GAIN,	       /* the configured capacity over the true one, times the sensor's gain */
	EXTRA_V_PER_C, /* resistance beyond the table's */
	FAST_SCALE,
	SLOW_SCALE,
	HYSTERESIS_SCALE,
	HYSTERESIS,    /* from -1 after a discharge to 1 after a charge */
	OCV_ERROR_V,   /* the table's error here, which changes as charge moves */
	OCV_SHIFT_PCT, /* the same sideways, which is what counts where the curve is steep */
	FAST_ERROR_V,  /* the relaxation that the model misses, which fades with time */
	SLOW_ERROR_V,
	STATES
};

_Static_assert(STATES == GAUGE_STATES, "gauge_state.h sizes the arrays");

struct ekf_range {
	double low, high;
};

extern const struct ekf_range state_ranges[STATES];

/* What a block does to each state, whichever the guess: x = keep * x + push, with this much new variance. */
struct process_model {
	double transition[STATES], input[STATES], variance[STATES];
};

struct innovation {
	double nis;	 /* the miss, squared, in standard deviations */
	double variance; /* of the miss */
};

/* Also forgets how the state was tied to the others. */
void ekf_set(struct ekf *ekf, enum ekf_state state, double value, double sd);

void ekf_predict(struct ekf *ekf, const struct process_model *process, const struct gauge_block *block);
struct innovation ekf_correct(struct ekf *ekf, const struct cell_model *model,
			      const struct gauge_block *block);

/* As if the state had been measured. */
struct innovation ekf_observe(struct ekf *ekf, enum ekf_state state, double value, double sd);

bool ekf_can_merge(const struct ekf *a, const struct ekf *b);
void ekf_merge(struct ekf *into, const struct ekf *other);
