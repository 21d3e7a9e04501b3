/*
 * Columns are matched in three steps. First apply() assigns those that --columns gives. Then match_headers()
 * assigns the rest by their headers; if two compete, the more specific header wins. Last, finish() renumbers
 * each group from 0 and reports ties, gaps and columns that were left out.
 */
#include "replay/columns_private.h"

#include <ctype.h>
#include <string.h>

#include "decimal.h"
#include "replay/sensor_rows_private.h"
#include "units.h"

#define SCALE_MAX (1000000 * MICRO)

struct short_text column_noun(enum column_role role, int number)
{
	struct short_text noun;

	if (roles[role].count_max > 1)
		snprintf(noun.text, sizeof noun.text, "%s %d", roles[role].noun, number);
	else
		snprintf(noun.text, sizeof noun.text, "%s", roles[role].noun);
	return noun;
}

static struct csv_field trimmed(const char *text, const char *end)
{
	while (text < end && (*text == ' ' || *text == '"'))
		text++;
	while (text < end && (end[-1] == ' ' || end[-1] == '"'))
		end--;
	return (struct csv_field){ .text = text, .length = end - text };
}

/* Returns NO_NUMBER unless the text is all digits. */
static int whole_number(const char *text, const char *end)
{
	int64_t number = text < end ? 0 : NO_NUMBER;

	for (; text < end; text++) {
		if (!isdigit((unsigned char)*text))
			return NO_NUMBER;
		number = min64(number * 10 + *text - '0', COLUMNS_MAX + 1);
	}
	return (int)number;
}

static bool is_list(const struct column_name *key)
{
	return roles[key->role].count_max > 1 && key->number == NO_NUMBER;
}

static bool parse_mapping(struct column_option *mapping, const struct csv_field *item, struct error *error)
{
	const char *end = item->text + item->length, *equals = memchr(item->text, '=', item->length);

	if (!equals || equals + 1 == end)
		return error_set(
			error, "is not KEY=COLUMN; write for example time_s=1,current_a=Iinst,cells_v=4-19");

	struct csv_field key = trimmed(item->text, equals);
	if (!name_parse(&key, &mapping->key) || mapping->key.number == 0)
		return error_set(error, "has an unknown key; use time_s, time_ms, time_dmy, time_mdy, date, "
					"cells_v, cells_mv, cell1_v, current_a, current_ma, temps_c, "
					"temp1_c, board_temp_c, load, charger, lock, open_wire or direction");

	const char *star = memrchr(equals, '*', end - equals);
	int64_t scale;
	if (star && decimal_parse(star + 1, end - star - 1, &scale)) {
		if (scale == 0 || scale > SCALE_MAX || scale < -SCALE_MAX ||
		    !roles[mapping->key.role].units->name)
			return error_set(error, "has a wrong scale; give a measurement a factor from "
						"0.000001 to 1000000, as in current_a=5*0.01");
		mapping->key.scale = scale;
		end = star;
	}

	mapping->value = trimmed(equals + 1, end);
	const char *text = mapping->value.text, *dash = memchr(text, '-', mapping->value.length);
	end = text + mapping->value.length;
	int first = whole_number(text, dash ? dash : end), last = dash ? whole_number(dash + 1, end) : first;
	if (first == NO_NUMBER || last == NO_NUMBER)
		return true;
	if (min64(first, last) < 1 || max64(first, last) > COLUMNS_MAX)
		return error_set(error, "is out of range; columns count from 1 to %d", COLUMNS_MAX);
	if (first != last && !is_list(&mapping->key))
		return error_set(error, "gives a range; only cells_v, cells_mv and temps_c take one");
	mapping->first = first;
	mapping->last = last;
	return true;
}

bool mappings_parse(struct column_options *mappings, const char *text, struct error *error)
{
	bool numbered[ROLE_COUNT] = { false };

	for (const char *end; text && *text; text = end + (*end == ',')) {
		end = strchrnul(text, ',');
		if (mappings->count == MAPPINGS_MAX)
			return error_set(error, "--columns has more than %d entries; use ranges",
					 MAPPINGS_MAX);

		struct csv_field item = trimmed(text, end);
		struct column_option *mapping = &mappings->at[mappings->count++];
		if (!parse_mapping(mapping, &item, error))
			return error_set(error, "--columns: \"%s\" %s", field_excerpt(&item).text,
					 error->text);
		numbered[mapping->key.role] |= mapping->first != 0;
		mappings->by_header |= !mapping->first && !field_is(&mapping->value, "none");
	}
	mappings->by_header |= !numbered[ROLE_TIME] || !numbered[ROLE_CELL];
	return true;
}

