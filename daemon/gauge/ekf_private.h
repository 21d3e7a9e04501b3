/* One extended Kalman filter: the typical cell's charge, and all that would be mistaken for it. */
#pragma once

#include "gauge/cell_model_private.h"

enum state {
	SOC_PCT,
	OFFSET_C,      /* of the current sensor */
	GAIN,	       /* the configured capacity over the true one, times the sensor's gain */
	EXTRA_V_PER_C, /* resistance beyond the table's */
	FAST_SCALE,
	SLOW_SCALE,
	HYSTERESIS_SCALE,
	HYSTERESIS,   /* from -1 after a discharge to 1 after a charge */
	CURVE_V,      /* the table's error here, which changes as charge moves */
	CURVE_PCT,    /* the same sideways, which is what counts where the curve is steep */
	FAST_ERROR_V, /* the relaxation that the model misses, which fades with time */
	SLOW_ERROR_V,
	STATES
};

_Static_assert(STATES == GAUGE_STATES, "gauge_state.h sizes the arrays");

struct state_range {
	double low, high;
};

extern const struct state_range state_ranges[STATES];

/* What a block does to each state, whichever the guess: x = keep * x + push, with this much new variance. */
struct motion {
	double keep[STATES], push[STATES], variance[STATES];
};

struct surprise {
	double sd2;	 /* the miss, squared, in standard deviations */
	double variance; /* of the miss */
};

/* Also forgets how the state was tied to the others. */
void guess_set(struct gauge_guess *guess, enum state state, double value, double sd);

void guess_predict(struct gauge_guess *guess, const struct motion *motion, const struct gauge_block *block);
struct surprise guess_correct(struct gauge_guess *guess, const struct gauge_model *model,
			      const struct gauge_block *block);

/* As if the state had been measured. */
struct surprise guess_observe(struct gauge_guess *guess, enum state state, double value, double sd);

bool guess_alike(const struct gauge_guess *a, const struct gauge_guess *b);
void guess_merge(struct gauge_guess *into, const struct gauge_guess *other);
