/* The command line, with its output in files. */
#include <glob.h>
#include <jansson.h>
#include <pty.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/verbs.h"
#include "config_fixture.h"

#define BMSD(...) bmsd(NULL, (const char *[]){ "bmsd", __VA_ARGS__, NULL })

static const char simulator[] = SOURCE_ROOT "/conf/simulator.conf",
		  pi_gpio[] = SOURCE_ROOT "/conf/pi-gpio.conf";

static const char *out, *err;
static json_t *json;

static void forget(void)
{
	json_decref(json);
}

TestSuite(verbs, .fini = forget);

/* Leaves the output in `out`, `err` and `json`, unless it goes to a device. */
static int bmsd(const char *device, const char **argv)
{
	int argc = 0;

	while (argv[argc])
		argc++;
	capture_begin();
	int captured_fd = dup(STDOUT_FILENO);
	cr_assert(!device || freopen(device, "w", stdout));
	int status = run_command_line(argc, (char **)argv);
	dup2(captured_fd, STDOUT_FILENO);
	close(captured_fd);

	struct outcome outcome = capture_end(status);

	forget();
	out = outcome.out;
	err = outcome.err;
	json = json_loads(out, 0, NULL);
	return outcome.status;
}

static json_t *rule_named(const char *fault)
{
	size_t index;
	json_t *rule;

	json_array_foreach(json_object_get(json, "rules"), index, rule)
		if (strcmp(json_string_value(json_object_get(rule, "fault")), fault) == 0)
			return rule;
	return NULL;
}

static double number(const char *fault, const char *field)
{
	return json_number_value(json_object_get(rule_named(fault), field));
}

Test(verbs, check_gives_each_rule_as_json)
{
	const char *layer;
	double worst_ms, least_ms, most_ms;
	int in_window;

	cr_assert_eq(BMSD("--json", "--set", "limits.overvoltage.trip_v=4.2", "check", "--config", simulator),
		     0);
	cr_assert_eq(json_unpack(rule_named("overvoltage"), "{ss sF s[FF!] sb}", "enforced_by", &layer,
				 "worst_ms", &worst_ms, "window_ms", &least_ms, &most_ms, "in_window",
				 &in_window),
		     0);
	cr_expect_str_eq(layer, "software");
	cr_expect(least_ms == 700 && most_ms == 1300 && worst_ms > 1000 && worst_ms <= most_ms && in_window);
	cr_expect(number("overvoltage", "trip_v") == 4.2 && number("overvoltage", "release_v") == 4.15);
	cr_expect(number("overvoltage", "delay_ms") == 1000 &&
		  number("overvoltage", "release_delay_ms") == 256);
	cr_expect(number("short_circuit", "trip_a") == 200 && number("short_circuit", "delay_ms") == 0.3);
	cr_expect(number("discharge_cold", "trip_c") == -20 && number("discharge_cold", "release_c") == -10);
	cr_expect_eq(json_unpack(rule_named("thermistor"), "{s[nn!]}", "window_ms"), 0);
	cr_expect_null(rule_named("lock"));
	cr_expect(json_is_array(json_object_get(json, "warnings")));
}

Test(verbs, a_rule_that_the_board_cannot_see_has_no_worst_case)
{
	cr_assert_eq(BMSD("check", "-j", "-c", pi_gpio, "-p", "CM13C1-DAN"), 0);
	cr_expect(json_is_null(json_object_get(rule_named("board_hot"), "worst_ms")));
	cr_expect(json_is_false(json_object_get(rule_named("board_hot"), "in_window")));
}

Test(verbs, check_tells_people_what_the_board_cannot_do)
{
	cr_assert_eq(BMSD("check", "--config", pi_gpio, "--profile", "CM1361-DAT"), 0);
	cr_expect(strstr(out, "> 4.25 V") && strstr(out, "700 to 1300") && strstr(out, "inputs 1-5,10"), "%s",
		  out);
	cr_expect(strstr(out, "! 0.1 to 0.5") && strstr(out, "short circuit"), "%s", out);
	cr_expect_str_empty(err);
}

