/* Each window and comparator under ripple, against sums taken microsecond by microsecond. */
#include <math.h>

#include "sim_fixture.h"

#define MAINS_HZ 49.98

TestSuite(ripple, .fini = power_down);

static double shape(double ripple, double at_us)
{
	return 1 - ripple * cos(2 * M_PI * 2 * MAINS_HZ * at_us * 1e-6);
}

static double mean_shape(double ripple, int64_t from_us, int64_t until_us)
{
	double sum = 0;

	for (int64_t at_us = from_us; at_us < until_us; at_us++)
		sum += shape(ripple, (double)at_us + 0.5);
	return sum / (double)(until_us - from_us);
}

static void wait_until(int64_t at_us)
{
	cr_assert_geq(at_us, fixture.time.now_us);
	fixture.time.now_us = at_us;
}

/* GPIO lines switch the pack, so that the current flows whatever the chip makes of it. */
static void start(enum chip chip, uint16_t inputs, const char *quirk_name)
{
	describe_board(chip, inputs, WIRING_GPIO);
	fixture.board.pack_pin = chip == CHIP_BQ76952;
	fixture.options.capacity_uah = 100000 * MICRO;
	fixture.options.quirks = quirk_name ? quirk(quirk_name) : 0;
	power_up();
	drive_both(FET_BOTH);
	set("mains_hz=%g", MAINS_HZ);
}

Test(ripple, the_truth_gives_means_amplitudes_and_exact_charge)
{
	start(CHIP_BQ76952, 0xFFFF, NULL);
	set("load_a=100 ripple_pct=80 cell2_mohm=3 cell3_v=3.6");
	wait_us(502500);
	const struct sim_truth now = truth();

	cr_assert(now.current_ua == -100 * MICRO && now.ripple_ua == 80 * MICRO);
	assert_near(now.cell_uv[1], 3400 * MILLI, 1);
	cr_assert(now.cell_ripple_uv[1] == 240 * MILLI && now.cell_ripple_uv[2] == 0);
	assert_near(now.discharged_uas, 100 * 502500 * mean_shape(0.8, 0, 502500), 2);
	cr_assert(now.charged_uas == 0 && now.diode_uas == 0);

	drive_both(FET_CHARGE);
	set("charger_a=130");
	wait_us(13000);
	assert_near(truth().charged_uas, 30 * 13000 * mean_shape(0.8, 502500, 515500), 2);
	cr_assert_eq(truth().diode_uas, truth().charged_uas);
}

Test(ripple, a_current_that_changes_its_sign_counts_in_both_directions)
{
	double in_uas = 0;
	double out_uas = 0;

	start(CHIP_BQ76952, 0xFFFF, NULL);
	fixture.board.split_port = true;
	power_up();
	drive_both(FET_CHARGE);
	drive(LINE_PRECHARGE, true);
	set("mains_hz=%g ripple_pct=100 charger_a=4 short=1", MAINS_HZ);
	const double precharge_a = 4 - (double)truth().current_ua / 1e6;

	for (int at_us = 0; at_us < 263000; at_us++) {
		const double current_a = 4 * shape(1, at_us + 0.5) - precharge_a;

		*(current_a > 0 ? &in_uas : &out_uas) += fabs(current_a);
	}
	wait_us(263000);
	cr_assert_gt(out_uas, 100000);
	assert_near(truth().charged_uas, in_uas, 2);
	assert_near(truth().discharged_uas, out_uas, 2);
}

