/* Tests the SunSpec registers. */
#include "modbus/sunspec_private.h"

#include "bridge_fixture.h"

static unsigned at(int address)
{
	uint16_t registers[SUNSPEC_REGISTERS];

	sunspec_encode(registers, combined(), "ab€€€€€€€€€x€", 42);
	return registers[address - 40000];
}

static void expect(int offset, unsigned wanted)
{
	cr_expect_eq(at(40070 + offset), wanted, "point %d is %u, not %u", offset, at(40070 + offset),
		     wanted);
}

Test(sunspec, the_models_chain_from_the_marker_to_the_end)
{
	add_pack("'simulated':true");
	cr_expect(at(40000) == 0x5375 && at(40001) == 0x6E53);
	cr_expect(at(40002) == 1 && at(40003) == 66 && at(40004) == ('b' << 8 | 'm') && at(40006) == 0);
	cr_expect_eq(at(40036), 's' << 8 | 'i');
	cr_expect(at(40066) == (0xAC << 8 | 'x') && at(40067) == 0, "a name is cut between characters");
	cr_expect(at(40070) == 802 && at(40071) == 62 && at(40134) == 0xFFFF && at(40135) == 0);
}

Test(sunspec, values_and_their_scale_factors)
{
	static const unsigned points[][2] = {
		{ 2, 1000 },  { 52, 0xFFFF }, { 3, 528 },     { 53, 1 },      { 11, 612 },    { 56, 0xFFFF },
		{ 12, 388 },  { 14, 1 },      { 15, 4464 },   { 16, 3 },      { 18, 42 },     { 21, 4 },
		{ 22, 3 },    { 34, 5280 },   { 35, 5680 },   { 36, 4600 },   { 59, 0xFFFE }, { 37, 3310 },
		{ 40, 3290 }, { 43, 3300 },   { 60, 0xFFFD }, { 44, 0xFF38 }, { 61, 0xFFFF }, { 45, 500 },
		{ 46, 1000 }, { 47, 0xFBE0 }, { 63, 0 },      { 6, 0xFFFF },  { 49, 0x8000 }, { 55, 0x8000 },
	};

	add_pack("'soc_pct':61.2,'current_a':-20,'cells_v':[3.29,3.31],'cycles':70000.5");
	for (size_t i = 0; i < COUNT_OF(points); i++)
		expect((int)points[i][0], points[i][1]);
}

Test(sunspec, a_large_site_still_fits)
{
	while (snapshot.pack_count < 32)
		add_pack("'current_a':100,'capacity_ah':300");
	expect(61, 1);
	expect(44, 320);
	expect(63, 3);
	expect(47, 169);
	expect(53, 3);
	expect(3, 507);
}

Test(sunspec, events_have_alarms_and_warnings)
{
	add_pack("'faults':[{'name':'overvoltage'}],'gates':{'charge':false},'near_limits':['charge_hot']");
	expect(26, 0);
	expect(27, 1 << 9 | 1 << 2);
	expect(22, 99);
	expect(45, 0);
}

Test(sunspec, a_fault_with_no_bit_of_its_own_is_the_other_alarm)
{
	static const char *const names[] = { "sensor_mismatch", "body_diode", "cell_damage" };

	for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
		clear_packs();
		add_pack("'faults':[{'name':'%s'}],'gates':{'charge':false,'discharge':false}", names[i]);
		expect(26, 1 << (25 - 16));
		expect(22, 99);
	}
}

Test(sunspec, a_pack_that_is_off_on_purpose_is_not_in_the_fault_state)
{
	add_pack("'faults':[{'name':'lock'}],'gates':{'charge':true,'discharge':false}");
	expect(22, 3);
}

Test(sunspec, without_a_reading_nothing_is_implemented_and_the_limits_are_zero)
{
	struct pack *pack = add_pack("'fresh':false");

	expect(22, 2);
	expect(35, 0xFFFF);
	change_pack(pack, "");
	pack_disconnect(pack);
	expect(11, 0xFFFF);
	expect(34, 0xFFFF);
	expect(44, 0x8000);
	expect(45, 0);
	expect(46, 0);
	expect(35, 5280);
	expect(27, 1);
}
