/* What a simulation prints and writes. */
#include <glob.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "simulate_fixture.h"
#include "units.h"

TestSuite(verb, .init = enter_scratch_with_config, .fini = remove_scratch);

#define EVENTFUL                                                                                             \
	"0 noise_mv=3 ripple_pct=30 mains_hz=49.9 ambient_c=20 bus=noisy\n"                                  \
	"2 load_a=70\n6 load_a=0 cell2_v=3.9\n9 cell2_v=auto bus=stuck\n12 end\n"

static double number(const char *time_s, const char *column)
{
	const char *text = field(time_s, column);

	cr_assert(*text, "%s is empty at %s s", column, time_s);
	return strtod(text, NULL);
}

Test(verb, the_same_input_gives_the_same_bytes_whatever_is_written)
{
	char *out = strdup(timeline("--samples " SAMPLES " --plot a.svg", EVENTFUL));
	char *samples = strdup(read_text(SAMPLES)), *plot = strdup(read_text("a.svg"));

	cr_expect_str_eq(timeline("--samples " SAMPLES " --plot b.svg", EVENTFUL), out);
	cr_expect_str_eq(read_text(SAMPLES), samples);
	cr_expect_str_eq(read_text("b.svg"), plot);
	cr_expect_str_eq(timeline("", EVENTFUL), out);
	cr_expect_str_eq(timeline("--samples /dev/null --every 0.001", EVENTFUL), out);
	free(out);
	free(samples);
	free(plot);
}

Test(verb, the_hosts_own_faults_are_in_the_summary_and_the_plot)
{
	const char *out = timeline("--plot plot.svg", "1 hold=charge\n2 bus=stuck\n5.5 end");

	assert_has(out, "stale: 1 trip");
	assert_has(out, "manual: 1 trip, active for 4.5 s");
	assert_has(out, "active until you run `bmsctl resume`");
	assert_has(read_text("plot.svg"), "stale × 1");
	assert_has(read_text("plot.svg"), "16 cells · simulated");
}

Test(verb, json_has_a_line_for_each_event_in_order)
{
	const char *line = timeline("--json", EVENTFUL);
	double last_s = 0;

	assert_has(line, "\"event\":\"trip\",\"fault\":\"discharge_overcurrent_1\"");
	assert_has(line, "\"event\":\"warning\",\"warning\":\"near_limit\",\"message\":\"The current");
	assert_has(line, "\"event\":\"warning_end\"");
	for (; *line; line += strcspn(line, "\n") + 1) {
		json_t *event = json_loadb(line, strcspn(line, "\n"), 0, NULL);
		const double time_s = json_number_value(json_object_get(event, "time_s"));

		cr_assert(json_is_string(json_object_get(event, "event")), "%s", line);
		cr_assert(time_s >= last_s && time_s <= 12, "%s", line);
		last_s = time_s;
		json_decref(event);
	}
}

Test(verb, samples_have_the_readings_the_limits_and_the_truth)
{
	timeline("--samples " SAMPLES,
		 "0 ambient_c=18 cell4_soc_pct=10\n2.5 load_a=4\n4 hold=charge\n6 bus=dead\n9 end");

	cr_expect_eq(count_of(read_text(SAMPLES), "\n"), 1 + 9);
	assert_has(read_text(SAMPLES), "time_s,charge,discharge,soc_pct,faults,cell1_v,");
	assert_has(read_text(SAMPLES),
		   ",soc_uncertainty_pct,limit_charge_v,limit_charge_a,limit_discharge_v,limit_discharge_a,"
		   "stage,"
		   "true_charge,true_discharge,true_current_a,true_diode_a,true_soc_pct,true_cell_min_v,"
		   "true_cell_max_v,true_temp_c\n");
	cr_expect_eq(number("2", "limit_charge_v"), 56.8);
	cr_expect_eq(number("2", "limit_charge_a"), 20);
	cr_expect_eq(number("2", "limit_discharge_a"), 40);
	cr_expect_eq(number("2", "true_cell_min_v"), 3.2);
	cr_expect_eq(number("2", "true_cell_max_v"), 3.3);
	cr_expect_eq(number("2", "true_temp_c"), 18);
	assert_same(field("2", "stage"), "");
	cr_expect_float_eq(number("3", "true_current_a"), -2, 1e-3);
	cr_expect_float_eq(number("4", "current_a"), -4, 0.1);
	assert_same(field("5", "faults"), "manual");
	cr_expect_eq(number("5", "limit_charge_a"), 0);
	cr_expect_eq(number("5", "true_discharge"), 1);
	assert_same(field("9", "cell1_v"), "");
	cr_expect_eq(number("9", "true_discharge"), 0);
}

Test(verb, true_currents_are_means_down_to_a_millisecond)
{
	timeline("--set gates.protect_body_diode=false --samples " SAMPLES " --every 0.5",
		 "0 load_a=20 ripple_pct=100\n2 hold=charge\n3 end");
	cr_expect_float_eq(number("2", "true_current_a"), -20, 1e-3);
	cr_expect_eq(number("2", "true_diode_a"), 0);
	cr_expect_float_eq(number("3", "true_diode_a"), 20, 1e-3);
	cr_expect_eq(number("3", "true_charge"), 0);

	timeline("--samples " SAMPLES " --every 0.001", "0.1 end");
	cr_expect_eq(count_of(read_text(SAMPLES), "\n"), 1 + 100);
	cr_expect_eq(number("0.057", "true_soc_pct"), 50);
}

Test(verb, samples_can_be_replayed)
{
	timeline("--samples " SAMPLES, "3 cell2_v=3.9\n6 end");
	const char *out = bmsd("replay -c " CONFIG_FILE " " SAMPLES).out;

	assert_has(out, "overvoltage tripped: cell 2");
}