Test(verbs, check_shows_what_the_inverter_will_be_told)
{
	cr_assert_eq(BMSD("check", "-c", simulator, "-s", "inverter.charge_cell_v=4.05", "-s",
			  "inverter.charge_a=7", "-s", "inverter.discharge_cell_v=3.25", "-s",
			  "inverter.discharge_a=12"),
		     0, "%s", err);
	expect_has(out, " charge to 24.3 V (4.05 V a cell), at up to 7 A\n");
	expect_has(out, " discharge to 19.5 V (3.25 V a cell), at up to 12 A\n");
}

Test(verbs, every_sample_passes_check_on_its_own_bus_and_on_the_simulator)
{
	glob_t samples;

	cr_assert_eq(glob(SOURCE_ROOT "/conf/*.conf", 0, NULL, &samples), 0);
	cr_expect_geq(samples.gl_pathc, 6);
	for (char **path = samples.gl_pathv; *path; path++) {
		if (strstr(*path, "/reference.conf") || strstr(*path, "/conf/bridge"))
			continue;
		cr_expect_eq(BMSD("check", "--config", *path), 0, "%s", err);
		cr_expect_eq(BMSD("check", "--config", *path, "--set", "afe.bus=sim"), 0, "%s", err);
	}
	globfree(&samples);
}

Test(verbs, the_sample_for_a_bq76940_has_no_warning)
{
	const char *sample = SOURCE_ROOT "/conf/pi-bq76940.conf";

	cr_assert_eq(BMSD("check", "--config", sample), 0);
	expect_has(out, "The config is valid.");
}

Test(verbs, profiles_lists_every_part_and_shows_one)
{
	cr_assert_eq(BMSD("profiles"), 0);
	for (size_t i = 0; i < part_count + preset_count; i++)
		cr_expect(strstr(out, parts[i].name) &&
			  (parts[i].preset || !parts[i].alias || strstr(out, parts[i].alias)));
	cr_assert_eq(BMSD("profiles", "--json"), 0);
	cr_expect_eq(json_array_size(json_object_get(json, "profiles")), part_count);
	cr_expect_eq(json_array_size(json_object_get(json, "presets")), preset_count);
	cr_assert_eq(BMSD("profiles", "lfp", "--json"), 0);
	cr_expect_eq(number("discharge_overcurrent_1", "trip_rated_pct"), part_find("lfp")->overcurrent_1_mv);
	cr_assert_eq(BMSD("profiles", "sodium"), 0);
	expect_has(out, "Thin evidence");
	cr_assert_eq(BMSD("profiles", "cm1041-gt", "--json"), 0);
	cr_expect(number("undervoltage", "trip_v") == 2.32 &&
		  number("short_circuit", "trip_shunt_mv") == 500);
	cr_assert_eq(BMSD("--profile", "CM1361-GAT", "profiles"), 0);
	expect_has(out, "> 3.65 V");
}

/* Leaves in `out` what a terminal gets, and expects it to fit 80 by 24, with a row left for the prompt. */
static void expect_one_screen(const char *argument, const char *config_path)
{
	static char screen[4096];
	int master, slave;
	size_t length = 0;

	cr_assert_eq(openpty(&master, &slave, NULL, NULL, NULL), 0);
	cr_assert_eq(bmsd(ttyname(slave), (const char *[]){ "bmsd", argument, "-c", config_path, NULL }), 0);
	cr_assert_eq(write(slave, "", 1), 1);
	do
		cr_assert(length < sizeof screen && read(master, &screen[length], 1) == 1);
	while (screen[length++]);
	close(slave);
	close(master);
	out = screen;
	cr_expect_leq(count_of(out, "\n"), 23, "%s", out);
	for (const char *line = out; *line; line = strchr(line, '\n') + 1)
		cr_expect_leq(strcspn(line, "\r"), 80, "%s", line);
}

