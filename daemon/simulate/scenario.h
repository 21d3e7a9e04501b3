/* The file that drives `bmsd simulate`: a line for each moment. See docs/simulate.md. */
#pragma once

#include "config/settings.h"
#include "model/status.h"

#define SCENARIO_MIB_MAX 16
#define SCENARIO_DAYS_MAX 400
#define SCENARIO_LINE_MAX 2048 /* bytes, without the comment */
#define SCENARIO_WORDS_MAX (SCENARIO_LINE_MAX / 2)

struct scenario {
	char name[128]; /* safe to show */
	char *text;
	size_t size;
	int64_t duration_us;
};

/* One line. All zeros stands before the first. */
struct scenario_line {
	int64_t time_us;
	size_t setting_count, command_count;
	const char *settings[SCENARIO_WORDS_MAX]; /* for sim_set() */
	struct command commands[SCENARIO_WORDS_MAX];
	bool ends; /* it says `end` */

	int number;
	size_t next_offset;
	char words[SCENARIO_LINE_MAX + 1];
};

/* Reads all of it, and tries every setting on the pack of these settings. "-" is standard input. */
bool scenario_load(struct scenario *scenario, const char *path, const struct settings *settings,
		   struct error *error);
void scenario_free(struct scenario *scenario);

/* Moves on to the next line that is neither blank nor a comment. False after the last. */
bool scenario_next(const struct scenario *scenario, struct scenario_line *line);
