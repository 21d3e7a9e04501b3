/* Writes arguments for --columns, for the errors and notes that propose one. */
#pragma once

#include "replay/columns_private.h"
#include "units.h"

#define PLAUSIBLE_CELL_MIN_UV (500 * MILLI)
#define PLAUSIBLE_CELL_MAX_UV (5 * MICRO)

/* Guesses from words in the header. Returns false unless it finds both a time and a cell. */
bool propose_map(struct map_text *map, const struct csv_field *header, int width);

/* What the column of one cell has held. */
struct cell_evidence {
	bool plausible;	     /* at least once, a voltage that a cell can have */
	int64_t furthest_uv; /* from zero, of the other values */
};

static inline bool is_cell_voltage(double cell_uv)
{
	return cell_uv >= PLAUSIBLE_CELL_MIN_UV && cell_uv <= PLAUSIBLE_CELL_MAX_UV;
}

/*
 * Proposes a map that reverses, scales or else drops each cell that was never plausible. The text stays empty
 * if no cell would be left. Returns the number of the first such cell, or 0 if there is none.
 */
int propose_cells(struct map_text *map, const struct column_group *cells, const struct cell_evidence *seen);
