/* What changes all the time, the gauge and the history, and when it is worth the card's wear to write it. */
#pragma once

#include "gauge/gauge.h"
#include "store/history_private.h"

struct writeback {
	struct history history;
	int64_t history_due_us;

	struct gauge_saved gauge;
	int64_t gauge_unix_us; /* 0 while there is none */
	bool gauge_unsaved;
	double saved_pct, saved_sd_pct;
	int64_t budget_until_us; /* each write for the gauge alone puts this further ahead */

	json_t *loaded_gauge; /* the last run's gauge, until it is asked for */
};

struct writeback_batch {
	struct tier_batch tiers[TIER_COUNT];
	json_t *gauge; /* NULL: no news */
};

void writeback_batch_free(struct writeback_batch *batch);
bool writeback_batch_is_empty(const struct writeback_batch *batch);

/* The ledger starts as all zeros. */
bool writeback_init(struct writeback *writeback, int64_t now_us);
void writeback_free(struct writeback *writeback);

/* `gauge` may be NULL. True if a write is due. */
bool writeback_add(struct writeback *writeback, const struct summary *row, const struct gauge_saved *gauge,
		   int64_t now_us);

void writeback_load(struct writeback *writeback, const struct writeback_batch *batch);

/* Copies what is due, or all that is unsaved, which then counts as saved. False if out of memory. */
bool writeback_take(struct writeback *writeback, struct writeback_batch *batch, int64_t now_us, bool all);

/* The gauge is to be written again, at once, and with it what the history has unsaved. */
void writeback_mark_unsaved(struct writeback *writeback);