/* A name with no number, such as "Temp", counts as number 1. */
static int number_of(const struct column_name *name)
{
	return name->number == NO_NUMBER ? 1 : name->number;
}

/* Until compact_group() has run, a column's index in its group is the number in its name, which may be 0. */
static void assign_column(struct column_map *columns, const struct column_name *name, int column, int rank)
{
	struct column_group *group = &columns->of[name->role];
	int number = number_of(name);

	columns->header_hits++;
	group->count = (int)max64(group->count, number);
	if (number > roles[name->role].count_max)
		return;

	struct log_column *slot = &group->at[number];
	if (rank > slot->rank)
		*slot = (struct log_column){
			.number = column, .rank = rank, .unit = name->unit, .scale = name->scale
		};
	else if (rank == slot->rank)
		slot->tied_with = column;
}

/* Returns the number that the header has in place of the pattern's '#', or NO_NUMBER if it does not match. */
static int pattern_number(const struct csv_field *pattern, const struct csv_field *header)
{
	const char *hash = memrchr(pattern->text, '#', pattern->length);

	if (!hash || header->length < pattern->length)
		return NO_NUMBER;

	size_t before = hash - pattern->text, after = pattern->length - before - 1;
	const char *end = header->text + header->length - after;
	if (strncasecmp(header->text, pattern->text, before) != 0 || strncasecmp(end, hash + 1, after) != 0)
		return NO_NUMBER;
	return whole_number(header->text + before, end);
}

/*
 * Applies one entry of --columns, and returns false if it matches no column. A list key that is given twice,
 * such as cells_v, continues its numbering.
 */
static bool apply(struct column_map *columns, const struct column_option *mapping,
		  const struct csv_field *header, int width)
{
	struct column_group *group = &columns->of[mapping->key.role];
	const struct csv_field *value = &mapping->value;
	struct column_name name = mapping->key;
	bool list = is_list(&name);
	int before = group->count, header_hits = columns->header_hits;

	if (field_is(value, "none"))
		return true;
	if (mapping->first) {
		int step = mapping->first <= mapping->last ? 1 : -1;

		for (int column = mapping->first; column != mapping->last + step; column += step) {
			name.number = list ? group->count + 1 : name.number;
			assign_column(columns, &name, column, 1);
		}
		columns->header_hits = header_hits;
		return true;
	}
	for (int i = 0; i < width; i++) {
		int number = list ? pattern_number(value, &header[i]) : NO_NUMBER;

		if (header[i].length == value->length &&
		    strncasecmp(header[i].text, value->text, value->length) == 0)
			number = 1;
		if (number == NO_NUMBER)
			continue;
		name.number = list ? before + number : name.number;
		assign_column(columns, &name, i + 1, 1);
	}
	return columns->header_hits > header_hits;
}

static int count_uses(const struct column_map *columns, int column)
{
	int count = 0;

	for (enum column_role role = 0; role < ROLE_COUNT; role++)
		for (int i = 0; i <= min64(columns->of[role].count, CELLS_MAX); i++)
			count += columns->of[role].at[i].number == column;
	return count;
}

/* Returns true if --columns covers this name. temps_c covers every sensor, and temp2_c only that one. */
static bool is_mapped(const struct column_options *mappings, const struct column_name *name)
{
	for (int i = 0; i < mappings->count; i++) {
		const struct column_name *key = &mappings->at[i].key;

		if (key->role == name->role && (key->number == NO_NUMBER || key->number == number_of(name)))
			return true;
	}
	return false;
}

/* Returns the word of the header that ends just before `at`, which may be empty. */
static struct csv_field word_before(const struct csv_field *header, size_t at)
{
	while (at > 0 && !isalnum((unsigned char)header->text[at - 1]))
		at--;

	size_t start = at;
	while (start > 0 && isalnum((unsigned char)header->text[start - 1]))
		start--;
	return (struct csv_field){ .text = header->text + start, .length = at - start };
}

/*
 * A sensor's name starts with that of its device, so the longest end that names a measurement counts. The
 * word before that end may show that it is another one, as in "balancing_current" or "mos_temperature".
 */
