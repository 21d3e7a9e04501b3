/* Parses and checks an option's value. The messages name the common mistakes and their fixes. */
#include "value_private.h"

#include <ctype.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "decimal.h"
#include "text.h"
#include "units.h"

#define DIGITS "0123456789"
#define NOT_A_NUMBER "\"%.40s\" is not a number; write one such as 6 or 4.25"
#define LIST_SEPARATORS "[](), "

bool option_error(struct error *error, const struct option_value *value, const char *format, ...)
{
	struct error cause;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause.text, sizeof cause.text, format, arguments);
	va_end(arguments);
	if (value->argument)
		error_set(&cause, "--set %.100s: %s", value->argument, cause.text);
	else if (value->line)
		error_set(&cause, "%s:%d: %s: %s", value->path, value->line, value->key, cause.text);
	else if (value->path)
		error_set(&cause, "%s: %s: %s", value->path, value->key, cause.text);
	else
		error_set(&cause, "%s: %s", value->key, cause.text);
	*error = *error_printable(&cause);
	return false;
}

bool option_require(const struct option_value *value, struct error *error)
{
	return value->given ||
	       option_error(error, value, "missing; add it to the config, or give it as in --set %s=%s",
			    value->key, value->row->sample);
}

static struct option_text list_choices(const struct option_row *row)
{
	struct option_text result = { "" };

	for (int i = 0, last = row->choice_count - 1; i <= last; i++)
		if (row->choices[i])
			text_append(result.text, sizeof result.text, i == last ? " or " : ", ", "%s",
				    row->choices[i]);
	return result;
}

struct option_text row_valid_values(const struct option_row *row)
{
	static const char *const numbers[] = {
		[OPTION_NUMBER] = "a number",
		[OPTION_WHOLE] = "a whole number",
		[OPTION_LIST] = "a list of rising whole numbers",
		[OPTION_CURVE] = "a list of rising numbers",
	};
	struct option_text result = { "true or false" };

	if (row->type == OPTION_CHOICE)
		return list_choices(row);
	if (row->type == OPTION_TEXT || row->type == OPTION_LABEL)
		snprintf(result.text, sizeof result.text, "text of up to %.0f bytes", row->max);
	else if (row->type != OPTION_BOOLEAN)
		snprintf(result.text, sizeof result.text, "%s from %.10g to %.10g", numbers[row->type],
			 row->min, row->max);
	return result;
}

struct option_text row_sample(const struct option_row *row)
{
	bool quoted = row->type == OPTION_CHOICE || row->type == OPTION_TEXT || row->type == OPTION_LABEL;
	struct option_text result;

	if (row_is_list(row))
		snprintf(result.text, sizeof result.text, "[%s]", row->sample);
	else if (quoted && row->sample[strspn(row->sample, DIGITS ".")])
		snprintf(result.text, sizeof result.text, "\"%s\"", row->sample);
	else
		snprintf(result.text, sizeof result.text, "%s", row->sample);
	return result;
}

bool has_curly_quote(const char *text, size_t length)
{
	static const char *const quotes[] = { "“", "”", "„", "‘", "’", "«", "»" };

	for (size_t i = 0; i < COUNT_OF(quotes); i++)
		if (memmem(text, length, quotes[i], strlen(quotes[i])))
			return true;
	/* These are the curly quotes of Windows-1252. */
	return length > 0 && (unsigned char)text[0] >= 0x91 && (unsigned char)text[0] <= 0x94;
}

static bool starts_with_dash(const char *text)
{
	return strncmp(text, "−", strlen("−")) == 0 || strncmp(text, "–", strlen("–")) == 0;
}

bool starts_like_number(const char *text)
{
	return strspn(text, DIGITS "+-.") > 0 || starts_with_dash(text);
}

/* Returns the length of the number that the text starts with, or 0 if there is none. */
static size_t number_length(const char *text)
{
	char *end;

	if (!strchr(DIGITS ".", text[strspn(text, "+-")]))
		return 0;
	(void)strtod(text, &end);
	return end - text;
}

bool number_parse(const char *text, int64_t *millionths, struct error *error)
{
	size_t length = number_length(text);
	const char *rest = text + length + strspn(text + length, " ");

	if (starts_with_dash(text))
		return error_set(error, "%.40s starts with a typographic dash; write a plain minus sign (-)",
				 text);
	if (length > 0 && rest[0] == ',' && isdigit((unsigned char)rest[1]))
		return error_set(
			error,
			"%.40s has a decimal comma; write a point, as in 4.25, and do not group thousands",
			text);
	if (length == 0 || (rest[0] && strchr(DIGITS ".,;+-", rest[0])))
		return error_set(error, NOT_A_NUMBER, text);
	if (rest[0])
		return error_set(
			error,
			"%.40s has a unit after the number; write the number alone, in the unit that "
			"ends the key's name",
			text);
	/* libconfig 1.5 would silently keep only the low 32 bits of a larger integer. */
	if (fabs(strtod(text, NULL)) > INT32_MAX)
		return error_set(
			error,
			"%.40s is too large, and would wrap around; write a number within the key's range",
			text);
	if (strpbrk(text, "xX"))
		*millionths = llround(strtod(text, NULL) * 1e6);
	else if (!decimal_parse(text, length, millionths))
		return error_set(error, NOT_A_NUMBER, text);
	return true;
}

