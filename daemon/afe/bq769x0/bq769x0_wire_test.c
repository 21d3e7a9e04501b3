/*
 * Finds open sense wires on a BQ769x0, which has no test of its own (SLUUB41 1.6).
 *
 * The filter capacitor of an open input can hold a plausible voltage, but bleeding empties it. So
 * bq769x0_bleed.c bleeds the odd and the even cells in turn, and every burst is checked here, balancing
 * included. A bleeding cell that falls below half its voltage has collapsed. If one of its wires is open, the
 * neighbour across that wire rises by as much, which tells which wire it is. The pack's first and last wires
 * have no such neighbour, and are blamed only if the end cell stays near 0 V for a whole scan. A wire counts
 * as repaired once a cell next to it gets through a whole test without collapsing.
 *
 * TI gives no thresholds for this, so those here are assumed.
 */
#include "afe/bq769x0/bq769x0_bleed_private.h"

#define EMPTY_UV (500 * MILLI) /* the chip treats a lower reading as a shorted input (SLUSBK2I 8.3.1.2) */
#define TWO_CELLS_UV (5500 * MILLI) /* the ADC saturates at about 6.05 V (SLUUB41 4.1) */

/*
 * Returns how far a neighbour of a collapsed cell has risen. Across an open wire it reads two cells at once,
 * so a rise counts only if it ends well above the collapsed cell's earlier voltage. That rules out a
 * neighbour that has merely recovered from a sag of the whole pack.
 */
static int32_t neighbour_rise_uv(const struct bq769x0_bleed *bleed, int index,
				 const struct bq769x0_cell *collapsed)
{
	if (index < 0 || index >= bleed->count ||
	    bleed->cells[index].raw_uv < min64(collapsed->before_burst_uv * 9 / 8, TWO_CELLS_UV))
		return 0;
	return bleed->cells[index].raw_uv - bleed->cells[index].before_burst_uv;
}

/* Returns which of a collapsed cell's two wires is open, as a mask, or 0 if that is not clear. */
static uint32_t open_wires_of(const struct bq769x0_bleed *bleed, int index, int64_t now_us)
{
	const struct bq769x0_cell *cell = &bleed->cells[index];
	uint32_t below = UINT32_C(1) << index, above = below << 1;
	int32_t below_uv = neighbour_rise_uv(bleed, index - 1, cell),
		above_uv = neighbour_rise_uv(bleed, index + 1, cell);
	/*
	 * If both neighbours rose, blame only the larger rise. The other may be a real overvoltage, which an
	 * open wire's fallback value would hide from the rules.
	 */
	uint32_t inner = max64(below_uv, above_uv) <= cell->before_burst_uv / 4 ? 0
			 : below_uv > above_uv					? below
										: above;

	/* No neighbour rose. If an end cell has stayed near 0 V for a whole scan, its outer wire is open. */
	if (inner || cell->raw_uv >= EMPTY_UV || now_us - cell->collapsed_us <= SCAN_US)
		return inner;
	return index == 0 ? below : index == bleed->count - 1 ? above : 0;
}

static bool has_collapsed(const struct bq769x0_cell *cell)
{
	return cell->raw_uv < cell->before_burst_uv / 2 && cell->before_burst_uv >= EMPTY_UV;
}

/* An open wire collapses only a cell that bleeds. If half of the others collapse too, the whole pack sags. */
static bool pack_sags(const struct bq769x0_bleed *bleed)
{
	int collapsed = 0;

	for (int i = 0; i < bleed->count; i++)
		collapsed += !(bleed->burst >> i & 1) && has_collapsed(&bleed->cells[i]);
	return 2 * collapsed >= bleed->count - __builtin_popcount(bleed->burst);
}

void bq769x0_check_wires(struct bq769x0_bleed *bleed, bool complete, int64_t now_us)
{
	bool sags = pack_sags(bleed);

	for (int i = 0; i < bleed->count; i++) {
		struct bq769x0_cell *cell = &bleed->cells[i];

		if (!(bleed->burst >> i & 1))
			continue;
		if (has_collapsed(cell)) {
			cell->collapsed_us = min64(cell->collapsed_us, now_us);
			if (!sags || cell->raw_uv < EMPTY_UV)
				bleed->open_wires |= open_wires_of(bleed, i, now_us);
		}
		if (complete && cell->collapsed_us == NEVER && cell->raw_uv >= EMPTY_UV)
			bleed->open_wires &= ~(UINT32_C(3) << i);
	}
}

void bq769x0_excuse_sag(struct bq769x0_bleed *bleed, int64_t now_us)
{
	if (!(bleed->open_wires & ~bleed->open_before_burst) || !pack_sags(bleed))
		return;
	for (int i = 0; i < bleed->count; i++) {
		const struct bq769x0_cell *cell = &bleed->cells[i];

		if (cell->collapsed_us != NEVER && now_us - cell->collapsed_us <= bleed->refresh_us &&
		    cell->raw_uv >= EMPTY_UV)
			bleed->open_wires &= ~(UINT32_C(3) << i) | bleed->open_before_burst;
	}
}