static bool sensor_name_parse(const struct csv_field *header, struct column_name *name)
{
	for (size_t at = 0; at < header->length; at++) {
		const struct csv_field end = { .text = header->text + at, .length = header->length - at };

		if ((at > 0 && isalnum((unsigned char)end.text[-1])) ||
		    !isalpha((unsigned char)end.text[0]) || !name_parse(&end, name) ||
		    name->role < ROLE_CELL || name->role > ROLE_BOARD_TEMP)
			continue;

		const struct csv_field word = word_before(header, at);
		if (name->role == ROLE_TEMP && name->number == NO_NUMBER &&
		    (field_is(&word, "mos") || field_is(&word, "tube") || field_is(&word, "fet") ||
		     field_is(&word, "mosfet")))
			name->role = ROLE_BOARD_TEMP;
		return !field_has(&word, "balanc resist");
	}
	return false;
}

/*
 * A header such as "Cells" with no number is ignored, since it may be the cells' count or their sum. So is
 * "Direction", since only the user knows whether it is the current's.
 */
static bool header_parse(const struct column_options *mappings, const struct csv_field *header,
			 struct column_name *name)
{
	return (name_parse(header, name) || (mappings->of_sensors && sensor_name_parse(header, name))) &&
	       name->role != ROLE_DIRECTION && (name->role != ROLE_CELL || name->number != NO_NUMBER);
}

/*
 * Ranks headers that name the same thing. Having a number counts most, then having a unit, then that unit
 * being bmsd's own.
 */
static int rank_of(const struct column_name *name)
{
	return 1 + 3 * (name->number != NO_NUMBER) + (name->unit != NULL) +
	       (name->unit == roles[name->role].units);
}

/* Assigns, by their headers, the columns that --columns does not cover. */
static void match_headers(struct column_map *columns, const struct column_options *mappings,
			  const struct csv_field *header, int width)
{
	for (int i = 0; i < width; i++) {
		struct column_name name;

		if (!header_parse(mappings, &header[i], &name) || is_mapped(mappings, &name) ||
		    count_uses(columns, i + 1))
			continue;
		/*
		 * A log that needs --columns is another tool's, where a bare "Current" or "Temp" could be in
		 * any unit.
		 */
		bool optional_measure = name.role >= ROLE_CURRENT && name.role <= ROLE_BOARD_TEMP;
		if (name.unit || !optional_measure || mappings->count == 0)
			assign_column(columns, &name, i + 1, rank_of(&name));
	}
}

/* Moves the group's columns to indexes 0, 1, 2…, and fails on a tie or a missing cell. */
static bool compact_group(struct column_map *columns, enum column_role role, struct warning_list *warnings,
			  struct error *error)
{
	struct column_group *group = &columns->of[role];
	const struct role_info *kind = &roles[role];
	int highest = group->count;

	if (highest + (group->at[0].number != 0) > kind->count_max)
		return error_set(
			error,
			"the log has more than the limit of %d %ss; choose some with --columns %s=FIRST-LAST",
			kind->count_max, kind->noun, kind->key);
	group->count = 0;
	for (int number = 0; number <= highest; number++) {
		struct log_column column = group->at[number];

		group->at[number] = (struct log_column){ 0 };
		if (column.tied_with)
			return error_set(
				error,
				"columns %d and %d both give %s; choose by number with --columns %s=%s",
				column.number, column.tied_with, column_noun(role, number).text, kind->key,
				kind->count_max > 1 ? "FIRST-LAST" : "NUMBER");
		if (!column.number && number > 0 && role == ROLE_CELL)
			return error_set(error,
					 "cell %d has a column but cell %d has none; add it, or give the "
					 "cells with --columns cells_v=FIRST-LAST",
					 highest, number);
		if (column.number)
			group->at[group->count++] = column;
		columns->last = (int)max64(columns->last, column.number);
	}
	if (group->count != highest)
		warning_list_add(
			warnings,
			"The log's %ss are counted from 1 to %d here, not by the numbers in their names.",
			kind->noun, group->count);
	return true;
}

static bool same_scale(const struct column_unit *a, const struct column_unit *b)
{
	return a->multiplier == b->multiplier && a->divisor == b->divisor;
}

/*
 * A key of --columns without a unit takes the header's. If both have one, the key wins, since headers can be
 * wrong.
 */
