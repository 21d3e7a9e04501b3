/* A cell that bleeds through an open wire collapses, and the cell across the break rises by as much. */
#include "cells.h"

#define EMPTY_UV (500 * MILLI) /* the chip itself takes a lower reading for no cell */

static bool collapsed(const struct x0_cell *cell)
{
	return cell->raw_uv < cell->edge_uv / 2 && cell->edge_uv >= EMPTY_UV;
}

static bool took_up(const struct x0_cells *cells, int index, const struct x0_cell *fallen)
{
	return index >= 0 && index < cells->count &&
	       cells->cells[index].raw_uv - cells->cells[index].edge_uv > fallen->edge_uv / 4;
}

void x0_judge_wires(struct x0_cells *cells, bool complete)
{
	for (int i = 0; i < cells->count; i++) {
		const struct x0_cell *cell = &cells->cells[i];
		uint32_t below = UINT32_C(1) << i, above = below << 1;
		uint32_t outer = i == 0 ? below : i == cells->count - 1 ? above : 0;
		uint32_t found = 0;

		if (!(cells->burst >> i & 1))
			continue;
		if (collapsed(cell))
			found = (took_up(cells, i - 1, cell) ? below : 0) |
				(took_up(cells, i + 1, cell) ? above : 0);
		/* No cell lies across the pack's first and last wires, so only an empty reading tells of
		 * them. */
		if (complete && collapsed(cell) && !found && cell->raw_uv < EMPTY_UV)
			found = outer;
		if (complete && !collapsed(cell) && cell->raw_uv >= EMPTY_UV)
			cells->open_wires &= ~(below | above);
		cells->open_wires |= found;
	}
}
