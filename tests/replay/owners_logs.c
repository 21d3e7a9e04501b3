/* Logs in the layouts of real loggers give the right result, and a doubtful one gets a note. */
#include <stdio.h>
#include <stdlib.h>

#include "replay_fixture.h"

TestSuite(owners_logs, .init = enter_scratch, .fini = remove_scratch);

#define LOGS SOURCE_ROOT "/tests/data/logs/"

static struct outcome run(const char *path, const char *columns)
{
	return replay(
		(struct invocation){ .operand = path,
				     .columns = columns,
				     .samples_path = SAMPLES,
				     SET("profile=CM1361-GAT", "pack.chemistry=nmc", "pack.capacity_ah=2") });
}

Test(owners_logs, home_assistants_export_needs_no_map)
{
	const struct outcome outcome = run(LOGS "one-row-per-sensor.csv", NULL);

	assert_has(outcome.out, "of 2 cells");
	assert_has(outcome.out, "10.900 s  overvoltage tripped: cell 2 at 3.7 V");
}

Test(owners_logs, a_map_that_mixes_the_sensors_gets_a_note)
{
	write_text(LOG, "entity_id,state,last_changed\ncell_1,3.3,0\ncell_2,3.4,1\n");
	assert_has(run(LOG, "time_s=3,cells_v=2").err, "a row for each sensor");
}

Test(owners_logs, the_order_of_the_sensors_rows_makes_no_difference)
{
	enum { CELLS = 3, TIMES = 100 };

	for (int by_sensor = 0; by_sensor <= 1; by_sensor++) {
		FILE *file = fopen(LOG, "w");

		cr_assert_not_null(file);
		fputs("time,sensor,value\n", file);
		for (int i = 0; i < CELLS * TIMES; i++) {
			int cell = by_sensor ? i / TIMES : i % CELLS,
			    time = by_sensor ? i % TIMES : i / CELLS;

			fprintf(file, "%d.%d,cell%d,3.%d%02d\n", time, cell, cell + 1, cell + 1, time);
		}
		cr_assert_eq(fclose(file), 0);
		const struct outcome outcome = run(LOG, NULL);
		assert_has(outcome.out, "300 rows of 3 cells");
		assert_has(outcome.out, "3.1 V (cell 1 at 0.2 s) to 3.399 V (cell 3 at 99.2 s)");
		assert_has(read_text(SAMPLES), ",3.165,3.265,3.364");
	}
}

Test(owners_logs, a_current_with_no_sign_gets_a_note_until_a_column_gives_it)
{
	assert_has(run(LOGS "unsigned-current.txt", "cells_v=Volts,time_mdy=DPt Time,current_a=Amps").err,
		   "direction=COLUMN");

	const struct outcome outcome =
		run(LOGS "unsigned-current.txt", "cells_v=Volts,current_a=Amps,direction=State");
	assert_has(outcome.out, "-2.5 A (at 240 s) to 0 A");
	cr_assert_null(strstr(outcome.err, "against"), "%s", outcome.err);
}

Test(owners_logs, a_voltage_that_recovers_as_the_load_eases_is_no_doubt)
{
	write_text(LOG, "time_s,cell1_v,current_a\n0,3,-100\n1,2.9,-100\n2,3.2,-10\n3,3.25,-10\n");
	const struct outcome outcome = run(LOG, NULL);

	cr_assert_eq(outcome.status, 0);
	cr_assert_null(strstr(outcome.err, "against"), "%s", outcome.err);
}

Test(owners_logs, spaces_between_tabs_separate_nothing)
{
	assert_has(run(LOGS "unsigned-current.txt", "cells_v=Volts").out, "13 rows of 1 cell over 48 min");
}

Test(owners_logs, the_error_proposes_a_map_that_works)
{
	assert_has(run(LOGS "elapsed-clock-time.csv", NULL).err,
		   "--columns 'time=Cumulative Time,cells_v=6,current_a=5'");
	assert_has(run(LOGS "elapsed-clock-time.csv", "time=Cumulative Time,cells_v=6,current_a=5").out,
		   "3.7 V (cell 1 at 61 s)");
	assert_has(run(LOGS "elapsed-clock-time.csv", "cells_v=6,time_s=Cumulative Time").out,
		   "3.7 V (cell 1 at 61 s)");
	assert_has(run(LOGS "unsigned-current.txt", NULL).err,
		   "--columns 'time=DPt Time,cells_v=5,current_a=4'");
	assert_has(run(LOGS "unsigned-current.txt", "time=DPt Time,cells_v=5,current_a=4").out,
		   "13 rows of 1 cell over 48 min");
}

