/*
 * The table is found by trial. Each of the first TITLE_LINES_MAX lines is split with each separator, until
 * one matches. Normally the match is a header that names the needed columns. If --columns gives them by
 * number, no header is needed, and the match is the first line that looks like data.
 */
#include "replay/layout_private.h"

#include <string.h>

#include "replay/dates_private.h"
#include "units.h"

/* A comma may be a decimal mark and a space may be part of a name, so those two are tried last. */
static const char separators[] = "\t;, ";

static const struct csv_field *first_field(const struct log_layout *layout, const struct csv_reader *csv,
					   enum column_role role)
{
	return &csv->fields[layout->columns.of[role].at[0].number - 1];
}

static void keep_header(struct log_layout *layout, const struct csv_reader *csv)
{
	layout->header_length = csv->line_end - csv->line;
	memcpy(layout->header, csv->line, layout->header_length + 1);
}

static void keep_width(struct log_layout *layout, const struct csv_reader *csv)
{
	layout->fields_min = (int)max64(csv_width(csv), layout->columns.last);
	layout->fields_max = csv->count - (layout->separator == ' ' && csv->count > layout->fields_min);
}

/*
 * Either a valid time or a plausible first cell is enough. A damaged first row is then reported as an error,
 * rather than skipped as a title.
 */
static bool looks_like_data(const struct log_layout *layout, const struct csv_reader *csv)
{
	if (csv->count < layout->columns.last)
		return false;

	const struct csv_field *time = first_field(layout, csv, ROLE_TIME);
	const struct csv_field *cell = first_field(layout, csv, ROLE_CELL);
	struct date_parser dates = { 0 };
	struct error ignored;
	int64_t elapsed_us;
	return time->is_number || dates_elapsed(&dates, time, NULL, &elapsed_us, &ignored) ||
	       (cell->is_number && (cell->mark || cell->value > CELLS_MAX * MICRO));
}

/* Recognises a truncated first row, which must not be skipped as a title either. */
static bool is_short_row(const struct log_layout *layout, const struct csv_reader *csv)
{
	const struct column_group *of = layout->columns.of;

	return csv->count < layout->columns.last && csv->count >= of[ROLE_TIME].at[0].number &&
	       csv->count >= of[ROLE_CELL].at[0].number && first_field(layout, csv, ROLE_TIME)->is_number &&
	       first_field(layout, csv, ROLE_CELL)->is_number;
}

/*
 * Splits the line above the first row, and returns true if it is wide enough to be the header. With spaces as
 * the separator it must be exactly as wide, since a name of two words would shift the later ones.
 */
static bool split_header(const struct log_layout *layout, struct csv_reader *csv)
{
	const char *end = layout->header + layout->header_length;

	if (layout->header_length == 0 ||
	    csv_split(csv, layout->header, end, layout->separator) != SPLIT_DONE)
		return false;
	return layout->separator == ' ' ? csv_width(csv) == layout->fields_min
					: csv_width(csv) >= layout->fields_min;
}

/* When --columns gives the time and the cells by number, the table begins at the first row of data. */
static enum match_result match_first_row(struct log_layout *layout, struct csv_reader *csv,
					 struct warning_list *warnings, struct error *error)
{
	if (is_short_row(layout, csv)) {
		error_set(error,
			  "the row ends after field %d, but --columns asks for column %d; count the columns "
			  "from 1, or start the row with # to leave it out",
			  csv->count, layout->columns.last);
		return MATCH_ERROR;
	}
	if (!looks_like_data(layout, csv)) {
		error_set(error,
			  "no row has a time and cell voltages where --columns puts them, up to column %d; "
			  "count the columns from 1",
			  layout->columns.last);
		return MATCH_MISSING;
	}
	keep_width(layout, csv);
	bool has_header = split_header(layout, csv);
	if (!has_header)
		layout->header_length = 0;

	enum match_result match = columns_match(&layout->columns, &layout->mappings, csv->fields,
						has_header ? csv->count : 0, warnings, error);
	if (has_header && layout->separator != ' ')
		keep_width(layout, csv);
	csv_split(csv, csv->line, csv->line_end, layout->separator);
	return match;
}

static enum match_result match_line(struct log_layout *layout, struct csv_reader *csv,
				    struct warning_list *warnings, struct error *error)
{
	if (!layout->mappings.by_header)
		return match_first_row(layout, csv, warnings, error);

	enum match_result match =
		columns_match(&layout->columns, &layout->mappings, csv->fields, csv->count, warnings, error);
	if (match != MATCH_FOUND)
		return match;
	if (layout->columns.last > csv->count) {
		error_set(error, "--columns asks for column %d, but the header has only %d",
			  layout->columns.last, csv->count);
		return MATCH_MISSING;
	}
	keep_width(layout, csv);
	keep_header(layout, csv);
	return MATCH_FOUND;
}

/* If no line matches, the error describes the one that came closest. */
static bool find_table(struct log_layout *layout, struct csv_reader *csv, struct warning_list *warnings,
		       struct error *error)
{
	int most_hits = -1;

