/*
 * Table-driven options. They are read from a libconfig file and from KEY=VALUE arguments, and the same table
 * is written out as a sample config and a manual. The daemon and the bridge each have a table.
 */
#pragma once

#include <stdint.h>
#include <stdio.h>

#include "error.h"

#define KEY_SIZE 64
#define OPTIONS_MAX 416
#define FREE_OPTIONS_MAX 64
#define UNNAMED_OPTIONS_MAX 64

/*
 * Use this as a row's offset if only options_copy() reads the value, so that it needs no member of its own.
 */
#define NO_OFFSET SIZE_MAX

enum option_type {
	OPTION_NUMBER,	/* from min to max; held in millionths */
	OPTION_WHOLE,	/* from min to max */
	OPTION_BOOLEAN, /* 0 or 1 */
	OPTION_CHOICE,	/* the index of the word */
	OPTION_LIST,	/* rising whole numbers from min to max; bit 0 stands for min */
	OPTION_CURVE,	/* rising numbers from min to max; held as their count, and read by curve_point() */
	OPTION_TEXT,	/* printable, of up to max bytes */
	OPTION_LABEL,	/* text that is only displayed, so bad characters are replaced and not rejected */
};

struct option_row {
	const char *name;
	size_t offset; /* of its struct option_value, from the start of the section's member */
	double min, max;
	const char *const *choices; /* a NULL entry is an index that cannot be chosen */
	int choice_count;
	enum option_type type;
	const char *sample; /* the default, or else an example */
	const char *help;
	uint32_t members; /* a bit for each member of the section that has it; 0: all */
	bool is_default;
	bool needs_restart;

	/* Where options_copy() puts the value. A size of 0 leaves that to the program. */
	size_t target_offset, target_size;
	int64_t divisor; /* from the unit that the value is held in to that of the target; 0 stands for 1 */
};

/*
 * A group of rows, which is one section of the manual. A section with members repeats its rows for each
 * member, as PREFIX.MEMBER.NAME, and stores the values in an array of structs.
 */
struct option_section {
	const char *title, *help;
	const struct option_row *rows;
	size_t row_count;
	const char *prefix, *placeholder; /* "limits." and "FAULT" */
	const char *(*member_name)(int member);
	int member_count;
	size_t offset, stride;
	const char *(*member_help)(int member); /* NULL if the manual only lists their names */
};

struct option_table {
	const struct option_section *sections;
	size_t section_count;
	const char *free_group, *free_help; /* a group whose keys are kept as text, and checked elsewhere */
};

struct option_value {
	const struct option_row *row;
	char key[KEY_SIZE];
	bool given;
	const char *path, *argument; /* its source: an argument, or else a line of the file */
	int line;
	int64_t number;
	char text[512];
};

struct options {
	const struct option_table *table;
	const char *path;
	size_t count, free_count, unnamed_count;
	struct option_value *values[OPTIONS_MAX]; /* in the table's order */
	struct option_value free_values[FREE_OPTIONS_MAX], unnamed_values[UNNAMED_OPTIONS_MAX];
};

struct config_source {
	const char *path;	      /* NULL: no file */
	const char *const *overrides; /* KEY=VALUE, which win over the file */
	size_t override_count;
	const char *text; /* If it is not NULL, it stands for the file, and the path is only for messages. */
};

/* Runs the three steps below: it applies the defaults, then the file, then the overrides. */
bool options_load(struct options *options, const struct option_table *table, void *storage,
		  const struct config_source *source, struct error *error);

/* Gives each value in `storage`, which starts as all zeros, its key and default. `path` may be NULL. */
void options_init(struct options *options, const struct option_table *table, void *storage, const char *path);

/* Reads `contents` or, if that is NULL, the file if there is one. Never exits, and opens no other file. */
bool options_read(struct options *options, const char *contents, struct error *error);

/* Takes KEY=VALUE, which wins over what came before. The argument must outlive the options. */
bool options_override(struct options *options, const char *argument, struct error *error);

/* Copies each value whose row has a target into that member of the struct at `target`. */
void options_copy(const struct options *options, void *target);

/*
 * Returns the value of a key or, for a group, the first of its values that was given. NULL if there is none.
 */
const struct option_value *options_find(const struct options *options, const char *key);

/* Like error_set(), but the message starts with the value's source and key. */
__attribute__((format(printf, 3, 4))) bool option_error(struct error *error, const struct option_value *value,
							const char *format, ...);

/* Returns one point of an OPTION_CURVE, in millionths. */
int64_t curve_point(const struct option_value *value, int index);

/* Returns true if the value was given. Otherwise the error says how to give it. */
bool option_require(const struct option_value *value, struct error *error);

/* Writes a config file that has every option, commented out. */
void options_write_sample(const struct options *options, FILE *out);

/* Writes the manual's list of options, in scdoc format. */
void options_write_manual(const struct option_table *table, FILE *out);
