#include "control/cell_filter_private.h"

#include <stdlib.h>

#include "units.h"

#define JUMP_UV (500 * MILLI)	 /* more than a cell moves from one scan to the next */
#define IN_LINE_UV (200 * MILLI) /* a cell this close to the rest is no surprise */
#define MEMORY_US (2 * MICRO)	 /* an older value says nothing of the next one */

/*
 * Ripple moves a cell from one scan to the next by its resistance times the swing. That resistance is not
 * known, but a shunt is chosen to suit its cells, and even a weak, cold cell has at most this many times the
 * shunt's.
 */
#define CELL_OHM_PER_SHUNT_OHM 20
#define RIPPLE_MAX_UV (1000 * MILLI)
#define RIPPLE_MIN_UV (50 * MILLI)
#define RIPPLE_MEMORY_US (1500 * MILLI)

/* So many wild values, each within the gap of the last, and the cell cannot be measured. */
#define OUTLIER_RUN_MAX 4
#define OUTLIER_GAP_US (1 * MICRO)
#define RANGE_MIN_UV (500 * MILLI)
#define RANGE_MAX_UV (5000 * MILLI)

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
			(struct filtered_cell){ .trusted_uv = guess_uv, .before_jump_uv = guess_uv };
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
	if (!near(filter, value_uv, cell->last_uv) || !cell->suspect)
		cell->arrived_us = now_us;
	cell->last_uv = value_uv;
}

/* Two conversions that differ, but jump the same way, agree on the smaller jump if that is sane. */
static int32_t lesser_jump_uv(const struct filtered_cell *cell, int32_t value_uv)
{
	int32_t low_uv = (int32_t)min64(value_uv, cell->suspect_uv);
	int32_t high_uv = (int32_t)max64(value_uv, cell->suspect_uv);
	int32_t lesser_uv = (int32_t)max64(low_uv, min64(cell->trusted_uv, high_uv));

	return lesser_uv < RANGE_MIN_UV || lesser_uv > RANGE_MAX_UV ? cell->trusted_uv : lesser_uv;
}

/* If this confirms a jump, returns when the jump was first seen; else NEVER. */
static int64_t filter_cell(struct cell_filter *filter, int index, const struct afe_frame *frame)
{
	struct filtered_cell *cell = &filter->cells[index];
	int32_t value_uv = frame->reading.cell_uv[index];
	uint32_t scan = frame->cell_scan;
	int64_t now_us = frame->reading.time_us;

	/* Holding back the end of an excursion would lengthen it, perhaps into a trip. */
	bool returns = llabs(value_uv - filter->median_uv) < IN_LINE_UV ||
		       (now_us - cell->jumped_us < MEMORY_US && near(filter, value_uv, cell->before_jump_uv));
	/*
	 * Ripple widens what is plausible, but no one conversion may leap past a limit. At the start any
	 * value past one needs a second scan, since the rules trip at once on their first reading.
	 */
	bool would_trip = is_past_a_limit(filter, value_uv) &&
			  (!cell->trusted || (!is_past_a_limit(filter, cell->trusted_uv) &&
					      abs(value_uv - cell->trusted_uv) > JUMP_UV));
	bool plausible = (near(filter, value_uv, cell->trusted_uv) && !would_trip) || returns;
	bool judged = !plausible && cell->suspect && scan != cell->suspect_scan &&
		      (!cell->trusted || frame->cells_read_us - cell->suspect_read_us >= frame->cell_hold_us);
	/* A jump that shrinks to under the limit still counts from its first sighting. */
	bool stays = cell->suspect && abs(lesser_jump_uv(cell, value_uv) - cell->trusted_uv) > JUMP_UV / 2;
	bool confirmed = plausible ? stays : judged && near(filter, value_uv, cell->suspect_uv);
	int32_t agreed_uv = confirmed ? value_uv : lesser_jump_uv(cell, value_uv);
	int64_t first_seen_us = cell->suspect_us;

	count_outliers(filter, cell, judged && !confirmed, value_uv, now_us);
	confirmed |= judged && agreed_uv != cell->trusted_uv;
	if (cell->suspect && !confirmed && (plausible || judged)) {
		filter->outlier_count++;
		cell->suspect = false;
	}
	if (confirmed) {
		cell->before_jump_uv = cell->trusted_uv;
		cell->jumped_us = now_us;
	}
	if (plausible || confirmed) {
		cell->trusted_uv = plausible ? value_uv : agreed_uv;
		cell->trusted = true;
		cell->suspect = false;
	}
	if (cell->trusted_uv != value_uv && !cell->suspect) {
		cell->suspect = true;
		cell->suspect_uv = value_uv;
		cell->suspect_scan = scan;
		cell->suspect_read_us = frame->cells_read_us;
		cell->suspect_us = cell->arrived_us;
	}
	return confirmed ? first_seen_us : NEVER;
}

bool cell_filter_apply(struct cell_filter *filter, const struct board *board, struct afe_frame *frame)
{
	struct reading *reading = &frame->reading;
	int64_t first_seen_us = reading->time_us;
	/* A pulsed load scatters the cells as ripple does, since a scan can span one of its edges. */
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

		first_seen_us = min64(first_seen_us, filter_cell(filter, i, frame));
		reading->cell_uv[i] = cell->trusted_uv;
		usable &= cell->trusted && cell->outlier_run < OUTLIER_RUN_MAX;
	}
	if (!usable)
		return false;
	reading->cells_age_us += reading->time_us - first_seen_us;

	filter->median_uv = median_of(reading->cell_uv, reading->cell_count);
	open_wire_detect(&filter->open_wire, board, reading, filter->median_uv,
			 filter->rippled_us && reading->time_us - filter->rippled_us < RIPPLE_MEMORY_US);
	return true;
}
