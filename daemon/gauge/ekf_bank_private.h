/* A bank of EKFs that start from different SoCs and are weighted by how well they predict the voltage. */
#pragma once

#include "gauge/ekf_private.h"

/* Starts with a single filter that holds the priors, before any reading or saved state. */
void bank_init(struct ekf_bank *bank);

/* Sets one state before the first reading, for example to a saved value. The numbers must be finite. */
void bank_set_state(struct ekf_bank *bank, enum ekf_state state, double value, double sd);

/*
 * Spreads new filters over the whole SoC range. The most likely existing filter is kept beside them, and
 * `prior` is the probability that it is still right.
 */
void bank_restart(struct ekf_bank *bank, const struct cell_model *model, double prior);

/* Widens every filter's uncertainty after about sd_pct of charge may have flowed uncounted, either way. */
void bank_add_uncounted(struct ekf_bank *bank, double sd_pct);

/*
 * Runs every filter on one block of means. Returns false if the bank has diverged, that is, if no filter has
 * predicted the voltage for some time.
 */
bool bank_step(struct ekf_bank *bank, const struct cell_model *model, const struct gauge_block *block);

static inline bool bank_knows_offset(const struct ekf_bank *bank)
{
	return bank->offset_sd_c < 0.002;
}

/*
 * Returns the current for the energy totals. The sensor's offset is subtracted only once it is known well,
 * since a wrong offset would make the totals of a resting pack creep up.
 */
static inline double bank_metered_c(const struct ekf_bank *bank, double read_c)
{
	return read_c - (bank_knows_offset(bank) ? bank->mean[OFFSET_C] : 0);
}

/* Tells the bank the SoC. Only the likeliest filter stays, so that none on the plateau can win later. */
void bank_settle(struct ekf_bank *bank, const struct cell_model *model, double soc_pct, double sd_pct);
