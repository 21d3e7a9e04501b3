/*
 * Prints lines for a person, to a terminal or a pipe. All text is sanitised on the way, so that nothing in a
 * reply can send escape sequences to the terminal.
 */
#pragma once

#include <stdbool.h>

#define LABEL_COLUMNS 10
#define HALF_COLUMNS 40
#define SCREEN_COLUMNS 79 /* column 80 stays empty, as some terminals wrap on reaching it */

enum text_style { PLAIN, BOLD, FAINT, GREEN, YELLOW, RED, BANNER };

struct terminal {
	bool is_tty, colour, utf8;
	bool redrawing;
	int rows; /* how many rows may be filled; unlimited in a pipe */
	int row, column;
};

/* Sets up for standard output, according to its type, the locale and NO_COLOR. */
struct terminal terminal_open(void);

/* The lines printed between these two calls replace the screen. Those that do not fit are left out. */
void terminal_begin_redraw(struct terminal *term);
void terminal_end_redraw(struct terminal *term);

__attribute__((format(printf, 3, 4))) void terminal_put(struct terminal *term, enum text_style style,
							const char *format, ...);

/* Prints text with word wrapping, indented to the column where it began, and ends the line. */
__attribute__((format(printf, 3, 4))) void terminal_wrap(struct terminal *term, enum text_style style,
							 const char *format, ...);

/* Begins a line with a label, and moves to LABEL_COLUMNS. */
void terminal_label(struct terminal *term, enum text_style style, const char *text);

/* Prints a label and then wrapped text. The last arguments are a style, a format and its values. */
#define terminal_field(term, style, label, ...)                                                              \
	(terminal_label(term, style, label), terminal_wrap(term, __VA_ARGS__))

/* Returns a terminal like this one that prints nothing, for counting the rows that some output would take. */
struct terminal terminal_dry_run(const struct terminal *term);

void terminal_move_to(struct terminal *term, int column);
void terminal_end_line(struct terminal *term);

/* Like terminal_put(), and then ends the line. */
#define terminal_put_line(term, ...) (terminal_put(term, __VA_ARGS__), terminal_end_line(term))
