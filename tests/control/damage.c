/* cell_damage: abuse that ruins a cell keeps the pack off until someone has looked. */
#include "loop_fixture.h"

PRESET_SCENARIO(damage, abuse_latches_across_a_restart_until_clear, "pack.chemistry=lfp")
{
	static const char *const abuses[][2] = { { "cell2_v=0.4", "cell2_v=1.6" },
						 { "cell2_v=0.1", "cell2_v=3" },
						 { "cell2_v=4.8", "cell2_v=3.4" },
						 { "temp1_c=140", "temp1_c=25" } };

	for (size_t i = 0; i < COUNT_OF(abuses); i++) {
		loop_set(loop, "%s", abuses[i][0]);
		loop_run(loop, 9 * MICRO);
		EXPECT(loop, !(loop->status->faults & FAULT_BIT(FAULT_CELL_DAMAGE)));
		loop_run(loop, 6 * MICRO);
		loop_command(loop, COMMAND_CLEAR, 0);
		EXPECT(loop, loop->status->faults & FAULT_BIT(FAULT_CELL_DAMAGE));

		loop_set(loop, "%s", abuses[i][1]);
		loop_run(loop, 3 * MICRO);
		loop_restart(loop);
		loop_set_and_run(loop, "cell2_v=auto", 12 * MICRO);
		EXPECT_FAULTS(loop, FAULT_BIT(FAULT_CELL_DAMAGE));
		EXPECT(loop,
		       !loop_truth(loop).conducting && loop->status->fault[FAULT_CELL_DAMAGE].locked_out);
		loop_command(loop, COMMAND_CLEAR, 0);
		EXPECT_FETS(loop, FET_BOTH, MICRO);
	}
}

PRESET_SCENARIO(damage, outages_pause_its_timer_and_do_not_restart_it, "pack.chemistry=lfp")
{
	loop_set_and_run(loop, "cell2_v=1.1", 4 * MICRO);
	loop_set_and_run(loop, "bus=dead", 15 * MICRO);
	for (int i = 0; i < 5; i++) {
		loop_set_and_run(loop, "bus=ok", (i ? 9 : 5) * MICRO);
		EXPECT(loop, i || !(loop->tripped & FAULT_BIT(FAULT_CELL_DAMAGE)));
		loop_set_and_run(loop, "bus=dead", 1200 * MILLI);
	}
	EXPECT(loop, loop->status->faults & FAULT_BIT(FAULT_CELL_DAMAGE));
}

PRESET_SCENARIO(damage, a_broken_wire_or_thermistor_is_no_damage, "pack.chemistry=lfp")
{
	int wires[] = { 2, loop->settings.board.cell_count };

	for (size_t i = 0; i < COUNT_OF(wires); i++) {
		loop_set(loop, "wire%d=open temp1_c=short", wires[i]);
		loop_run(loop, 40 * MICRO);
		loop_set(loop, "wire%d=ok temp1_c=25", wires[i]);
		EXPECT_FETS(loop, FET_BOTH, 30 * MICRO);
	}
	EXPECT(loop, !(loop->tripped & FAULT_BIT(FAULT_CELL_DAMAGE)));
}

PRESET_SCENARIO(damage, a_half_seated_plug_is_no_damage, "pack.chemistry=lfp")
{
	loop_set_and_run(loop, "wire2=open wire3=open", 60 * MICRO);
	EXPECT(loop, !(loop->tripped & FAULT_BIT(FAULT_CELL_DAMAGE)));
}

Test(damage, a_cell_that_is_not_fitted_is_no_damage)
{
	struct loop_fixture *loop = loop_new(0, "pack.chemistry=lfp sim.cells=15");

	loop_run(loop, 30 * MICRO);
	EXPECT(loop, !(loop->tripped & FAULT_BIT(FAULT_CELL_DAMAGE)) && !loop_truth(loop).conducting);
	loop_free(loop);
}

PRESET_SCENARIO(damage, heat_beyond_the_thermistors_range_still_counts, "pack.chemistry=lfp")
{
	loop_set_and_run(loop, "temp1_c=120", 3 * MICRO);
	loop_set_and_run(loop, "temp1_c=160", 12 * MICRO);
	EXPECT(loop, loop->status->faults & FAULT_BIT(FAULT_CELL_DAMAGE));
}

Test(damage, a_board_thermistor_trips_with_any_profile_and_latches_nothing)
{
	for (size_t i = 0; i < loop_board_count; i++) {
		if (strstr(loop_boards[i], "76920")) /* It has only one pin. */
			continue;
		struct loop_fixture *loop =
			loop_new_running(0, "%s pack.chemistry=lfp thermistors.ts%d.use=board",
					 loop_boards[i], strstr(loop_boards[i], "76930") ? 2 : 3);

		loop_set_and_run(loop, "board_temp_c=140", 15 * MICRO);
		EXPECT_FAULTS(loop, FAULT_BIT(FAULT_BOARD_HOT));
		EXPECT(loop, loop_truth(loop).conducting == 0);
		loop_free(loop);
	}
}

SCENARIO(damage, a_part_for_another_chemistry_does_not_overcharge_lfp,
	 "profile=CM1361-DAT pack.chemistry=lfp pack.capacity_ah=10")
{
	loop_set(loop, "soc_pct=99.5 charger_a=10");
	EXPECT_FETS(loop, FET_DISCHARGE, 60 * MICRO);
	EXPECT(loop, loop_truth(loop).cell_uv[0] < 3680 * MILLI);
}
