/*
 * The sensors are known only at the end of the log, which may come from a pipe. So the rows first go to a
 * temporary file. They form runs in time order, which are then merged in constant memory.
 */
#include "replay/sensor_rows_private.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "replay/dates_private.h"
#include "text.h"
#include "units.h"

#define NAMES_MAX 1024
#define NAME_BYTES 256
#define RUNS_MAX 1024
#define RECORDS_PER_READ 32

struct record {
	int64_t time_us, line, value;
	int32_t sensor;
	bool is_number;
	char mark;
	char text[18];
};

/* The records from `next` up to `end` are still to be merged. */
struct run {
	int64_t next, end;
	int used; /* how much of the buffer has been merged */
	struct record buffer[RECORDS_PER_READ];
};

struct named_sensor {
	char name[NAME_BYTES];
	int64_t last_us;
	struct record held;
};

struct sensor_rows {
	struct date_parser dates;
	FILE *file;
	bool in_dates, has_time_unit;
	int sensor_count, run_count;
	int64_t count, last_us, earliest_us, repeat_line;
	struct named_sensor sensors[NAMES_MAX];
	struct run runs[RUNS_MAX];
};

static int find_column(const struct csv_field *header, int width, const char *name)
{
	for (int i = 0; i < width; i++)
		if (field_is(&header[i], name))
			return i + 1;
	return 0;
}

static int find_first(const struct csv_field *header, int width, const char *const *names)
{
	int column = 0;

	for (; *names && !column; names++)
		column = find_column(header, width, *names);
	return column;
}

#define NAMES(...) ((const char *const[]){ __VA_ARGS__, NULL })

static void add_part(struct sensor_columns *columns, int column)
{
	if (column && columns->part_count < NAME_PARTS)
		columns->parts[columns->part_count++] = column;
}

bool sensor_columns_find(struct sensor_columns *columns, const struct csv_field *header, int width)
{
	const char *const *parts =
		NAMES("_measurement", "name", "topic", "entity_id", "sensor", "_field", "cell");

	*columns = (struct sensor_columns){ .value = find_first(header, width,
								NAMES("_value", "value", "state")) };
	if (!columns->value)
		return false;
	columns->time = find_first(header, width,
				   NAMES("last_changed", "last_updated", "_time", "time", "timestamp"));
	columns->unit = find_first(header, width, NAMES("unit_of_measurement", "unit"));
	columns->measurement = find_first(header, width, NAMES("_measurement", "name"));
	columns->cell = find_column(header, width, "cell");

	/*
	 * In InfluxDB's CSV, each column that is not InfluxDB's own is a tag, and may be all that tells two
	 * sensors apart. These come first, since the end of a name says what is measured.
	 */
	const bool has_tags = field_is(&header[columns->value - 1], "_value");
	for (int column = 1; column <= width; column++) {
		const struct csv_field *field = &header[column - 1];

		if (column == columns->time || column == columns->value || column == columns->unit ||
		    find_first(field, 1, parts) ||
		    find_first(field, 1, NAMES("", "result", "table", "_start", "_stop", "last_updated")))
			continue;
		if (has_tags)
			add_part(columns, column);
		columns->has_others = !has_tags;
	}
	for (; *parts; parts++)
		add_part(columns, find_column(header, width, *parts));
	return columns->part_count && columns->time;
}

/* The default is not /tmp, which many systems keep in memory. */
static const char *temporary_folder(void)
{
	const char *folder = getenv("TMPDIR");

	return folder && *folder ? folder : "/var/tmp";
}

static bool file_error(struct error *error)
{
	return error_set(error, "cannot keep the log's rows in %s: %s; name another folder in TMPDIR",
			 temporary_folder(), strerror(errno));
}

static FILE *open_temporary(void)
{
	char path[PATH_MAX];

	snprintf(path, sizeof path, "%s/bmsd-XXXXXX", temporary_folder());
	const int fd = mkostemp(path, O_CLOEXEC);
	FILE *file = fd >= 0 && unlink(path) == 0 ? fdopen(fd, "w+") : NULL;

	if (fd >= 0 && !file)
		close(fd);
	return file;
}

