/* Readings that are wrong but plausible. */
#include <string.h>

#include "sim_fixture.h"

TestSuite(sensors, .fini = power_down);

static void start_bq769x2(uint16_t inputs)
{
	describe_board(CHIP_BQ76952, inputs, WIRING_GPIO);
	power_up();
	drive_both(FET_BOTH);
}

/* OV at 4.2 V and OCD at 100 A. */
static void start_bq769x0(void)
{
	describe_board(CHIP_BQ76930, 0x2F7, WIRING_GPIO);
	power_up();
	drive_both(FET_BOTH);
	put(0x04, (uint8_t[]){ 0x18, 0x40, 0x97, 0x0F, 0, 0xB0, 0x97, 0x19 }, 8);
	wait_ms(1000);
}

static double bq769x0_input_mv(int input)
{
	return get_be16(0x0C + 2 * (input - 1)) * 0.377 + 47;
}

static int dastatus5(size_t offset)
{
	uint8_t reply[32];

	subcommand_read(0x0075, reply);
	return (int16_t)little_endian(reply + offset, 2);
}

Test(sensors, a_frozen_channel_fools_only_a_bq769x0s_comparator)
{
	start_bq769x2(0x8007);
	configure_bq769x2(NULL);
	set("cell4_adc=frozen cell4_v=4.4 cell1_v=3.5");
	wait_ms(2000);
	cr_assert(get_le16(0x32) == 3700 && get_le16(0x14) == 3500);
	cr_assert_eq(get_le16(0x34), 1530);
	cr_assert_eq(get_byte(0x03), 0x08);
	set("cell4_adc=ok");
	wait_ms(100);
	cr_assert_eq(get_le16(0x32), 4400);

	start_bq769x0();
	set("cell4_adc=frozen cell4_v=4.4");
	wait_ms(3000);
	assert_near(bq769x0_input_mv(5), 3700, 0.2);
	cr_assert_eq(get_byte(0x00) & 0x04, 0);
	set("cell4_adc=ok");
	wait_ms(3000);
	cr_assert_eq(get_byte(0x00) & 0x04, 0x04);
}

Test(sensors, a_faulty_shunt_misleads_converter_and_comparators_alike)
{
	static const struct {
		const char *settings;
		int true_a, read_a, bq769x2_flags, bq769x0_flags;
	} trials[] = {
		{ "load_a=120", -120, -120, 0x20, 0x01 },
		{ "load_a=120 shunt=shorted", -120, 0, 0, 0 },
		{ "load_a=120 shunt=reversed", -120, 120, 0x10, 0 },
		{ "charger_a=120 shunt=reversed", 120, -120, 0x20, 0x01 },
	};

	for (size_t i = 0; i < COUNT_OF(trials); i++) {
		start_bq769x2(0xFFFF);
		CONFIGURE_BQ769X2({ 0x9261, 1, 0x30 });
		set("%s", trials[i].settings);
		wait_ms(600);
		cr_assert_eq(truth().current_ua, trials[i].true_a * MICRO);
		cr_assert_eq(get_le16(0x3A), trials[i].read_a * 100);
		cr_assert(dastatus5(20) == trials[i].read_a * 100 && dastatus5(22) == trials[i].read_a * 100);
		cr_assert_eq(get_byte(0x03), trials[i].bq769x2_flags);

		start_bq769x0();
		set("%s", trials[i].settings);
		wait_ms(600);
		assert_near((int16_t)get_be16(0x32) * 8.44e-3, trials[i].read_a, 0.01);
		cr_assert_eq(get_byte(0x00) & 0x03, trials[i].bq769x0_flags);
	}
}

Test(sensors, a_cell_and_the_stack_have_errors_of_their_own)
{
	start_bq769x2(0xFFFF);
	set("cell2_error_mv=-10 stack_error_pct=1");
	configure_bq769x2(NULL);
	cr_assert(get_le16(0x14) == 3700 && get_le16(0x16) == 3690);
	cr_assert(get_le16(0x34) == 5979 && dastatus5(8) == 5919);
	cr_assert_eq(truth().cell_uv[1], 3700 * MILLI);
}

