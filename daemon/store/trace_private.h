/* A table of numbers, packed by storing only what changes from row to row. docs/store.md has the format. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include "decimal.h"

#define TAPE_COLUMNS_MAX 64

/* Any other value is a number, in millionths of its column's unit. */
#define TAPE_UNKNOWN (INT64_C(1) << 60)
#define TAPE_OPEN (TAPE_UNKNOWN + 1)
#define TAPE_SHORT (TAPE_UNKNOWN + 2)

struct tape {
	char columns[512]; /* a CSV header; the first is the time since the trip */
	char *bytes;	   /* its own */
	size_t size;
};

/* Starts as all zeros. */
struct tape_row {
	int64_t values[TAPE_COLUMNS_MAX];
	size_t next; /* for reading */
};

void tape_write(FILE *out, const struct tape_row *before, const struct tape_row *row);

/* Moves on to the next row. False at the end. */
bool tape_read(const struct tape *tape, struct tape_row *row);

/* -1 if there is none of that name. */
int tape_column(const struct tape *tape, const char *name);

struct tape_line {
	char text[TAPE_COLUMNS_MAX * sizeof(struct decimal) + 1];
};

/* The row as a line of a log for `bmsd replay`, with start_us added to its time. */
struct tape_line tape_line(const struct tape *tape, const struct tape_row *row, int64_t start_us);
