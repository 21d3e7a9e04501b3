/*
 * The gauge's state and the history change all the time, and writing every change would wear out an SD card.
 * This holds them in memory and decides when a write is worth it.
 */
#pragma once

#include "gauge/gauge.h"
#include "store/history_private.h"

struct writeback {
	struct tiered_history history;
	int64_t history_due_us;

	struct gauge_saved gauge;
	int64_t gauge_unix_us; /* 0 until there is a gauge state */
	bool gauge_unsaved;
	double saved_pct, saved_sd_pct; /* the SoC and its deviation as last written */
	double saved_stage;
	int64_t budget_until_us; /* the rate limiter: see GAUGE_BURST */

	json_t *loaded_gauge; /* the previous run's gauge state, until it is asked for */
};

struct writeback_batch {
	struct tier_batch tiers[TIER_COUNT];
	json_t *gauge; /* NULL if unchanged */
};

void writeback_batch_free(struct writeback_batch *batch);
bool writeback_batch_is_empty(const struct writeback_batch *batch);

/* The struct must be zeroed before this call. */
bool writeback_init(struct writeback *writeback, int64_t now_us);
void writeback_free(struct writeback *writeback);

/* Adds a summary, and the gauge's state unless that is NULL. Returns true if a write is due. */
bool writeback_add(struct writeback *writeback, const struct summary *row, const struct gauge_saved *gauge,
		   int64_t now_us);

void writeback_load(struct writeback *writeback, const struct writeback_batch *batch);

/*
 * Copies what is due, or with `all` everything unsaved, and marks it as saved. Returns false if out of
 * memory.
 */
bool writeback_take(struct writeback *writeback, struct writeback_batch *batch, int64_t now_us, bool all);

/* Marks the gauge as unsaved, and makes it and the history's unsaved rows due at once. */
void writeback_mark_unsaved(struct writeback *writeback);
