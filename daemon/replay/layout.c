#include "replay/layout_private.h"

#include <string.h>

#include "replay/dates_private.h"
#include "units.h"

/* Commas may be decimal and blanks may be in names, so those two are tried last. */
static const char separators[] = "\t;, ";

static const struct field *first_field(const struct layout *layout, const struct rows *rows, enum role role)
{
	return &rows->fields[layout->columns.of[role].at[0].number - 1];
}

static void keep_header(struct layout *layout, const struct rows *rows)
{
	layout->header_length = rows->line_end - rows->line;
	memcpy(layout->header, rows->line, layout->header_length + 1);
}

static void keep_width(struct layout *layout, const struct rows *rows)
{
	layout->fields_min = (int)max64(rows_width(rows), layout->columns.last);
	layout->fields_max = rows->count - (layout->separator == ' ' && rows->count > layout->fields_min);
}

/* A row with a bad time or a bad first cell still counts, so that it is refused and not taken for a title. */
static bool looks_like_data(const struct layout *layout, const struct rows *rows)
{
	if (rows->count < layout->columns.last)
		return false;

	const struct field *time = first_field(layout, rows, ROLE_TIME);
	const struct field *cell = first_field(layout, rows, ROLE_CELL);
	struct dates dates = { 0 };
	struct error ignored;
	int64_t elapsed_us;
	return time->is_number || dates_elapsed(&dates, time, NULL, &elapsed_us, &ignored) ||
	       (cell->is_number && (cell->mark || cell->value > CELLS_MAX * MICRO));
}

/* A first row that is cut short must not pass for a title either. */
static bool is_short_row(const struct layout *layout, const struct rows *rows)
{
	const struct group *of = layout->columns.of;

	return rows->count < layout->columns.last && rows->count >= of[ROLE_TIME].at[0].number &&
	       rows->count >= of[ROLE_CELL].at[0].number && first_field(layout, rows, ROLE_TIME)->is_number &&
	       first_field(layout, rows, ROLE_CELL)->is_number;
}

/*
 * Splits the line above the first row, which is a header if it is as wide. Among blanks it may be no wider,
 * since a name of two words would shift those after it.
 */
static bool split_header(const struct layout *layout, struct rows *rows)
{
	const char *end = layout->header + layout->header_length;

	if (layout->header_length == 0 ||
	    rows_split(rows, layout->header, end, layout->separator) != SPLIT_DONE)
		return false;
	return layout->separator == ' ' ? rows_width(rows) == layout->fields_min
					: rows_width(rows) >= layout->fields_min;
}

/* Where --columns gives numbers for the time and the cells, the table begins at its first row of data. */
static enum match match_first_row(struct layout *layout, struct rows *rows, struct warning_list *warnings,
				  struct error *error)
{
	if (is_short_row(layout, rows)) {
		error_set(error,
			  "the row ends after field %d, but --columns asks for column %d; count the columns "
			  "from "
			  "1, "
			  "or start the row with # to leave it out",
			  rows->count, layout->columns.last);
		return MATCH_WRONG;
	}
	if (!looks_like_data(layout, rows)) {
		error_set(error,
			  "no row has a time and cell voltages where --columns puts them, up to column %d; "
			  "count the columns from 1",
			  layout->columns.last);
		return MATCH_LACKING;
	}
	keep_width(layout, rows);
	bool has_header = split_header(layout, rows);
	if (!has_header)
		layout->header_length = 0;

	enum match match = columns_match(&layout->columns, &layout->mappings, rows->fields,
					 has_header ? rows->count : 0, warnings, error);
	if (has_header && layout->separator != ' ')
		keep_width(layout, rows);
	rows_split(rows, rows->line, rows->line_end, layout->separator);
	return match;
}

static enum match match_line(struct layout *layout, struct rows *rows, struct warning_list *warnings,
			     struct error *error)
{
	if (!layout->mappings.by_header)
		return match_first_row(layout, rows, warnings, error);

	enum match match = columns_match(&layout->columns, &layout->mappings, rows->fields, rows->count,
					 warnings, error);
	if (match != MATCH_FOUND)
		return match;
	if (layout->columns.last > rows->count) {
		error_set(error, "--columns asks for column %d, but the header has only %d",
			  layout->columns.last, rows->count);
		return MATCH_LACKING;
	}
	keep_width(layout, rows);
	keep_header(layout, rows);
	return MATCH_FOUND;
}

/* If no line will do, the error is about the one that came nearest. */
static bool find_table(struct layout *layout, struct rows *rows, struct warning_list *warnings,
		       struct error *error)
{
	int most_clues = -1;

