/* A cell that bleeds through an open wire collapses, and the cell across the break rises by as much. */
#include "afe/bq769x0/bq769x0_bleed_private.h"

#define EMPTY_UV (500 * MILLI)	    /* the chip itself takes a lower reading for no cell */
#define TWO_CELLS_UV (5500 * MILLI) /* the ADC stops not far above this */

/* It reads two cells then. One that has only come back from a sag of the whole pack has taken up nothing. */
static int32_t neighbour_rise_uv(const struct bq769x0_bleed *bleed, int index,
				 const struct bq769x0_cell *collapsed)
{
	if (index < 0 || index >= bleed->count ||
	    bleed->cells[index].raw_uv < min64(collapsed->before_burst_uv * 9 / 8, TWO_CELLS_UV))
		return 0;
	return bleed->cells[index].raw_uv - bleed->cells[index].before_burst_uv;
}

/* The open ones among the two wires of a cell that has collapsed. */
static uint32_t open_wires_of(const struct bq769x0_bleed *bleed, int index, int64_t now_us)
{
	const struct bq769x0_cell *cell = &bleed->cells[index];
	uint32_t below = UINT32_C(1) << index, above = below << 1;
	int32_t below_uv = neighbour_rise_uv(bleed, index - 1, cell),
		above_uv = neighbour_rise_uv(bleed, index + 1, cell);
	/* If both neighbours rose, one may really have, and blaming its wire would hide it from the rules. */
	uint32_t inner = max64(below_uv, above_uv) <= cell->before_burst_uv / 4 ? 0
			 : below_uv > above_uv					? below
										: above;

	/* No cell spans the first or the last wire: only a cell that stays empty alone tells of those. */
	if (inner || cell->raw_uv >= EMPTY_UV || now_us - cell->collapsed_us <= SCAN_US)
		return inner;
	return index == 0 ? below : index == bleed->count - 1 ? above : 0;
}

void bq769x0_check_wires(struct bq769x0_bleed *bleed, bool complete, int64_t now_us)
{
	for (int i = 0; i < bleed->count; i++) {
		struct bq769x0_cell *cell = &bleed->cells[i];

		if (!(bleed->burst >> i & 1))
			continue;
		if (cell->raw_uv < cell->before_burst_uv / 2 && cell->before_burst_uv >= EMPTY_UV) {
			cell->collapsed_us = min64(cell->collapsed_us, now_us);
			bleed->open_wires |= open_wires_of(bleed, i, now_us);
		}
		if (complete && cell->collapsed_us == NEVER && cell->raw_uv >= EMPTY_UV)
			bleed->open_wires &= ~(UINT32_C(3) << i);
	}
}
