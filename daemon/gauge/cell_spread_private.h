/* How each cell differs from the typical one: in resistance, and in charge. */
#pragma once

#include "gauge/cell_model_private.h"

/* The mean without the highest and the lowest, so that one odd cell does not speak for the pack. */
double cells_typical_v(const double *cell_v, int count);

/* Takes the means of a block. */
void cells_learn_resistance(struct cell_spread *cells, const double *cell_v, double current_a,
			    double capacity_ah);

/* Moves each cell's offset this share of the way to what its voltage demands. */
void cells_update_offsets(struct cell_spread *cells, const struct cell_model *model,
			  const struct ekf_bank *bank, const double *cell_v, double current_a, double share);

bool cells_know_resistance(const struct cell_spread *cells);

/* From 1; 0 if none. */
int cells_resistance_outlier(const struct cell_spread *cells, double capacity_ah);

/* In points of one cell: what can go out until the emptiest is empty, and in until the fullest is full. */
struct headroom {
	double out_pct, in_pct;
};

struct headroom cells_headroom(const struct cell_spread *cells, double soc_pct);
