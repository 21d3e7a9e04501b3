/* Lines for a person, on a terminal or not. Everything that the daemon says passes through here as text. */
#pragma once

#include <stdbool.h>

#define LABEL_COLUMNS 10
#define HALF_COLUMNS 40
#define PAGE_COLUMNS 79 /* the last is left alone, as some terminals wrap on reaching it */

enum ink { PLAIN, BOLD, FAINT, GREEN, YELLOW, RED, BANNER };

struct page {
	bool terminal, colour, utf8;
	bool redrawing;
	int rows; /* that may be filled on a terminal */
	int row, column;
};

/* Looks at standard output, the locale and NO_COLOR. */
struct page page_open(void);

/* Lines between these two replace the screen's, and those that do not fit are left out. */
void page_begin_redraw(struct page *page);
void page_end_redraw(struct page *page);

__attribute__((format(printf, 3, 4))) void page_put(struct page *page, enum ink ink, const char *format, ...);

/* Breaks between words, and goes on below the place where it began. Ends the line. */
__attribute__((format(printf, 3, 4))) void page_wrap(struct page *page, enum ink ink, const char *format,
						     ...);

/* Begins a line, in the first LABEL_COLUMNS. */
void page_label(struct page *page, enum ink ink, const char *text);

/* A page like this one that prints nothing, to count the rows that something would take. */
struct page page_draft(const struct page *page);

void page_move_to(struct page *page, int column);
void page_end_line(struct page *page);
