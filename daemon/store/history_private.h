/* Past readings, thinned with age. Each tier sums up all that it is given, in steps of its own length. */
#pragma once

#include "json_build.h"
#include "model/summary.h"

#define TIER_COUNT 4
#define FIRST_SAVED_TIER 1

extern const struct tier_shape {
	int64_t step_s;
	size_t capacity;
} tier_shapes[TIER_COUNT];

struct history_tier {
	struct summary *rows; /* oldest first, and one at most for each step */
	size_t count;
	int64_t unsaved_from_us; /* NEVER if all is saved */
};

struct history {
	struct history_tier tiers[TIER_COUNT];
};

/* What goes to the disk or comes from it. The disk drops its rows outside first_us to last_us. */
struct tier_batch {
	struct summary *rows;
	size_t count;
	int64_t first_us, last_us;
};

/* The history starts as all zeros. */
bool history_init(struct history *history);
void history_free(struct history *history);

void history_add(struct history *history, const struct summary *row);
void history_load(struct history *history, const struct tier_batch batches[TIER_COUNT]);

/* Copies what is unsaved, which then counts as saved. False if out of memory. */
bool history_take(struct history *history, struct tier_batch batches[TIER_COUNT]);

/* What was taken is to be written again, after a failed write; or all, for a new file. */
void history_put_back(struct history *history, const struct tier_batch batches[TIER_COUNT]);
void history_mark_unsaved(struct history *history);

/* A list of the rows between two Unix times, merged to no more than `points`. */
void history_to_json(const struct history *history, int64_t from_us, int64_t to_us, size_t points,
		     struct json_text *out);
