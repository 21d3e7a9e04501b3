/* Which column holds what: by --columns, and for the rest by the header. */
#pragma once

#include "model/reading.h"
#include "model/warnings.h"
#include "replay/column_names.h"

#define MAPPINGS_MAX 320

/* One KEY=VALUE of --columns. */
struct mapping {
	struct name key;
	struct field value;
	int first, last; /* column numbers from 1; 0 if the value is a header or "none" */
};

struct mappings {
	int count;
	bool by_header; /* the header is needed to find some column */
	struct mapping at[MAPPINGS_MAX];
};

struct column {
	int number; /* from 1 */
	int rank;   /* how clearly its header names it */
	int rival;  /* another column that names it as clearly; 0 if none does */
	const struct unit *unit;
};

struct group {
	int count;
	struct column at[CELLS_MAX + 1];
};

struct columns {
	struct group of[ROLE_COUNT];
	int last;  /* the highest number in use */
	int clues; /* how much of what was looked for the header has */
};

enum match { MATCH_FOUND, MATCH_LACKING, MATCH_WRONG };

/* The text may be NULL, and must outlive the mappings. */
bool mappings_parse(struct mappings *mappings, const char *text, struct error *error);

/* MATCH_LACKING: the header, which may have no fields, is not this log's. The error has no place in it. */
enum match columns_match(struct columns *columns, const struct mappings *mappings, const struct field *header,
			 int width, struct warning_list *warnings, struct error *error);

/* "cell 3", "the current" */
struct excerpt column_noun(enum role role, int number);
