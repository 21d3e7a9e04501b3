/* What changes all the time, the gauge and the history, and when it is worth the card's wear to write it. */
#pragma once

#include "gauge/gauge.h"
#include "store/history_private.h"

struct ledger {
	struct history history;
	int64_t history_due_us;

	struct gauge_saved gauge;
	int64_t gauge_unix_us; /* 0 while there is none */
	bool gauge_unsaved;
	double saved_pct, saved_sd_pct;
	int64_t spent_until_us; /* each write for the gauge alone puts this further ahead */

	json_t *recalled; /* the last run's gauge, until it is asked for */
};

struct ledger_batch {
	struct tier_batch tiers[TIER_COUNT];
	json_t *gauge; /* NULL: no news */
};

void ledger_batch_free(struct ledger_batch *batch);
bool ledger_batch_is_empty(const struct ledger_batch *batch);

/* The ledger starts as all zeros. */
bool ledger_init(struct ledger *ledger, int64_t now_us);
void ledger_free(struct ledger *ledger);

/* `gauge` may be NULL. True if a write is due. */
bool ledger_add(struct ledger *ledger, const struct summary *row, const struct gauge_saved *gauge,
		int64_t now_us);

void ledger_load(struct ledger *ledger, const struct ledger_batch *batch);

/* Copies what is due, or all that is unsaved, which then counts as saved. False if out of memory. */
bool ledger_take(struct ledger *ledger, struct ledger_batch *batch, int64_t now_us, bool all);

/* The gauge is to be written again, at once, and with it what the history has unsaved. */
void ledger_unsave(struct ledger *ledger);
