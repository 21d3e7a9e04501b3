#include "wires.h"

#include <stdlib.h>

#include "units.h"

/* A broken wire moves its two cells away from the rest in opposite ways, and leaves their sum. */
#define DRIFT_UV (500 * MILLI)
#define MISMATCH_UV (100 * MILLI)
#define MEMORY_US (5 * MICRO) /* a floating input can pass through its true voltage */

/* The top wire has no cell above it. It shows by the like steps in which a chip's test current draws it down.
 */
#define STEP_MIN_UV (120 * MILLI)
#define STEP_GAP_MIN_US (500 * MILLI)
#define STEP_GAP_MAX_US (1500 * MILLI)
#define STEPS_OF_PROOF 3

static void follow_stairs(struct stairs *stairs, int32_t cell_uv, int32_t above_uv, int64_t now_us)
{
	int32_t fall_uv = stairs->last_uv - cell_uv;
	int64_t gap_us = now_us - stairs->latest_us;

	stairs->last_uv = cell_uv;
	if (fall_uv <= -STEP_MIN_UV || gap_us > STEP_GAP_MAX_US)
		stairs->steps = 0;
	if (fall_uv < STEP_MIN_UV)
		return;
	if (!stairs->steps || gap_us < STEP_GAP_MIN_US ||
	    abs(fall_uv - stairs->step_uv) > stairs->step_uv / 4)
		*stairs = (struct stairs){ cell_uv, 0, fall_uv, above_uv, now_us };
	stairs->steps++;
	stairs->latest_us = now_us;
}

/* Cells count from 1. Once found, it takes less drift to find it again. */
static bool is_open_above(const struct wires *wires, const struct reading *reading, int cell,
			  int32_t median_uv)
{
	const struct stairs *stairs = &wires->stairs[cell - 1];

	if (cell == reading->cell_count)
		return stairs->steps >= STEPS_OF_PROOF;

	int32_t below_uv = reading->cell_uv[cell - 1] - median_uv,
		above_uv = reading->cell_uv[cell] - median_uv;
	int64_t drift_uv = (below_uv < 0) == (above_uv < 0) ? 0 : min64(abs(below_uv), abs(above_uv));

	if (stairs->steps >= STEPS_OF_PROOF && above_uv - stairs->above_uv > stairs->step_uv)
		return true;
	if (cell == wires->open_cell)
		return drift_uv > DRIFT_UV / 2;
	return drift_uv > DRIFT_UV && abs(below_uv + above_uv) < MISMATCH_UV;
}

void wires_judge(struct wires *wires, struct reading *reading, int32_t median_uv)
{
	int found = 0;

	for (int cell = 1; cell <= reading->cell_count; cell++) {
		int32_t above_uv = cell < reading->cell_count ? wires->stairs[cell].last_uv : 0;

		follow_stairs(&wires->stairs[cell - 1], reading->cell_uv[cell - 1] - median_uv, above_uv,
			      reading->time_us);
		if (!found && is_open_above(wires, reading, cell, median_uv))
			found = cell;
	}
	if (found)
		wires->seen_us = reading->time_us;
	if (found || reading->time_us - wires->seen_us > MEMORY_US)
		wires->open_cell = found;
	if (reading->open_wire == PRESENT)
		return;
	reading->open_wire = presence_of(wires->open_cell != 0);
	reading->open_wire_cell = wires->open_cell;
	if (found && wires->stairs[found - 1].steps > 1)
		reading->open_wire_age_us = reading->time_us - wires->stairs[found - 1].first_us;
}
