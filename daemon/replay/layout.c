/*
 * The table is found by trial. Each of the first TITLE_LINES_MAX lines is split with each separator, until
 * one matches. Normally the match is a header that names the needed columns. If --columns gives them by
 * number, no header is needed, and the match is the first line that looks like data.
 */
#include "replay/layout_private.h"

#include <string.h>

#include "replay/dates_private.h"
#include "replay/proposals_private.h"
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

/* Adds a map to the error, if the header gives enough hints for one. */
static bool suggest_map(const struct csv_reader *csv, struct error *error)
{
	struct map_text map;

	if (!propose_map(&map, csv->fields, csv->count))
		return false;
	error_set(error, "%s. The header suggests --columns '%s'", error->text, map.text);
	return true;
}

/* The time's column is known, but the map refers to the table that is made later. */
static void take_sensor_header(struct log_layout *layout, const struct csv_reader *csv,
			       const struct sensor_columns *columns)
{
	layout->sensor_columns = *columns;
	layout->columns.last = 0;
	layout->columns.of[ROLE_TIME].at[0].number = columns->time;
	keep_width(layout, csv);
}

/*
 * If the file has no column that could hold cells, the numbers in a map count the sensors. The exception is a
 * map that takes the values for its only cell.
 */
static bool map_counts_sensors(const struct log_layout *layout, const struct sensor_columns *columns)
{
	const struct column_group *cells = &layout->columns.of[ROLE_CELL];

	return !columns->has_others && !(cells->count == 1 && cells->at[0].number == columns->value);
}

static enum match_result match_line(struct log_layout *layout, struct csv_reader *csv,
				    struct warning_list *warnings, struct error *error)
{
	if (!layout->mappings.by_header)
		return match_first_row(layout, csv, warnings, error);

	const int warning_count = warnings->count;
	enum match_result match =
		columns_match(&layout->columns, &layout->mappings, csv->fields, csv->count, warnings, error);
	struct sensor_columns sensor_columns;

	if (match == MATCH_FOUND && layout->columns.last > csv->count) {
		error_set(error, "--columns asks for column %d, but the header has only %d",
			  layout->columns.last, csv->count);
		match = MATCH_MISSING;
	}
	if (sensor_columns_find(&sensor_columns, csv->fields, csv->count) &&
	    (match == MATCH_MISSING || map_counts_sensors(layout, &sensor_columns))) {
		warnings->count = warning_count;
		take_sensor_header(layout, csv, &sensor_columns);
		layout->sensor_rows = sensor_rows_new(error);
		match = layout->sensor_rows ? MATCH_FOUND : MATCH_ERROR;
	}
	if (match == MATCH_MISSING && suggest_map(csv, error))
		layout->columns.header_hits += 2; /* It has guessed a time and a cell. */
	if (match != MATCH_FOUND)
		return match;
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
		int tabs = 0;

