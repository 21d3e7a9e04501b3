#include "model/warnings.h"

#include <stdarg.h>
#include <stdio.h>

void warning_list_add(struct warning_list *warnings, const char *format, ...)
{
	va_list arguments;

	if (warnings->count == WARNING_LIST_MAX) {
		snprintf(warnings->text[WARNING_LIST_MAX - 1], sizeof warnings->text[0],
			 "There are more warnings than fit here; fix these to see the rest.");
		return;
	}
	va_start(arguments, format);
	vsnprintf(warnings->text[warnings->count++], sizeof warnings->text[0], format, arguments);
	va_end(arguments);
}
