/* Body diodes, capacitors, the split port, and an inverter that follows its limits. */
#include <math.h>

#include "sim_fixture.h"

static void setup(void)
{
	describe_board(CHIP_BQ76952, 0xFFFF, WIRING_GPIO);
	power_up();
}

TestSuite(terminals, .init = setup, .fini = power_down);

static void split_the_port(void)
{
	fixture.board.split_port = true;
	fixture.board.sensing = SENSING_AFE;
	power_up();
}

Test(terminals, the_difference_of_load_and_charger_takes_a_body_diode)
{
	for (fet_set fets = 0; fets <= FET_BOTH; fets++) {
		power_up();
		drive_both(fets);
		set("load_a=30 charger_a=10");
		wait_ms(1100);
		cr_assert_eq(truth().load_ua, fets & FET_DISCHARGE ? 30 * MICRO : 10 * MICRO);
		set("charger_a=35");
		wait_ms(1100);
		const struct sim_truth now = truth();

		cr_assert_eq(now.charger_ua, fets & FET_CHARGE ? 35 * MICRO : 30 * MICRO);
		cr_assert_eq(now.discharged_uas, fets & FET_DISCHARGE ? 22 * MICRO : 0);
		cr_assert_eq(now.charged_uas, fets & FET_CHARGE ? 5500 * MILLI : 0);
		cr_assert_eq(now.diode_uas, fets == FET_BOTH ? 0 : now.charged_uas + now.discharged_uas);
	}
}

Test(terminals, a_charger_at_its_voltage_loses_the_drop_of_the_diode)
{
	drive_both(FET_CHARGE);
	set("charger_a=50 charger_v=60.07");
	assert_near(truth().current_ua, 10 * MICRO, 1);
	set("charger_v=59.8");
	cr_assert_eq(truth().current_ua, 0);
}

Test(terminals, the_precharge_current_takes_no_diode)
{
	drive_both(FET_CHARGE);
	set("load_mf=30");
	drive(LINE_PRECHARGE, true);
	wait_ms(10000);
	assert_near(truth().discharged_uas, 30e3 * 59.2, 30e3 * 59.2 * 0.001);
	cr_assert_eq(truth().diode_uas, 0);
}

static void fill_capacitors(void)
{
	drive_both(FET_BOTH);
	set("load_mf=30");
	wait_ms(100);
}

Test(terminals, capacitors_keep_their_voltage_until_a_load_drains_them)
{
	fill_capacitors();
	drive_both(0);
	wait_ms(3000);
	assert_near(truth().load_side_uv, 59.2e6 * exp(-0.01), 1000);
	set("load_a=1");
	wait_ms(1776);
	assert_near(truth().load_side_uv, 59.2e6 * exp(-1.01), 1000);

	const int64_t missing_uv = 59200 * MILLI - truth().load_side_uv;
	drive_both(FET_BOTH);
	assert_near(truth().current_ua, -(double)missing_uv / 0.047, 30e6);
}

Test(terminals, capacitors_that_a_charger_lifted_cannot_empty_through_an_off_charge_fet)
{
	fill_capacitors();
	drive_both(FET_DISCHARGE);
	set("charger_a=10");
	set("charger_a=0 load_a=1");
	wait_ms(100);
	cr_assert(truth().current_ua == 0 && truth().load_side_uv > 58500 * MILLI);
	wait_ms(20);
	cr_assert_eq(truth().current_ua, -MICRO);
	cr_assert_eq(truth().charged_uas, 0);
}

Test(terminals, each_terminal_of_a_split_port_needs_only_its_own_fet)
{
	split_the_port();
	set("load_a=5 charger_a=29");
	for (fet_set fets = 0; fets <= FET_BOTH; fets++) {
		drive_both(fets);
		wait_ms(500);
		const struct sim_truth now = truth();

		cr_assert_eq(now.charger_ua, fets & FET_CHARGE ? 29 * MICRO : 0);
		cr_assert_eq(now.load_ua, fets & FET_DISCHARGE ? 5 * MICRO : 0);
		cr_assert(now.current_ua == now.charger_ua - now.load_ua && now.diode_uas == 0);
		assert_near(get_le16(0x3A), (double)now.current_ua / 1e3 * 7.4768 / 7.5684, 1);
		cr_assert(sense(LINE_LOAD) && sense(LINE_CHARGER));
	}
}