	error_set(error,
		  "%s: the log is empty; it needs a header such as time_s,cell1_v and a row for each reading",
		  rows->name);
	for (int line = 0; line <= TITLE_LINES_MAX && rows_next(rows, error) == STEP_ROW; line++) {
		for (const char *separator = separators; *separator; separator++) {
			enum split split = rows_split(rows, rows->line, rows->line_end, *separator);
			struct error cause;

			if (split == SPLIT_TOO_WIDE)
				return rows_split_record(rows, *separator, error);
			if (split != SPLIT_DONE)
				rows->count = 0;
			layout->separator = *separator;

			enum match match = match_line(layout, rows, warnings, &cause);
			if (match == MATCH_FOUND)
				return true;
			if (match == MATCH_WRONG || layout->columns.clues > most_clues)
				rows_fail(rows, error, "%s", cause.text);
			if (match == MATCH_WRONG)
				return false;
			most_clues = (int)max64(most_clues, layout->columns.clues);
		}
		keep_header(layout, rows);
	}
	return false;
}

/* Among blanks, a date falls into several fields that the header counts as one. */
static void join_date(const struct layout *layout, struct rows *rows)
{
	int index = layout->columns.of[ROLE_TIME].at[0].number - 1;
	int surplus = rows_width(rows) - layout->fields_max;
	struct field *time = &rows->fields[index];

	if (surplus <= 0 || time->is_number)
		return;
	time->length = time[surplus].text + time[surplus].length - time->text;
	rows->count -= surplus;
	memmove(time + 1, time + 1 + surplus, (rows->count - index - 1) * sizeof *time);
}

static bool check_width(const struct layout *layout, const struct rows *rows, struct error *error)
{
	const char *model = layout->header_length ? "header" : "first row";

	if (rows->count < layout->fields_min)
		return rows_fail(rows, error,
				 "the row ends after field %d, but the %s has %d; complete it, or start "
				 "it with # to leave it out",
				 rows->count, model, layout->fields_min);
	if (rows->count > layout->fields_max && rows_width(rows) > layout->fields_max)
		return rows_fail(rows, error,
				 "the row has %d fields, but the %s has %d; put quotes round a field "
				 "that holds the separator",
				 rows_width(rows), model, layout->fields_max);
	return true;
}

/* A logger that starts again writes its header again. */
static bool is_header(const struct layout *layout, const struct rows *rows)
{
	return (size_t)(rows->line_end - rows->line) == layout->header_length &&
	       memcmp(rows->line, layout->header, layout->header_length) == 0;
}

enum step layout_next(const struct layout *layout, struct rows *rows, struct error *error)
{
	do {
		enum step step = rows_next(rows, error);

		if (step != STEP_ROW)
			return step;
		if (!rows_split_record(rows, layout->separator, error))
			return STEP_FAILED;
	} while (rows_width(rows) == 0 || is_header(layout, rows));

	if (layout->separator == ' ') {
		rows->count = rows_width(rows);
		join_date(layout, rows);
	}
	return check_width(layout, rows, error) ? STEP_ROW : STEP_FAILED;
}

/* A row of units below the header gives them to the columns that have none. False if this is no such row. */
static bool take_units(struct layout *layout, const struct rows *rows)
{
	if (first_field(layout, rows, ROLE_TIME)->is_number ||
	    !unit_parse(first_field(layout, rows, ROLE_CELL), ROLE_CELL))
		return false;
	for (enum role role = 0; role < ROLE_COUNT; role++) {
		struct group *group = &layout->columns.of[role];

		for (struct column *column = group->at; column < group->at + group->count; column++)
			if (!column->unit)
				column->unit = unit_parse(&rows->fields[column->number - 1], role);
	}
	return true;
}

static bool first_row(struct layout *layout, struct rows *rows, struct error *error)
{
	enum step step = layout_next(layout, rows, error);

	if (step == STEP_ROW && take_units(layout, rows))
		step = layout_next(layout, rows, error);
	if (step == STEP_END)
		return error_set(error, "%s: the log has a header but no rows; add a row for each reading",
				 rows->name);
	return step == STEP_ROW;
}

bool layout_find(struct layout *layout, struct rows *rows, const char *mappings,
		 struct warning_list *warnings, struct error *error)
{
	struct warning_list repeated = { 0 };

	if (!mappings_parse(&layout->mappings, mappings, error))
		return false;
	if (layout->mappings.by_header)
		return find_table(layout, rows, warnings, error) && first_row(layout, rows, error);
	return columns_match(&layout->columns, &layout->mappings, NULL, 0, &repeated, error) == MATCH_FOUND &&
	       find_table(layout, rows, warnings, error) && check_width(layout, rows, error);
}
