/* Merges summaries into the history's tiers, and answers queries from them. */
#include "store/history_private.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "log/timestamp.h"
#include "store/store.h"
#include "units.h"

const struct tier_shape tier_shapes[TIER_COUNT] = {
	{ 1, 900 },	 /* 15 minutes */
	{ 60, 2880 },	 /* 2 days */
	{ 900, 2976 },	 /* 31 days */
	{ 21600, 2924 }, /* 2 years */
};

static const struct {
	const char *name;
	double (*extreme)(double, double); /* NULL for a mean */
	int places;
} fields[SUMMARY_FIELDS] = {
	[SUMMARY_PACK_V] = { "pack_v", NULL, 3 },
	[SUMMARY_CURRENT_A] = { "current_a", NULL, 3 },
	[SUMMARY_SOC_PCT] = { "soc_pct", NULL, 2 },
	[SUMMARY_CELL_MIN_V] = { "cell_min_v", fmin, 4 },
	[SUMMARY_CELL_MAX_V] = { "cell_max_v", fmax, 4 },
	[SUMMARY_TEMP_MIN_C] = { "temp_min_c", fmin, 2 },
	[SUMMARY_TEMP_MAX_C] = { "temp_max_c", fmax, 2 },
	[SUMMARY_CURRENT_MIN_A] = { "current_min_a", fmin, 3 },
	[SUMMARY_CURRENT_MAX_A] = { "current_max_a", fmax, 3 },
};

bool history_init(struct tiered_history *history)
{
	bool ok = true;

	for (int i = 0; i < TIER_COUNT; i++) {
		size_t size = (tier_shapes[i].capacity + 1) * sizeof(struct summary);

		history->tiers[i] = (struct history_tier){ malloc(size), .unsaved_from_us = NEVER };
		ok &= history->tiers[i].rows != NULL;
		/* Touch the pages now, so that the daemon's memory use does not grow as the history fills. */
		if (history->tiers[i].rows)
			explicit_bzero(history->tiers[i].rows, size);
	}
	return ok;
}

void history_free(struct tiered_history *history)
{
	for (int i = 0; i < TIER_COUNT; i++)
		free(history->tiers[i].rows);
}

static void merge(struct summary *into, const struct summary *row)
{
	into->unix_us = min64(into->unix_us, row->unix_us);
	into->measured_s += row->measured_s;
	for (int i = 0; i < SUMMARY_FIELDS; i++) {
		double *value = &into->values[i];

		if (fields[i].extreme)
			*value = fields[i].extreme(*value, row->values[i]);
		else if (isnan(*value))
			*value = row->values[i];
		else if (!isnan(row->values[i]))
			*value += (row->values[i] - *value) * row->measured_s / into->measured_s;
	}
}

/*
 * Inserts a row, or merges it into the row of its step. The wall clock can jump, so it may belong anywhere. A
 * full tier drops a row from whichever end is further from the new one.
 */
static void insert(struct history_tier *tier, const struct tier_shape *shape, const struct summary *row)
{
	int64_t step_us = shape->step_s * MICRO, start_us = row->unix_us - row->unix_us % step_us;
	struct summary *rows = tier->rows;
	size_t at = tier->count;

	while (at > 0 && rows[at - 1].unix_us >= start_us)
		at--;
	if (at < tier->count && rows[at].unix_us < start_us + step_us) {
		merge(&rows[at], row);
		return;
	}
	memmove(&rows[at + 1], &rows[at], (tier->count - at) * sizeof *rows);
	rows[at] = *row;
	if (tier->count < shape->capacity)
		tier->count++;
	else if (row->unix_us - rows[0].unix_us >= rows[tier->count].unix_us - row->unix_us)
		memmove(rows, rows + 1, tier->count * sizeof *rows);
}

static void mark_unsaved(struct tiered_history *history, int tier, const struct summary *row)
{
	int64_t *from_us = &history->tiers[tier].unsaved_from_us;

	*from_us = min64(*from_us, row->unix_us - row->unix_us % (tier_shapes[tier].step_s * MICRO));
}

void history_add(struct tiered_history *history, const struct summary *row)
{
	for (int i = 0; i < TIER_COUNT; i++) {
		insert(&history->tiers[i], &tier_shapes[i], row);
		mark_unsaved(history, i, row);
	}
}

