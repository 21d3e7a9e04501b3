/* Formats and prints error messages. */
#include "error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

bool error_set(struct error *error, const char *format, ...)
{
	struct error formatted;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(formatted.text, sizeof formatted.text, format, arguments);
	va_end(arguments);
	*error = formatted;
	return false;
}

int error_print(const struct error *error, int exit_status)
{
	fprintf(stderr, "%s: %s\n", program_invocation_short_name, error->text);
	return exit_status;
}
