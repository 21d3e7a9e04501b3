/* A text file as lines and fields, read in place in one fixed buffer. */
#pragma once

#include <stdint.h>
#include <stdio.h>

#include "text.h"

#define LINE_BYTES_MAX 262144
#define COLUMNS_MAX 4096
#define READ_BYTES 65536

/* Without its quotes and the blanks around it. It lasts until the next line is read. */
struct field {
	const char *text;
	size_t length;
	bool is_number;
	char mark;     /* a number's decimal point or comma; 0 if it has none */
	int64_t value; /* in millionths */
};

struct rows {
	FILE *file;
	struct text_position position;
	char name[200];
	int64_t line_number, next_line_number;
	char *line, *line_end; /* the byte at line_end is always a line feed */
	char *filled;
	bool after_cr, ended;
	int count;
	struct field fields[COLUMNS_MAX];
	char buffer[LINE_BYTES_MAX + READ_BYTES + 2];
};

enum step { STEP_ROW, STEP_END, STEP_FAILED };
enum split { SPLIT_DONE, SPLIT_OPEN_QUOTE, SPLIT_STRAY_QUOTE, SPLIT_TOO_WIDE };

/* The rows must start as all zeros. */
bool rows_open(struct rows *rows, const char *path, struct error *error);

/* Moves to the next line that is not empty or a comment. */
enum step rows_next(struct rows *rows, struct error *error);

/* Fills the fields from a line that a line feed ends. The separator ' ' stands for any run of blanks. */
enum split rows_split(struct rows *rows, const char *line, const char *end, char separator);

/* Splits the current line, and the following ones with it while a quote is open. */
bool rows_split_record(struct rows *rows, char separator, struct error *error);

/* The number of fields, less the empty ones at the end. */
int rows_width(const struct rows *rows);

/* Like error_set(), with the file and the line before the text. */
__attribute__((format(printf, 3, 4))) bool rows_fail(const struct rows *rows, struct error *error,
						     const char *format, ...);

/* In any letter case. */
bool field_is(const struct field *field, const char *word);

struct excerpt {
	char text[64];
};

struct excerpt field_shown(const struct field *field);
