/* Splits and searches text for the tests. */
#include "test_text.h"

#include <stdio.h>
#include <stdlib.h>

#include "units.h"

void vsplit_words(struct words *words, const char *format, va_list arguments)
{
	char *rest;

	if (vsnprintf(words->text, sizeof words->text, format, arguments) >= (int)sizeof words->text)
		cr_assert_fail("the line is too long: %s", words->text);
	words->list[0] = strtok_r(words->text, " ", &rest);
	for (words->count = 0; words->list[words->count];
	     words->list[words->count] = strtok_r(NULL, " ", &rest))
		if (++words->count == COUNT_OF(words->list))
			cr_assert_fail("the line has too many words");
}

void split_words(struct words *words, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsplit_words(words, format, arguments);
	va_end(arguments);
}

int count_of(const char *text, const char *part)
{
	int count = 0;

	for (; (text = strstr(text, part)); text++)
		count++;
	return count;
}

const char *text_after(const char *text, const char *key)
{
	assert_has(text, key);
	return strstr(text, key) + strlen(key);
}

double number_after(const char *text, const char *key)
{
	return strtod(text_after(text, key), NULL);
}

size_t parse_hex(const char *text, uint8_t *bytes)
{
	for (size_t count = 0;; count++) {
		char *end = NULL;
		const unsigned long byte = strtoul(text, &end, 16);

		if (end == text)
			return count;
		bytes[count] = byte;
		text = end;
	}
}

char *requote(const char *text)
{
	char *copy = strdup(text);

	for (char *quote = copy; (quote = strchr(quote, '\''));)
		*quote = '"';
	return copy;
}