Test(verbs, check_gives_the_limits_of_every_sample_in_plain_words_on_one_screen)
{
	glob_t samples;

	cr_assert_eq(glob(SOURCE_ROOT "/conf/*-*.conf", 0, NULL, &samples), 0);
	for (char **path = samples.gl_pathv; *path; path++)
		if (!strstr(*path, "/conf/bridge"))
			expect_one_screen("check", *path);
	globfree(&samples);
	expect_one_screen("check", pi_gpio);
	expect_has(out, "Charging stops     with a cell above 4.2 V or below 2 V");
	expect_has(out, "The inverter may   charge to 24.6 V");
	expect_has(out, "bmsd check | less");
}

Test(verbs, the_summary_promises_nothing_that_the_board_cannot_do)
{
	cr_assert_eq(BMSD("check", "-c", pi_gpio, "-p", "CM13C1-DAN"), 0);
	cr_expect_null(strstr(out, "the board is above"));
	cr_assert_eq(BMSD("check", "-c", pi_gpio), 0);
	expect_has(out, "over 57.5 A for 10 s, 110 A for 40 ms or 400 A for 129 ms\n");
	cr_assert_eq(BMSD("check", "-c", simulator, "-s", "afe.chip=bq76930", "-s", "gates.wiring=afe", "-s",
			  "waive.watchdog=true"),
		     0, "%s", err);
	expect_has(out, "but NOT if the bus or the host fails");
}

Test(verbs, profiles_names_every_part_by_chemistry_on_one_screen)
{
	expect_one_screen("profiles", simulator);
	for (size_t i = 0; i < part_count + preset_count; i++)
		expect_has(out, parts[i].name);
	const char *nmc = strstr(out, "nmc, nca");
	cr_assert_not_null(nmc, "%s", out);
	expect_has(nmc, "CM1361-DAT");
	cr_expect(!strstr(nmc, "CM1361-GAT") && !strstr(nmc, "CM1041-HS"), "%s", out);
}

Test(verbs, the_help_fits_one_screen_and_a_pipe_gets_all_of_it)
{
	expect_one_screen("--help", simulator);
	expect_has(out, "bmsd --help | less");
	cr_assert_eq(BMSD("--help"), 0);
	expect_has(out, "Examples:");
}

static void expect_usage(int status, const char *words)
{
	cr_expect_eq(status, EXIT_USAGE);
	expect_has(err, words);
	cr_expect_str_empty(out);
}

Test(verbs, wrong_usage_is_status_2)
{
	expect_usage(BMSD("chekc"), "unknown verb \"chekc\"");
	expect_usage(BMSD("check", "--jsno"), "unknown option --jsno");
	expect_usage(BMSD("check", "--config"), "--config needs a value");
	expect_usage(BMSD("check", "-c", simulator, "-s", "pack.cells pack.shunt_mohm=5"), "KEY=VALUE");
	expect_usage(BMSD("check", "pack.conf"), "too many");
	expect_usage(BMSD("check", "--samples", "out.csv"), "go with replay");
	expect_usage(BMSD("replay"), "needs a log");
	expect_usage(BMSD("replay", "--columns", "time_s=1", "--columns", "cells_v=2", "log"), "given twice");
	expect_usage(BMSD("profiles", "CM1361-DTA"), "CM1361-DAT");
	expect_usage(BMSD("profiles", "--", "--json"), "unknown profile");
	expect_usage(BMSD("check", "--json", "--config", "/dev/null"), "profile: missing");
}

Test(verbs, the_manual_has_every_flag_of_the_help)
{
	char *manual = read_text(SOURCE_ROOT "/man/bmsd.8.scd"), flag[32];

	cr_assert_eq(BMSD("--version"), 0);
	cr_expect_str_eq(out, "bmsd " BMSD_VERSION "\n");
	cr_assert_eq(BMSD("replay", "--help"), 0);
	expect_has(out, "Examples:");
	for (const char *at = out; (at = strstr(at, "--")) && sscanf(at, "%31[a-z-]", flag) == 1; at += 2)
		cr_expect(strstr(manual, flag), "%s", flag);
}

Test(verbs, output_that_cannot_be_written_is_status_1)
{
	cr_expect_eq(bmsd("/dev/full", (const char *[]){ "bmsd", "profiles", NULL }), EXIT_FAILURE);
	expect_has(err, "standard output");
}
