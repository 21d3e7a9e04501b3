/* Wraps text at spaces, for help and generated files. */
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
