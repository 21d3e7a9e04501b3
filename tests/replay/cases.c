/* Each trace in tests/data/cases replays to the `# expect` lines at its top. */
#include <glob.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

#include "replay_fixture.h"

TestSuite(cases, .init = enter_scratch, .fini = remove_scratch);

#define CHANGES_MAX 128
#define WORDS_MAX 80

struct timeline {
	int count;
	char changes[CHANGES_MAX][WORDS_MAX + 24];
};

enum { SLOT_GATES = RULE_COUNT, SLOT_BALANCE, SLOT_SLEEP, SLOT_COUNT };

struct state {
	char words[SLOT_COUNT][WORDS_MAX];
};

static void add(struct timeline *timeline, double time_s, const char *words)
{
	cr_assert_lt(timeline->count, CHANGES_MAX);
	snprintf(timeline->changes[timeline->count++], sizeof timeline->changes[0], "%013.6f %s", time_s,
		 words);
}

static const char *on_off(const json_t *event, const char *fet)
{
	return json_is_true(json_object_get(event, fet)) ? "on" : "off";
}

static void apply(struct state *state, const json_t *event)
{
	const char *kind = json_string_value(json_object_get(event, "event"));
	const char *fault = json_string_value(json_object_get(event, "fault"));
	const json_t *cells = json_object_get(event, "cells");

	if (fault) {
		snprintf(state->words[fault_by_name(fault)], WORDS_MAX, "%s %s", kind, fault);
	} else if (cells) {
		char *words = state->words[SLOT_BALANCE];
		int length = snprintf(words, WORDS_MAX, "balance%s", json_array_size(cells) ? "" : " none");

		for (size_t i = 0; i < json_array_size(cells); i++)
			length += snprintf(words + length, WORDS_MAX - length, " %d",
					   (int)json_integer_value(json_array_get(cells, i)));
	} else if (strcmp(kind, "gates") == 0) {
		snprintf(state->words[SLOT_GATES], WORDS_MAX, "gates %s %s", on_off(event, "charge"),
			 on_off(event, "discharge"));
	} else {
		snprintf(state->words[SLOT_SLEEP], WORDS_MAX, "%s", kind);
	}
}

static void add_changes(struct timeline *timeline, double time_s, struct state *before,
			const struct state *now)
{
	for (int slot = 0; slot < SLOT_COUNT; slot++)
		if (strcmp(before->words[slot], now->words[slot]) != 0)
			add(timeline, time_s, now->words[slot]);
	*before = *now;
}

/* The net changes at each instant, so that the order of events within one does not matter. */
static void read_events(struct timeline *timeline, const char *lines)
{
	struct state before = { 0 }, now = { 0 };
	double instant_s = 0;

	for (const char *end; (end = strchr(lines, '\n')); lines = end + 1) {
		json_t *event = json_loadb(lines, end - lines, 0, NULL);
		cr_assert_not_null(event, "not JSON: %s", lines);
		double time_s = json_real_value(json_object_get(event, "time_s"));

		cr_assert_geq(time_s, instant_s);
		if (time_s > instant_s)
			add_changes(timeline, instant_s, &before, &now);
		instant_s = time_s;
		apply(&now, event);
		json_decref(event);
	}
	add_changes(timeline, instant_s, &before, &now);
}

static void read_expected(struct timeline *timeline, char *line)
{
	double time_s = strtod(line, &line);

	for (const char *words; (words = strsep(&line, ";"));)
		add(timeline, time_s, words + 1);
}

static size_t read_options(const char **overrides, char *line, char profile[WORDS_MAX])
{
	size_t count = 0;

	for (const char *flag; (flag = strsep(&line, " ")); count++) {
		overrides[count] = strsep(&line, " ");
		if (strcmp(flag, "--profile") == 0) {
			snprintf(profile, WORDS_MAX, "profile=%s", overrides[count]);
			overrides[count] = profile;
		}
	}
	return count;
}

static int compare(const void *a, const void *b)
{
	return strcmp(a, b);
}

static void run_case(const char *path)
{
	struct timeline expected = { 0 }, got = { 0 };
	const char *overrides[16];
	struct invocation invocation = { .operand = path, .json = true, .config.overrides = overrides };
	char profile[WORDS_MAX], *text = strdup(read_text(path)), *rest = text;

	for (char *line; (line = strsep(&rest, "\n"));) {
		if (strncmp(line, "# options ", 10) == 0)
			invocation.config.override_count = read_options(overrides, line + 10, profile);
		if (strncmp(line, "# expect ", 9) == 0)
			read_expected(&expected, line + 9);
	}
	struct outcome outcome = replay(invocation);
	free(text);
	cr_assert_eq(outcome.status, 0, "%s: %s", path, outcome.err);
	read_events(&got, outcome.out);

	qsort(expected.changes, expected.count, sizeof expected.changes[0], compare);
	qsort(got.changes, got.count, sizeof got.changes[0], compare);
	cr_assert_gt(expected.count, 0, "%s expects nothing", path);
	for (int i = 0; i < expected.count || i < got.count; i++)
		cr_assert_str_eq(got.changes[i], expected.changes[i], "%s: expected \"%s\", got \"%s\"", path,
				 expected.changes[i], got.changes[i]);
}

Test(cases, every_trace_gives_its_timeline)
{
	glob_t found;

	cr_assert_eq(glob(SOURCE_ROOT "/tests/data/cases/*.csv", 0, NULL, &found), 0);
	for (size_t i = 0; i < found.gl_pathc; i++)
		run_case(found.gl_pathv[i]);
	globfree(&found);
}
