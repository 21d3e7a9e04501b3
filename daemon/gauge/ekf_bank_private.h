/* A bank of guesses, which a flat voltage curve needs since it has many places that look alike. */
#pragma once

#include "gauge/ekf_private.h"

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

static inline bool filter_knows_offset(const struct gauge_filter *filter)
{
	return filter->offset_sd_c < 0.002;
}

/* An offset that is still a guess would run up the meters of a pack at rest. */
static inline double filter_metered_c(const struct gauge_filter *filter, double read_c)
{
	return read_c - (filter_knows_offset(filter) ? filter->mean[OFFSET_C] : 0);
}