struct sensor_rows *sensor_rows_new(struct error *error)
{
	struct sensor_rows *rows = calloc(1, sizeof *rows);

	if (rows)
		rows->file = open_temporary();
	if (!rows || !rows->file) {
		file_error(error);
		free(rows);
		return NULL;
	}
	rows->earliest_us = INT64_MAX;
	return rows;
}

void sensor_rows_free(struct sensor_rows *rows)
{
	if (rows)
		fclose(rows->file);
	free(rows);
}

void sensor_rows_set_time_unit(struct sensor_rows *rows, const struct column_unit *unit)
{
	rows->has_time_unit = unit != NULL;
	dates_set_order(&rows->dates, unit);
}

static bool is_unit(const struct csv_field *field)
{
	return unit_parse(field, ROLE_CELL) || unit_parse(field, ROLE_CURRENT) ||
	       unit_parse(field, ROLE_TEMP);
}

/*
 * Joins the parts of the name, and ends it with the unit, as a header would. Home Assistant gives InfluxDB
 * the unit as the measurement, and calls the field "value", which says nothing. A cell's number needs its
 * noun.
 */
static void join_name(const struct sensor_columns *columns, const struct csv_reader *csv,
		      char name[NAME_BYTES])
{
	const struct csv_field *unit = columns->unit ? &csv->fields[columns->unit - 1] : NULL;

	for (const int *column = columns->parts; column < columns->parts + columns->part_count; column++) {
		const struct csv_field *part = &csv->fields[*column - 1];

		if (*column == columns->measurement && is_unit(part))
			unit = part;
		else if (part->length > 0 && !field_is(part, "value"))
			text_append(name, NAME_BYTES, ".", "%s%.*s", *column == columns->cell ? "cell_" : "",
				    (int)part->length, part->text);
	}
	if (unit && unit->length > 0)
		text_append(name, NAME_BYTES, " ", "(%.*s)", (int)unit->length, unit->text);
}

/* Returns NULL if the sensor is new and there is no room for it. */
static struct named_sensor *find_sensor(struct sensor_rows *rows, const struct sensor_columns *columns,
					const struct csv_reader *csv)
{
	char name[NAME_BYTES] = "";

	join_name(columns, csv, name);
	for (int i = rows->sensor_count - 1; i >= 0; i--)
		if (strcmp(rows->sensors[i].name, name) == 0)
			return &rows->sensors[i];
	if (rows->sensor_count == NAMES_MAX)
		return NULL;

	struct named_sensor *sensor = &rows->sensors[rows->sensor_count++];
	memcpy(sensor->name, name, NAME_BYTES);
	sensor->last_us = INT64_MIN;
	return sensor;
}

