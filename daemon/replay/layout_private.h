/* Finds the table in a log: past any title, its separator, its header and its columns. */
#pragma once

#include "replay/columns_private.h"

#define TITLE_LINES_MAX 200

struct log_layout {
	char separator;
	int fields_min, fields_max; /* of a row; empty ones at its end may go past the most */
	struct column_map columns;
	struct column_options mappings;
	size_t header_length; /* 0 if there is none */
	char header[LINE_BYTES_MAX + 1];
};

/* The layout must start as all zeros. Leaves the rows split, at the first row of data. */
bool layout_find(struct log_layout *layout, struct csv_reader *csv, const char *mappings,
		 struct warning_list *warnings, struct error *error);

/* Moves to the next row of data and splits it. */
enum csv_step layout_next(const struct log_layout *layout, struct csv_reader *csv, struct error *error);
