/* The CSV tokenizer. It accepts any line ending, quoted fields, comments, and decimal commas. */
#include "replay/csv.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "decimal.h"
#include "units.h"

#define NO_BREAK_SPACE "\xc2\xa0"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define MINUS_SIGN "\xe2\x88\x92"

bool csv_open(struct csv_reader *csv, const char *path, struct error *error)
{
	const char *name = strcmp(path, "-") == 0 ? "standard input" : path;

	text_printable(csv->name, sizeof csv->name, name, strlen(name));
	csv->line = csv->line_end = csv->buffer;
	csv->filled = csv->buffer + 1;
	csv->next_line_number = 1;
	csv->file = text_open_tracked(path, &csv->position, error);
	return csv->file != NULL;
}

bool csv_fail(const struct csv_reader *csv, struct error *error, const char *format, ...)
{
	struct error cause;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause.text, sizeof cause.text, format, arguments);
	va_end(arguments);
	return error_set(error, "%s:%" PRId64 ": %s", csv->name, csv->line_number, cause.text);
}

/* Turns CR LF and a lone CR into LF, and returns the new end. */
static char *unify_line_ends(struct csv_reader *csv, char *from, char *end)
{
	char *to = from;

	while (from < end) {
		from += csv->after_cr && *from == '\n';
		char *cr = memchr(from, '\r', end - from);
		size_t size = (cr ? cr : end) - from;

		if (to != from)
			memmove(to, from, size);
		to += size;
		from += size;
		csv->after_cr = cr != NULL;
		if (cr) {
			*to++ = '\n';
			from++;
		}
	}
	return to;
}

/* Moves the current line to the start of the buffer, and reads more data after it. */
static bool refill(struct csv_reader *csv, struct error *error)
{
	size_t kept = csv->filled - csv->line;

	csv->line = memmove(csv->buffer, csv->line, kept);
	char *fresh = csv->buffer + kept;
	size_t got = fread(fresh, 1, READ_BYTES, csv->file);
	if (got == 0 && ferror(csv->file))
		return csv_fail(csv, error, "cannot read further: %s",
				errno == EILSEQ ? "the UTF-16 text is damaged; save the log again as UTF-8"
						: strerror(errno));
	/*
	 * If some text was read before an error, use it first. The error recurs, and is then reported at the
	 * right line.
	 */
	clearerr(csv->file);
	csv->filled = unify_line_ends(csv, fresh, fresh + got);
	csv->ended = got == 0;
	if (csv->ended && kept > 0 && fresh[-1] != '\n')
		*csv->filled++ = '\n';
	return true;
}

/* Finds the end of the current line, searching from `skipped` bytes into it. */
static enum csv_step find_line_end(struct csv_reader *csv, size_t skipped, struct error *error)
{
	for (;;) {
		char *end = memchr(csv->line + skipped, '\n', csv->filled - csv->line - skipped);

		skipped = (end ? end : csv->filled) - csv->line;
		if (skipped > LINE_BYTES_MAX) {
			csv_fail(csv, error,
				 "the line is longer than the limit of %d bytes; check that this is a "
				 "text log and that its quotes are closed",
				 LINE_BYTES_MAX);
			return STEP_FAILED;
		}
		if (end) {
			csv->line_end = end;
			csv->next_line_number++;
			return STEP_ROW;
		}
		if (csv->ended)
			return STEP_END;
		if (!refill(csv, error))
			return STEP_FAILED;
	}
}

static bool is_blank(char c)
{
	return c == ' ' || c == '\t';
}

static bool has_prefix(const char *text, const char *end, const char *prefix)
{
	return (size_t)(end - text) >= strlen(prefix) && memcmp(text, prefix, strlen(prefix)) == 0;
}

/*
 * A comment starts with #. Spreadsheets complicate that in two ways: they quote a comment that contains the
 * separator, and their error values such as #N/A are data. InfluxDB's annotations are comments even in
 * quotes.
 */
static bool is_comment(const char *text, const char *end)
{
	static const char *const errors[] = { "#DIV/0!", "#N/A",  "#NAME?", "#NULL!",
					      "#NUM!",	 "#REF!", "#VALUE!" };

	if (*text != '#')
		return *text == '"' &&
		       (has_prefix(text, end, "\"# ") || has_prefix(text, end, "\"#group\"") ||
			has_prefix(text, end, "\"#datatype\"") || has_prefix(text, end, "\"#default\""));
	for (size_t i = 0; i < COUNT_OF(errors); i++)
		if (has_prefix(text, end, errors[i]))
			return false;
	return true;
}

enum csv_step csv_next(struct csv_reader *csv, struct error *error)
{
	for (;;) {
		csv->line = csv->line_end + 1;
		csv->line_number = csv->next_line_number;

		enum csv_step step = find_line_end(csv, 0, error);
		if (step != STEP_ROW)
			return step;
		/* Logs that were concatenated can have a byte-order mark at the start of any line. */
		if (has_prefix(csv->line, csv->line_end, BYTE_ORDER_MARK))
			csv->line += strlen(BYTE_ORDER_MARK);

		const char *first = csv->line;
		while (is_blank(*first))
			first++;
		if (*first != '\n' && !is_comment(first, csv->line_end))
			return STEP_ROW;
	}
}

static void parse_number(struct csv_field *field)
{
	const char *at = field->text, *end = at + field->length;
	char plain[64];
	size_t length = 0;

	if (has_prefix(at, end, MINUS_SIGN)) {
		at += strlen(MINUS_SIGN);
		plain[length++] = '-';
	}
	for (; at < end && length < sizeof plain; at++) {
		if (*at == '.' || *at == ',')
			field->mark = *at;
		plain[length++] = *at == ',' ? '.' : *at;
	}
	field->is_number = at == end && decimal_parse(plain, length, &field->value);
}

