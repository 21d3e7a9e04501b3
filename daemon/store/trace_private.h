/*
 * A trace is the table of readings around a trip, packed by storing only what changes from row to row.
 * docs/store.md describes the format.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include "decimal.h"

#define TRACE_COLUMNS_MAX 64

/* Any other value is a number, in millionths of its column's unit. */
#define TRACE_UNKNOWN (INT64_C(1) << 60)
#define TRACE_OPEN (TRACE_UNKNOWN + 1)
#define TRACE_SHORT (TRACE_UNKNOWN + 2)

struct trace {
	char columns[512]; /* a CSV header; the first column is the time since the trip */
	char *bytes;	   /* the packed rows, owned by the trace */
	size_t size;
};

/* One unpacked row. Zero it before reading or writing the first. */
struct trace_row {
	int64_t values[TRACE_COLUMNS_MAX];
	size_t next; /* the offset of the next row, when reading */
};

/* Gives the trace a copy of these bytes, without freeing the old ones. Returns false if out of memory. */
bool trace_set_bytes(struct trace *trace, const void *bytes, size_t size);

void trace_write(FILE *out, const struct trace_row *before, const struct trace_row *row);

/* Unpacks the next row. Returns false at the end, or where the data is damaged. */
bool trace_read(const struct trace *trace, struct trace_row *row);

/* Returns the index of the column with this name, or -1. */
int trace_column(const struct trace *trace, const char *name);

struct trace_line {
	char text[TRACE_COLUMNS_MAX * sizeof(struct decimal) + 1];
};

/* Formats the row as a CSV line for `bmsd replay`, with start_us added to its time. */
struct trace_line trace_line(const struct trace *trace, const struct trace_row *row, int64_t start_us);