Test(verb, an_inverter_that_follows_hears_the_limits)
{
	const char *out = timeline("--samples " SAMPLES, "0 inverter=follow load_a=90\n10 end");

	assert_lacks(out, "tripped");
	cr_expect_float_eq(number("10", "true_current_a"), -40, 0.01);
}

Test(verb, a_real_board_is_simulated_as_it_is_and_nothing_is_touched)
{
	glob_t files;

	/* With afe.bus = "sim" there would be a line that senses the load, and the fault would release at 4
	 * s. */
	const struct outcome outcome =
		simulate("-s afe.bus=/nonexistent/i2c -s gates.wiring=afe -s socket.path=socket "
			 "-s store.directory=. -s sim.load_a=60",
			 "4 load_a=0\n6 end");
	cr_assert_eq(outcome.status, 0, "%s", outcome.err);
	assert_has(outcome.out, "discharge_overcurrent_1 tripped");
	assert_lacks(outcome.out, "released");
	assert_has(outcome.err, "note: Without calibration");
	cr_assert_eq(glob("*", 0, NULL, &files), 0);
	cr_expect_eq(files.gl_pathc, 2, "only the config and the scenario");
	globfree(&files);
}

Test(verb, no_output_overwrites_an_input_and_none_is_lost_silently)
{
	static const struct {
		const char *options, *message;
		int status;
	} cases[] = {
		{ "--samples ./" SCENARIO_FILE, "--samples would overwrite the scenario", 2 },
		{ "--plot link", "--plot would overwrite the config", 2 },
		{ "--samples new --plot new", "--plot would overwrite the samples", 2 },
		{ "--samples -", "needs a file", 2 },
		{ "--every 0.0009", "--every needs a number of seconds", 2 },
		{ "--every often", "--every needs a number of seconds", 2 },
		{ "--columns time_s=1", "go with replay", 2 },
		{ "--plot nowhere/plot.svg", "cannot write nowhere/plot.svg", 1 },
		{ "--samples /dev/full --every 0.01", "cannot write /dev/full", 1 },
	};

	cr_assert_eq(symlink(CONFIG_FILE, "link"), 0);
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const struct outcome outcome = simulate(cases[i].options, "400d end");

		cr_expect_eq(outcome.status, cases[i].status, "%s", cases[i].options);
		assert_has(outcome.err, cases[i].message);
		assert_same(read_text(SCENARIO_FILE), "400d end");
		assert_has(read_text(CONFIG_FILE), "CM1361-GAT");
	}
}

Test(verb, each_example_shows_what_it_is_about)
{
	static const char *const shows[][3] = {
		{ "broken-board", "open_wire tripped" },
		{ "cold-morning", "charge_cold tripped" },
		{ "day", "Faults       none" },
		{ "failing-cell", "warning: Cell 7 has fallen at rest" },
		{ "frost", "charge_cold released", "heated" },
		{ "overload", "discharge_overcurrent_1: 1 trip" },
	};
	glob_t examples;

	cr_assert_eq(symlink(SOURCE_ROOT "/conf/scenarios", "examples"), 0);
	cr_assert_eq(glob("examples/*.scenario", 0, NULL, &examples), 0);
	cr_assert_eq(examples.gl_pathc, COUNT_OF(shows));
	globfree(&examples);
	for (size_t i = 0; i < COUNT_OF(shows); i++) {
		char arguments[128];

		snprintf(arguments, sizeof arguments, "simulate -c examples/%s.conf examples/%s.scenario",
			 shows[i][2] ? shows[i][2] : "home", shows[i][0]);
		const struct outcome outcome = bmsd(arguments);
		cr_assert_eq(outcome.status, 0, "%s", outcome.err);
		assert_has(outcome.out, shows[i][1]);
	}
}

Test(verb, an_inverter_charges_a_pack_from_below_the_afes_comparator)
{
	const char *out = timeline("--samples " SAMPLES " --every 10 --set limits.undervoltage.trip_v=2.8 "
				   "--set limits.undervoltage.release_v=3 --set pack.capacity_ah=20",
				   "0 soc_pct=0 inverter=follow charger_a=20\n20m end");

	cr_expect_null(strstr(out, "body_diode"), "%s", out);
	cr_expect_float_eq(number("100", "true_diode_a"), 4, 0.1);
	cr_expect_gt(number("1190", "true_current_a"), 5);
}

Test(verb, fets_that_cannot_be_reached_are_not_called_off)
{
	const char *out = timeline("--samples " SAMPLES " --set afe.chip=bq76940 --set pack.cells=15 "
				   "--set gates.wiring=afe --set waive.watchdog=true",
				   "5 load_a=10\n10 bus=dead\n30 end");

	assert_has(out, "may still conduct");
	assert_has(out, "charge on, discharge on at the end");
	cr_expect_eq(number("29", "discharge"), 1);
	assert_has(out, "s  charge unknown, discharge unknown\n");
	assert_has(out, "unknown at the end");
	cr_expect_null(strstr(out, "discharge off"), "%s", out);
}

Test(verb, fets_that_cannot_be_reached_are_off_once_the_watchdog_has_acted)
{
	const char *out = timeline("--set gates.wiring=afe", "10 bus=dead\n30 end");
	const char *unknown = strstr(out, "s  charge unknown, discharge unknown\n");

	cr_assert_not_null(unknown, "%s", out);
	cr_expect_gt(strstr(out, "s  charge off, discharge off\n"), unknown, "%s", out);
	assert_has(timeline("--json --set gates.wiring=afe", "10 bus=dead\n30 end"), "\"gates_known\":false");
}