static void compare_units(struct column_group *group, enum column_role role, const struct csv_field *header,
			  int width, struct warning_list *warnings)
{
	bool noted = false;

	for (struct log_column *column = group->at; column < group->at + group->count; column++) {
		struct column_name name;

		if (column->number > width || !name_parse(&header[column->number - 1], &name) ||
		    name.role != role || !name.unit)
			continue;
		if (!column->unit)
			column->unit = name.unit;
		if (!noted && !same_scale(column->unit, name.unit)) {
			warning_list_add(
				warnings,
				"Column %d is headed \"%s\", but is read in the unit that --columns gives.",
				column->number, field_excerpt(&header[column->number - 1]).text);
			noted = true;
		}
	}
}

/* Warns of a cell or sensor column that is not used, since it might be the one that would have tripped. */
static void note_left_out(const struct column_map *columns, const struct column_options *mappings,
			  const struct csv_field *header, int width, struct warning_list *warnings)
{
	bool noted[ROLE_COUNT] = { false };

	for (int i = 0; i < width; i++) {
		struct column_name name;

		if (!header_parse(mappings, &header[i], &name) || roles[name.role].count_max == 1 ||
		    noted[name.role] || count_uses(columns, i + 1))
			continue;
		warning_list_add(warnings, "Column %d, \"%s\", is left out; --columns %s= chooses the %ss.",
				 i + 1, field_excerpt(&header[i]).text, roles[name.role].key,
				 roles[name.role].noun);
		noted[name.role] = true;
	}
}

static void note_mixed_sensors(const struct column_map *columns, const struct csv_field *header, int width,
			       struct warning_list *warnings)
{
	struct sensor_columns found;

	if (sensor_columns_find(&found, header, width) && count_uses(columns, found.value))
		warning_list_add(warnings, "The log seems to have a row for each sensor, and this map reads "
					   "all of them as one. Try it without --columns.");
}

static bool finish(struct column_map *columns, const struct column_options *mappings,
		   const struct csv_field *header, int width, struct warning_list *warnings,
		   struct error *error)
{
	for (enum column_role role = 0; role < ROLE_COUNT; role++)
		if (!compact_group(columns, role, warnings, error))
			return false;
	for (int column = 1; column <= columns->last; column++)
		if (count_uses(columns, column) > 1)
			return error_set(error,
					 "--columns gives column %d twice; give each column one meaning",
					 column);
	for (enum column_role role = 0; role < ROLE_COUNT; role++)
		compare_units(&columns->of[role], role, header, width, warnings);
	note_left_out(columns, mappings, header, width, warnings);
	note_mixed_sensors(columns, header, width, warnings);
	return true;
}

enum match_result columns_match(struct column_map *columns, const struct column_options *mappings,
				const struct csv_field *header, int width, struct warning_list *warnings,
				struct error *error)
{
	const struct column_option *missing = NULL;
	struct column_group *time = &columns->of[ROLE_TIME], *date = &columns->of[ROLE_DATE];
	const struct column_group *cells = &columns->of[ROLE_CELL];

	memset(columns, 0, sizeof *columns);
	for (int i = 0; i < mappings->count; i++)
		if (!apply(columns, &mappings->at[i], header, width) && !missing)
			missing = &mappings->at[i];
	match_headers(columns, mappings, header, width);
	if (time->count == 0) {
		*time = *date;
		memset(date, 0, sizeof *date);
	}

	/* An elapsed time already counts the days, so a date beside it would count them twice. */
	const int time_column = time->at[1].number;
	if (time_column > 0 && time_column <= width &&
	    field_has(&header[time_column - 1], "cumul total elapsed") &&
	    !is_mapped(mappings, &(struct column_name){ .role = ROLE_DATE }))
		memset(date, 0, sizeof *date);

	bool has_cells = cells->count > 0 || cells->at[0].number;
	if (missing)
		error_set(error,
			  "no column is called \"%s\"; give --columns a whole header or a column's number",
			  field_excerpt(&missing->value).text);
	else if (time->count == 0 && !has_cells)
		error_set(error, "no header names a time column and a cell column, and a replay needs both; "
				 "call them time_s "
				 "and cell1_v, or give them with --columns, as in time_s=1,cells_v=2-5");
	else if (time->count == 0)
		error_set(error, "the log has no time column, and a replay needs one; call it time_s, or "
				 "give it with --columns time_s=COLUMN");
	else if (!has_cells)
		error_set(error, "the log has no cell column; call them cell1_v, cell2_v and so on, or give "
				 "them with --columns cells_v=FIRST-LAST");
	else
		return finish(columns, mappings, header, width, warnings, error) ? MATCH_FOUND : MATCH_ERROR;
	return MATCH_MISSING;
}
