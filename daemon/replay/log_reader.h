/*
 * Reads a log file as a stream of readings, in constant memory. See docs/replay.md. The layers below it are
 * csv.c for lines and fields, layout.c to find the table, and columns.c for the meaning of each column.
 */
#pragma once

#include "model/reading.h"
#include "model/warnings.h"
#include "replay/column_names.h"

#define LISTED_LINES 8

/* Counts the rows of one kind, and keeps the line numbers of the first few. */
struct row_counter {
	int64_t count, last_line;
	int64_t lines[LISTED_LINES];
};

/* What is known about the log so far. `bmsd simulate` fills one in too, to share the same outputs. */
struct log_info {
	const char *name;
	const struct text_position *position;
	int columns[ROLE_COUNT]; /* the number of columns of each role */
	int64_t rows, first_us, last_us;
	struct row_counter bad_reads;	  /* skipped: a cell beyond 10 V */
	struct row_counter zero_reads;	  /* used, but a cell is at 0 V */
	struct row_counter gaps;	  /* used, but a value is missing */
	struct row_counter missing_cells; /* skipped: a cell's value is missing */
	struct row_counter odd_cells;	  /* used, but a cell is below 0 V or above 5 V */
	struct row_counter odd_temps;	  /* used, but a temperature is beyond a thermistor's range */
	struct row_counter day_jumps;	  /* used, but a column of dates has added a day or more */
	struct row_counter wrong_signs;	  /* used, but the voltage has moved against the current */
	struct row_counter repeats;	  /* used instead of the previous row, which has the same time */
	int doubtful_cell;		  /* at the end, the first that never had a cell's voltage, or 0 */
	struct map_text mended_cells;	  /* a map that mends or drops such cells */
	struct warning_list warnings;
	bool simulated; /* this describes a simulation, which has no rows */
};

struct log_reader;

static inline const char *plural(int64_t count)
{
	return count == 1 ? "" : "s";
}

/*
 * Opens a log and reads up to its first row. `mappings` is the argument of --columns, or NULL. Returns NULL
 * on failure.
 */
struct log_reader *log_open(const char *path, const char *mappings, bool discharge_positive,
			    struct error *error);
void log_close(struct log_reader *log);

/*
 * Returns the next reading, which is valid until the next call. Times strictly increase: of several rows with
 * the same time, only the last is returned.
 */
enum csv_step log_next(struct log_reader *log, const struct reading **reading, struct error *error);

const struct log_info *log_info(const struct log_reader *log);
