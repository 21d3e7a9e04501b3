#include "control/open_wire_private.h"

#include <stdlib.h>

#include "afe/afe.h"
#include "units.h"

/* An open wire moves its two cells apart by DRIFT_UV each, and leaves their sum within MISMATCH_UV. */
#define DRIFT_UV OPEN_WIRE_DRIFT_UV
#define MISMATCH_UV (100 * MILLI)
#define COLLAPSE_UV (1500 * MILLI) /* Bleeding drives them so far apart that one of them clips. */
#define CLIPS_BELOW_UV (500 * MILLI)
#define CLIPS_ABOVE_UV (5000 * MILLI)
#define MEMORY_US (5 * MICRO) /* A floating input can pass through its true voltage. */

/* The steps that the BQ769x2's test current makes on an open input. */
#define STEP_MIN_UV (120 * MILLI)
#define STEP_GAP_MIN_US (500 * MILLI)
#define STEP_GAP_MAX_US (1500 * MILLI)
#define FLOOR_CREEP_UV_PER_S (20 * MILLI)
#define MEAN_FRAMES 64
#define STEPS_TO_CONFIRM 3
#define MIRRORED_STEPS_TO_CONFIRM 2 /* Fewer are enough if the cell above rises by as much. */

int32_t median_of(const int32_t *values, int count)
{
	int32_t sorted[BOARD_CELLS_MAX] = { 0 };

	for (int i = 0; i < count; i++) {
		int at = i;
		for (; at > 0 && sorted[at - 1] > values[i]; at--)
			sorted[at] = sorted[at - 1];
		sorted[at] = values[i];
	}
	return sorted[count / 2];
}

static void track_steps(struct step_run *run, int32_t fall_uv, int32_t above_uv, int64_t now_us)
{
	int64_t gap_us = now_us - run->latest_us;

	if (fall_uv <= -STEP_MIN_UV || gap_us > STEP_GAP_MAX_US)
		run->steps = 0;
	if (fall_uv < STEP_MIN_UV)
		return;
	if (!run->steps || gap_us < STEP_GAP_MIN_US || abs(fall_uv - run->step_uv) > run->step_uv / 4)
		*run = (struct step_run){ 0, fall_uv, above_uv, run->steps ? run->first_us : now_us };
	run->steps++;
	run->fallen_uv += fall_uv;
	run->latest_us = now_us;
}

/* Under ripple a step shows in parts of any size, as the readings fall nearer to the ripple's trough. */
static void track_steps_under_ripple(struct step_run *run, int32_t fall_uv, int32_t above_uv, int64_t now_us)
{
	int64_t gap_us = now_us - run->latest_us;

	if (gap_us > STEP_GAP_MAX_US)
		run->steps = 0;
	if (fall_uv < STEP_MIN_UV || (run->steps && gap_us < STEP_GAP_MIN_US))
		return;
	if (!run->steps)
		*run = (struct step_run){ 0, fall_uv, above_uv, now_us };
	run->steps++;
	run->under_ripple = true;
	run->fallen_uv += fall_uv;
	run->latest_us = now_us;
}

/*
 * Tracks each cell's steps. A change that all cells share comes from the load, and is ignored. Under ripple
 * each cell also rises and falls from scan to scan, so only a fall below its lowest point so far counts. That
 * lowest point creeps back up, to follow the load.
 */
static void track_cells(struct open_wire_detector *detector, const struct reading *reading, int32_t median_uv,
			bool has_ripple)
{
	int32_t falls_uv[BOARD_CELLS_MAX] = { 0 };
	int count = reading->cell_count;
	int64_t creep_uv = min64(reading->time_us - detector->last_us, MICRO) * FLOOR_CREEP_UV_PER_S / MICRO;

	for (int i = 0; i < count && detector->started; i++)
		falls_uv[i] = detector->last_uv[i] - reading->cell_uv[i];
	int32_t common_uv = median_of(falls_uv, count);

	for (int i = 0; i < count; i++) {
		int32_t above_uv = i + 1 < count ? detector->last_uv[i + 1] - median_uv : 0;
		int32_t level_uv = reading->cell_uv[i] - median_uv;

		if (has_ripple && detector->started) {
			/* A cell under a pulsed load returns to its mean, and an open input does not. */
			if (level_uv > detector->mean_uv[i] - STEP_MIN_UV / 2)
				detector->step_runs[i].steps = 0;
			track_steps_under_ripple(&detector->step_runs[i], detector->floor_uv[i] - level_uv,
						 above_uv, reading->time_us);
			level_uv = (int32_t)min64(level_uv, detector->floor_uv[i] + creep_uv);
		} else {
			track_steps(&detector->step_runs[i], falls_uv[i] - common_uv, above_uv,
				    reading->time_us);
		}
		if (!detector->step_runs[i].steps)
			detector->mean_uv[i] +=
				(reading->cell_uv[i] - median_uv - detector->mean_uv[i]) / MEAN_FRAMES;
		detector->floor_uv[i] = level_uv;
		detector->last_uv[i] = reading->cell_uv[i];
	}
	detector->started = true;
	detector->last_us = reading->time_us;
}

