/* Terminal output: colours, word wrapping, redrawing, and a fallback to ASCII. */
#include "terminal.h"

#include <langinfo.h>
#include <limits.h>
#include <locale.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

#include "text.h"

#define TEXT_MAX 1024
#define USUAL_ROWS 24

#define CURSOR_HOME "\033[H"
#define ERASE_LINE_END "\033[K"
#define ERASE_BELOW "\033[J"

static const char *const style_codes[] = {
	[BOLD] = "1", [FAINT] = "2", [GREEN] = "32", [YELLOW] = "33", [RED] = "1;31", [BANNER] = "1;7",
};

/* One row is kept free for the cursor, so that the screen does not scroll. */
static int terminal_rows(void)
{
	struct winsize size;

	return (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_row ? size.ws_row : USUAL_ROWS) - 1;
}

struct terminal terminal_open(void)
{
	const char *type = getenv("TERM"), *no_colour = getenv("NO_COLOR");
	bool is_tty = isatty(STDOUT_FILENO) && !(type && strcmp(type, "dumb") == 0);

	setlocale(LC_CTYPE, "");
	return (struct terminal){ .is_tty = is_tty,
				  .colour = is_tty && !(no_colour && *no_colour),
				  .utf8 = strcmp(nl_langinfo(CODESET), "UTF-8") == 0,
				  .rows = is_tty ? terminal_rows() : INT_MAX };
}

void terminal_begin_redraw(struct terminal *term)
{
	term->redrawing = true;
	term->rows = terminal_rows();
	term->row = 0;
	fputs(CURSOR_HOME, stdout);
}

void terminal_end_redraw(struct terminal *term)
{
	term->redrawing = false;
	fputs(ERASE_BELOW, stdout);
}

static bool is_off_screen(const struct terminal *term)
{
	return term->redrawing && term->row >= term->rows;
}

/* The degree sign in our own texts is dropped. Any other non-ASCII character becomes a question mark. */
static void reduce_to_ascii(char *text)
{
	char *out = text;

	for (const char *in = text; *in; in++) {
		unsigned char byte = (unsigned char)*in;

		if (byte < 0x80)
			*out++ = *in;
		else if (byte >= 0xC0 && strncmp(in, "°", strlen("°")) != 0)
			*out++ = '?';
	}
	*out = '\0';
}

__attribute__((format(printf, 3, 0))) static void
format_printable(const struct terminal *term, char text[TEXT_MAX], const char *format, va_list arguments)
{
	char raw[TEXT_MAX];

	vsnprintf(raw, sizeof raw, format, arguments);
	text_printable(text, TEXT_MAX, raw, strlen(raw));
	if (!term->utf8)
		reduce_to_ascii(text);
}

static int width_of(const char *text)
{
	wchar_t wide[TEXT_MAX];
	size_t length = mbstowcs(wide, text, TEXT_MAX);
	int width = length == (size_t)-1 ? -1 : wcswidth(wide, length);

	return width < 0 ? (int)strlen(text) : width;
}

static void emit(struct terminal *term, enum text_style style, const char *text)
{
	term->column += width_of(text);
	if (is_off_screen(term))
		return;
	if (term->colour && style != PLAIN)
		printf("\033[%sm%s\033[m", style_codes[style], text);
	else
		fputs(text, stdout);
}

void terminal_put(struct terminal *term, enum text_style style, const char *format, ...)
{
	char text[TEXT_MAX];
	va_list arguments;

	va_start(arguments, format);
	format_printable(term, text, format, arguments);
	va_end(arguments);
	emit(term, style, text);
}

void terminal_wrap(struct terminal *term, enum text_style style, const char *format, ...)
{
	char text[TEXT_MAX], *rest;
	int margin = term->column;
	va_list arguments;

	va_start(arguments, format);
	format_printable(term, text, format, arguments);
	va_end(arguments);
	for (char *word = strtok_r(text, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
		if (term->column > margin && term->column + 1 + width_of(word) > SCREEN_COLUMNS)
			terminal_end_line(term);
		terminal_move_to(term, term->column > margin ? term->column + 1 : margin);
		emit(term, style, word);
	}
	terminal_end_line(term);
}

void terminal_label(struct terminal *term, enum text_style style, const char *text)
{
	terminal_put(term, style, "%s", text);
	terminal_move_to(term, LABEL_COLUMNS);
}

struct terminal terminal_dry_run(const struct terminal *term)
{
	return (struct terminal){ .utf8 = term->utf8, .redrawing = true };
}

void terminal_move_to(struct terminal *term, int column)
{
	while (term->column < column)
		emit(term, PLAIN, " ");
}

void terminal_end_line(struct terminal *term)
{
	if (!is_off_screen(term))
		fputs(term->redrawing ? ERASE_LINE_END "\n" : "\n", stdout);
	term->row++;
	term->column = 0;
}
