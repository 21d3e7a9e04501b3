/* Lines for a person, on a terminal or not. Everything that the daemon says passes through here as text. */
#pragma once

#include <stdbool.h>

#define LABEL_COLUMNS 10
#define HALF_COLUMNS 40
#define SCREEN_COLUMNS 79 /* the last is left alone, as some terminals wrap on reaching it */

enum text_style { PLAIN, BOLD, FAINT, GREEN, YELLOW, RED, BANNER };

struct terminal {
	bool is_tty, colour, utf8;
	bool redrawing;
	int rows; /* that may be filled on a terminal */
	int row, column;
};

/* Looks at standard output, the locale and NO_COLOR. */
struct terminal terminal_open(void);

/* Lines between these two replace the screen's, and those that do not fit are left out. */
void terminal_begin_redraw(struct terminal *term);
void terminal_end_redraw(struct terminal *term);

__attribute__((format(printf, 3, 4))) void terminal_put(struct terminal *term, enum text_style style,
							const char *format, ...);

/* Breaks between words, and goes on below the place where it began. Ends the line. */
__attribute__((format(printf, 3, 4))) void terminal_wrap(struct terminal *term, enum text_style style,
							 const char *format, ...);

/* Begins a line, in the first LABEL_COLUMNS. */
void terminal_label(struct terminal *term, enum text_style style, const char *text);

/* A page like this one that prints nothing, to count the rows that something would take. */
struct terminal terminal_dry_run(const struct terminal *term);

void terminal_move_to(struct terminal *term, int column);
void terminal_end_line(struct terminal *term);
