/* Which column holds what: by --columns, and for the rest by the header. */
#pragma once

#include "model/reading.h"
#include "model/warnings.h"
#include "replay/column_names.h"

#define MAPPINGS_MAX 320

/* One KEY=VALUE of --columns. */
struct column_option {
	struct column_name key;
	struct csv_field value;
	int first, last; /* column numbers from 1; 0 if the value is a header or "none" */
};

struct column_options {
	int count;
	bool by_header; /* the header is needed to find some column */
	struct column_option at[MAPPINGS_MAX];
};

struct log_column {
	int number;    /* from 1 */
	int rank;      /* how clearly its header names it */
	int tied_with; /* another column that names it as clearly; 0 if none does */
	const struct column_unit *unit;
};

struct column_group {
	int count;
	struct log_column at[CELLS_MAX + 1];
};

struct column_map {
	struct column_group of[ROLE_COUNT];
	int last;	 /* the highest number in use */
	int header_hits; /* how much of what was looked for the header has */
};

enum match_result { MATCH_FOUND, MATCH_MISSING, MATCH_ERROR };

/* The text may be NULL, and must outlive the mappings. */
bool mappings_parse(struct column_options *mappings, const char *text, struct error *error);

/* MATCH_MISSING: the header, which may have no fields, is not this log's. The error has no place in it. */
enum match_result columns_match(struct column_map *columns, const struct column_options *mappings,
				const struct csv_field *header, int width, struct warning_list *warnings,
				struct error *error);

/* "cell 3", "the current" */
struct short_text column_noun(enum column_role role, int number);
