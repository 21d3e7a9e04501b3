/* Tests the simulated pack, its FETs and its GPIO lines. */
#include <errno.h>
#include <poll.h>
#include <string.h>

#include "sim_fixture.h"

static void setup(void)
{
	describe_board(CHIP_BQ76952, 0xFFFF, WIRING_GPIO);
	power_up();
}

TestSuite(sim_state, .init = setup, .fini = power_down);

static bool has_edge(enum line_role role)
{
	return poll(&(struct pollfd){ fixture.lines->edge_fd(fixture.lines, role), POLLIN }, 1, 0) == 1;
}

Test(sim_state, each_chemistry_starts_half_full_and_rises_with_its_charge)
{
	static const int half_mv[] = { [CHEMISTRY_NMC] = 3700, 3670, 3300, 3070 };

	for (enum chemistry chemistry = CHEMISTRY_NMC; chemistry <= CHEMISTRY_SODIUM; chemistry++) {
		int64_t last_uv = 0;

		fixture.options.chemistry = chemistry;
		power_up();
		cr_assert_eq(truth().cell_uv[15], half_mv[chemistry] * MILLI);
		for (int soc_pct = 0; soc_pct <= 100; soc_pct++) {
			set("soc_pct=%d", soc_pct);
			cr_assert_gt(truth().cell_uv[0], last_uv);
			last_uv = truth().cell_uv[0];
		}
	}
}

Test(sim_state, a_fet_that_is_off_blocks_only_its_own_direction)
{
	for (fet_set fets = 0; fets <= FET_BOTH; fets++) {
		drive_both(fets);
		set("load_a=20 charger_a=0");
		cr_assert_eq(truth().current_ua, fets & FET_DISCHARGE ? -20 * MICRO : 0);
		set("charger_a=25");
		cr_assert_eq(truth().current_ua, fets & FET_CHARGE ? 5 * MICRO : 0);
	}
}

Test(sim_state, cells_sag_and_drain_unless_held)
{
	drive_both(FET_BOTH);
	set("load_a=50 cell2_v=4.1 cell3_mohm=4 cell4_capacity_ah=50");
	cr_assert_eq(truth().cell_uv[0], 3650 * MILLI);
	cr_assert_eq(truth().cell_uv[2], 3500 * MILLI);
	wait_ms(720000);
	set("load_a=0");
	assert_near(truth().cell_uv[0], 3650 * MILLI, 10);
	assert_near(truth().cell_uv[3], 3600 * MILLI, 10);
	cr_assert_eq(truth().cell_uv[1], 4100 * MILLI);
}

Test(sim_state, a_charger_tapers_at_its_voltage_through_a_day)
{
	drive_both(FET_BOTH);
	set("charger_a=50 charger_v=65.12");
	wait_ms(24 * 3600 * MILLI);
	assert_near(truth().soc_upct, 90 * MICRO, 1000);
	assert_near(truth().current_ua, 0, 1000);
}

Test(sim_state, a_short_or_a_larger_load_hides_the_charger)
{
	set("charger_a=10");
	cr_assert(sense(LINE_CHARGER) && !sense(LINE_LOAD));
	set("load_a=11");
	cr_assert(!sense(LINE_CHARGER) && sense(LINE_LOAD));
	drive_both(FET_CHARGE);
	set("load_a=0 short=1");
	cr_assert(!sense(LINE_CHARGER) && sense(LINE_LOAD));
	cr_assert_eq(truth().current_ua, 0);
	drive_both(FET_BOTH);
	cr_assert_lt(truth().current_ua, -1000 * MICRO);
	cr_assert_eq(truth().closings_into_short, 1);
}

Test(sim_state, a_welded_fet_ignores_its_gate)
{
	set("load_a=10 welded=discharge");
	cr_assert_eq(truth().conducting, FET_DISCHARGE);
	cr_assert_eq(truth().current_ua, -10 * MICRO);
	set("welded=none");
	cr_assert_eq(truth().current_ua, 0);
}

Test(sim_state, precharge_fills_the_capacitors_but_not_a_short)
{
	set("load_mf=20");
	drive(LINE_PRECHARGE, true);
	wait_ms(400);
	assert_near(truth().load_side_uv, 59.2e6 * 0.632, 0.2e6);
	cr_assert_not(sense(LINE_PRECHARGED));
	wait_ms(900);
	cr_assert(sense(LINE_PRECHARGED));
	set("short=1");
	wait_ms(5000);
	cr_assert_not(sense(LINE_PRECHARGED));
	assert_near(truth().current_ua, -2.96e6, 0.01e6);
}

