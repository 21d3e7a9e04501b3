/*
 * The history of readings, at a resolution that falls with age. It has four tiers with steps of 1 s to 6 h.
 * Every summary is merged into every tier, and a full tier drops its oldest row.
 */
#pragma once

#include "json_build.h"
#include "model/summary.h"

#define TIER_COUNT 4
#define FIRST_SAVED_TIER 1 /* the finest tier is kept only in memory */

extern const struct tier_shape {
	int64_t step_s;
	size_t capacity;
} tier_shapes[TIER_COUNT];

struct history_tier {
	struct summary *rows; /* oldest first, at most one for each step */
	size_t count;
	int64_t unsaved_from_us; /* NEVER if all is saved */
};

struct tiered_history {
	struct history_tier tiers[TIER_COUNT];
};

/*
 * One tier's rows for a write or from a read. A write also deletes the stored rows outside first_us to
 * last_us.
 */
struct tier_batch {
	struct summary *rows;
	size_t count;
	int64_t first_us, last_us;
};

/* The history must be zeroed before this call. */
bool history_init(struct tiered_history *history);
void history_free(struct tiered_history *history);

void history_add(struct tiered_history *history, const struct summary *row);
void history_load(struct tiered_history *history, const struct tier_batch batches[TIER_COUNT]);

/* Copies the unsaved rows and marks them as saved. Returns false if out of memory. */
bool history_take(struct tiered_history *history, struct tier_batch batches[TIER_COUNT]);

/* These mark rows as unsaved again: those of a failed write, or all of them for a new file. */
void history_put_back(struct tiered_history *history, const struct tier_batch batches[TIER_COUNT]);
void history_mark_unsaved(struct tiered_history *history);

/* Writes a JSON list of the rows between two Unix times, merged into at most `points` rows. */
void history_to_json(const struct tiered_history *history, int64_t from_us, int64_t to_us, size_t points,
		     struct json_text *out);
