/* Converts each row's fields to a reading, and checks their units and ranges. */
#include "replay/log_reader.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "decimal.h"
#include "replay/dates_private.h"
#include "replay/layout_private.h"
#include "replay/proposals_private.h"
#include "units.h"

#define CELL_MAX_UV (10 * MICRO)
#define CURRENT_MAX_UA (1000000 * MICRO)
#define UDEGC_LIMIT (2000 * MICRO)	   /* fits in 32 bits, and is far beyond any thermistor */
#define TIME_MAX_US (100000000000 * MICRO) /* a larger Unix time must be in milliseconds */
#define DAY_US (86400 * MICRO)
#define AGAINST_CURRENT_UV (100 * MILLI) /* more than noise or a change of temperature explains */

struct log_reader {
	struct log_info info;
	bool discharge_positive;
	bool in_dates, has_good_row, ended;
	bool has_day; /* a separate column gives the day */
	struct cell_evidence seen[CELLS_MAX];
	char decimal_mark;
	int64_t trend_ua, trend_uv; /* the reading with which check_sign() compares */
	struct date_parser dates;
	struct reading readings[2];
	struct reading *newest; /* held back, since a row with the same time may follow */
	struct log_layout layout;
	struct csv_reader csv;
};

static const struct csv_field *field_at(const struct log_reader *log, const struct log_column *column)
{
	return &log->csv.fields[column->number - 1];
}

static const struct log_column *column_of(const struct log_reader *log, enum column_role role, int index)
{
	return &log->layout.columns.of[role].at[index];
}

static bool field_error(const struct log_reader *log, enum column_role role, int index, const char *cause,
			struct error *error)
{
	const struct log_column *column = column_of(log, role, index);

	return csv_fail(&log->csv, error, "%s in column %d, \"%s\", %s", column_noun(role, index + 1).text,
			column->number, field_excerpt(field_at(log, column)).text, cause);
}

/* A value that overflows becomes INT64_MAX, which the callers treat as out of range. */
static int64_t convert(int64_t value, const struct column_unit *unit)
{
	if (__builtin_add_overflow(value, unit->offset * MICRO, &value) ||
	    __builtin_mul_overflow(value, unit->multiplier, &value))
		return INT64_MAX;
	return value / unit->divisor;
}

/* The whole and the fraction are scaled apart, so that only a result that is too large overflows. */
static int64_t apply_scale(int64_t value, int64_t scale)
{
	int64_t result;

	if (__builtin_mul_overflow(value / MICRO, scale, &result) ||
	    __builtin_add_overflow(result, value % MICRO * scale / MICRO, &result))
		return INT64_MAX;
	return result;
}

/* Recognises what loggers and spreadsheets write where they have no value. */
static bool is_missing(const struct csv_field *field)
{
	static const char *const words[] = { "",    "-",    "--",   "nan",  "-nan",    "na",
					     "n/a", "#n/a", "null", "none", "unknown", "unavailable" };

	for (size_t i = 0; !field->is_number && i < COUNT_OF(words); i++)
		if (field_is(field, words[i]))
			return true;
	return false;
}

/* Handles a field that is not a number with the usual decimal mark. The first mark in a log sets that. */
static bool check_decimal_mark(struct log_reader *log, enum column_role role, int index, struct error *error)
{
	const struct csv_field *field = field_at(log, column_of(log, role, index));

	if (field->length == 0)
		return field_error(log, role, index,
				   "is empty; fill it in, or start the row with # to leave it out", error);
	if (!field->is_number)
		return field_error(log, role, index,
				   "is not a number; write it with no unit and no thousands separator, or "
				   "start the row with # to leave it out",
				   error);
	if (log->decimal_mark)
		return field_error(log, role, index,
				   "mixes commas and points with the numbers before it; use one decimal mark "
				   "and no thousands separator",
				   error);
	log->decimal_mark = field->mark;
	return true;
}

static inline bool read_number(struct log_reader *log, enum column_role role, int index, int64_t *value,
			       struct error *error)
{
	const struct log_column *column = column_of(log, role, index);
	const struct csv_field *field = field_at(log, column);
	bool usual = field->is_number && (field->mark == log->decimal_mark || !field->mark);