Test(sensors, a_drifting_reference_keeps_the_sum_equal_to_the_stack_and_shows_in_reg18)
{
	start_bq769x2(0xFFFF);
	configure_bq769x2(NULL);
	cr_assert(dastatus5(0) == 29137 && dastatus5(2) == 0);
	set("reference_error_pct=-5");
	wait_ms(600);
	cr_assert_eq(get_le16(0x14), 3515);
	cr_assert(get_le16(0x34) == 5624 && dastatus5(8) == 5624);
	cr_assert(dastatus5(0) == 27680 && dastatus5(2) == 0);
	assert_near(get_le16(0x70), 2981.5, 1);

	start_bq769x0();
	set("reference_error_pct=-5");
	wait_ms(600);
	assert_near(bq769x0_input_mv(1), 3515, 0.2);
}

Test(sensors, a_stuck_multiplexer_shows_in_vss_and_the_unused_inputs)
{
	start_bq769x2(0x8007);
	configure_bq769x2(NULL);
	set("adc=stuck cell1_v=3.03");
	wait_ms(600);
	for (int input = 0; input < 16; input++)
		cr_assert_eq(get_le16(0x14 + 2 * input), 3030);
	assert_near(dastatus5(2), 16384, 1);
	cr_assert(truth().adc_fails);

	start_bq769x0();
	set("adc=stuck cell1_v=3.1 cell5_v=3.2");
	wait_ms(600);
	assert_near(bq769x0_input_mv(4), 3100, 0.2);
	assert_near(bq769x0_input_mv(10), 3200, 0.2);
}

Test(sensors, noise_reaches_an_unused_input)
{
	int64_t lowest_mv = 0;
	int64_t highest_mv = 0;

	start_bq769x2(0x8007);
	set("noise_mv=5");
	for (int i = 0; i < 100; i++) {
		wait_ms(60);
		lowest_mv = min64(lowest_mv, get_le16(0x1A));
		highest_mv = max64(highest_mv, get_le16(0x1A));
	}
	cr_assert(lowest_mv == -6 && highest_mv == 4);
}

Test(sensors, a_cell_more_than_the_config_says_sits_on_the_unused_input)
{
	start_bq769x2(0xBFFF);
	set("cell16_v=4 cell15_v=3.9 cells=16");
	configure_bq769x2(NULL);
	cr_assert(get_le16(0x30) == 3900 && get_le16(0x32) == 4000);
	cr_assert_eq(get_le16(0x34), 14 * 370 + 790);
	cr_assert(truth().cell_count == 16 && truth().cell_uv[15] == 4 * MICRO);
	set("cell16_v=4.1");
	cr_assert_eq(truth().cell_uv[15], 4100 * MILLI);
}

Test(sensors, a_cell_fewer_leaves_an_input_shorted)
{
	start_bq769x2(0xFFFF);
	set("cells=15 cell15_v=3.9");
	configure_bq769x2(NULL);
	cr_assert(get_le16(0x30) == -1 && get_le16(0x32) == 3900);

	describe_board(CHIP_BQ76940, 0x7FFF, WIRING_GPIO);
	power_up();
	set("cells=13");
	put_byte(0x04, 0x18);
	wait_ms(1000);
	for (int input = 1; input <= 15; input++)
		assert_near(bq769x0_input_mv(input), input == 9 || input == 14 ? 49 : 3700, 0.2);
}

Test(sensors, cells_are_wired_only_at_the_start_and_within_the_chips_range)
{
	struct error error;

	start_bq769x2(0xFFFF);
	cr_assert_not(sim_set(fixture.sim, (const char *[]){ "cell16_v=4", "cells=15" }, 2, &error));
	assert_has(error.text, "count from 1 to 15");
	get_le16(0x12);
	cr_assert_not(sim_set(fixture.sim, (const char *[]){ "cells=15" }, 1, &error));
	assert_has(error.text, "set sim.cells");
	cr_assert_eq(truth().cell_count, 16);

	describe_board(CHIP_BQ76930, 0x3FF, WIRING_GPIO);
	cr_assert_not(sim_check_setting(&fixture.board, "cells=11", &error));
	assert_has(error.text, "takes 6 to 10 cells");
}