/* After a reset the first slot begins at 31 ms, and a loop has 19 of them. */
Test(ripple, each_slot_of_a_bq769x2_has_its_own_window)
{
	for (int64_t slot_us = 2930; slot_us <= 3000; slot_us += 70) {
		start(CHIP_BQ76952, 0xFFFF, slot_us == 2930 ? "SLOTS_TAKE_2930_US" : NULL);
		set("load_a=15 ripple_pct=100");
		for (int slot = 0; slot < 3 * 19; slot++) {
			const int64_t end_us = 31000 + (slot + 1) * slot_us;
			const double out_a = 15 * mean_shape(1, end_us - slot_us, end_us);
			const int turn = slot / 19;

			wait_until(end_us);
			assert_near(get_le16(0x3A), -out_a * 1e3 * 7.4768 / 7.5684, 0.6);
			if (slot % 19 < 16)
				assert_near(get_le16(0x14 + 2 * (slot % 19)), 3700 - out_a, 0.51);
			/* PACK and LD lie beyond the shunt. */
			if (slot % 19 == 16)
				assert_near(get_le16(0x34 + 2 * turn), 5920 - 1.6 * out_a - (turn ? 1.5 : 0),
					    0.51);
		}
	}
}

Test(ripple, cc3_is_the_mean_of_a_block_of_cc2_conversions)
{
	int cc2[100];
	int last_cc3 = 0;
	int last_change = -1;
	uint8_t reply[12];

	start(CHIP_BQ76952, 0xFFFF, NULL);
	CONFIGURE_BQ769X2({ 0x9307, 1, 14 });
	set("load_a=100 ripple_pct=100");
	wait_ms(100);
	for (int slot = 0; slot < 100; slot++) {
		put(0x3E, (uint8_t[]){ 0x75, 0 }, 2);
		wait_us(660);
		cc2[slot] = get_le16(0x3A);
		get(0x40 + 20, reply, sizeof reply);
		const int cc3 = (int16_t)little_endian(reply, 2);

		if (slot >= 14 && cc3 != last_cc3) {
			double sum = 0;

			for (int i = 0; i < 14; i++)
				sum += cc2[slot - i];
			assert_near(cc3, sum / 14, 1);
			assert_near(little_endian(reply + 8, 4), cc3 * 10 / 7.5684, 2);
			cr_assert(last_change < 0 || slot == last_change + 14);
			last_change = slot;
		}
		last_cc3 = cc3;
		wait_us(3000 - 660);
	}
	cr_assert_geq(last_change, 100 - 14);
}

/* At 49 Hz, 250 ms are not a whole number of periods. The ticks come at 283 ms, 533 ms and so on. */
Test(ripple, cc1_and_the_passed_charge_span_250_ms)
{
	const double rad_per_s = 2 * M_PI * 98;
	uint8_t reply[32];

	start(CHIP_BQ76952, 0xFFFF, "CC_CONSTANT_IS_7_4768");
	set("charger_a=15 ripple_pct=100 mains_hz=49");
	wait_ms(540);
	subcommand_read(0x0075, reply);
	assert_near(little_endian(reply + 22, 2),
		    15e3 * (1 - (sin(rad_per_s * 0.533) - sin(rad_per_s * 0.283)) / (rad_per_s * 0.25)), 0.6);
	subcommand_read(0x0076, reply);
	assert_near(little_endian(reply, 4) + (uint32_t)little_endian(reply + 4, 4) / 0x1p32 - 0.5,
		    15 * (0.533 - sin(rad_per_s * 0.533) / rad_per_s) / 3.6, 1e-4);
}

Test(ripple, a_bq769x0_averages_it_away_unless_it_balances)
{
	for (int balancing = 0; balancing <= 1; balancing++) {
		const int64_t window_us = balancing ? 12500 : 50000;

		start(CHIP_BQ76920, 0x1F, NULL);
		put_byte(0x0B, 0x19);
		put(0x04, (uint8_t[]){ 0x18, 0x40 }, 2);
		put_byte(0x01, balancing);
		set("load_a=100 ripple_pct=100 bleed_error_mv=0");
		wait_ms(750);
		for (int input = 0; input < 5; input++) {
			const int64_t end_us = 750000 - (4 - input) * window_us;

			assert_near(get_be16(0x0C + 2 * input) * 0.377 + 47,
				    3700 - 100 * mean_shape(1, end_us - window_us, end_us), 0.2);
		}
		assert_near((int16_t)get_be16(0x32) * 8.44e-3, -100 * mean_shape(1, 400000, 650000), 0.005);
	}
}

