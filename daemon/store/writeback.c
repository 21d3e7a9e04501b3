/*
 * Schedules the writes of the history, every 15 minutes, and of the gauge, whenever it has moved by a point
 * or the charge stage has changed.
 */
#include "store/writeback_private.h"

#include <math.h>
#include <stdlib.h>

#include "store/serialize_private.h"
#include "units.h"

#define HISTORY_PERIOD_US (900 * MICRO)
#define GAUGE_STEP_PCT 1.0
/*
 * Writes for the gauge alone are limited by a token bucket of GAUGE_BURST writes, which regains one every
 * GAUGE_PERIOD_US. A full discharge at any rate is thus saved point by point, while a pack that never rests
 * causes one write every five minutes.
 */
#define GAUGE_PERIOD_US (300 * MICRO)
#define GAUGE_BURST 100

void writeback_batch_free(struct writeback_batch *batch)
{
	for (int i = 0; i < TIER_COUNT; i++)
		free(batch->tiers[i].rows);
	json_decref(batch->gauge);
}

bool writeback_batch_is_empty(const struct writeback_batch *batch)
{
	bool empty = !batch->gauge;

	for (int i = 0; i < TIER_COUNT; i++)
		empty &= !batch->tiers[i].count;
	return empty;
}

bool writeback_init(struct writeback *writeback, int64_t now_us)
{
	writeback->history_due_us = now_us + HISTORY_PERIOD_US;
	writeback->saved_pct = INFINITY;
	return history_init(&writeback->history);
}

void writeback_free(struct writeback *writeback)
{
	history_free(&writeback->history);
	json_decref(writeback->loaded_gauge);
}

static bool gauge_is_due(const struct writeback *writeback, int64_t now_us)
{
	double moved_pct = fmax(fabs(writeback->gauge.soc_pct - writeback->saved_pct),
				fabs(writeback->gauge.soc_sd_pct - writeback->saved_sd_pct));

	bool new_stage = writeback->gauge.charge_stage != writeback->saved_stage;

	return writeback->gauge_unsaved && (moved_pct >= GAUGE_STEP_PCT || new_stage) &&
	       writeback->budget_until_us < now_us + GAUGE_BURST * GAUGE_PERIOD_US;
}

bool writeback_add(struct writeback *writeback, const struct summary *row, const struct gauge_saved *gauge,
		   int64_t now_us)
{
	history_add(&writeback->history, row);
	if (gauge) {
		writeback->gauge = *gauge;
		writeback->gauge_unix_us = row->unix_us;
		writeback->gauge_unsaved = true;
	}
	return now_us >= writeback->history_due_us || gauge_is_due(writeback, now_us);
}

void writeback_load(struct writeback *writeback, const struct writeback_batch *batch)
{
	history_load(&writeback->history, batch->tiers);
	json_decref(writeback->loaded_gauge);
	writeback->loaded_gauge = json_deep_copy(batch->gauge);
}

bool writeback_take(struct writeback *writeback, struct writeback_batch *batch, int64_t now_us, bool all)
{
	if (all || now_us >= writeback->history_due_us) {
		writeback->history_due_us = now_us + HISTORY_PERIOD_US;
		if (!history_take(&writeback->history, batch->tiers))
			return false;
	} else if (gauge_is_due(writeback, now_us)) {
		writeback->budget_until_us = max64(writeback->budget_until_us, now_us) + GAUGE_PERIOD_US;
	} else {
		return true;
	}
	if (!writeback->gauge_unsaved)
		return true;
	writeback->gauge_unsaved = false;
	writeback->saved_pct = writeback->gauge.soc_pct;
	writeback->saved_sd_pct = writeback->gauge.soc_sd_pct;
	writeback->saved_stage = writeback->gauge.charge_stage;
	batch->gauge = gauge_to_json(&writeback->gauge, writeback->gauge_unix_us);
	return batch->gauge;
}

void writeback_mark_unsaved(struct writeback *writeback)
{
	writeback->history_due_us = 0;
	writeback->gauge_unsaved = writeback->gauge_unix_us != 0;
}
