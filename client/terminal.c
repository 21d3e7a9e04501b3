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

static const char *const ink_codes[] = {
	[BOLD] = "1", [FAINT] = "2", [GREEN] = "32", [YELLOW] = "33", [RED] = "1;31", [BANNER] = "1;7",
};

/* One is kept for the cursor, so that the screen does not scroll. */
static int terminal_rows(void)
{
	struct winsize size;

	return (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_row ? size.ws_row : USUAL_ROWS) - 1;
}

struct page page_open(void)
{
	const char *term = getenv("TERM"), *no_colour = getenv("NO_COLOR");
	bool terminal = isatty(STDOUT_FILENO) && !(term && strcmp(term, "dumb") == 0);

	setlocale(LC_CTYPE, "");
	return (struct page){ .terminal = terminal,
			      .colour = terminal && !(no_colour && *no_colour),
			      .utf8 = strcmp(nl_langinfo(CODESET), "UTF-8") == 0,
			      .rows = terminal ? terminal_rows() : INT_MAX };
}

void page_begin_redraw(struct page *page)
{
	page->redrawing = true;
	page->rows = terminal_rows();
	page->row = 0;
	fputs(CURSOR_HOME, stdout);
}

void page_end_redraw(struct page *page)
{
	page->redrawing = false;
	fputs(ERASE_BELOW, stdout);
}

static bool is_off_screen(const struct page *page)
{
	return page->redrawing && page->row >= page->rows;
}

/* Our own texts use the degree sign, which is left out. Any other character becomes a question mark. */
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

__attribute__((format(printf, 3, 0))) static void compose(const struct page *page, char text[TEXT_MAX],
							  const char *format, va_list arguments)
{
	char raw[TEXT_MAX];

	vsnprintf(raw, sizeof raw, format, arguments);
	text_printable(text, TEXT_MAX, raw, strlen(raw));
	if (!page->utf8)
		reduce_to_ascii(text);
}

static int width_of(const char *text)
{
	wchar_t wide[TEXT_MAX];
	size_t length = mbstowcs(wide, text, TEXT_MAX);
	int width = length == (size_t)-1 ? -1 : wcswidth(wide, length);

	return width < 0 ? (int)strlen(text) : width;
}

static void emit(struct page *page, enum ink ink, const char *text)
{
	page->column += width_of(text);
	if (is_off_screen(page))
		return;
	if (page->colour && ink != PLAIN)
		printf("\033[%sm%s\033[m", ink_codes[ink], text);
	else
		fputs(text, stdout);
}

void page_put(struct page *page, enum ink ink, const char *format, ...)
{
	char text[TEXT_MAX];
	va_list arguments;

	va_start(arguments, format);
	compose(page, text, format, arguments);
	va_end(arguments);
	emit(page, ink, text);
}

void page_wrap(struct page *page, enum ink ink, const char *format, ...)
{
	char text[TEXT_MAX], *rest;
	int margin = page->column;
	va_list arguments;

	va_start(arguments, format);
	compose(page, text, format, arguments);
	va_end(arguments);
	for (char *word = strtok_r(text, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
		if (page->column > margin && page->column + 1 + width_of(word) > PAGE_COLUMNS)
			page_end_line(page);
		page_move_to(page, page->column > margin ? page->column + 1 : margin);
		emit(page, ink, word);
	}
	page_end_line(page);
}

void page_label(struct page *page, enum ink ink, const char *text)
{
	page_put(page, ink, "%s", text);
	page_move_to(page, LABEL_COLUMNS);
}

struct page page_draft(const struct page *page)
{
	return (struct page){ .utf8 = page->utf8, .redrawing = true };
}

void page_move_to(struct page *page, int column)
{
	while (page->column < column)
		emit(page, PLAIN, " ");
}

void page_end_line(struct page *page)
{
	if (!is_off_screen(page))
		fputs(page->redrawing ? ERASE_LINE_END "\n" : "\n", stdout);
	page->row++;
	page->column = 0;
}