Test(terminals, a_short_on_a_split_port_neither_hides_the_charger_nor_is_hidden_by_it)
{
	split_the_port();
	set("short=1 charger_a=20");
	wait_ms(300);
	cr_assert(sense(LINE_LOAD) && sense(LINE_CHARGER));
	cr_assert(get_le16(0x36) == 6220 && get_le16(0x38) == 0);
	drive_both(FET_CHARGE);
	cr_assert(truth().current_ua == 20 * MICRO && truth().load_side_uv == 0);
	drive_both(0);
	set("charger_a=0");
	wait_ms(300);
	cr_assert_eq(get_le16(0x36), 5850, "the charge FET's body diode feeds the empty terminal");
}

Test(terminals, load_present_ignores_the_charger_of_a_split_port)
{
	for (int split = 0; split <= 1; split++) {
		describe_board(CHIP_BQ76920, 0x1F, WIRING_AFE);
		fixture.board.split_port = split;
		power_up();
		set("load_a=5 charger_a=29");
		cr_assert_eq(get_byte(0x04) >> 7, split);
	}
}

Test(terminals, capacitors_above_the_cells_empty_through_the_discharge_fets_diode)
{
	split_the_port();
	fill_capacitors();
	drive_both(0);
	set("cell1_v=1");
	wait_ms(20);
	assert_near(truth().load_side_uv, 57.2e6, 0.03e6);
	assert_near(truth().diode_uas, 30e3 * 2, 1000);
	cr_assert_eq(truth().charged_uas, truth().diode_uas);
}

static void publish(double charge_v, int charge_a, double discharge_v, int discharge_a)
{
	sim_publish_limits(fixture.sim,
			   &(struct sim_limits){ llround(charge_v * 1e6), charge_a * MICRO,
						 llround(discharge_v * 1e6), discharge_a * MICRO });
}

Test(terminals, an_inverter_follows_each_limit_3_s_late)
{
	drive_both(FET_BOTH);
	publish(0, 0, 0, 0);
	set("load_a=100");
	wait_ms(4000);
	cr_assert_eq(truth().load_ua, 100 * MICRO, "by default it ignores them");
	set("inverter=follow");
	for (int step = 1; step <= 400; step++) {
		publish(65, 10, 48, step % 90);
		wait_us(20 * MILLI - 1);
		cr_assert_eq(truth().load_ua, max64(step - 150, 0) % 90 * MICRO, "step %d", step);
		wait_us(1);
	}
	set("load_a=0 charger_a=40");
	cr_assert_eq(truth().current_ua, 10 * MICRO);
}

Test(terminals, an_inverter_waits_for_limits_and_keeps_to_their_voltages)
{
	drive_both(FET_BOTH);
	set("inverter=follow charger_a=100");
	wait_ms(10000);
	cr_assert_eq(truth().charged_uas, 0);
	publish(59.54, 100, 58.69, 100);
	wait_ms(3000);
	assert_near(truth().current_ua, 20 * MICRO, 1);
	set("charger_a=0 load_a=100");
	assert_near(truth().current_ua, -30 * MICRO, 1);
}

Test(terminals, an_inverter_that_is_flooded_ends_at_the_last_limits)
{
	drive_both(FET_BOTH);
	set("inverter=follow load_a=100");
	for (int step = 1; step <= 1000; step++) {
		publish(65, 10, 48, step % 70);
		wait_us(100);
	}
	wait_ms(3000);
	cr_assert_eq(truth().load_ua, 20 * MICRO);
}
