/* Parses a scenario twice: once in full to find errors before the run starts, then line by line during it. */
#include "simulate/scenario.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

#include "control/virtual_loop.h"
#include "decimal.h"
#include "text.h"
#include "units.h"

#define BYTES_MAX ((size_t)SCENARIO_MIB_MAX << 20)
#define DAY_S INT64_C(86400)
#define BLANKS " \t\f\v"
#define NO_BREAK_SPACE "\xc2\xa0"

static const struct {
	const char *word;
	struct command command;
} commands[] = {
	{ "hold", { COMMAND_HOLD, FET_BOTH } },
	{ "hold=both", { COMMAND_HOLD, FET_BOTH } },
	{ "hold=charge", { COMMAND_HOLD, FET_CHARGE } },
	{ "hold=discharge", { COMMAND_HOLD, FET_DISCHARGE } },
	{ "resume", { COMMAND_RESUME, FET_BOTH } },
	{ "resume=both", { COMMAND_RESUME, FET_BOTH } },
	{ "resume=charge", { COMMAND_RESUME, FET_CHARGE } },
	{ "resume=discharge", { COMMAND_RESUME, FET_DISCHARGE } },
	{ "clear", { COMMAND_CLEAR, FET_BOTH } },
};

static bool word_error(struct error *error, const char *word, const char *cause_and_fix)
{
	char shown[41];

	text_printable(shown, sizeof shown, word, strlen(word));
	return error_set(error, "\"%s\" %s", shown, cause_and_fix);
}

static bool has_key(const char *word, const char *key)
{
	return strncmp(word, key, strlen(key)) == 0 && word[strlen(key)] == '=';
}

static bool parse_time(const char *word, int64_t *time_us, struct error *error)
{
	static const char units[] = "smhd";
	static const int64_t seconds_in[] = { 1, 60, 3600, DAY_S };
	const size_t length = strlen(word);
	const char *unit = strchr(units, word[length - 1]);
	const int64_t unit_s = unit ? seconds_in[unit - units] : 1;

	if (!decimal_parse(word, length - (unit != NULL), time_us) || *time_us < 0)
		return word_error(
			error, word,
			"is not a time; begin the line with one such as 0, 2.5, 90s, 20m, 1.5h or 2d");
	if (*time_us > SCENARIO_DAYS_MAX * DAY_S * MICRO / unit_s)
		return error_set(error, "the time is past the limit of %d days; shorten the scenario",
				 SCENARIO_DAYS_MAX);
	*time_us *= unit_s;
	return true;
}

static bool take_word(struct scenario_line *line, const char *word, struct error *error)
{
	for (size_t i = 0; i < COUNT_OF(commands); i++) {
		if (strcmp(word, commands[i].word) == 0) {
			line->commands[line->command_count++] = commands[i].command;
			return true;
		}
	}
	if (strcmp(word, "end") == 0)
		return line->ends = true;
	if (has_key(word, "hold") || has_key(word, "resume"))
		return word_error(error, word, "names no FET; write charge, discharge or both after the =");
	if (!strchr(word, '='))
		return word_error(error, word,
				  "is not a command; write hold, resume, clear, end, or KEY=VALUE with no "
				  "blanks, such as load_a=40");
	if (has_key(word, "cells") && line->time_us > 0)
		return word_error(error, word, "cannot change during a run; set it at time 0");
	line->settings[line->setting_count++] = word;
	return true;
}

/* Copies the next line into line->words, in lower case and without its comment. */
static bool copy_line(const struct scenario *scenario, struct scenario_line *line, struct error *error)
{
	const char *text = scenario->text + line->next_offset;
	const size_t length = strcspn(text, "\r\n"), kept = strcspn(text, "#\r\n");

	line->number++;
	if (!text[length] && line->next_offset + length < scenario->size)
		return error_set(error, "a zero byte, so this is not text; save the scenario as plain text");
	if (kept > SCENARIO_LINE_MAX)
		return error_set(error, "longer than %d bytes; split it into lines with the same time",
				 SCENARIO_LINE_MAX);
	line->next_offset += length + (strncmp(text + length, "\r\n", 2) == 0 ? 2 : 1);
	for (size_t i = 0; i < kept; i++)
		line->words[i] = (char)tolower((unsigned char)text[i]);
	line->words[kept] = '\0';
	/* Text pasted from a web page often has no-break spaces. */
	for (char *space = line->words; (space = strstr(space, NO_BREAK_SPACE));)
		memset(space, ' ', strlen(NO_BREAK_SPACE));
	return true;
}

