/* What a replay makes of its readings, and what it writes. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "replay_fixture.h"

TestSuite(verb, .init = enter_scratch, .fini = remove_scratch);

#define GATES_ON "{\"time_s\":0.0,\"event\":\"gates\",\"charge\":true,\"discharge\":true}\n"

static struct outcome events_of(const char *log)
{
	write_text(LOG, log);
	struct outcome outcome = replay((struct invocation){ .json = true });
	cr_assert_eq(outcome.status, 0, "%s", outcome.err);
	return outcome;
}

Test(verb, a_trip_comes_at_the_crossing_plus_the_delay_and_a_shorter_crossing_trips_nothing)
{
	write_text(LOG, "time_s,cell1_v\n0,3.5\n1,2.7\n2.9,3.5\n10.25,2.7\n20,2.7\n");
	struct outcome outcome =
		replay((struct invocation){ .json = true,
					    SET("profile=CM1361-DAT", "limits.undervoltage.trip_v=2.8",
						"limits.undervoltage.delay_ms=2000") });

	assert_same(
		outcome.out, GATES_ON
		"{\"time_s\":12.25,\"event\":\"trip\",\"fault\":\"undervoltage\",\"cell\":1,\"value\":2.7,"
		"\"limit\":2.8,\"source\":\"rules\"}\n"
		"{\"time_s\":12.25,\"event\":\"gates\",\"charge\":true,\"discharge\":false}\n");
	assert_has(outcome.err, "pack.shunt_mohm");
	assert_has(outcome.err, "no temp1_c column; skipped: charge_hot");
}

Test(verb, the_run_ends_at_the_last_row_even_if_that_is_a_bad_read)
{
	cr_assert_str_eq(events_of("time_s,cell1_v\n0,3.5\n1,4.3\n1.999,4.3\n").out, GATES_ON);

	struct outcome outcome = events_of("time_s,cell1_v\n0,3.5\n1,4.3\n2,65.39\n");
	assert_has(outcome.out, "{\"time_s\":2.0,\"event\":\"trip\"");
	assert_has(outcome.err, "skipped as a bad read: line 4.");
}

Test(verb, bad_reads_are_counted_and_trip_nothing)
{
	write_text(LOG, "time_s,cell1_v\n0,65.39\n1,3.5\n2,10.001\n9,3.5\n10,3.5\n");
	const struct outcome outcome = replay((struct invocation){ 0 });

	assert_has(outcome.out, "2 bad reads skipped");
	assert_has(outcome.out, "Faults       none");
	assert_has(outcome.err, "2 rows with a cell beyond 10 V, skipped as a bad read: lines 2, 4.");
}

Test(verb, the_first_reading_is_the_last_row_of_its_time)
{
	cr_assert_str_eq(events_of("time_s,cell1_v\n0,4.4\n0,3.5\n5,3.5\n").out, GATES_ON);
}

Test(verb, seconds_are_reported_as_given)
{
	struct outcome outcome = events_of("time_s,cell1_v\n1664070073.000001,4.4\n");
	assert_has(outcome.out, "{\"time_s\":1664070073.000001,\"event\":\"trip\"");
	outcome = events_of("time_s,cell1_v\n-5,3.5\n-4.5,4.4\n0,4.4\n");
	assert_has(outcome.out, "{\"time_s\":-3.5,\"event\":\"trip\"");
}

Test(verb, a_cell_at_zero_is_reported_and_reaches_the_rules)
{
	struct outcome outcome = events_of("time_s,cell1_v,cell2_v\n0,3.5,3.5\n1,3.5,0\n9,3.5,0\n");

	assert_has(outcome.out, "\"fault\":\"open_wire\"");
	assert_has(outcome.err, "lines 3, 4.");
}

Test(verb, an_empty_field_neither_trips_nor_releases)
{
	struct outcome outcome =
		events_of("time_s,cell1_v,current_a,temp1_c\n0,3.5,-150,60\n1,3.5,,\n60,3.5,,\n");

	assert_has(outcome.out, "discharge_overcurrent_1");
	assert_has(outcome.out, "charge_hot");
	cr_assert_null(strstr(outcome.out, "release"));
	assert_has(outcome.err, "2 rows with an empty field");
}

Test(verb, over_50_ma_out_is_a_load)
{
	struct outcome outcome =
		events_of("time_s,cell1_v,current_a\n0,2.5,-1\n1,3.5,-0.051\n5,3.5,-0.05\n9,3.5,0\n");

	assert_has(outcome.out, "{\"time_s\":5.256,\"event\":\"release\"");
}

Test(verb, discharge_positive_flips_the_current)
{
	write_text(LOG, "time_s,cell1_v,current_a\n0,3.5,150\n");
	struct outcome outcome = replay((struct invocation){ .discharge_positive = true });

	assert_has(outcome.out, "discharge_overcurrent_1 tripped: -150 A");
}

Test(verb, replays_256_cells_from_standard_input)
{
	FILE *log = fopen(LOG, "w");

	cr_assert_not_null(log);
	for (int cell = 0; cell < 256; cell++)
		fputs(cell ? " 3.5" : "0 3.5", log);
	fputs("9\n", log);
	cr_assert_eq(fclose(log), 0);
	cr_assert_not_null(freopen(LOG, "r", stdin));
	struct outcome outcome =
		replay((struct invocation){ .operand = "-", .columns = "time_s=1,cells_v=2-257" });
	assert_has(outcome.out, "3.59 V (cell 256");
}

Test(verb, a_secondary_runs_beside_the_primary_and_waits_its_whole_delay)
{
	write_text(LOG, "time_s,cell1_v\n0,4.6\n20,4.6\n");
	struct outcome outcome =
		replay((struct invocation){ SET("profile=CM1361-DAT", "secondary.profile=CM1261-GNB") });

	assert_has(outcome.out, " 0.000 s  overvoltage tripped");
	assert_has(outcome.out, " 0.000 s  secondary: charge on, discharge on");
	assert_has(outcome.out, "20.000 s  secondary: overvoltage tripped");
}

Test(verb, prints_a_timeline_and_a_summary_for_people)
{
	write_text(LOG, "time_s,cell1_v,cell2_v,current_a,temp1_c\n0,3.5,3.6,0,25\n10,2.6,3.5,-20,31.5\n30,2."
			"9,3.5,0,30\n");
	struct outcome outcome = replay((struct invocation){ 0 });

	assert_same(outcome.out, "     0.000 s  charge on, discharge on\n"
				 "    11.000 s  undervoltage tripped: cell 1 at 2.6 V, limit 2.7 V\n"
				 "    11.000 s  charge on, discharge off\n"
				 "\n"
				 "Profile      CM1361-DAT\n"
				 "Log          3 rows of 2 cells over 30 s\n"
				 "Cells        2.6 V (cell 1 at 10 s) to 3.6 V (cell 2 at 0 s)\n"
				 "Current      -20 A (at 10 s) to 0 A (at 0 s)\n"
				 "Temperature  25 °C (sensor 1 at 0 s) to 31.5 °C (sensor 1 at 10 s)\n"
				 "Charge       on throughout\n"
				 "Discharge    off for 19 s, off at the end\n"
				 "Faults       undervoltage: 1 trip, active for 19 s\n"
				 "               active until all cells are above 3 V with no load, or "
				 "above 2.7 V with a charger\n");
}

Test(verb, samples_show_the_fets_and_replay_to_the_same_events)
{
	char *events = strdup(
		events_of("time_s,cell1_v,temp1_c,load\n0,3.5,25,0\n1,2.6,open,\n9,2.6,short,1\n").out);

	cr_assert_eq(replay((struct invocation){ .samples_path = SAMPLES }).status, 0);
	cr_assert_str_eq(read_text(SAMPLES), "time_s,charge,discharge,soc_pct,faults,cell1_v,temp1_c,load\n"
					     "0,1,1,,,3.5,25,0\n1,1,1,,,2.6,open,\n"
					     "9,0,0,,undervoltage+thermistor,2.6,short,1\n");
	cr_assert_str_eq(replay((struct invocation){ .operand = SAMPLES, .json = true }).out, events);
	free(events);
}

Test(verb, the_gauge_needs_a_chemistry_and_a_capacity)
{
	write_text(LOG, "time_s,cell1_v,current_a\n0,0,0\n1,4.19,0\n");
	assert_has(replay((struct invocation){ SET("profile=CM1361-DAT", "pack.chemistry=nca") }).err,
		   "no state of charge without --set pack.capacity_ah");

	const struct outcome outcome = replay(
		(struct invocation){ SET("profile=CM1361-DAT", "pack.chemistry=nca", "pack.capacity_ah=3"),
				     .samples_path = SAMPLES });
	assert_has(outcome.out, "Gauge        100.0 % ± ");
	assert_has(read_text(SAMPLES), "current_a,soc_uncertainty_pct\n0,0,0,,");
	assert_has(read_text(SAMPLES), ",100,");
}

Test(verb, the_gauge_takes_the_packs_own_curve)
{
	write_text(LOG, "time_s,cell1_v,current_a\n0,3.25,0\n");
	const struct outcome outcome = replay((struct invocation){ SET(
		"profile=CM1361-DAT", "pack.chemistry=nmc", "pack.capacity_ah=3", "pack.ocv_v=3.0,4.0") });

	cr_assert_eq(outcome.status, 0, "%s", outcome.err);
	cr_assert_float_eq(strtod(strstr(outcome.out, "Gauge") + strlen("Gauge"), NULL), 25, 2, "%s",
			   outcome.out);
}

static void check_inputs_survive(struct invocation invocation)
{
	static const char log[] = "time_s,cell1_v\n0,3.5\n", config[] = "profile = \"CM1361-DAT\";\n";

	write_text(LOG, log);
	write_text("bmsd.conf", config);
	cr_assert_not_null(freopen(LOG, "r", stdin));
	cr_assert_eq(replay(invocation).status, EXIT_USAGE);
	cr_assert_str_eq(read_text(LOG), log);
	cr_assert_str_eq(read_text("bmsd.conf"), config);
}

Test(verb, no_output_overwrites_an_input)
{
	cr_assert_eq(symlink(LOG, "link"), 0);
	check_inputs_survive((struct invocation){ .samples_path = "./" LOG });
	check_inputs_survive((struct invocation){ .samples_path = "link" });
	check_inputs_survive((struct invocation){ .samples_path = LOG, .operand = "-" });
	check_inputs_survive(
		(struct invocation){ .samples_path = "bmsd.conf", .config.path = "./bmsd.conf" });
	check_inputs_survive((struct invocation){ .plot_path = "link" });
	check_inputs_survive((struct invocation){ .plot_path = LOG, .operand = "-" });
	check_inputs_survive((struct invocation){ .plot_path = "bmsd.conf", .config.path = "./bmsd.conf" });
	check_inputs_survive((struct invocation){ .plot_path = LOG, .operand = "bmsd.conf" });
	/* The two paths the wrong way round. */
	check_inputs_survive((struct invocation){ .samples_path = LOG, .operand = "bmsd.conf" });
}

Test(verb, a_failed_write_is_a_failure)
{
	write_text(LOG, "time_s,cell1_v\n0,3.5\n");
	struct outcome outcome = replay((struct invocation){ .samples_path = "/dev/full" });

	cr_assert_eq(outcome.status, EXIT_FAILURE);
	assert_has(outcome.err, "cannot write /dev/full");
	cr_assert_eq(replay((struct invocation){ .samples_path = "no/such/folder" }).status, EXIT_FAILURE);
	cr_assert_eq(replay((struct invocation){ .plot_path = "/dev/full" }).status, EXIT_FAILURE);
	cr_assert_eq(replay((struct invocation){ .plot_path = "no/such/folder" }).status, EXIT_FAILURE);
}
