#include "store/writeback_private.h"

#include <math.h>
#include <stdlib.h>

#include "store/serialize_private.h"
#include "units.h"

#define HISTORY_PERIOD_US (900 * MICRO)
#define GAUGE_STEP_PCT 1.0
/* A whole discharge at any speed is written point by point; a pack that never rests, every five minutes. */
#define GAUGE_PERIOD_US (300 * MICRO)
#define GAUGE_BURST 100

void ledger_batch_free(struct ledger_batch *batch)
{
	for (int i = 0; i < TIER_COUNT; i++)
		free(batch->tiers[i].rows);
	json_decref(batch->gauge);
}

bool ledger_batch_is_empty(const struct ledger_batch *batch)
{
	bool empty = !batch->gauge;

	for (int i = 0; i < TIER_COUNT; i++)
		empty &= !batch->tiers[i].count;
	return empty;
}

bool ledger_init(struct ledger *ledger, int64_t now_us)
{
	ledger->history_due_us = now_us + HISTORY_PERIOD_US;
	ledger->saved_pct = INFINITY;
	return history_init(&ledger->history);
}

void ledger_free(struct ledger *ledger)
{
	history_free(&ledger->history);
	json_decref(ledger->recalled);
}

static bool gauge_is_due(const struct ledger *ledger, int64_t now_us)
{
	double moved_pct = fmax(fabs(ledger->gauge.soc_pct - ledger->saved_pct),
				fabs(ledger->gauge.soc_sd_pct - ledger->saved_sd_pct));

	return ledger->gauge_unsaved && moved_pct >= GAUGE_STEP_PCT &&
	       ledger->spent_until_us < now_us + GAUGE_BURST * GAUGE_PERIOD_US;
}

bool ledger_add(struct ledger *ledger, const struct summary *row, const struct gauge_saved *gauge,
		int64_t now_us)
{
	history_add(&ledger->history, row);
	if (gauge) {
		ledger->gauge = *gauge;
		ledger->gauge_unix_us = row->unix_us;
		ledger->gauge_unsaved = true;
	}
	return now_us >= ledger->history_due_us || gauge_is_due(ledger, now_us);
}

void ledger_load(struct ledger *ledger, const struct ledger_batch *batch)
{
	history_load(&ledger->history, batch->tiers);
	json_decref(ledger->recalled);
	ledger->recalled = json_deep_copy(batch->gauge);
}

bool ledger_take(struct ledger *ledger, struct ledger_batch *batch, int64_t now_us, bool all)
{
	if (all || now_us >= ledger->history_due_us) {
		ledger->history_due_us = now_us + HISTORY_PERIOD_US;
		if (!history_take(&ledger->history, batch->tiers))
			return false;
	} else if (gauge_is_due(ledger, now_us)) {
		ledger->spent_until_us = max64(ledger->spent_until_us, now_us) + GAUGE_PERIOD_US;
	} else {
		return true;
	}
	if (!ledger->gauge_unsaved)
		return true;
	ledger->gauge_unsaved = false;
	ledger->saved_pct = ledger->gauge.soc_pct;
	ledger->saved_sd_pct = ledger->gauge.soc_sd_pct;
	batch->gauge = gauge_to_json(&ledger->gauge, ledger->gauge_unix_us);
	return batch->gauge;
}

void ledger_unsave(struct ledger *ledger)
{
	ledger->history_due_us = 0;
	ledger->gauge_unsaved = ledger->gauge_unix_us != 0;
}
