/* A log file as a stream of readings, in constant memory. See docs/replay.md. */
#pragma once

#include "model/reading.h"
#include "model/warnings.h"
#include "replay/column_names.h"

#define TALLY_LINES 8

/* Rows of one kind, and the lines of the first few. */
struct row_tally {
	int64_t count, last_line;
	int64_t lines[TALLY_LINES];
};

/* What has been seen so far. */
struct log_facts {
	const char *name;
	const struct text_position *position;
	int columns[ROLE_COUNT]; /* how many hold each thing */
	int64_t rows, first_us, last_us;
	struct row_tally bad_reads;  /* skipped: a cell beyond 10 V */
	struct row_tally zero_reads; /* passed on: a cell at 0 V */
	struct row_tally gaps;	     /* passed on: an empty field */
	struct row_tally repeats;    /* passed on in place of the row before, which has the same time */
	struct warning_list warnings;
	bool simulated; /* they describe a run of `bmsd simulate`, which has no rows */
};

struct log;

/* `mappings` is the text of --columns, or NULL. Reads up to the first row. NULL on failure. */
struct log *log_open(const char *path, const char *mappings, bool discharge_positive, struct error *error);
void log_close(struct log *log);

/* Times only rise: of rows with the same time it gives the last. The reading lasts until the next call. */
enum step log_next(struct log *log, const struct reading **reading, struct error *error);

const struct log_facts *log_facts(const struct log *log);