Test(owners_logs, a_row_with_a_missing_cell_is_skipped_and_counted)
{
	const struct outcome outcome = run(LOGS "missing-cell-value.csv", NULL);

	assert_has(outcome.out, "21.000 s  overvoltage tripped: cell 3");
	assert_has(outcome.err, "1 row with no value for a cell, skipped: line 2.");
	write_text(LOG, "time_s,cell1_v,current_a\n0,3.3,NaN\n1,n/a,0\n2,unavailable,0\n3,,0\n");
	const char *notes = run(LOG, NULL).err;
	assert_has(notes, "3 rows with no value for a cell, skipped: lines 3, 4, 5.");
	assert_has(notes, "taken as not known: line 2.");
}

Test(owners_logs, cells_that_are_never_positive_get_the_map_that_mends_them)
{
	write_text(LOG,
		   "time_s,cell1_mv,cell2_mv,cell3_mv,cell4_mv\n0,3300,3310,-3320,0\n9,3300,3310,-3320,0\n");
	assert_has(run(LOG, NULL).err, "--columns 'cells_mv=2-3,cells_mv=4*-1'");

	const struct outcome outcome = run(LOG, "cells_mv=2-3,cells_mv=4*-1");
	assert_has(outcome.out, "3.3 V (cell 1 at 0 s) to 3.32 V (cell 3 at 0 s)");
	cr_assert_null(strstr(outcome.err, "never between"), "%s", outcome.err);
}

Test(owners_logs, a_column_that_no_cell_can_have_gets_the_map_that_mends_it)
{
	static const struct {
		const char *row, *map;
	} cases[] = {
		{ "330,331,332", "cells_v=2-4*0.01" },
		{ "0.33,0.331,0.332", "cells_v=2-4*10" },
		{ "3.3,3.31,", "cells_v=2-3" },
		{ "3.3,3.31,65.535", "cells_v=2-3" },
		{ "3.3,6.6,3.31", "cells_v=2,cells_v=4" },
		{ "3.3,0.002,3.31", "cells_v=2,cells_v=4" },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		char text[100];

		snprintf(text, sizeof text, "time_s,cell1_v,cell2_v,cell3_v\n0,%s\n", cases[i].row);
		write_text(LOG, text);
		snprintf(text, sizeof text, "--columns '%s'", cases[i].map);
		assert_has(run(LOG, NULL).err, text);
		assert_has(run(LOG, cases[i].map).out, "Cells        3.3 V (cell 1 at 0 s) to 3.3");
	}
}

Test(owners_logs, impossible_values_get_a_note)
{
	write_text(LOG, "time_s,cell1_v,temp1_c\n0,3.3,251\n1,6.5,253\n");
	const char *notes = run(LOG, NULL).err;

	assert_has(notes, "above 5 V, which reached the rules: line 3.");
	assert_has(notes, "counts as a failed thermistor: lines 2, 3.");
	assert_has(run(LOG, "temps_c=3*0.1").out, "25.1 °C");
}

Test(owners_logs, dates_beside_an_elapsed_time_get_a_note)
{
	write_text(LOG, "Date,Time,Cell 1\n2026-01-05,00:59:00,3.3\n2026-01-06,01:00:00,3.3\n");
	assert_has(run(LOG, NULL).err, "--columns date=none");
	assert_has(run(LOG, "date=none").out, "over 60 s");
	write_text(LOG, "Date,Time,Cell 1\n2026-01-05,23:59:00,3.3\n2026-01-05,24:00:00,3.3\n");
	assert_has(run(LOG, NULL).err, "--columns date=none");
}

#define INFLUX_HEADER                                                                                        \
	"#group,false,false,,,,\r\n\"#default\",mean,,,,,\r\n,result,table,_time,_value,_field,_measurement"
#define INFLUX_ROW ",,0,2026-01-05T10:00:00.123456789Z,"

