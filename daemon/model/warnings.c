#include "model/warnings.h"

#include <stdarg.h>
#include <stdio.h>

void notes_add(struct notes *notes, const char *format, ...)
{
	va_list arguments;

	if (notes->count == NOTES_MAX) {
		snprintf(notes->text[NOTES_MAX - 1], sizeof notes->text[0],
			 "There are more warnings than fit here; mend these to see the rest.");
		return;
	}
	va_start(arguments, format);
	vsnprintf(notes->text[notes->count++], sizeof notes->text[0], format, arguments);
	va_end(arguments);
}
