/* The spike filter for cell voltages. The header has the overview. */
#include "control/cell_filter_private.h"

#include <stdlib.h>

#include "units.h"

#define JUMP_UV (500 * MILLI)	 /* A sound cell moves less than this between two conversions. */
#define IN_LINE_UV (200 * MILLI) /* A value this close to the median cell is always plausible. */
#define MEMORY_US (2 * MICRO)	 /* An older value says nothing about the next one. */

/*
 * Ripple current moves a cell's reading by the cell's resistance times the current's swing. That resistance
 * is not known. But a shunt is sized to suit its cells, so even a weak, cold cell is assumed to have at most
 * this many times the shunt's resistance.
 */
#define CELL_OHM_PER_SHUNT_OHM 20
#define RIPPLE_MAX_UV (1000 * MILLI)
#define RIPPLE_MIN_UV (50 * MILLI)
#define RIPPLE_MEMORY_US (1500 * MILLI)

/*
 * A cell cannot be measured after this many erratic or out-of-range values, each within the gap of the last.
 */
#define OUTLIER_RUN_MAX 4
#define OUTLIER_GAP_US (1 * MICRO)
#define RANGE_MIN_UV (500 * MILLI)
#define RANGE_MAX_UV (5000 * MILLI)

/* What a cell's newest value says, given its output so far and its suspect value, if it has one. */
enum sample_class {
	SAMPLE_NORMAL,	    /* It is plausible, and there is no suspect. It becomes the output. */
	SAMPLE_UNCONFIRMED, /* It jumps, and no second conversion has come yet. The output is held. */
	SAMPLE_ENDS_SPIKE, /* It is plausible again. It becomes the output, and the suspect was an outlier. */
	SAMPLE_CONFIRMS_JUMP, /* It agrees with the suspect. It becomes the output, dated from the suspect. */
	SAMPLE_ERRATIC,	      /* It agrees with neither. See lesser_jump_uv(). It is the next suspect. */
};

static bool near(const struct cell_filter *filter, int64_t a_uv, int64_t b_uv)
{
	return llabs(a_uv - b_uv) <= filter->jump_uv;
}

static bool is_past_a_limit(const struct cell_filter *filter, int32_t value_uv)
{
	return filter->highest_uv && (value_uv > filter->highest_uv || value_uv < filter->lowest_uv);
}

/* With no history, the other cells are the best guess at each. */
static void restart(struct cell_filter *filter, const struct reading *reading)
{
	int32_t guess_uv = filter->median_uv = median_of(reading->cell_uv, reading->cell_count);

	for (int i = 0; i < reading->cell_count; i++)
		filter->cells[i] =
			(struct filtered_cell){ .output_uv = guess_uv, .before_jump_uv = guess_uv };
	filter->started = true;
}

static void count_outliers(const struct cell_filter *filter, struct filtered_cell *cell, bool erratic,
			   int32_t value_uv, int64_t now_us)
{
	bool went_out_of_range = (value_uv < RANGE_MIN_UV || value_uv > RANGE_MAX_UV) &&
				 !near(filter, value_uv, cell->last_uv);

	if (now_us - cell->outlier_us > OUTLIER_GAP_US)
		cell->outlier_run = 0;
	if (erratic || went_out_of_range) {
		cell->outlier_run = (int)min64(cell->outlier_run + 1, OUTLIER_RUN_MAX);
		cell->outlier_us = now_us;
	}
	if (!near(filter, value_uv, cell->last_uv) || !cell->has_suspect)
		cell->arrived_us = now_us;
	cell->last_uv = value_uv;
}

/*
 * Returns the value that the suspect and the new conversion both support. If they differ but jump the same
 * way, the cell has moved at least as far as the smaller jump. If they jump opposite ways, or the result is
 * no voltage that a cell can have, this is the old output.
 */
static int32_t lesser_jump_uv(const struct filtered_cell *cell, int32_t value_uv)
{
	int32_t low_uv = (int32_t)min64(value_uv, cell->suspect_uv);
	int32_t high_uv = (int32_t)max64(value_uv, cell->suspect_uv);
	int32_t lesser_uv = (int32_t)max64(low_uv, min64(cell->output_uv, high_uv));

	return lesser_uv < RANGE_MIN_UV || lesser_uv > RANGE_MAX_UV ? cell->output_uv : lesser_uv;
}

/* Whether the value can be passed on with no second conversion to confirm it. */
static bool is_plausible(const struct cell_filter *filter, const struct filtered_cell *cell, int32_t value_uv,
			 int64_t now_us)
{
	/*
	 * A cell that returns to the others, or to where it was before its last jump, is believed at once.
	 * Holding back the end of an excursion would lengthen it, perhaps into a trip.
	 */
	if (llabs(value_uv - filter->median_uv) < IN_LINE_UV ||
	    (now_us - cell->jumped_us < MEMORY_US && near(filter, value_uv, cell->before_jump_uv)))
		return true;
	/*
	 * Ripple widens what counts as near, but a single conversion must still not leap past a limit. A
	 * cell's first value must not be past one either, since the rules trip on their first reading with no
	 * delay.
	 */
	if (is_past_a_limit(filter, value_uv) &&
	    (!cell->has_output ||
	     (!is_past_a_limit(filter, cell->output_uv) && abs(value_uv - cell->output_uv) > JUMP_UV)))
		return false;
	return near(filter, value_uv, cell->output_uv);
}