void history_load(struct tiered_history *history, const struct tier_batch batches[TIER_COUNT])
{
	for (int i = 0; i < TIER_COUNT; i++)
		for (size_t row = 0; row < batches[i].count; row++)
			insert(&history->tiers[i], &tier_shapes[i], &batches[i].rows[row]);
}

bool history_take(struct tiered_history *history, struct tier_batch batches[TIER_COUNT])
{
	for (int i = FIRST_SAVED_TIER; i < TIER_COUNT; i++) {
		struct history_tier *tier = &history->tiers[i];
		size_t count = 0;

		while (count < tier->count &&
		       tier->rows[tier->count - count - 1].unix_us >= tier->unsaved_from_us)
			count++;
		if (!count)
			continue;
		struct summary *rows = calloc(count, sizeof *rows);
		if (!rows)
			return false;
		memcpy(rows, tier->rows + tier->count - count, count * sizeof *rows);
		batches[i] =
			(struct tier_batch){ rows, count, tier->rows[0].unix_us, rows[count - 1].unix_us };
		tier->unsaved_from_us = NEVER;
	}
	return true;
}

void history_put_back(struct tiered_history *history, const struct tier_batch batches[TIER_COUNT])
{
	for (int i = 0; i < TIER_COUNT; i++)
		if (batches[i].count)
			mark_unsaved(history, i, &batches[i].rows[0]);
}

void history_mark_unsaved(struct tiered_history *history)
{
	for (int i = 0; i < TIER_COUNT; i++)
		history->tiers[i].unsaved_from_us = 0;
}

json_t *json_rounded(double value, int places)
{
	double scale = pow(10, places), rounded = round(value * scale) / scale;

	return isfinite(rounded) ? json_real(rounded == 0 ? 0 : rounded) : json_null();
}

static json_t *row_to_json(const struct summary *row)
{
	json_t *object = json_pack("{ss so so}", "time", timestamp_format(row->unix_us).text, "time_s",
				   json_micro(row->unix_us / MILLI * MILLI), "measured_s",
				   json_rounded(row->measured_s, 3));

	for (int i = 0; i < SUMMARY_FIELDS; i++)
		json_put(&object, fields[i].name, json_rounded(row->values[i], fields[i].places));
	return object;
}

/*
 * Collects the rows in a time range, taking from each tier only what is older than the finer tiers reach. It
 * fills the array backwards from `end`, and returns the first element filled.
 */
static const struct summary **collect_rows(const struct tiered_history *history, int64_t from_us,
					   int64_t to_us, const struct summary **end)
{
	for (const struct history_tier *tier = history->tiers; tier < history->tiers + TIER_COUNT; tier++) {
		for (size_t i = tier->count; i-- > 0 && to_us >= from_us;) {
			if (tier->rows[i].unix_us > to_us)
				continue;
			to_us = tier->rows[i].unix_us - 1;
			if (tier->rows[i].unix_us >= from_us)
				*--end = &tier->rows[i];
		}
	}
	return end;
}

void history_to_json(const struct tiered_history *history, int64_t from_us, int64_t to_us, size_t points,
		     struct json_text *out)
{
	size_t capacity = 1;

	for (int i = 0; i < TIER_COUNT; i++)
		capacity += history->tiers[i].count;
	const struct summary **all = calloc(capacity, sizeof(const struct summary *));
	if (!all) {
		out->lost = true;
		return;
	}

	const struct summary **end = all + capacity, **row = collect_rows(history, from_us, to_us, end);
	int64_t first_us = row < end ? row[0]->unix_us : 0;
	int64_t width_us =
		(size_t)(end - row) > points ? (end[-1]->unix_us - first_us) / (int64_t)points + 1 : 1;

	json_text_raw(out, "[");
	while (row < end) {
		struct summary point = **row++;

		while (row < end &&
		       (row[0]->unix_us - first_us) / width_us == (point.unix_us - first_us) / width_us)
			merge(&point, *row++);
		json_text_value(out, row_to_json(&point));
	}
	json_text_raw(out, "]");
	free(all);
}
