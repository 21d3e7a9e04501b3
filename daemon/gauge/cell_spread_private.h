/* How each cell differs from the typical one: in resistance, and in charge. */
#pragma once

#include "gauge/cell_model_private.h"

/* The mean without the highest and the lowest, so that one odd cell does not speak for the pack. */
double cells_typical_v(const double *cell_v, int count);

/* Takes the means of a block. */
void cells_learn_resistance(struct gauge_cells *cells, const double *cell_v, double current_a,
			    double capacity_ah);

/* Moves each cell's offset this share of the way to what its voltage demands. */
void cells_place(struct gauge_cells *cells, const struct gauge_model *model,
		 const struct gauge_filter *filter, const double *cell_v, double current_a, double share);

bool cells_know_resistance(const struct gauge_cells *cells);

/* From 1; 0 if none. */
int cells_resistance_outlier(const struct gauge_cells *cells, double capacity_ah);

/* In points of one cell: what can go out until the emptiest is empty, and in until the fullest is full. */
struct room {
	double out_pct, in_pct;
};

struct room cells_room(const struct gauge_cells *cells, double soc_pct);
