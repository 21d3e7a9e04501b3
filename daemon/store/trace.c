/* Packs and unpacks traces. A row is a mask of the changed columns and their zigzag deltas, all in LEB128. */
#include "store/trace_private.h"

#include <stdlib.h>
#include <string.h>

bool trace_set_bytes(struct trace *trace, const void *bytes, size_t size)
{
	trace->bytes = malloc(size + 1);
	trace->size = size;
	if (trace->bytes && size)
		memcpy(trace->bytes, bytes, size);
	return trace->bytes;
}

static void write_varint(FILE *out, uint64_t number)
{
	for (; number >= 0x80; number >>= 7)
		fputc_unlocked((int)(number & 0x7f) | 0x80, out);
	fputc_unlocked((int)number, out);
}

static bool read_varint(const struct trace *trace, size_t *next, uint64_t *number)
{
	*number = 0;
	for (int shift = 0; shift < 64 && *next < trace->size; shift += 7) {
		unsigned char byte = (unsigned char)trace->bytes[(*next)++];

		*number |= (uint64_t)(byte & 0x7f) << shift;
		if (byte < 0x80)
			return true;
	}
	return false;
}

void trace_write(FILE *out, const struct trace_row *before, const struct trace_row *row)
{
	uint64_t changed = 0;

	for (int i = 0; i < TRACE_COLUMNS_MAX; i++)
		changed |= (uint64_t)(row->values[i] != before->values[i]) << i;
	write_varint(out, changed);
	for (int i = 0; i < TRACE_COLUMNS_MAX; i++) {
		uint64_t step = (uint64_t)row->values[i] - (uint64_t)before->values[i];

		if (step)
			write_varint(out, step << 1 ^ -(step >> 63));
	}
}

bool trace_read(const struct trace *trace, struct trace_row *row)
{
	uint64_t changed, step;

	if (!read_varint(trace, &row->next, &changed))
		return false;
	for (int i = 0; changed; i++, changed >>= 1) {
		if (!(changed & 1))
			continue;
		if (!read_varint(trace, &row->next, &step))
			return false;
		row->values[i] = (int64_t)((uint64_t)row->values[i] + (step >> 1 ^ -(step & 1)));
	}
	return row->values[0] > -TRACE_UNKNOWN && row->values[0] < TRACE_UNKNOWN;
}

int trace_column(const struct trace *trace, const char *name)
{
	const char *at = trace->columns;

	for (int column = 0; *at && column < TRACE_COLUMNS_MAX; column++) {
		size_t length = strcspn(at, ",");

		if (length == strlen(name) && memcmp(at, name, length) == 0)
			return column;
		at += length + (at[length] == ',');
	}
	return -1;
}

static struct decimal format_value(int64_t value)
{
	return value == TRACE_UNKNOWN ? (struct decimal){ "" }
	       : value == TRACE_OPEN  ? (struct decimal){ "open" }
	       : value == TRACE_SHORT ? (struct decimal){ "short" }
				      : decimal_format(value, 6);
}

struct trace_line trace_line(const struct trace *trace, const struct trace_row *row, int64_t start_us)
{
	struct trace_line line;
	char *end = decimal_put(line.text, start_us + row->values[0], 6);
	const char *name = trace->columns;

	for (int column = 1; column < TRACE_COLUMNS_MAX && (name = strchr(name, ',')); column++, name++)
		end = stpcpy(stpcpy(end, ","), format_value(row->values[column]).text);
	stpcpy(end, "\n");
	return line;
}