	if (!usual && !check_decimal_mark(log, role, index, error))
		return false;
	bool scaled = column->unit && (column->unit->multiplier != 1 || column->unit->divisor != 1);
	*value = column->scale ? apply_scale(field->value, column->scale) : field->value;
	if (scaled && *value != INT64_MAX)
		*value = convert(*value, column->unit);
	return true;
}

static void count_row(struct row_counter *counter, int64_t line)
{
	if (counter->last_line == line)
		return;
	counter->last_line = line;
	if (counter->count < LISTED_LINES)
		counter->lines[counter->count] = line;
	counter->count++;
}

static bool read_date(struct log_reader *log, int64_t *time_us, struct error *error)
{
	const struct csv_field *day = log->has_day ? field_at(log, column_of(log, ROLE_DATE, 0)) : NULL;

	if (dates_elapsed(&log->dates, field_at(log, column_of(log, ROLE_TIME, 0)), day, time_us, error))
		return true;
	if (day)
		error_set(error, "%s. If it is an elapsed time, say --columns date=none", error->text);
	return field_error(log, ROLE_TIME, 0, error->text, error);
}

static bool read_time(struct log_reader *log, int64_t *time_us, struct error *error)
{
	if (!(log->in_dates ? read_date(log, time_us, error)
			    : read_number(log, ROLE_TIME, 0, time_us, error)))
		return false;
	if (!log->in_dates && (*time_us > TIME_MAX_US || *time_us < -TIME_MAX_US))
		return field_error(
			log, ROLE_TIME, 0,
			"is out of range; if it is in milliseconds, say so with --columns time_ms=COLUMN",
			error);
	if (log->info.rows == 0) {
		log->info.first_us = *time_us;
	} else if (*time_us < log->info.last_us) {
		error_set(error,
			  "runs backwards by %s s; sort the rows, split the log where its clock was set "
			  "back, or choose another column with --columns time_s=COLUMN",
			  decimal_format(log->info.last_us - *time_us, 6).text);
		return field_error(log, ROLE_TIME, 0, error->text, error);
	} else if (log->has_day && log->in_dates && *time_us - log->info.last_us >= DAY_US) {
		count_row(&log->info.day_jumps, log->csv.line_number);
	}
	log->info.last_us = *time_us;
	return true;
}

/* Before the first good row, cells that are all off by a factor of 1000 mean that the unit is wrong. */
static bool check_cell_unit(struct log_reader *log, int64_t lowest_uv, int64_t highest_uv,
			    struct error *error)
{
	const struct column_unit *unit = column_of(log, ROLE_CELL, 0)->unit;
	bool in_millivolts = unit && unit->divisor > 1;

	if (!in_millivolts && lowest_uv >= 500 * MICRO && highest_uv <= 6000 * MICRO)
		return field_error(log, ROLE_CELL, 0,
				   "looks like millivolts, not volts; if so, say --columns "
				   "cells_mv=FIRST-LAST or call the columns cell1_mv and so on",
				   error);
	if (in_millivolts && lowest_uv >= 500 && highest_uv <= 6000 && log->decimal_mark)
		return field_error(log, ROLE_CELL, 0,
				   "looks like volts, not millivolts; if so, say --columns "
				   "cells_v=FIRST-LAST, and if not, remove the thousands separators",
				   error);
	return true;
}

static void add_evidence(struct cell_evidence *seen, int64_t cell_uv)
{
	seen->plausible = is_cell_voltage((double)cell_uv);
	if (fabs((double)cell_uv) > fabs((double)seen->furthest_uv))
		seen->furthest_uv = cell_uv;
}

