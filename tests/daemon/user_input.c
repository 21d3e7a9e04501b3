/* What people type: a pack's name, and half a command. */
#include "daemon_fixture.h"

TestSuite(user_input, .init = fixture_prepare, .fini = fixture_finish);

Test(user_input, a_name_stays_text)
{
	static const char *const verbs[] = { "status",	      "check",	   "history",
					     "history --csv", "why --csv", "--json" };

	pack_name = "pack.name==1+1,\"%n|\033[2J\nFAKE";
	daemon_start();
	await(status_has(BOTH_ON));
	bmsctl("hold charge");
	for (size_t i = 0; i < COUNT_OF(verbs); i++) {
		const char *output = bmsctl("%s", verbs[i]);

		cr_expect(*output && !strchr(output, '\033') && !strstr(output, "\nFAKE"), "%s", output);
		cr_expect_eq(count_of(output, "=1+1,"), !strstr(verbs[i], "csv"), "%s", output);
	}
	cr_expect_eq(count_of(bmsctl("check"), "|"), 1);
	expect_has(bmsctl("--json"), "\"name\":\"=1+1,\\\"%n|");
	const char *log = shell("cat log");
	cr_expect(strstr(log, "=1+1,\"%n|") && !strchr(log, '\033') && !strstr(log, "\nFAKE"), "%s", log);
}

static const char *complete(const char *program, const char *words)
{
	return shell("bash -c 'source " SOURCE_ROOT "/client/completion/%s; COMP_WORDS=(%s %s); "
		     "COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _%s %s; echo \" ${COMPREPLY[*]} \"'",
		     program, program, words, program, program);
}

Test(user_input, completion_offers_what_the_help_lists)
{
	static const char *const programs[] = { "bmsd", "bmsctl" };

	for (size_t i = 0; i < COUNT_OF(programs); i++) {
		char *verbs = strdup(shell(
			     "%s --help | sed '/^Examples/,$d' | grep -o '^  [a-z-][a-z-]*' | grep -v ' -'",
			     programs[i])),
		     *rest;

		cr_expect_gt(count_of(verbs, "\n"), 4);
		for (char *verb = strtok_r(verbs, " \n", &rest); verb; verb = strtok_r(NULL, " \n", &rest))
			expect_has(complete(programs[i], "\"\""), verb);
		free(verbs);
	}
	cr_expect_str_eq(complete("bmsctl", "--socket x hold d"), " discharge \n");
	cr_expect_str_eq(complete("bmsctl", "history --c"), " --csv \n");
	cr_expect_str_eq(complete("bmsd", "check --profile CM1361-D"), " CM1361-DAT \n");
}
