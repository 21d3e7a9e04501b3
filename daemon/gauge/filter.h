/* Estimates the typical cell's charge, and all that would be mistaken for it. */
#pragma once

#include "model.h"

enum state {
	SOC_PCT,
	OFFSET_C,      /* of the current sensor */
	GAIN,	       /* the configured capacity over the true one, times the sensor's gain */
	EXTRA_V_PER_C, /* resistance beyond the table's */
	FAST_SCALE,
	SLOW_SCALE,
	HYSTERESIS,   /* from -1 after a discharge to 1 after a charge */
	CURVE_V,      /* the table's error here, which changes as charge moves */
	FAST_ERROR_V, /* the relaxation that the model misses, which fades with time */
	SLOW_ERROR_V,
};

#define OFFSET_SD_C 0.007
#define GAIN_SD 0.04
#define GAIN_MIN 0.5
#define GAIN_MAX 3.0

/* Knows nothing but the tables. */
void filter_init(struct gauge_filter *filter);

/* Takes what an earlier run has learnt, which must be finite. */
void filter_recall(struct gauge_filter *filter, enum state state, double value, double sd);

/* Spreads guesses over every state of charge. `trust` is the chance that the present estimate still holds. */
void filter_restart(struct gauge_filter *filter, const struct gauge_model *model, double trust);

/* Charge has moved that was not counted, about this much either way. */
void filter_lose_count(struct gauge_filter *filter, double sd_pct);

/* `block` holds means. False if the voltage has for some time contradicted every guess. */
bool filter_step(struct gauge_filter *filter, const struct gauge_model *model,
		 const struct gauge_block *block);