static bool read_cells(struct log_reader *log, struct reading *reading, bool *good, struct error *error)
{
	int64_t lowest_uv = INT64_MAX, highest_uv = INT64_MIN;
	bool has_zero = false, has_gap = false;

	for (int i = 0; i < reading->cell_count; i++) {
		int64_t cell_uv;

		if (is_missing(field_at(log, column_of(log, ROLE_CELL, i)))) {
			has_gap = true;
			continue;
		}
		if (!read_number(log, ROLE_CELL, i, &cell_uv, error))
			return false;
		lowest_uv = min64(lowest_uv, cell_uv);
		highest_uv = max64(highest_uv, cell_uv);
		has_zero |= cell_uv == 0;
		reading->cell_uv[i] = (int32_t)cell_uv;
		if (!log->seen[i].plausible)
			add_evidence(&log->seen[i], cell_uv);
	}
	if (has_gap) {
		*good = false;
		count_row(&log->info.missing_cells, log->csv.line_number);
		return true;
	}
	if (!log->has_good_row && !check_cell_unit(log, lowest_uv, highest_uv, error))
		return false;
	*good = highest_uv <= CELL_MAX_UV && lowest_uv >= -CELL_MAX_UV;
	log->has_good_row |= *good && !has_zero;
	if (!*good || has_zero)
		count_row(*good ? &log->info.zero_reads : &log->info.bad_reads, log->csv.line_number);
	if (*good && (lowest_uv < 0 || highest_uv > PLAUSIBLE_CELL_MAX_UV))
		count_row(&log->info.odd_cells, log->csv.line_number);
	return true;
}

/* A missing value means unknown, and is never read as 0. */
static bool is_gap(struct log_reader *log, const struct csv_field *field)
{
	const bool missing = is_missing(field);

	if (missing)
		count_row(&log->info.gaps, log->csv.line_number);
	return missing;
}

/* Gives the current the sign that a cycler's state names, such as "D", "CC DChg" or "Charge". */
static bool read_direction(struct log_reader *log, struct reading *reading, struct error *error)
{
	const struct csv_field *field = field_at(log, column_of(log, ROLE_DIRECTION, 0));
	const int64_t size_ua = max64(reading->current_ua, -reading->current_ua);

	if (field_is(field, "d") || field_has(field, "dis dch dsg"))
		reading->current_ua = -size_ua;
	else if (field_is(field, "c") || field_has(field, "charg chg"))
		reading->current_ua = size_ua;
	else if (size_ua > IDLE_UA && is_gap(log, field)) {
		reading->has_current = false;
		reading->current_ua = 0;
	} else if (size_ua > IDLE_UA && !field_is(field, "r") && !field_has(field, "rest idle"))
		return field_error(log, ROLE_DIRECTION, 0,
				   "gives the current no sign; write C, D or R, or charge, discharge or rest",
				   error);
	return true;
}

/*
 * A charge raises the cells' voltage and a discharge lowers it, unless the current eases. So the mean cell
 * is compared with the furthest that it has come since the current last eased or turned.
 */
static void check_sign(struct log_reader *log, const struct reading *reading)
{
	const int sign = (reading->current_ua > IDLE_UA) - (reading->current_ua < -IDLE_UA);
	int64_t mean_uv = 0;

	for (int i = 0; i < reading->cell_count; i++) {
		if (reading->cell_uv[i] <= 0)
			return; /* Such a cell has a note of its own. */
		mean_uv += reading->cell_uv[i];
	}
	mean_uv /= max64(reading->cell_count, 1);

	const int64_t against_uv = sign * (log->trend_uv - mean_uv);
	const bool steady =
		sign * log->trend_ua > IDLE_UA && sign * reading->current_ua * 10 >= sign * log->trend_ua * 9;
	if (steady && against_uv > 0 && against_uv <= AGAINST_CURRENT_UV)
		return;
	if (steady && against_uv > 0)
		count_row(&log->info.wrong_signs, log->csv.line_number);
	log->trend_ua = reading->current_ua;
	log->trend_uv = mean_uv;
}

static bool read_current(struct log_reader *log, struct reading *reading, struct error *error)
{
	/* Load and charger are inferred from the current. A log with no current column has neither. */
	reading->load = reading->charger = log->info.columns[ROLE_CURRENT] ? UNKNOWN : ABSENT;
	reading->current_ua = 0;
	reading->has_current = log->info.columns[ROLE_CURRENT] &&
			       !is_gap(log, field_at(log, column_of(log, ROLE_CURRENT, 0)));
	if (!reading->has_current)
		return true;
	if (!read_number(log, ROLE_CURRENT, 0, &reading->current_ua, error))
		return false;
	if (reading->current_ua > CURRENT_MAX_UA || reading->current_ua < -CURRENT_MAX_UA)
		return field_error(log, ROLE_CURRENT, 0,
				   "is beyond a million amperes; fix it, or leave it empty", error);
	if (log->discharge_positive)
		reading->current_ua = -reading->current_ua;
	if (log->info.columns[ROLE_DIRECTION] && !read_direction(log, reading, error))
		return false;
	if (!reading->has_current)
		return true;
	check_sign(log, reading);
	reading->load = presence_of(reading->current_ua < -IDLE_UA);
	reading->charger = presence_of(reading->current_ua > IDLE_UA);
	return true;
}

