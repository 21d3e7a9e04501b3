/* Learns how far the typical cell's voltage moves with the current, as multiples of the table's drops. */
#pragma once

#include "gauge/cell_model_private.h"

void resistance_init(struct resistance *resistance, const struct cell_table *table);

/*
 * Learns from the step between the last block and this one. Returns true if the voltage has jumped although
 * the current has not, as when a pack is swapped.
 */
bool resistance_update(struct resistance *resistance, const struct cell_model *model,
		       const struct gauge_block *block, const struct voltage_drops *drops, double moved_pct,
		       double soc_pct);

/* These scale the table's drops, and return their sum and its standard deviation. */
double resistance_drop_v(const struct resistance *resistance, const double part_v[DROP_PARTS]);
double resistance_drop_sd_v(const struct resistance *resistance, const double part_v[DROP_PARTS]);

/* Returns the sum of the sizes of the last block's drops. */
double resistance_overpotential_v(const struct resistance *resistance);
