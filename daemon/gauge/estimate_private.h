/* The steps from a block's means to the SoC that gauge.c then slews towards. */
#pragma once

#include "gauge/gauge.h"

/* Takes in gauge->block. Returns true if the voltage has jumped, so that the estimate has started anew. */
bool estimate_add_block(struct gauge *gauge);

/* Runs the filters on the blocks that they have not yet seen, which brings them up to the present. */
void estimate_catch_up(struct gauge *gauge);

/* Sets pending_pct and estimate_error_pct, or shown_pct itself if the pack is full or empty. */
void estimate_pack_soc(struct gauge *gauge, const double *cell_v);

void estimate_set_full(struct gauge *gauge, double highest_v);
