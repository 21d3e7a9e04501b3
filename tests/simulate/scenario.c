/* How a scenario is read. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "simulate_fixture.h"
#include "units.h"

TestSuite(scenario, .init = enter_scratch_with_config, .fini = remove_scratch);

static void expect_refusal(const char *message)
{
	const struct outcome outcome =
		bmsd("simulate -c " CONFIG_FILE " --samples " SAMPLES " --plot plot.svg " SCENARIO_FILE);

	cr_assert_eq(outcome.status, 2, "%s", message);
	assert_has(outcome.err, message);
	assert_same(outcome.out, "");
	cr_assert(access(SAMPLES, F_OK) < 0 && access("plot.svg", F_OK) < 0);
}

Test(scenario, a_mistake_is_refused_with_its_line_before_anything_is_written)
{
	static const char *const cases[][2] = {
		{ "0 load_a=5\n\n# why\n9d lod_a=3\n", "scenario: line 4: lod_a=3: no such key" },
		{ "0 load_a=5\r\n1 load_a=lots\r\n", "line 2: load_a=lots: the value must be a number" },
		{ "0 load_a=1,5", "line 1: load_a=1,5: the value must be" },
		{ "0 cell17_v=3", "line 1: cell17_v=3: no such cell" },
		{ "2m load_a=5\n90 end\n", "line 2: time runs backwards, from 120 s to 90 s" },
		{ "", "line 1: the scenario is empty; write" },
		{ "# nothing\n \n", "line 2: the scenario is empty" },
		{ "0 load_a=1\n1 cells=15",
		  "line 2: \"cells=15\" cannot change during a run; set it at time 0" },
		{ "load_a=5", "line 1: \"load_a=5\" is not a time" },
		{ "-1 end", "is not a time" },
		{ "1h30m end", "is not a time" },
		{ "s end", "is not a time" },
		{ "401d end", "line 1: the time is past the limit of 400 days" },
		{ "9e12d end", "past the limit" },
		{ "1 load_a = 5", "\"load_a\" is not a command; write" },
		{ "1 hold=all", "\"hold=all\" names no FET" },
		{ "1 end\n2 load_a=1", "line 2: the run has stopped at `end`" },
		{ "1 \033[2Jx", "\"?[2jx\" is not a command" },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		write_text(SCENARIO_FILE, cases[i][0]);
		expect_refusal(cases[i][1]);
	}
	write_bytes(SCENARIO_FILE, "0 load_a=1\n1 \0end\n", 18);
	expect_refusal("line 2: a zero byte");
}

Test(scenario, has_a_limit_on_its_lines_and_its_size)
{
	char text[8192];

	snprintf(text, sizeof text, "0 # %3000s\n1 %3000s\n", "a long comment", "end");
	write_text(SCENARIO_FILE, text);
	expect_refusal("line 2: longer than 2048 bytes");
	cr_assert_eq(truncate(SCENARIO_FILE, (16 << 20) + 1), 0);
	expect_refusal("larger than the limit of 16 MiB");
}

Test(scenario, reads_the_same_however_it_was_saved)
{
	static const char *const forms[] = {
		"0 load_a=60\r\n3 load_a=0 hold\r\n6 end\r\n",
		"0 load_a=60\r3 load_a=0 hold\r6 end",
		"\ufeff0 load_a=60\n3 load_a=0 hold\n6 end\n",
		"\n\t0\tload_a=60 \n\n  # a note\n3s\t\tload_a=0\xc2\xa0hold#now\n0.1m end\n\n",
		"0 LOAD_A=60\n3S load_a=0\n3 Hold=Both\n6\n",
	};
	char *clean = strdup(timeline("", "0 load_a=60\n3 load_a=0 hold\n6 end\n"));

	assert_has(clean, "discharge_overcurrent_1 tripped");
	for (size_t i = 0; i < COUNT_OF(forms); i++) {
		const char *out = timeline("", forms[i]);

		assert_same(out, clean);
	}
	cr_assert_not_null(freopen(SCENARIO_FILE, "r", stdin));
	const char *piped = bmsd("simulate -c " CONFIG_FILE " -").out;
	assert_same(piped, clean);
	free(clean);
}

Test(scenario, time_0_comes_before_the_daemon_and_wins_over_the_config)
{
	const char *out = timeline("--set sim.soc_pct=90 --set sim.temp2_c=31 --samples " SAMPLES,
				   "0 soc_pct=20\n0 hold=charge\n2 end");

	assert_lacks(out, "charge on, discharge on");
	cr_expect_eq(time_of(out, "manual tripped: charge held off"), 0);
	assert_same(field("1", "true_soc_pct"), "20");
	cr_expect_lt(strtod(field("1", "soc_pct"), NULL), 35);
	cr_expect_float_eq(strtod(field("1", "temp2_c"), NULL), 31, 0.1);
}

Test(scenario, commands_act_at_their_instant)
{
	const char *out =
		timeline("--set inputs.sensing=none", "1.2345 hold=discharge\n2 hold\n3 resume=charge\n"
						      "4 resume\n5 short=1\n9 short=0 clear\n12 end");

	cr_expect_eq(time_of(out, "discharge held off"), 1.2345);
	cr_expect_eq(time_of(out, "charge off, discharge off"), 2);
	assert_has(out, "3.000 s  charge on, discharge off");
	cr_expect_eq(time_of(out, "manual released"), 4);
	cr_expect_eq(time_of(out, "short_circuit cleared by hand"), 9);
	assert_has(out, "16 cells over 12 s");
}
