/* Tests which boards the AFE layer accepts. */
#include "driver_fixture.h"

Test(board, default_inputs_are_those_that_ti_lists)
{
	static const uint16_t bq76920[] = { 0x0013, 0x0017, 0x001F };
	static const uint16_t bq76930[] = { 0x0273, 0x0277, 0x02F7, 0x02FF, 0x03FF };
	static const uint16_t bq76940[] = { 0x4E73, 0x4E77, 0x4EF7, 0x5EF7, 0x5EFF, 0x5FFF, 0x7FFF };

	for (int i = 0; i < 3; i++)
		cr_expect_eq(afe_default_inputs(CHIP_BQ76920, 3 + i), bq76920[i]);
	for (int i = 0; i < 5; i++)
		cr_expect_eq(afe_default_inputs(CHIP_BQ76930, 6 + i), bq76930[i]);
	for (int i = 0; i < 7; i++)
		cr_expect_eq(afe_default_inputs(CHIP_BQ76940, 9 + i), bq76940[i]);
	cr_expect_eq(afe_default_inputs(CHIP_BQ76952, 4), 0x8007);
	cr_expect_eq(afe_default_inputs(CHIP_BQ76952, 16), 0xFFFF);
	cr_expect_eq(afe_default_inputs(CHIP_BQ76942, 3), 0x0203);
}

static void assert_refused(struct board board, const char *expected_key)
{
	struct error error;
	const char *key;

	cr_assert_not(afe_check_board(&board, &key, &error));
	cr_assert_str_eq(key, expected_key, "%s", error.text);
}

Test(board, a_bq769x0_refuses_a_fast_bus_and_a_map_that_leaves_a_group_unpowered)
{
	struct board board = plain_board(CHIP_BQ76920, 4);

	board.bus_hz = 400000;
	assert_refused(board, "afe.bus_hz");
	board.bus_hz = 100000;
	board.cell_inputs = 0x000F;
	assert_refused(board, "afe.inputs");
}

Test(board, a_map_or_address_that_the_chip_cannot_have_is_refused)
{
	struct board board = plain_board(CHIP_BQ76942, 4);
	static const uint16_t bad_maps[] = { 0x000F, 0x020D, 0x020E, 0x0203, 0x0603 };
	struct error error;
	const char *key;

	cr_assert(afe_check_board(&board, &key, &error));
	assert_refused(plain_board(CHIP_BQ76942, 11), "pack.cells");
	assert_refused(plain_board(CHIP_BQ76952, 2), "pack.cells");
	board.address = 0x88;
	assert_refused(board, "afe.address");
	board.address = 0x08;
	for (size_t i = 0; i < COUNT_OF(bad_maps); i++) {
		board.cell_inputs = bad_maps[i];
		assert_refused(board, "afe.inputs");
	}
}
