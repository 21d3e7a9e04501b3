/* A bank of guesses, which a flat voltage curve needs since it has many places that look alike. */
#pragma once

#include "gauge/ekf_private.h"

/* Knows nothing but the tables. */
void bank_init(struct ekf_bank *bank);

/* Takes what an earlier run has learnt, which must be finite. */
void bank_set_state(struct ekf_bank *bank, enum ekf_state state, double value, double sd);

/* Spreads guesses over every state of charge. `trust` is the chance that the present estimate still holds. */
void bank_restart(struct ekf_bank *bank, const struct cell_model *model, double prior);

/* Charge has moved that was not counted, about this much either way. */
void bank_add_uncounted(struct ekf_bank *bank, double sd_pct);

/* `block` holds means. False if the voltage has for some time contradicted every guess. */
bool bank_step(struct ekf_bank *bank, const struct cell_model *model, const struct gauge_block *block);

static inline bool bank_knows_offset(const struct ekf_bank *bank)
{
	return bank->offset_sd_c < 0.002;
}

/* An offset that is still a guess would run up the meters of a pack at rest. */
static inline double bank_metered_c(const struct ekf_bank *bank, double read_c)
{
	return read_c - (bank_knows_offset(bank) ? bank->mean[OFFSET_C] : 0);
}
