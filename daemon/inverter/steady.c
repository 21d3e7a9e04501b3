/* Smooths each cell's voltage with a low-pass filter, but only as far as the current explains its swings. */
#include "inverter/steady.h"

#include <stdlib.h>

#include "units.h"

/* This outlasts a motor's start, and lags by only some 20 mV at the steep ends of an LFP cell's curve. */
#define TIME_CONSTANT_US (8 * MICRO)

/* A cell with a bad joint may have this much resistance, and a small cell may drop this much at 1 C. */
#define WORST_MOHM 5
#define WORST_MV_PER_C 300

/* The current is a mean over up to 250 ms, so the cells show the start of a surge before it does. */
#define CURRENT_LAG_US (400 * MILLI)

struct cell_levels cell_levels_of(const int32_t *cell_uv, int count)
{
	struct cell_levels levels = { 0, INT32_MAX, INT32_MIN };

	for (int i = 0; i < count; i++) {
		levels.pack_uv += cell_uv[i];
		levels.lowest_uv = min64(levels.lowest_uv, cell_uv[i]);
		levels.highest_uv = max64(levels.highest_uv, cell_uv[i]);
	}
	return levels;
}

static int64_t worst_drop_uv(int64_t current_ua, int64_t capacity_uah)
{
	return max64(current_ua * WORST_MOHM / MILLI,
		     capacity_uah ? current_ua * WORST_MV_PER_C * MILLI / capacity_uah : 0);
}

static int64_t smoothed(int64_t value, int64_t latest, int64_t elapsed_us)
{
	return value + (latest - value) * elapsed_us / TIME_CONSTANT_US;
}

void steady_step(struct steady_cells *steady, const struct reading *reading, int64_t capacity_uah,
		 int64_t elapsed_us)
{
	const int64_t current_ua = reading->has_current ? reading->current_ua : 0;
	const int count = (int)min64(reading->cell_count, BOARD_CELLS_MAX);

	if (steady->count != count) {
		*steady = (struct steady_cells){ .count = count, .current_ua = current_ua };
		memcpy(steady->cell_uv, reading->cell_uv, count * sizeof *steady->cell_uv);
	}
	steady->current_ua = smoothed(steady->current_ua, current_ua, elapsed_us);

	const int64_t drop_uv =
		worst_drop_uv(max64(llabs(current_ua), llabs(steady->current_ua)), capacity_uah);
	const bool sag_is_real =
		steady->sagging && reading->time_us - steady->sagging_since_us >= CURRENT_LAG_US;
	bool sagging = false;

	for (int i = 0; i < count; i++) {
		const int64_t latest_uv = reading->cell_uv[i];
		const int64_t cell_uv =
			max64(smoothed(steady->cell_uv[i], latest_uv, elapsed_us), latest_uv - drop_uv);

		sagging |= cell_uv > latest_uv + drop_uv;
		steady->cell_uv[i] = (int32_t)(sag_is_real ? min64(cell_uv, latest_uv + drop_uv) : cell_uv);
	}
	if (!steady->sagging || sag_is_real)
		steady->sagging_since_us = reading->time_us;
	steady->sagging = sagging;
	steady->levels = cell_levels_of(steady->cell_uv, count);
}
