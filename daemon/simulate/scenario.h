/*
 * The scenario file that drives `bmsd simulate`. Each line has a time, then settings and commands. See
 * docs/simulate.md.
 */
#pragma once

#include "config/settings.h"
#include "model/status.h"

#define SCENARIO_MIB_MAX 16
#define SCENARIO_DAYS_MAX 400
#define SCENARIO_LINE_MAX 2048 /* bytes, without the comment */
#define SCENARIO_WORDS_MAX (SCENARIO_LINE_MAX / 2)

struct scenario {
	char name[128]; /* sanitised for display */
	char *text;
	size_t size;
	int64_t duration_us;
};

/* One parsed line, which is also the position in the file. Zero it to start from the first line. */
struct scenario_line {
	int64_t time_us;
	size_t setting_count, command_count;
	const char *settings[SCENARIO_WORDS_MAX]; /* for sim_set() */
	struct command commands[SCENARIO_WORDS_MAX];
	bool ends; /* the line has the word `end` */

	int number;
	size_t next_offset;
	char words[SCENARIO_LINE_MAX + 1];
};

/*
 * Reads the whole file, and checks every line against a simulated pack made from `settings`. A path of "-" is
 * standard input.
 */
bool scenario_load(struct scenario *scenario, const char *path, const struct settings *settings,
		   struct error *error);
void scenario_free(struct scenario *scenario);

/* Parses the next line that is neither blank nor a comment. Returns false after the last. */
bool scenario_next(const struct scenario *scenario, struct scenario_line *line);
