#include "screen.h"

#include <stdlib.h>

#include "units.h"

#define JUMP_UV (500 * MILLI)	       /* more than a cell moves from one scan to the next */
#define MEMORY_US (2 * MICRO)	       /* an older value says nothing of the next one */
#define WILD_RUN_MAX 2		       /* conversions in a row that may be bridged with the last good value */
#define WIRE_DRIFT_UV (500 * MILLI)    /* each of two neighbours, in opposite ways from the rest */
#define WIRE_MISMATCH_UV (100 * MILLI) /* of their sum, which a broken wire between them does not change */

static int32_t median_uv(const struct reading *reading)
{
	int32_t sorted[BOARD_CELLS_MAX] = { 0 };

	for (int i = 0; i < reading->cell_count; i++) {
		int at = i;
		for (; at > 0 && sorted[at - 1] > reading->cell_uv[i]; at--)
			sorted[at] = sorted[at - 1];
		sorted[at] = reading->cell_uv[i];
	}
	return sorted[reading->cell_count / 2];
}

static bool near(int64_t a_uv, int64_t b_uv)
{
	return llabs(a_uv - b_uv) <= JUMP_UV;
}

/* With no history, the other cells are the best guess at each. */
static void restart(struct screen *screen, const struct reading *reading)
{
	int32_t guess_uv = median_uv(reading);

	for (int i = 0; i < reading->cell_count; i++)
		screen->cells[i] =
			(struct screened_cell){ .trusted_uv = guess_uv, .before_jump_uv = guess_uv };
	screen->started = true;
}

/* Returns since when the cell has had the value that it is now trusted with, if that was a jump; else NEVER.
 */
static int64_t screen_cell(struct screen *screen, struct screened_cell *cell, int32_t value_uv, uint32_t scan,
			   int64_t now_us)
{
	/* Holding back the end of an excursion would lengthen it, perhaps into a trip. */
	bool returns = now_us - cell->jumped_us < MEMORY_US && near(value_uv, cell->before_jump_uv);
	bool plausible = near(value_uv, cell->trusted_uv) || returns;
	bool next_scan = cell->suspect && scan != cell->suspect_scan;
	bool confirmed = !plausible && next_scan && near(value_uv, cell->suspect_uv);

	if (cell->suspect && !confirmed && (plausible || next_scan)) {
		screen->wild_count++;
		cell->wild_run++;
		cell->suspect = false;
	}
	if (confirmed) {
		cell->before_jump_uv = cell->trusted_uv;
		cell->jumped_us = now_us;
	}
	if (plausible || confirmed) {
		cell->trusted_uv = value_uv;
		cell->trusted = true;
		cell->suspect = false;
		cell->wild_run = 0;
	} else if (!cell->suspect) {
		cell->suspect = true;
		cell->suspect_uv = value_uv;
		cell->suspect_scan = scan;
		cell->suspect_us = now_us;
	}
	return confirmed ? cell->suspect_us : NEVER;
}

/* The cell below the broken wire, from 1, or 0. Once found, a wire stays broken until its cells are back. */
static int find_open_wire(const struct reading *reading, int found)
{
	int32_t middle_uv = median_uv(reading);

	for (int cell = 1; cell < reading->cell_count && reading->cell_count > 2; cell++) {
		int32_t below_uv = reading->cell_uv[cell - 1] - middle_uv;
		int32_t above_uv = reading->cell_uv[cell] - middle_uv;
		int64_t drift_uv = (below_uv < 0) == (above_uv < 0) ? 0 : min64(abs(below_uv), abs(above_uv));

		if (cell == found ? drift_uv > WIRE_DRIFT_UV / 2
				  : drift_uv > WIRE_DRIFT_UV && abs(below_uv + above_uv) < WIRE_MISMATCH_UV)
			return cell;
	}
	return 0;
}

bool screen_frame(struct screen *screen, struct afe_frame *frame)
{
	struct reading *reading = &frame->reading;
	int64_t first_seen_us = reading->time_us;
	bool usable = true;

	if (!screen->started || reading->time_us - screen->last_us > MEMORY_US)
		restart(screen, reading);
	screen->last_us = reading->time_us;
	for (int i = 0; i < reading->cell_count; i++) {
		struct screened_cell *cell = &screen->cells[i];

		first_seen_us = min64(first_seen_us, screen_cell(screen, cell, reading->cell_uv[i],
								 frame->cell_scan, reading->time_us));
		reading->cell_uv[i] = cell->trusted_uv;
		usable &= cell->trusted && cell->wild_run < WILD_RUN_MAX;
	}
	if (!usable)
		return false;
	reading->cells_age_us += reading->time_us - first_seen_us;

	screen->open_wire_cell = find_open_wire(reading, screen->open_wire_cell);
	if (reading->open_wire != PRESENT) {
		reading->open_wire = presence_of(screen->open_wire_cell != 0);
		reading->open_wire_cell = screen->open_wire_cell;
	}
	return true;
}