		for (const char *separator = separators; *separator; separator++) {
			enum split_result split = csv_split(csv, csv->line, csv->line_end, *separator);
			struct error cause;

			if (split == SPLIT_TOO_WIDE)
				return csv_split_record(csv, *separator, error);
			if (split != SPLIT_DONE)
				csv->count = 0;
			if (*separator == '\t')
				tabs = csv_width(csv) - 1;
			/* If most gaps in a header are tabs, its spaces are inside the names. */
			if (*separator == ' ' && layout->mappings.by_header && tabs > 0 &&
			    tabs * 2 >= csv_width(csv))
				continue;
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

/*
 * Recognises a further header. A logger repeats its own when it restarts, and InfluxDB writes a new one for
 * each table that has other tags.
 */
static bool take_header(struct log_layout *layout, const struct csv_reader *csv)
{
	struct sensor_columns columns;

	if (layout->sensor_rows && sensor_columns_find(&columns, csv->fields, csv->count)) {
		take_sensor_header(layout, csv, &columns);
		return true;
	}
	return (size_t)(csv->line_end - csv->line) == layout->header_length &&
	       memcmp(csv->line, layout->header, layout->header_length) == 0;
}

static enum csv_step next_record(struct log_layout *layout, struct csv_reader *csv, struct error *error)
{
	do {
		enum csv_step step = csv_next(csv, error);

		if (step != STEP_ROW)
			return step;
		if (!csv_split_record(csv, layout->separator, error))
			return STEP_FAILED;
	} while (csv_width(csv) == 0 || take_header(layout, csv));

	if (layout->separator == ' ') {
		csv->count = csv_width(csv);
		join_date(layout, csv);
	}
	return check_width(layout, csv, error) ? STEP_ROW : STEP_FAILED;
}

enum csv_step layout_next(struct log_layout *layout, struct csv_reader *csv, struct error *error)
{
	return layout->sensor_rows ? sensor_rows_next(layout->sensor_rows, csv, error)
				   : next_record(layout, csv, error);
}

/* The end of a name is weak evidence, so this shows which sensors were taken. */
static void note_sensors(const struct log_layout *layout, const struct csv_reader *csv,
			 struct warning_list *warnings)
{
	for (enum column_role role = ROLE_CELL; role <= ROLE_BOARD_TEMP; role++)
		if (layout->columns.of[role].count)
			warning_list_add(warnings, "The sensor %s is column %d, and gives %s.",
					 field_excerpt(first_field(layout, csv, role)).text,
					 layout->columns.of[role].at[0].number, column_noun(role, 1).text);
}

/* The time's column is known, so a map can add only its unit, whichever column it names. */
static void take_time_mapping(struct log_layout *layout)
{
	struct column_options *mappings = &layout->mappings;

	for (struct column_option *at = mappings->at; at < mappings->at + mappings->count; at++) {
		if (at->key.role != ROLE_TIME)
			continue;
		at->first = at->last = 1;
		sensor_rows_set_time_unit(layout->sensor_rows, at->key.unit);
	}
}

/* Reads the whole of a log that has a row for each sensor, and matches the sensors' names as headers. */
static bool match_sensors(struct log_layout *layout, struct csv_reader *csv, struct warning_list *warnings,
			  struct error *error)
{
	enum csv_step step;

	take_time_mapping(layout);
	while ((step = next_record(layout, csv, error)) == STEP_ROW)
		if (!sensor_rows_add(layout->sensor_rows, &layout->sensor_columns, csv, error))
			return false;
	if (step == STEP_FAILED || !sensor_rows_header(layout->sensor_rows, csv, warnings, error))
		return false;
	if (csv->count == 1)
		return true; /* first_row() reports that there are no rows. */
	layout->mappings.of_sensors = true;

	const enum match_result match =
		columns_match(&layout->columns, &layout->mappings, csv->fields, csv->count, warnings, error);
	if (match == MATCH_MISSING)
		suggest_map(csv, error);
	if (match == MATCH_FOUND) {
		if (layout->columns.last <= csv->count) {
			note_sensors(layout, csv, warnings);
			return true;
		}
		error_set(error, "--columns asks for column %d", layout->columns.last);
	}
	error_set(error, "%s: %s. The log has a row for each sensor, so its columns are 1 for the time",
		  csv->name, error->text);
	for (int i = 1; i < csv->count; i++)
		error_set(error, "%s, %d for %s", error->text, i + 1, field_excerpt(&csv->fields[i]).text);
	return false;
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
		return find_table(layout, csv, warnings, error) &&
		       (!layout->sensor_rows || match_sensors(layout, csv, warnings, error)) &&
		       first_row(layout, csv, error);
	return columns_match(&layout->columns, &layout->mappings, NULL, 0, &repeated, error) == MATCH_FOUND &&
	       find_table(layout, csv, warnings, error) && check_width(layout, csv, error);
}
