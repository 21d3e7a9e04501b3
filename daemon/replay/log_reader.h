/* A log file as a stream of readings, in constant memory. See docs/replay.md. */
#pragma once

#include "model/reading.h"
#include "model/warnings.h"
#include "replay/column_names.h"

#define LISTED_LINES 8

/* Rows of one kind, and the lines of the first few. */
struct row_counter {
	int64_t count, last_line;
	int64_t lines[LISTED_LINES];
};

/* What has been seen so far. */
struct log_info {
	const char *name;
	const struct text_position *position;
	int columns[ROLE_COUNT]; /* how many hold each thing */
	int64_t rows, first_us, last_us;
	struct row_counter bad_reads;  /* skipped: a cell beyond 10 V */
	struct row_counter zero_reads; /* passed on: a cell at 0 V */
	struct row_counter gaps;       /* passed on: an empty field */
	struct row_counter repeats;    /* passed on in place of the row before, which has the same time */
	struct warning_list warnings;
	bool simulated; /* they describe a run of `bmsd simulate`, which has no rows */
};

struct log_reader;

/* `mappings` is the text of --columns, or NULL. Reads up to the first row. NULL on failure. */
struct log_reader *log_open(const char *path, const char *mappings, bool discharge_positive,
			    struct error *error);
void log_close(struct log_reader *log);

/* Times only rise: of rows with the same time it gives the last. The reading lasts until the next call. */
enum csv_step log_next(struct log_reader *log, const struct reading **reading, struct error *error);

const struct log_info *log_info(const struct log_reader *log);