bool sensor_rows_add(struct sensor_rows *rows, const struct sensor_columns *columns,
		     const struct csv_reader *csv, struct error *error)
{
	const struct csv_field *time = &csv->fields[columns->time - 1];
	const struct csv_field *value = &csv->fields[columns->value - 1];
	struct named_sensor *sensor = find_sensor(rows, columns, csv);
	struct record record = {
		time->value, csv->line_number, value->value, 0, value->is_number, value->mark
	};

	if (rows->count == 0)
		rows->in_dates = !time->is_number || (!rows->has_time_unit && dates_is_unix_time(time));
	if (!rows->in_dates && !time->is_number)
		return csv_fail(csv, error, "the time, \"%s\", is not a number like those before it",
				field_excerpt(time).text);
	if (rows->in_dates && !dates_elapsed(&rows->dates, time, NULL, &record.time_us, error))
		return csv_fail(csv, error, "the time, \"%s\", %s", field_excerpt(time).text, error->text);
	if (!sensor)
		return csv_fail(csv, error, "the log has more than the limit of %d sensors; export fewer",
				NAMES_MAX);
	if (record.time_us < sensor->last_us)
		return csv_fail(
			csv, error,
			"this sensor's time runs backwards; export one pack, with the oldest rows first");
	if (record.time_us == sensor->last_us && !rows->repeat_line)
		rows->repeat_line = csv->line_number;
	if (rows->count == 0 || record.time_us < rows->last_us) {
		if (rows->run_count == RUNS_MAX)
			return csv_fail(
				csv, error,
				"the time has gone back %d times, which is the limit; sort the rows by "
				"time or by sensor",
				RUNS_MAX);
		rows->runs[rows->run_count++].next = rows->count;
	}
	rows->runs[rows->run_count - 1].end = ++rows->count;
	rows->last_us = sensor->last_us = record.time_us;
	rows->earliest_us = min64(rows->earliest_us, record.time_us);
	record.sensor = (int32_t)(sensor - rows->sensors);
	memcpy(record.text, value->text, (size_t)min64((int64_t)value->length, sizeof record.text - 1));
	return fwrite(&record, sizeof record, 1, rows->file) == 1 || file_error(error);
}

static bool refill(const struct sensor_rows *rows, struct run *run, struct error *error)
{
	const int64_t record_bytes = sizeof(struct record);
	const ssize_t size = (ssize_t)(min64(run->end - run->next, RECORDS_PER_READ) * record_bytes);

	run->used = 0;
	return pread(fileno(rows->file), run->buffer, size, run->next * record_bytes) == size ||
	       file_error(error);
}

static struct csv_field text_field(const char *text)
{
	return (struct csv_field){ .text = text, .length = strlen(text) };
}

bool sensor_rows_header(struct sensor_rows *rows, struct csv_reader *csv, struct warning_list *warnings,
			struct error *error)
{
	if (fflush(rows->file) != 0)
		return file_error(error);
	for (int i = 0; i < rows->run_count; i++)
		if (!refill(rows, &rows->runs[i], error))
			return false;
	if (rows->repeat_line)
		warning_list_add(warnings,
				 "A sensor has two values at one time, first in line %" PRId64
				 ". The later is used, so check that the log has only one pack.",
				 rows->repeat_line);
	csv->count = 1 + rows->sensor_count;
	csv->fields[0] = text_field("time_s");
	for (int i = 0; i < rows->sensor_count; i++)
		csv->fields[1 + i] = text_field(rows->sensors[i].name);
	return true;
}

static const struct record *head(const struct run *run)
{
	return &run->buffer[run->used];
}

/* Returns NULL if every run has ended. */
static struct run *earliest_run(struct sensor_rows *rows)
{
	struct run *earliest = NULL;

	for (struct run *run = rows->runs; run < rows->runs + rows->run_count; run++)
		if (run->next < run->end && (!earliest || head(run)->time_us < head(earliest)->time_us))
			earliest = run;
	return earliest;
}

enum csv_step sensor_rows_next(struct sensor_rows *rows, struct csv_reader *csv, struct error *error)
{
	struct run *run = earliest_run(rows);

	if (!run)
		return STEP_END;

	const int64_t time_us = head(run)->time_us;
	csv->line_number = head(run)->line;
	for (; run && head(run)->time_us == time_us; run = earliest_run(rows)) {
		rows->sensors[head(run)->sensor].held = *head(run);
		run->next++;
		if (++run->used == RECORDS_PER_READ && !refill(rows, run, error))
			return STEP_FAILED;
	}
	csv->fields[0] = (struct csv_field){ .text = "",
					     .is_number = true,
					     .value = time_us - (rows->in_dates ? rows->earliest_us : 0) };
	for (int i = 0; i < rows->sensor_count; i++) {
		const struct record *held = &rows->sensors[i].held;

		csv->fields[1 + i] = (struct csv_field){ held->text, strlen(held->text), held->is_number,
							 held->mark, held->value };
	}
	return STEP_ROW;
}