static bool in_range(const struct option_row *row, int64_t millionths)
{
	return millionths >= llround(row->min * 1e6) && millionths <= llround(row->max * 1e6);
}

static bool parse_number(const struct option_value *value, const char *text, int64_t *number,
			 struct error *error)
{
	const struct option_row *row = value->row;
	const char *unit = strrchr(row->name, '_');
	int64_t millionths = 0;

	if (!number_parse(text, &millionths, error))
		return option_error(error, value, "%s", error->text);
	if (unit && strcmp(unit, "_v") == 0 && millionths >= 100 * MICRO && in_range(row, millionths / 1000))
		return option_error(error, value,
				    "%s looks like millivolts, but this key is in volts; write %s", text,
				    decimal_format(millionths / 1000, 6).text);
	if (!in_range(row, millionths))
		return option_error(error, value, "%s is out of range; give %s", text,
				    row_valid_values(row).text);
	bool whole = row->type == OPTION_WHOLE || row->type == OPTION_LIST;
	if (whole && millionths % MICRO != 0)
		return option_error(error, value, "%s has a fraction; give %s", text,
				    row_valid_values(row).text);
	*number = whole ? millionths / MICRO : millionths;
	return true;
}

static bool parse_list(struct option_value *value, struct error *error)
{
	char items[sizeof value->text], *rest;
	int64_t last = INT64_MIN;

	memcpy(items, value->text, sizeof items);
	value->number = 0;
	for (char *item = strtok_r(items, LIST_SEPARATORS, &rest); item;
	     item = strtok_r(NULL, LIST_SEPARATORS, &rest)) {
		int64_t number = 0;

		/* `bmsd check` shows the AFE's inputs as ranges, and people copy them from there. */
		if (value->row->type == OPTION_LIST && strchr(item + 1, '-'))
			return option_error(error, value,
					    "%.40s is a range; write out each number, as in 1, 2, 3", item);
		if (!parse_number(value, item, &number, error))
			return false;
		if (number <= last)
			return option_error(error, value, "%s is repeated or out of order; give %s", item,
					    row_valid_values(value->row).text);
		last = number;
		value->number += value->row->type == OPTION_CURVE
					 ? 1
					 : INT64_C(1) << (number - (int64_t)value->row->min);
	}
	return value->number ||
	       option_error(error, value, "the list is empty; give %s", row_valid_values(value->row).text);
}

int64_t curve_point(const struct option_value *value, int index)
{
	const char *item = value->text + strspn(value->text, LIST_SEPARATORS);

	while (index-- > 0) {
		item += strcspn(item, LIST_SEPARATORS);
		item += strspn(item, LIST_SEPARATORS);
	}
	return llround(strtod(item, NULL) * 1e6);
}

static int find_word(const char *const *words, int count, const char *word)
{
	for (int i = 0; i < count; i++)
		if (words[i] && strcasecmp(words[i], word) == 0)
			return i;
	return -1;
}

static bool parse_word(struct option_value *value, struct error *error)
{
	/* The words for false are at even indexes, and those for true at odd ones. */
	static const char *const booleans[] = { "false", "true", "0", "1", "no", "yes", "off", "on" };
	const struct option_row *row = value->row;

	if (row->type == OPTION_BOOLEAN)
		value->number = find_word(booleans, COUNT_OF(booleans), value->text) % 2;
	else
		value->number = find_word(row->choices, row->choice_count, value->text);
	return value->number >= 0 || option_error(error, value, "\"%.40s\" is not a choice here; give %s",
						  value->text, row_valid_values(row).text);
}

static bool parse_text(struct option_value *value, struct error *error)
{
	char printable[sizeof value->text];

	if (strlen(value->text) > (size_t)value->row->max)
		return option_error(error, value, "too long; give %s", row_valid_values(value->row).text);
	text_printable(printable, (size_t)value->row->max + 1, value->text, strlen(value->text));
	if (value->row->type == OPTION_LABEL)
		memcpy(value->text, printable, sizeof printable);
	else if (strcmp(printable, value->text) != 0)
		return option_error(error, value,
				    "holds a control character, or is not UTF-8; type it again");
	return true;
}

bool value_parse(struct option_value *value, const char *text, struct error *error)
{
	text += strspn(text, " \t");
	size_t length = strlen(text);

	while (length > 0 && isspace((unsigned char)text[length - 1]))
		length--;
	if (length == 0 || length >= sizeof value->text)
		return option_error(error, value, "%s; give %s", length ? "too long" : "the value is empty",
				    row_valid_values(value->row).text);
	if (value->row->type != OPTION_LABEL && has_curly_quote(text, length))
		return option_error(error, value, "the value has curly quotes; leave them out");
	snprintf(value->text, sizeof value->text, "%.*s", (int)length, text);

	switch (value->row->type) {
	case OPTION_NUMBER:
	case OPTION_WHOLE:
		return parse_number(value, value->text, &value->number, error);
	case OPTION_BOOLEAN:
	case OPTION_CHOICE:
		return parse_word(value, error);
	case OPTION_LIST:
	case OPTION_CURVE:
		return parse_list(value, error);
	case OPTION_TEXT:
	case OPTION_LABEL:
		break;
	}
	return parse_text(value, error);
}