static enum sample_class classify(const struct cell_filter *filter, const struct filtered_cell *cell,
				  int32_t value_uv, const struct afe_frame *frame)
{
	if (is_plausible(filter, cell, value_uv, frame->reading.time_us)) {
		if (!cell->has_suspect)
			return SAMPLE_NORMAL;
		/* If over half a jump remains, the jump was real, and only its size was wrong. */
		return abs(lesser_jump_uv(cell, value_uv) - cell->output_uv) > JUMP_UV / 2
			       ? SAMPLE_CONFIRMS_JUMP
			       : SAMPLE_ENDS_SPIKE;
	}
	/* The AFE may be read faster than it converts, and reading one conversion twice confirms nothing. */
	if (!cell->has_suspect || frame->cell_scan == cell->suspect_scan ||
	    (cell->has_output && frame->cells_read_us - cell->suspect_read_us < frame->cell_hold_us))
		return SAMPLE_UNCONFIRMED;
	return near(filter, value_uv, cell->suspect_uv) ? SAMPLE_CONFIRMS_JUMP : SAMPLE_ERRATIC;
}

/* Updates the cell's output. Returns when a jump was first seen if this confirms it, and else NEVER. */
static int64_t filter_cell(struct cell_filter *filter, struct filtered_cell *cell, int32_t value_uv,
			   const struct afe_frame *frame)
{
	enum sample_class kind = classify(filter, cell, value_uv, frame);
	int32_t accepted_uv = kind == SAMPLE_ERRATIC ? lesser_jump_uv(cell, value_uv) : value_uv;
	bool jumped =
		kind == SAMPLE_CONFIRMS_JUMP || (kind == SAMPLE_ERRATIC && accepted_uv != cell->output_uv);
	int64_t first_seen_us = jumped ? cell->suspect_us : NEVER;

	count_outliers(filter, cell, kind == SAMPLE_ERRATIC, value_uv, frame->reading.time_us);
	if (jumped) {
		cell->before_jump_uv = cell->output_uv;
		cell->jumped_us = frame->reading.time_us;
	}
	if (kind != SAMPLE_UNCONFIRMED) {
		filter->outlier_count += cell->has_suspect && !jumped;
		cell->has_output |= jumped || kind != SAMPLE_ERRATIC;
		cell->output_uv = accepted_uv;
		cell->has_suspect = false;
	}
	if (cell->output_uv != value_uv && !cell->has_suspect) {
		cell->has_suspect = true;
		cell->suspect_uv = value_uv;
		cell->suspect_scan = frame->cell_scan;
		cell->suspect_read_us = frame->cells_read_us;
		cell->suspect_us = cell->arrived_us;
	}
	return first_seen_us;
}

bool cell_filter_apply(struct cell_filter *filter, const struct board *board, struct afe_frame *frame)
{
	struct reading *reading = &frame->reading;
	int64_t first_seen_us = reading->time_us;
	/*
	 * A scan can span an edge of a pulsed load, so a step in the current scatters the cells as ripple
	 * does.
	 */
	int64_t swing_ua = max64(frame->swing_ua, llabs(reading->current_ua - filter->last_current_ua));
	int64_t ripple_uv = swing_ua / MILLI * board->shunt_nohm / MICRO * CELL_OHM_PER_SHUNT_OHM;
	bool usable = true;

	filter->last_current_ua = reading->current_ua;
	filter->jump_uv = JUMP_UV + min64(ripple_uv, RIPPLE_MAX_UV);
	if (ripple_uv > RIPPLE_MIN_UV)
		filter->rippled_us = reading->time_us;
	if (!filter->started || reading->time_us - filter->last_us > MEMORY_US)
		restart(filter, reading);
	filter->last_us = reading->time_us;
	for (int i = 0; i < reading->cell_count; i++) {
		struct filtered_cell *cell = &filter->cells[i];

		first_seen_us = min64(first_seen_us, filter_cell(filter, cell, reading->cell_uv[i], frame));
		reading->cell_uv[i] = cell->output_uv;
		usable &= cell->has_output && cell->outlier_run < OUTLIER_RUN_MAX;
	}
	if (!usable)
		return false;
	/* A jump was held back until now, so make the rules count their delays from when it began. */
	reading->cells_age_us += reading->time_us - first_seen_us;

	filter->median_uv = median_of(reading->cell_uv, reading->cell_count);
	open_wire_detect(&filter->open_wire, board, frame, filter->median_uv,
			 filter->rippled_us && reading->time_us - filter->rippled_us < RIPPLE_MEMORY_US);
	return true;
}