	error_set(error,
		  "%s: the log is empty; it needs a header such as time_s,cell1_v and a row for each reading",
		  csv->name);
	for (int line = 0; line <= TITLE_LINES_MAX && csv_next(csv, error) == STEP_ROW; line++) {
		for (const char *separator = separators; *separator; separator++) {
			enum split_result split = csv_split(csv, csv->line, csv->line_end, *separator);
			struct error cause;

			if (split == SPLIT_TOO_WIDE)
				return csv_split_record(csv, *separator, error);
			if (split != SPLIT_DONE)
				csv->count = 0;
			layout->separator = *separator;

			enum match_result match = match_line(layout, csv, warnings, &cause);
			if (match == MATCH_FOUND)
				return true;
			if (match == MATCH_ERROR || layout->columns.header_hits > most_hits)
				csv_fail(csv, error, "%s", cause.text);
			if (match == MATCH_ERROR)
				return false;
			most_hits = (int)max64(most_hits, layout->columns.header_hits);
		}
		keep_header(layout, csv);
	}
	return false;
}

/* With spaces as the separator, a date is split into several fields under one header. This rejoins them. */
static void join_date(const struct log_layout *layout, struct csv_reader *csv)
{
	int index = layout->columns.of[ROLE_TIME].at[0].number - 1;
	int surplus = csv_width(csv) - layout->fields_max;
	struct csv_field *time = &csv->fields[index];

	if (surplus <= 0 || time->is_number)
		return;
	time->length = time[surplus].text + time[surplus].length - time->text;
	csv->count -= surplus;
	memmove(time + 1, time + 1 + surplus, (csv->count - index - 1) * sizeof *time);
}

static bool check_width(const struct log_layout *layout, const struct csv_reader *csv, struct error *error)
{
	const char *model = layout->header_length ? "header" : "first row";

	if (csv->count < layout->fields_min)
		return csv_fail(csv, error,
				"the row ends after field %d, but the %s has %d; complete it, or start "
				"it with # to leave it out",
				csv->count, model, layout->fields_min);
	if (csv->count > layout->fields_max && csv_width(csv) > layout->fields_max)
		return csv_fail(csv, error,
				"the row has %d fields, but the %s has %d; put quotes around a field "
				"that holds the separator",
				csv_width(csv), model, layout->fields_max);
	return true;
}

/* Recognises a repeated header, which a logger writes when it restarts. */
static bool is_header(const struct log_layout *layout, const struct csv_reader *csv)
{
	return (size_t)(csv->line_end - csv->line) == layout->header_length &&
	       memcmp(csv->line, layout->header, layout->header_length) == 0;
}

enum csv_step layout_next(const struct log_layout *layout, struct csv_reader *csv, struct error *error)
{
	do {
		enum csv_step step = csv_next(csv, error);

		if (step != STEP_ROW)
			return step;
		if (!csv_split_record(csv, layout->separator, error))
			return STEP_FAILED;
	} while (csv_width(csv) == 0 || is_header(layout, csv));

	if (layout->separator == ' ') {
		csv->count = csv_width(csv);
		join_date(layout, csv);
	}
	return check_width(layout, csv, error) ? STEP_ROW : STEP_FAILED;
}

/* If this row holds units, applies them to the columns that have none and returns true. */
static bool take_units(struct log_layout *layout, const struct csv_reader *csv)
{
	if (first_field(layout, csv, ROLE_TIME)->is_number ||
	    !unit_parse(first_field(layout, csv, ROLE_CELL), ROLE_CELL))
		return false;
	for (enum column_role role = 0; role < ROLE_COUNT; role++) {
		struct column_group *group = &layout->columns.of[role];

		for (struct log_column *column = group->at; column < group->at + group->count; column++)
			if (!column->unit)
				column->unit = unit_parse(&csv->fields[column->number - 1], role);
	}
	return true;
}

static bool first_row(struct log_layout *layout, struct csv_reader *csv, struct error *error)
{
	enum csv_step step = layout_next(layout, csv, error);

	if (step == STEP_ROW && take_units(layout, csv))
		step = layout_next(layout, csv, error);
	if (step == STEP_END)
		return error_set(error, "%s: the log has a header but no rows; add a row for each reading",
				 csv->name);
	return step == STEP_ROW;
}

bool layout_find(struct log_layout *layout, struct csv_reader *csv, const char *mappings,
		 struct warning_list *warnings, struct error *error)
{
	struct warning_list repeated = { 0 };

	if (!mappings_parse(&layout->mappings, mappings, error))
		return false;
	if (layout->mappings.by_header)
		return find_table(layout, csv, warnings, error) && first_row(layout, csv, error);
	return columns_match(&layout->columns, &layout->mappings, NULL, 0, &repeated, error) == MATCH_FOUND &&
	       find_table(layout, csv, warnings, error) && check_width(layout, csv, error);
}