static struct csv_field make_field(const char *text, const char *end)
{
	while (text < end && (is_blank(*text) || has_prefix(text, end, NO_BREAK_SPACE)))
		text += is_blank(*text) ? 1 : 2;
	while (text < end &&
	       (is_blank(end[-1]) || (end - text > 1 && has_prefix(end - 2, end, NO_BREAK_SPACE))))
		end -= is_blank(end[-1]) ? 1 : 2;

	struct csv_field field = { .text = text, .length = end - text };
	parse_number(&field);
	return field;
}

static const char *take_digits(const char *at, uint64_t *value)
{
	for (unsigned digit; (digit = (unsigned char)*at - '0') <= 9; at++)
		*value = *value * 10 + digit;
	return at;
}

/*
 * The fast path. Nearly every field is a short plain number, which is parsed in the same pass that finds its
 * end.
 */
static bool take_plain_number(const char **cursor, char separator, struct csv_field *field)
{
	static const int32_t scales[] = { 1000000, 100000, 10000, 1000, 100, 10, 1 };
	const char *digits = *cursor + (**cursor == '-');
	uint64_t value = 0;
	const char *at = take_digits(digits, &value);
	size_t whole = at - digits, places = 0;

	field->mark = 0;
	if (*at == '.' || (*at == ',' && separator != ',')) {
		const char *fraction = at + 1;

		field->mark = *at;
		at = take_digits(fraction, &value);
		places = at - fraction;
	}
	if ((*at != separator && *at != '\n') || whole == 0 || whole > 12 || places > 6)
		return false;
	field->text = *cursor;
	field->length = at - *cursor;
	field->is_number = true;
	field->value = (int64_t)value * (digits == *cursor ? scales[places] : -scales[places]);
	*cursor = at;
	return true;
}

static const char *skip_blanks(const char *at, char separator)
{
	while (*at == ' ' || (*at == '\t' && separator != '\t'))
		at++;
	return at;
}

static bool ends_field(char c, char separator)
{
	return c == separator || c == '\n' || (c == '\t' && separator == ' ');
}

static enum split_result take_text(const char **cursor, const char *end, char separator,
				   struct csv_field *field)
{
	const char *text = *cursor, *at = text;

	if (*text != '"') {
		while (!ends_field(*at, separator))
			at++;
		*field = make_field(text, at);
		*cursor = at;
		return SPLIT_DONE;
	}
	do {
		at = memchr(at + 1, '"', end - at - 1);
		if (!at)
			return SPLIT_OPEN_QUOTE;
	} while (*++at == '"');
	*field = make_field(text + 1, at - 1);
	*cursor = separator == ' ' ? at : skip_blanks(at, separator);
	return ends_field(**cursor, separator) ? SPLIT_DONE : SPLIT_STRAY_QUOTE;
}

enum split_result csv_split(struct csv_reader *csv, const char *line, const char *end, char separator)
{
	const char *at = line;

	for (int count = 0; count < COLUMNS_MAX; at++) {
		struct csv_field *field = &csv->fields[count++];

		at = skip_blanks(at, separator);
		if (!take_plain_number(&at, separator, field)) {
			const char *cursor = at;
			enum split_result split = take_text(&cursor, end, separator, field);

			if (split != SPLIT_DONE)
				return split;
			at = cursor;
		}
		if (*at == '\n') {
			csv->count = count;
			return SPLIT_DONE;
		}
	}
	return SPLIT_TOO_WIDE;
}

/* Joins lines up to the next one that has an undoubled quote, since only that can end the quoted field. */
static enum csv_step join_quoted_lines(struct csv_reader *csv, struct error *error)
{
	for (;;) {
		size_t joined = csv->line_end + 1 - csv->line;
		enum csv_step step = find_line_end(csv, joined, error);

		if (step != STEP_ROW)
			return step;
		for (const char *at = csv->line + joined; at < csv->line_end; at++)
			if (*at == '"' && *++at != '"')
				return STEP_ROW;
	}
}

bool csv_split_record(struct csv_reader *csv, char separator, struct error *error)
{
	for (;;) {
		switch (csv_split(csv, csv->line, csv->line_end, separator)) {
		case SPLIT_DONE:
			return true;
		case SPLIT_TOO_WIDE:
			return csv_fail(csv, error, "the row has more than the limit of %d columns",
					COLUMNS_MAX);
		case SPLIT_STRAY_QUOTE:
			return csv_fail(csv, error,
					"text follows a closing quote; double a quote inside a field");
		case SPLIT_OPEN_QUOTE:
			break;
		}

		enum csv_step step = join_quoted_lines(csv, error);
		if (step != STEP_ROW)
			return step == STEP_END &&
			       csv_fail(csv, error,
					"a quote opens here and never closes; close or remove it");
	}
}

int csv_width(const struct csv_reader *csv)
{
	int width = csv->count;

	while (width > 0 && csv->fields[width - 1].length == 0)
		width--;
	return width;
}

bool field_is(const struct csv_field *field, const char *word)
{
	return field->length == strlen(word) && strncasecmp(field->text, word, field->length) == 0;
}

bool field_has(const struct csv_field *field, const char *words)
{
	for (size_t length; *words; words += length + (words[length] == ' ')) {
		length = strcspn(words, " ");
		for (size_t at = 0; at + length <= field->length; at++)
			if (strncasecmp(field->text + at, words, length) == 0)
				return true;
	}
	return false;
}

struct short_text field_excerpt(const struct csv_field *field)
{
	struct short_text excerpt;

	text_printable(excerpt.text, sizeof excerpt.text, field->text, field->length);
	return excerpt;
}
