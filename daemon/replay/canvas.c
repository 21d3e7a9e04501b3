/* Writes the SVG elements that the panels and the lanes have in common. */
#include "replay/canvas_private.h"

#include <math.h>
#include <stdarg.h>

#include "text.h"
#include "units.h"

int canvas_time_x(const struct svg_canvas *canvas, int64_t elapsed_us)
{
	const double share = (double)elapsed_us / (double)max64(canvas->duration_us, 1);

	return PLOT_LEFT + (int)lround(fmin(share, 1) * (PLOT_RIGHT - PLOT_LEFT));
}

int canvas_x(const struct svg_canvas *canvas, int slot)
{
	return canvas_time_x(canvas, (int64_t)slot << canvas->plot->shift);
}

double round_step(double least)
{
	const double decade = pow(10, floor(log10(least))), digit = least / decade;

	return decade * (digit <= 1 ? 1 : digit <= 2 ? 2 : digit <= 5 ? 5 : 10);
}

void canvas_escape(FILE *file, const char *words)
{
	char printable[256];

	text_printable(printable, sizeof printable, words, strlen(words));
	for (const char *at = printable; *at; at++) {
		const char *entity = *at == '<' ? "&lt;" : *at == '>' ? "&gt;" : *at == '&' ? "&amp;" : NULL;

		if (entity)
			fputs(entity, file);
		else
			fputc(*at, file);
	}
}

void canvas_text(const struct svg_canvas *canvas, const char *class, int x, double y, const char *format, ...)
{
	char words[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(words, sizeof words, format, arguments);
	va_end(arguments);
	/* y is the text's centre. It is shifted here, since some viewers ignore dominant-baseline. */
	fprintf(canvas->file, "<text class=\"%s\" x=\"%d\" y=\"%.1f\">", class, x, y + 4);
	canvas_escape(canvas->file, words);
	fputs("</text>\n", canvas->file);
}

void canvas_trips(const struct svg_canvas *canvas, int protector, enum fault fault, double y)
{
	int last_x = 0;

	for (int slot = 0; slot < canvas->slot_count; slot++) {
		const int x = canvas_x(canvas, slot);

		if (x == last_x || !(canvas->plot->marks[protector][slot].trips & FAULT_BIT(fault)))
			continue;
		fprintf(canvas->file, "<circle class=\"trip\" cx=\"%d\" cy=\"%.1f\" r=\"3.5\"/>\n", x, y);
		last_x = x;
	}
}
