/* Finds the table in a log file: skips any title lines, and detects the separator, header and columns. */
#pragma once

#include "replay/columns_private.h"
#include "replay/sensor_rows_private.h"

#define TITLE_LINES_MAX 200

struct log_layout {
	char separator;
	int fields_min, fields_max; /* per row; empty fields at the end do not count towards the maximum */
	struct column_map columns;
	struct column_options mappings;
	/* The rows are NULL unless the log has a row for each sensor. The caller frees them. */
	struct sensor_rows *sensor_rows;
	struct sensor_columns sensor_columns;
	size_t header_length; /* 0 if there is none */
	char header[LINE_BYTES_MAX + 1];
};

/* The layout must be zeroed first. On success, the reader is at the first row of data, already split. */
bool layout_find(struct log_layout *layout, struct csv_reader *csv, const char *mappings,
		 struct warning_list *warnings, struct error *error);

/* Moves to the next row of data, and splits it into fields. */
enum csv_step layout_next(struct log_layout *layout, struct csv_reader *csv, struct error *error);