Test(sim_state, empty_capacitors_draw_a_brief_inrush)
{
	set("load_mf=20");
	drive_both(FET_BOTH);
	cr_assert_lt(truth().current_ua, -1000 * MICRO);
	wait_ms(20);
	cr_assert_eq(truth().current_ua, 0);
}

Test(sim_state, each_wiring_decides_what_drives_the_fets)
{
	/* With only the charge line on; then with the chip's outputs held off as well. */
	static const fet_set expected[][2] = {
		[WIRING_GPIO] = { FET_CHARGE, FET_CHARGE },
		[WIRING_AFE] = { FET_BOTH, 0 },
		[WIRING_SERIES] = { FET_CHARGE, 0 },
		[WIRING_FETOFF] = { FET_CHARGE, 0 },
	};

	for (enum wiring wiring = WIRING_GPIO; wiring <= WIRING_FETOFF; wiring++) {
		const int pin = wiring == WIRING_FETOFF ? 0x86 : 0;

		fixture.board.wiring = wiring;
		power_up();
		drive_both(FET_CHARGE);
		drive(LINE_SECONDARY_CHARGE, false);
		CONFIGURE_BQ769X2({ 0x92FA, 1, pin }, { 0x92FB, 1, pin });
		cr_assert_eq(truth().conducting, expected[wiring][0]);
		subcommand(0x0095);
		cr_assert_eq(truth().conducting, expected[wiring][1]);
	}
}

Test(sim_state, an_edge_waits_until_the_line_is_read)
{
	cr_assert_not(has_edge(LINE_LOCK));
	set("lock=open");
	cr_assert(has_edge(LINE_LOCK) && !has_edge(LINE_LOAD));
	cr_assert_eq(sense(LINE_LOCK), 1);
	cr_assert_not(has_edge(LINE_LOCK));
}

static int read_status(uint8_t wire[4])
{
	return fixture.bus->read(fixture.bus, 0x08, 0x12, wire, 4);
}

Test(sim_state, a_broken_bus_fails_each_in_its_way)
{
	uint8_t wire[4];

	cr_assert_eq(fixture.bus->read(fixture.bus, 0x10, 0x12, wire, 4), -ENXIO);
	set("bus=dead");
	cr_assert_eq(read_status(wire), -ENXIO);
	set("bus=ones");
	cr_assert_eq(read_status(wire), 0);
	cr_assert_arr_eq(wire, "\xFF\xFF\xFF\xFF", 4);
	set("bus=stuck");
	cr_assert_eq(read_status(wire), -ETIMEDOUT);
	cr_assert_eq(fixture.time.now_us, MICRO);
}

Test(sim_state, a_noisy_bus_spoils_one_transfer_in_twenty)
{
	int failed = 0;
	int garbled = 0;
	uint8_t wire[4];

	set("bus=noisy");
	for (int i = 0; i < 10000; i++) {
		if (read_status(wire))
			failed++;
		else
			garbled += memcmp(wire, "\x8C\xFC\x01\x07", 4) != 0;
	}
	assert_near(failed, 250, 60);
	assert_near(garbled, 250, 60);
}

Test(sim_state, chosen_transfers_fail_once)
{
	uint8_t wire[4];

	set("fail_transfer=2 corrupt_transfer=3 delay_transfer=4 delay_ms=7 unacked_transfer=6");
	for (int n = 1; n <= 5; n++) {
		cr_assert_eq(read_status(wire), n == 2 ? -ENXIO : 0);
		cr_assert_eq(memcmp(wire, "\x8C\xFC\x01\x07", 4) != 0, n == 2 || n == 3);
		cr_assert_eq(fixture.time.now_us, n < 4 ? 0 : 7 * MILLI);
	}
	cr_assert_eq(fixture.bus->write(fixture.bus, 0x08, 0x3E, (uint8_t[]){ 0x90, 0x74, 0, 0 }, 4), -EIO);
	wait_ms(3);
	cr_assert(get_le16(0x12) & 1, "the write has arrived all the same");
	cr_assert_eq(truth().transfers, 7);
}

static void sample_while_sleeping(struct clock *clock, int64_t duration_us)
{
	virtual_sleep_us(clock, duration_us);
	drive(LINE_HEARTBEAT, !truth().outputs[LINE_HEARTBEAT]);
}

Test(sim_state, a_transfer_takes_its_time_and_holds_no_lock)
{
	fixture.options.wire_time = true;
	power_up();
	fixture.time.clock.sleep_us = sample_while_sleeping;
	get_le16(0x12);
	cr_assert_eq(fixture.time.now_us, 650);
	put(0x62, (uint8_t[]){ 0, 0 }, 2);
	cr_assert_eq(truth().heartbeats, 2);
	cr_assert_eq(truth().bus_bits, 65 + 56);
}