static bool read_sensor(struct log_reader *log, enum column_role role, int index, struct sensor *sensor,
			struct error *error)
{
	const struct csv_field *field = field_at(log, column_of(log, role, index));
	int64_t udegc;

	if (field->is_number) {
		if (!read_number(log, role, index, &udegc, error))
			return false;
		*sensor =
			(struct sensor){ SENSOR_OK, (int32_t)max64(-UDEGC_LIMIT, min64(udegc, UDEGC_LIMIT)) };
		if (udegc < SENSOR_MIN_UDEGC || udegc > SENSOR_MAX_UDEGC)
			count_row(&log->info.odd_temps, log->csv.line_number);
	} else if (is_gap(log, field)) {
		*sensor = (struct sensor){ SENSOR_UNKNOWN };
	} else if (field_is(field, "open") || field_is(field, "short")) {
		*sensor = (struct sensor){ field_is(field, "open") ? SENSOR_OPEN : SENSOR_SHORT };
	} else {
		return field_error(log, role, index,
				   "must be a number, open or short; leave it empty if it is not known",
				   error);
	}
	return true;
}

static bool read_flag(struct log_reader *log, enum column_role role, enum presence *flag, struct error *error)
{
	const struct csv_field *field = field_at(log, column_of(log, role, 0));

	if (field->is_number && (field->value == 0 || field->value == MICRO))
		*flag = presence_of(field->value != 0);
	else if (is_gap(log, field))
		*flag = UNKNOWN;
	else if (field_is(field, "true") || field_is(field, "false"))
		*flag = presence_of(field_is(field, "true"));
	else {
		error_set(error, "must be 0 or 1; if the column means something else, say --columns %s=none",
			  roles[role].key);
		return field_error(log, role, 0, error->text, error);
	}
	return true;
}

/* If a cell is missing or beyond 10 V, `good` is false, and the rest of the row is ignored. */
static bool read_row(struct log_reader *log, struct reading *reading, bool *good, struct error *error)
{
	const int *has = log->info.columns;

	if (!read_time(log, &reading->time_us, error) || !read_cells(log, reading, good, error))
		return false;
	log->info.rows++;
	if (!*good)
		return true;
	for (int i = 0; i < reading->sensor_count; i++)
		if (!read_sensor(log, ROLE_TEMP, i, &reading->sensors[i], error))
			return false;
	return read_current(log, reading, error) &&
	       (!has[ROLE_BOARD_TEMP] || read_sensor(log, ROLE_BOARD_TEMP, 0, &reading->board, error)) &&
	       (!has[ROLE_LOAD] || read_flag(log, ROLE_LOAD, &reading->load, error)) &&
	       (!has[ROLE_CHARGER] || read_flag(log, ROLE_CHARGER, &reading->charger, error)) &&
	       (!has[ROLE_LOCK] || read_flag(log, ROLE_LOCK, &reading->lock, error)) &&
	       (!has[ROLE_OPEN_WIRE] || read_flag(log, ROLE_OPEN_WIRE, &reading->open_wire, error));
}

/* Bad reads should be rare. If they are most of the log, the wrong columns were taken for cells. */
static bool check_bad_reads(const struct log_reader *log, struct error *error)
{
	const struct row_counter *bad = &log->info.bad_reads;

	if (!log->newest && log->info.missing_cells.count > 0)
		return error_set(error,
				 "%s:%" PRId64 ": a cell has no value here, and no row has all of them; give "
				 "only the cells in use with --columns cells_v=FIRST-LAST",
				 log->csv.name, log->info.missing_cells.lines[0]);
	return bad->count * 2 <= log->info.rows - log->info.missing_cells.count ||
	       error_set(error,
			 "%s:%" PRId64 ": a cell is beyond 10 V here, and in %" PRId64 " of the %" PRId64
			 " rows; give only cells with --columns cells_v=FIRST-LAST, or cells_mv= for "
			 "millivolts",
			 log->csv.name, bad->lines[0], bad->count, log->info.rows);
}

