/* Proposes maps of the columns. A proposal is only ever shown, so it may guess. */
#include "replay/proposals_private.h"

#include <ctype.h>
#include <math.h>
#include <string.h>

#include "decimal.h"
#include "units.h"

/* A scale of 0 means none. */
static void add_entry(struct map_text *map, const char *key, int first, int last, int64_t scale)
{
	char range[16] = "";
	size_t length = strlen(map->text);

	if (last != first)
		snprintf(range, sizeof range, "-%d", last);
	snprintf(map->text + length, sizeof map->text - length, "%s%s=%d%s%s%s", length ? "," : "", key,
		 first, range, scale ? "*" : "", scale ? decimal_format(scale, 6).text : "");
}

/* Accepts headers such as "V1", "U12" and "Cell 3 Volts", but no figure for the whole pack. */
static bool may_be_cell(const struct csv_field *header)
{
	if (field_has(header, "min max avg average mean total pack delta diff temp res bal"))
		return false;
	return field_has(header, "volt cell") ||
	       (header->length > 1 && header->length <= 4 && strchr("vVuU", header->text[0]) &&
		isdigit((unsigned char)header->text[1]) &&
		isdigit((unsigned char)header->text[header->length - 1]));
}

bool propose_map(struct map_text *map, const struct csv_field *header, int width)
{
	int time = 0, current = 0, first = 0, last = 0;

	for (int column = 1; column <= width; column++) {
		const struct csv_field *field = &header[column - 1];

		if (field_has(field, "time date")) {
			/* A cycler's plain "Time" starts again at each step, unlike its total. */
			if (!time || field_is(&header[time - 1], "date") ||
			    field_has(field, "cumul total dpt"))
				time = column;
		} else if (field_has(field, "curr amps amper")) {
			current = current ? current : column;
		} else if (may_be_cell(field) && (!last || last == column - 1)) {
			first = first ? first : column;
			last = column;
		}
	}
	if (!time || !first)
		return false;

	/* A header's name, unlike a number, tells the table from any title above it. */
	const struct short_text name = field_excerpt(&header[time - 1]);
	map->text[0] = '\0';
	if (field_is(&header[time - 1], name.text) && !strpbrk(name.text, ",'\"*"))
		snprintf(map->text, sizeof map->text, "time=%s", name.text);
	else
		add_entry(map, "time", time, time, 0);
	add_entry(map, field_has(&header[first - 1], "mv") ? "cells_mv" : "cells_v", first, last, 0);
	if (current)
		add_entry(map, field_has(&header[current - 1], "(ma [ma _ma") ? "current_ma" : "current_a",
			  current, current, 0);
	return true;
}

/* Returns the factor in millionths that turns this value into a working cell's, or 0 if there is none. */
static int64_t mending_factor(int64_t value_uv, bool may_scale)
{
	if (is_cell_voltage(-(double)value_uv))
		return -MICRO;
	for (int64_t factor = MICRO / 1000; may_scale && factor <= 1000 * MICRO; factor *= 10) {
		const double cell_uv = fabs((double)value_uv) * (double)factor / MICRO;

		if (cell_uv >= 2 * MICRO && is_cell_voltage(cell_uv))
			return value_uv < 0 ? -factor : factor;
	}
	return 0;
}

int propose_cells(struct map_text *map, const struct column_group *cells, const struct cell_evidence *seen)
{
	int64_t scales[CELLS_MAX];
	int doubtful = 0;
	bool may_scale = true; /* A logger gives all of its cells in one unit. */

	for (int i = 0; i < cells->count; i++)
		may_scale &= !seen[i].plausible;
	for (int i = 0; i < cells->count; i++) {
		const int64_t factor =
			seen[i].plausible ? MICRO : mending_factor(seen[i].furthest_uv, may_scale);

		scales[i] = llround((double)(cells->at[i].scale ? cells->at[i].scale : MICRO) *
				    (double)factor / MICRO);
		if (!seen[i].plausible && !doubtful)
			doubtful = i + 1;
	}
	for (int first = 0, last; first < cells->count; first = last + 1) {
		const struct log_column *column = &cells->at[first];

		for (last = first; last + 1 < cells->count; last++) {
			const struct log_column *next = &cells->at[last + 1];

			if (next->number != cells->at[last].number + 1 || next->unit != column->unit ||
			    scales[last + 1] != scales[first])
				break;
		}
		if (scales[first])
			add_entry(map, column->unit && column->unit->divisor > 1 ? "cells_mv" : "cells_v",
				  column->number, cells->at[last].number,
				  scales[first] == MICRO ? 0 : scales[first]);
	}
	return doubtful;
}
