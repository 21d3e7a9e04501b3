/* Estimates how each cell differs from the typical cell, in resistance and in SoC. */
#pragma once

#include "gauge/cell_model_private.h"

/* However low the charge voltage is, a full charge counts as filling a cell to at least this SoC. */
#define FULL_MIN_PCT 20.0

/* Returns the mean without the highest and the lowest cell, so that one odd cell cannot bias it. */
double cells_typical_v(const double *cell_v, int count);

/* Updates each cell's resistance from one block's mean voltages and current. The current may be NAN. */
void cells_learn_resistance(struct cell_spread *cells, const double *cell_v, double current_a,
			    double capacity_ah);

/* Moves each cell's SoC offset by the fraction `share` towards the value that its voltage implies. */
void cells_update_offsets(struct cell_spread *cells, const struct cell_model *model, double soc_pct,
			  double overpotential_v, const double *cell_v, double current_a, double share);

bool cells_know_resistance(const struct cell_spread *cells);

/* Returns what a cell drops beyond the typical cell at this current, or 0 if the resistances are unknown. */
double cells_excess_drop_v(const struct cell_spread *cells, int cell, double current_a);

/* Returns the cell (from 1) whose resistance is far above the others', or 0 if there is none. */
int cells_resistance_outlier(const struct cell_spread *cells, double capacity_ah);

/*
 * The charge, in percent of one cell, that can flow out until the emptiest cell is empty, and in until the
 * fullest is full.
 */
struct headroom {
	double out_pct, in_pct;
};

struct headroom cells_headroom(const struct cell_spread *cells, double soc_pct);
