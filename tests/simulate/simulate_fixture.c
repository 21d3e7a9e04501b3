/* Runs `bmsd simulate`, and reads its output; see simulate_fixture.h. */
#include "simulate_fixture.h"

#include <stdlib.h>

void enter_scratch_with_config(void)
{
	enter_scratch();
	write_text(CONFIG_FILE,
		   "profile = \"CM1361-GAT\";\n"
		   "pack = { cells = 16; shunt_mohm = 1; chemistry = \"lfp\"; capacity_ah = 100; };\n"
		   "afe = { chip = \"bq76952\"; bus = \"sim\"; };\n");
}

struct outcome bmsd(const char *arguments)
{
	static struct words words;

	split_words(&words, "bmsd %s", arguments);
	capture_begin();
	return capture_end(run_command_line((int)words.count, (char **)words.list));
}

struct outcome simulate(const char *options, const char *scenario)
{
	char arguments[512];

	write_text(SCENARIO_FILE, scenario);
	snprintf(arguments, sizeof arguments, "simulate --config " CONFIG_FILE " %s " SCENARIO_FILE, options);
	return bmsd(arguments);
}

const char *timeline(const char *options, const char *scenario)
{
	const struct outcome outcome = simulate(options, scenario);

	cr_assert_eq(outcome.status, 0, "%s", outcome.err);
	return outcome.out;
}

double time_of(const char *text, const char *part)
{
	const char *at = strstr(text, part);

	cr_assert_not_null(at, "no \"%s\" in:\n%s", part, text);
	while (at > text && at[-1] != '\n')
		at--;
	return strtod(at, NULL);
}

const char *field(const char *time_s, const char *column)
{
	static char found[64];
	const char *name = read_text(SAMPLES);
	char start[32];

	snprintf(start, sizeof start, "\n%s,", time_s);
	const char *value = strstr(name, start);
	cr_assert_not_null(value, "no row at %s s", time_s);
	for (value++; strcspn(name, ",\n") != strlen(column) || strncmp(name, column, strlen(column)) != 0;) {
		name += strcspn(name, ",\n");
		cr_assert_eq(*name++, ',', "no column %s", column);
		value += strcspn(value, ",") + 1;
	}
	snprintf(found, sizeof found, "%.*s", (int)strcspn(value, ",\n"), value);
	return found;
}