Test(owners_logs, each_of_influxdbs_tables_has_its_own_header)
{
	write_text(LOG, INFLUX_HEADER ",cell,host\r\n" INFLUX_ROW "3.3,voltage,bms,1,pi\r\n" INFLUX_ROW
				      "21,temperature,bms,1,pi\r\n" INFLUX_ROW
				      "0.6,resistance,bms,1,pi\r\n\r\n" INFLUX_HEADER "\r\n" INFLUX_ROW
				      "-7,current,bms\r\n\r\n" INFLUX_HEADER ",host,cell\r\n" INFLUX_ROW
				      "3.4,voltage,bms,pi,2\r\n");
	const struct outcome outcome = run(LOG, NULL);

	assert_has(outcome.out, "3.3 V (cell 1 at 0 s) to 3.4 V (cell 2 at 0 s)");
	assert_has(outcome.out, "-7 A");
	assert_has(outcome.out, "21 °C");
}

Test(owners_logs, any_tag_tells_sensors_apart_and_a_map_counts_them)
{
	write_text(LOG, INFLUX_HEADER ",slot\r\n" INFLUX_ROW "3.3,volts,bms,a\r\n" INFLUX_ROW
				      "3.4,volts,bms,b\r\n");
	assert_has(run(LOG, NULL).err, "--columns 'time=time_s,cells_v=2-3'");
	assert_has(run(LOG, "time=time_s,cells_v=2-3").out, "3.3 V (cell 1 at 0 s) to 3.4 V (cell 2 at 0 s)");
	assert_has(run(LOG, "cells_v=2-3").out, "3.3 V (cell 1 at 0 s) to 3.4 V (cell 2 at 0 s)");
}

Test(owners_logs, a_table_with_a_name_and_a_state_is_still_a_table)
{
	write_text(LOG, "time,name,state,V1,V2\n0,shed,idle,3.3,3.4\n");
	assert_has(run(LOG, "cells_v=4-5").out, "3.3 V (cell 1 at 0 s) to 3.4 V (cell 2 at 0 s)");
}

Test(owners_logs, a_database_gives_the_units_and_a_unix_time_of_any_precision)
{
	static const char *const zeros[] = { "000", "000000", "000000000" };

	for (size_t i = 0; i < COUNT_OF(zeros); i++) {
		char text[300];

		snprintf(text, sizeof text,
			 "name,time,entity_id,value\nmV,1767607200%s,bms_cell_1,3300\n"
			 "mA,1767607210%s,bms_current,1500\n°F,1767607200%s,bms_temperature,77\n",
			 zeros[i], zeros[i], zeros[i]);
		write_text(LOG, text);
		const struct outcome outcome = run(LOG, NULL);
		assert_has(outcome.out, "3.3 V (cell 1 at 0 s)");
		assert_has(outcome.out, "1.5 A (at 10 s)");
		assert_has(outcome.out, "25 °C");
	}
}

Test(owners_logs, a_map_gives_the_order_of_the_sensors_dates)
{
	write_text(
		LOG,
		"entity_id;state;last_changed\ncell_1;3,3;03/04/2026 23:59\ncell_1;3,4;04/04/2026 00:00\n");
	assert_has(run(LOG, NULL).err, "time_dmy=COLUMN");
	assert_has(run(LOG, "time_dmy=3").out, "3.4 V (cell 1 at 60 s)");
	assert_has(run(LOG, "time_dmy=last_changed").out, "3.4 V (cell 1 at 60 s)");
}

Test(owners_logs, a_bms_has_sensors_that_only_sound_like_the_cells)
{
	write_text(LOG, "entity_id,state,last_changed\nbms_cell_1,3.3,0\nbms_resistance_cell_1,0.05,0\n"
			"bms_balancing_current,0.4,0\nbms_current,-9,0\nbms_mos_temperature,70,0\n");
	const struct outcome outcome = run(LOG, NULL);

	assert_has(outcome.out, "-9 A");
	assert_has(outcome.out, "Faults       none");
	assert_has(outcome.err, "bms_cell_1 is column 2, and gives cell 1.");
	assert_has(outcome.err, "bms_mos_temperature is column 6, and gives the board temperature.");
}

Test(owners_logs, a_folder_that_cannot_keep_the_rows_is_named)
{
	setenv("TMPDIR", "missing", 1);
	assert_has(run(LOGS "one-row-per-sensor.csv", NULL).err, "cannot keep the log's rows in missing");
}

Test(owners_logs, a_preset_needs_nothing_else)
{
	const struct outcome outcome =
		replay((struct invocation){ .operand = LOGS "missing-cell-value.csv", SET("profile=lfp") });

	cr_assert_eq(outcome.status, 0, "%s", outcome.err);
	assert_has(outcome.err, "pack.rated_a=VALUE); skipped: discharge_overcurrent_1");
	assert_has(outcome.err, "no state of charge without --set pack.capacity_ah");
}
