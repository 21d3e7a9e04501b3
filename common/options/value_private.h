/* Parses one option's value from text, and describes the values that an option takes. */
#pragma once

#include "options.h"

struct option_text {
	char text[160];
};

/* Describes the row's valid values, such as "a whole number from 1 to 16". */
struct option_text row_valid_values(const struct option_row *row);

/* Returns the row's default or example, as it is written in a config file. */
struct option_text row_sample(const struct option_row *row);

/* Parses a decimal or hexadecimal number. The error names the mistake, but not the place. */
bool number_parse(const char *text, int64_t *millionths, struct error *error);

bool starts_like_number(const char *text);
bool has_curly_quote(const char *text, size_t length);

/* Sets the text and the number of a value whose row, key and place are known. */
bool value_parse(struct option_value *value, const char *text, struct error *error);

static inline bool row_is_list(const struct option_row *row)
{
	return row->type == OPTION_LIST || row->type == OPTION_CURVE;
}