/* Returns false on an error. At the end of the file it returns true, with `found` false. */
static bool parse_next(const struct scenario *scenario, struct scenario_line *line, bool *found,
		       struct error *error)
{
	char *word = NULL, *rest = NULL;

	while (!word && line->next_offset < scenario->size) {
		if (!copy_line(scenario, line, error))
			return false;
		word = strtok_r(line->words, BLANKS, &rest);
	}
	*found = word;
	if (!word)
		return true;
	if (line->ends)
		return error_set(error,
				 "the run has stopped at `end` before this line; remove one of the two");

	const int64_t before_us = line->time_us;
	if (!parse_time(word, &line->time_us, error))
		return false;
	if (line->time_us < before_us)
		return error_set(error,
				 "time runs backwards, from %s s to %s s; times count from the start, so put "
				 "the lines in order",
				 decimal_format(before_us, 6).text, decimal_format(line->time_us, 6).text);
	line->setting_count = line->command_count = 0;
	while ((word = strtok_r(NULL, BLANKS, &rest)))
		if (!take_word(line, word, error))
			return false;
	return true;
}

bool scenario_next(const struct scenario *scenario, struct scenario_line *line)
{
	struct error impossible; /* scenario_load() has already parsed every line */
	bool found = false;

	return parse_next(scenario, line, &found, &impossible) && found;
}

/*
 * What a key accepts can depend on the keys before it, so they are applied in order to a trial pack that is
 * never run.
 */
static bool check_lines(struct scenario *scenario, struct virtual_loop *trial, struct error *error)
{
	struct scenario_line line = { 0 };
	bool found = false, any = false;

	do {
		if (!parse_next(scenario, &line, &found, error) ||
		    (found && !virtual_loop_set(trial, line.settings, line.setting_count, error)))
			return error_set(error, "%s: line %d: %s", scenario->name, line.number, error->text);
		any |= found;
	} while (found);
	scenario->duration_us = line.time_us;
	return any || error_set(error,
				"%s: line %d: the scenario is empty; write lines such as \"0 load_a=20\" and "
				"\"1h end\"",
				scenario->name, (int)max64(line.number, 1));
}

/* Allocating for the largest scenario is cheap, since pages that are never written use no memory. */
static bool read_text(struct scenario *scenario, FILE *file, struct error *error)
{
	scenario->text = malloc(BYTES_MAX + 1);
	if (!scenario->text)
		return error_set(error, "cannot read %s: out of memory", scenario->name);
	scenario->size = fread(scenario->text, 1, BYTES_MAX + 1, file);
	if (ferror(file))
		return error_set(error, "cannot read %s: %s", scenario->name, strerror(errno));
	if (scenario->size > BYTES_MAX)
		return error_set(error,
				 "%s: larger than the limit of %d MiB; split it, or give it fewer lines",
				 scenario->name, SCENARIO_MIB_MAX);
	scenario->text[scenario->size] = '\0';
	return true;
}

bool scenario_load(struct scenario *scenario, const char *path, const struct settings *settings,
		   struct error *error)
{
	const char *name = strcmp(path, "-") == 0 ? "standard input" : path;
	FILE *file = text_open(path, error);
	struct virtual_loop trial;

	*scenario = (struct scenario){ 0 };
	if (!file)
		return false;
	text_printable(scenario->name, sizeof scenario->name, name, strlen(name));

	bool good = read_text(scenario, file, error) &&
		    virtual_loop_open(&trial, settings, (struct sim_options){ 0 },
				      &(struct virtual_listener){ 0 }, error);
	fclose(file);
	if (good) {
		good = check_lines(scenario, &trial, error);
		virtual_loop_close(&trial);
	}
	if (!good)
		scenario_free(scenario);
	return good;
}

void scenario_free(struct scenario *scenario)
{
	free(scenario->text);
	scenario->text = NULL;
}
