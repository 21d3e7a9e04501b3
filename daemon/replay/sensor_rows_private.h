/*
 * Turns a log with a row for each sensor, as Home Assistant and InfluxDB export, into a table. Its first
 * column is the time, and the sensors follow in the order in which they first appear.
 */
#pragma once

#include "model/warnings.h"
#include "replay/column_names.h"

#define NAME_PARTS 24

/* Where such a log keeps each thing. The columns count from 1, and 0 means that there is none. */
struct sensor_columns {
	int time, value, unit, measurement, cell;
	int part_count, parts[NAME_PARTS]; /* those of the name, in order */
	bool has_others;		   /* some column is none of these */
};

struct sensor_rows;

/* Returns false unless the header is that of such a log. */
bool sensor_columns_find(struct sensor_columns *columns, const struct csv_field *header, int width);

/* Returns NULL on failure. */
struct sensor_rows *sensor_rows_new(struct error *error);
void sensor_rows_free(struct sensor_rows *rows);

/* Gives the unit that --columns names for the time, or NULL, before any row is added. */
void sensor_rows_set_time_unit(struct sensor_rows *rows, const struct column_unit *unit);

/* Takes the reader's current row, which must be as wide as the header. */
bool sensor_rows_add(struct sensor_rows *rows, const struct sensor_columns *columns,
		     const struct csv_reader *csv, struct error *error);

/* Ends the adding, and puts the table's header into the reader's fields. */
bool sensor_rows_header(struct sensor_rows *rows, struct csv_reader *csv, struct warning_list *warnings,
			struct error *error);

/* Puts the table's next row into the reader's fields. A sensor keeps its value until it gives another. */
enum csv_step sensor_rows_next(struct sensor_rows *rows, struct csv_reader *csv, struct error *error);
