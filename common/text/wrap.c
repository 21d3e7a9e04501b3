/* Lays text out for people: joins the items of a list, and wraps lines at spaces. */
#include <stdarg.h>
#include <string.h>

#include "text.h"

void text_wrap(FILE *out, const char *text, size_t room, const char *lead, const char *margin)
{
	for (; *text; lead = margin) {
		const char *blank = strlen(text) > room ? memrchr(text, ' ', room + 1) : NULL;
		int length = (int)(blank ? (size_t)(blank - text) : strlen(text));

		fprintf(out, "%s%.*s\n", lead, length, text);
		text += length + (blank != NULL);
	}
}

void text_append(char *text, size_t size, const char *separator, const char *format, ...)
{
	va_list arguments;

	strncat(text, *text ? separator : "", size - strlen(text) - 1);
	va_start(arguments, format);
	vsnprintf(text + strlen(text), size - strlen(text), format, arguments);
	va_end(arguments);
}