struct trial {
	const char *settings;
	int flags;
};

/* OCD1 at 50 A and OCC at 20 A for 99 ms, SCD at 200 A for 300 µs, COV at 3.795 V and CUV at 3.542 V for 99
 * ms. */
Test(ripple, a_dip_restarts_the_delay_of_a_bq769x2s_comparator)
{
	static const struct trial trials[] = {
		{ "load_a=60 ripple_pct=15", 0x20 },
		{ "load_a=60 ripple_pct=50", 0 },
		{ "charger_a=30 ripple_pct=30", 0x10 },
		{ "charger_a=30 ripple_pct=80", 0 },
		{ "load_a=101 ripple_pct=100", 0x80 },
		{ "load_a=100.1 ripple_pct=100", 0 }, /* its crests are 142 µs wide */
		{ "charger_a=10 cell5_mohm=20 ripple_pct=50", 0x08 },
		{ "charger_a=10 cell5_mohm=20 ripple_pct=100", 0 },
		{ "load_a=10 cell5_mohm=20 ripple_pct=20", 0x04 },
		{ "load_a=10 cell5_mohm=20 ripple_pct=70", 0 },
	};

	for (size_t i = 0; i < COUNT_OF(trials); i++) {
		start(CHIP_BQ76952, 0xFFFF, NULL);
		CONFIGURE_BQ769X2({ 0x9261, 1, 0xBC }, { 0x9282, 1, 25 }, { 0x9283, 1, 28 },
				  { 0x9280, 1, 10 }, { 0x9281, 1, 28 }, { 0x9286, 1, 9 }, { 0x9287, 1, 21 },
				  { 0x9278, 1, 75 }, { 0x9279, 2, 28 }, { 0x9275, 1, 70 }, { 0x9276, 2, 28 });
		set("%s", trials[i].settings);
		wait_ms(3000);
		cr_assert_eq(get_byte(0x03), trials[i].flags, "%s: %#x", trials[i].settings, get_byte(0x03));
	}
}

/* The current is under 50 A for 0.9 ms of each period, which three evaluations a period miss for a while. */
Test(ripple, a_bq769x2_misses_a_dip_between_two_evaluations)
{
	start(CHIP_BQ76952, 0xFFFF, NULL);
	CONFIGURE_BQ769X2({ 0x9261, 1, 0x20 }, { 0x9282, 1, 25 }, { 0x9283, 1, 28 });
	set("load_a=100 ripple_pct=52");
	wait_ms(1000);
	cr_assert_eq(get_byte(0x03), 0x20);
}

/* OCD at 50 A for 20 ms, and SCD at 200 A for 400 µs. */
Test(ripple, any_dip_restarts_the_delay_of_a_bq769x0s_comparator)
{
	static const struct trial trials[] = {
		{ "load_a=100 ripple_pct=49", 0x01 },
		{ "load_a=100 ripple_pct=52", 0 },
		{ "load_a=101 ripple_pct=100", 0x02 },
		{ "load_a=100.5 ripple_pct=100", 0x02 }, /* its crests are 449 µs wide */
		{ "load_a=100.3 ripple_pct=100", 0 },	 /* 348 µs */
	};

	for (size_t i = 0; i < COUNT_OF(trials); i++) {
		start(CHIP_BQ76920, 0x1F, NULL);
		put(0x06, (uint8_t[]){ 0x9F, 0x16 }, 2);
		set("%s", trials[i].settings);
		wait_ms(3000);
		cr_assert_eq(get_byte(0x00), trials[i].flags, "%s: %#x", trials[i].settings, get_byte(0x00));
	}
}