/* Whether steps show that the wire above this cell is open. Cells count from 1. */
static bool has_step_run_above(const struct open_wire_detector *detector, const struct reading *reading,
			       int cell, int32_t median_uv)
{
	const struct step_run *run = &detector->step_runs[cell - 1];

	/* Three steps need no matching rise above, since in a short pack that cell may be the median. */
	if (run->steps >= STEPS_TO_CONFIRM && (cell == reading->cell_count || !run->under_ripple))
		return true;
	if (cell == reading->cell_count)
		return false;
	/* Ripple also makes small steps, but it never leaves two neighbours far above and below the rest. */
	if (run->under_ripple &&
	    min64(median_uv - reading->cell_uv[cell - 1], reading->cell_uv[cell] - median_uv) < DRIFT_UV)
		return false;
	/* A load step during a scan looks like a first step, so the rise above must match the whole fall. */
	return run->steps >= MIRRORED_STEPS_TO_CONFIRM && reading->cell_uv[cell] - median_uv - run->above_uv >
								  max64(run->step_uv, run->fallen_uv * 3 / 4);
}

/* Whether drift shows that the wire above this cell is open. The threshold has hysteresis. */
static bool has_drift_above(const struct open_wire_detector *detector, const struct reading *reading,
			    int cell, int32_t median_uv)
{
	int32_t below_uv = reading->cell_uv[cell - 1] - median_uv,
		above_uv = reading->cell_uv[cell] - median_uv;
	int64_t drift_uv = (below_uv < 0) == (above_uv < 0) ? 0 : min64(abs(below_uv), abs(above_uv));

	if (cell == detector->open_cell)
		return drift_uv > DRIFT_UV / 2;
	if (abs(below_uv + above_uv) < MISMATCH_UV)
		return drift_uv > DRIFT_UV;
	/*
	 * Unless a reading clips, a changed sum shows that the cells themselves have moved, and may be
	 * ruined.
	 */
	return drift_uv > COLLAPSE_UV && (median_uv + min64(below_uv, above_uv) < CLIPS_BELOW_UV ||
					  median_uv + max64(below_uv, above_uv) > CLIPS_ABOVE_UV);
}

/* Returns the cell below the lowest open wire, or 0. */
static int find_open_wire(struct open_wire_detector *detector, const struct reading *reading,
			  int32_t median_uv, int64_t lasts_us)
{
	int found = 0;

	for (int cell = reading->cell_count; cell >= 1; cell--) {
		int64_t *last_in_line_us = &detector->last_in_line_us[cell - 1];
		bool drifts =
			cell < reading->cell_count && has_drift_above(detector, reading, cell, median_uv);

		if (!drifts || !*last_in_line_us)
			*last_in_line_us = reading->time_us;
		if (has_step_run_above(detector, reading, cell, median_uv) ||
		    (drifts &&
		     (cell == detector->open_cell || reading->time_us - *last_in_line_us >= lasts_us)))
			found = cell;
	}
	return found;
}

void open_wire_detect(struct open_wire_detector *detector, const struct board *board, struct afe_frame *frame,
		      int32_t median_uv, bool has_ripple)
{
	struct reading *reading = &frame->reading;

	if (afe_chip(board->chip)->has_wire_test_current)
		track_cells(detector, reading, median_uv, has_ripple);
	int found = find_open_wire(detector, reading, median_uv,
				   afe_chip(board->chip)->sag_us + frame->cells_later_by_us);
	if (found)
		detector->seen_us = reading->time_us;
	if (found || reading->time_us - detector->seen_us > MEMORY_US)
		detector->open_cell = found;
	if (reading->open_wire == PRESENT)
		return;
	reading->open_wire = presence_of(detector->open_cell != 0);
	reading->open_wire_cell = detector->open_cell;
	if (found && reading->time_us - detector->step_runs[found - 1].latest_us <= STEP_GAP_MAX_US)
		reading->open_wire_age_us = reading->time_us - detector->step_runs[found - 1].first_us;
	if (found)
		reading->open_wire_age_us = max64(reading->open_wire_age_us,
						  reading->time_us - detector->last_in_line_us[found - 1]);
}
