/* cell_damage: abuse that ruins a cell keeps the pack off until someone has looked. */
#include "loop_fixture.h"

SCENARIO(damage, abuse_latches_across_a_restart_until_clear, "pack.chemistry=lfp")
{
	static const char *const abuses[][2] = { { "cell2_v=0.4", "cell2_v=1.6" },
						 { "cell2_v=0.1", "cell2_v=3" },
						 { "cell2_v=4.8", "cell2_v=3.4" },
						 { "temp1_c=140", "temp1_c=25" } };

	for (size_t i = 0; i < COUNT_OF(abuses); i++) {
		bench_set(bench, "%s", abuses[i][0]);
		bench_run(bench, 9 * MICRO);
		EXPECT(bench, !(bench->status->faults & FAULT_BIT(FAULT_CELL_DAMAGE)));
		bench_run(bench, 6 * MICRO);
		bench_command(bench, COMMAND_CLEAR, 0);
		EXPECT(bench, bench->status->faults & FAULT_BIT(FAULT_CELL_DAMAGE));

		bench_set(bench, "%s", abuses[i][1]);
		bench_run(bench, 3 * MICRO);
		bench_restart(bench);
		bench_set(bench, "cell2_v=auto");
		bench_run(bench, 12 * MICRO);
		EXPECT_FAULTS(bench, FAULT_BIT(FAULT_CELL_DAMAGE));
		EXPECT(bench,
		       !bench_truth(bench).conducting && bench->status->fault[FAULT_CELL_DAMAGE].locked_out);
		bench_command(bench, COMMAND_CLEAR, 0);
		EXPECT_SWITCHES(bench, FET_BOTH, MICRO);
	}
}

SCENARIO(damage, outages_pause_its_timer_and_do_not_restart_it, "pack.chemistry=lfp")
{
	bench_set(bench, "cell2_v=1.1");
	bench_run(bench, 4 * MICRO);
	bench_set(bench, "bus=dead");
	bench_run(bench, 15 * MICRO);
	for (int i = 0; i < 5; i++) {
		bench_set(bench, "bus=ok");
		bench_run(bench, (i ? 9 : 5) * MICRO);
		EXPECT(bench, i || !(bench->tripped & FAULT_BIT(FAULT_CELL_DAMAGE)));
		bench_set(bench, "bus=dead");
		bench_run(bench, 1200 * MILLI);
	}
	EXPECT(bench, bench->status->faults & FAULT_BIT(FAULT_CELL_DAMAGE));
}

SCENARIO(damage, a_broken_wire_or_thermistor_is_no_damage, "pack.chemistry=lfp")
{
	int wires[] = { 2, bench->settings.board.cell_count };

	for (size_t i = 0; i < COUNT_OF(wires); i++) {
		bench_set(bench, "wire%d=open temp1_c=short", wires[i]);
		bench_run(bench, 40 * MICRO);
		bench_set(bench, "wire%d=ok temp1_c=25", wires[i]);
		EXPECT_SWITCHES(bench, FET_BOTH, 30 * MICRO);
	}
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_CELL_DAMAGE)));
}

SCENARIO(damage, a_half_seated_plug_is_no_damage, "pack.chemistry=lfp")
{
	bench_set(bench, "wire2=open wire3=open");
	bench_run(bench, 60 * MICRO);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_CELL_DAMAGE)));
}

Test(damage, a_cell_that_is_not_fitted_is_no_damage)
{
	struct bench *bench = bench_new(0, "pack.chemistry=lfp sim.cells=15");

	bench_run(bench, 30 * MICRO);
	EXPECT(bench, !(bench->tripped & FAULT_BIT(FAULT_CELL_DAMAGE)) && !bench_truth(bench).conducting);
	bench_free(bench);
}

SCENARIO(damage, heat_beyond_the_thermistors_range_still_counts, "pack.chemistry=lfp")
{
	bench_set(bench, "temp1_c=120");
	bench_run(bench, 3 * MICRO);
	bench_set(bench, "temp1_c=160");
	bench_run(bench, 12 * MICRO);
	EXPECT(bench, bench->status->faults & FAULT_BIT(FAULT_CELL_DAMAGE));
}

Test(damage, a_board_thermistor_trips_with_any_profile_and_latches_nothing)
{
	for (size_t i = 0; i < bench_board_count; i++) {
		if (strstr(bench_boards[i], "76920")) /* It has only one pin. */
			continue;
		struct bench *bench = bench_new_on(0, "%s pack.chemistry=lfp thermistors.ts%d.use=board",
						   bench_boards[i], strstr(bench_boards[i], "76930") ? 2 : 3);

		bench_set(bench, "board_temp_c=140");
		bench_run(bench, 15 * MICRO);
		EXPECT_FAULTS(bench, FAULT_BIT(FAULT_BOARD_HOT));
		EXPECT(bench, bench_truth(bench).conducting == 0);
		bench_free(bench);
	}
}

SCENARIO(damage, a_part_for_another_chemistry_does_not_overcharge_lfp,
	 "profile=CM1361-DAT pack.chemistry=lfp pack.capacity_ah=10")
{
	bench_set(bench, "soc_pct=99.5 charger_a=10");
	EXPECT_SWITCHES(bench, FET_DISCHARGE, 60 * MICRO);
	EXPECT(bench, bench_truth(bench).cell_uv[0] < 3680 * MILLI);
}