enum csv_step log_next(struct log_reader *log, const struct reading **reading, struct error *error)
{
	while (!log->ended) {
		/* log_open() has already read the first row. */
		enum csv_step step = log->info.rows ? layout_next(&log->layout, &log->csv, error) : STEP_ROW;
		struct reading *held = log->newest, *spare = &log->readings[held == log->readings];
		bool good;

		*reading = held;
		if (step == STEP_END) {
			log->ended = true;
			log->info.doubtful_cell = propose_cells(
				&log->info.mended_cells, &log->layout.columns.of[ROLE_CELL], log->seen);
			return check_bad_reads(log, error) ? STEP_ROW : STEP_FAILED;
		}
		if (step == STEP_FAILED || !read_row(log, spare, &good, error))
			return STEP_FAILED;
		if (!good)
			continue;
		log->newest = spare;
		if (held && held->time_us < spare->time_us)
			return STEP_ROW;
		if (held)
			count_row(&log->info.repeats, log->csv.line_number);
	}
	return STEP_END;
}

static bool choose_time_form(struct log_reader *log, struct error *error)
{
	const struct log_column *column = column_of(log, ROLE_TIME, 0);
	const struct csv_field *first = field_at(log, column);

	log->in_dates = !first->is_number;
	if (log->in_dates && column->scale)
		return field_error(log, ROLE_TIME, 0, "is not a number, so it takes no scale", error);
	/* A date column with a clock of its own does not complete the time, which is then an elapsed one. */
	log->has_day = log->layout.columns.of[ROLE_DATE].count &&
		       !field_has(field_at(log, column_of(log, ROLE_DATE, 0)), ":");
	dates_set_order(&log->dates, column->unit);

	/*
	 * Such a number could be a spreadsheet's day count for the years 1995 to 2064, or a time of day in
	 * seconds.
	 */
	if (first->is_number && !column->unit && first->value > 35000 * MICRO && first->value < 60000 * MICRO)
		return field_error(log, ROLE_TIME, 0,
				   "may be seconds or a spreadsheet's date; format the column as a date and "
				   "time, or say --columns time_s=COLUMN",
				   error);
	return true;
}

static void fill_info(struct log_reader *log)
{
	log->info.name = log->csv.name;
	log->info.position = &log->csv.position;
	for (enum column_role role = 0; role < ROLE_COUNT; role++) {
		const struct column_group *group = &log->layout.columns.of[role];
		bool needs_unit =
			roles[role].units->name && role != ROLE_CELL && !(role == ROLE_TIME && log->in_dates);

		log->info.columns[role] = group->count;
		if (group->count && needs_unit && !group->at[0].unit)
			warning_list_add(&log->info.warnings,
					 "Column %d has no unit, and is read as --columns %s=%d would.",
					 group->at[0].number, roles[role].key, group->at[0].number);
	}
	log->readings[0] = log->readings[1] = (struct reading){
		.cell_count = log->info.columns[ROLE_CELL],
		.sensor_count = log->info.columns[ROLE_TEMP],
		.lock = ABSENT,
		.open_wire = ABSENT,
	};
}

struct log_reader *log_open(const char *path, const char *mappings, bool discharge_positive,
			    struct error *error)
{
	struct log_reader *log = calloc(1, sizeof *log);

	if (!log) {
		error_set(error, "out of memory");
		return NULL;
	}
	if (!csv_open(&log->csv, path, error) ||
	    !layout_find(&log->layout, &log->csv, mappings, &log->info.warnings, error) ||
	    !choose_time_form(log, error)) {
		log_close(log);
		return NULL;
	}
	log->discharge_positive = discharge_positive;
	fill_info(log);
	return log;
}

void log_close(struct log_reader *log)
{
	if (log->csv.file)
		fclose(log->csv.file);
	sensor_rows_free(log->layout.sensor_rows);
	free(log);
}

const struct log_info *log_info(const struct log_reader *log)
{
	return &log->info;
}
