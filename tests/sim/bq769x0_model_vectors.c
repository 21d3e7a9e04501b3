/* Each row of bq769x0-vectors.csv, played against the model through the bus. */
#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "csv_table.h"
#include "sim_fixture.h"

static const char *kind, *input, *expected;

static double wanted(void)
{
	return strtod(expected, NULL);
}

static int given(const char *name)
{
	return (int)number_after(input, name);
}

static size_t given_bytes(const char *name, uint8_t *bytes)
{
	return parse_hex(text_after(input, name), bytes);
}

static void rebuild(enum chip chip, uint16_t inputs)
{
	describe_board(chip, inputs, WIRING_AFE);
	if (strstr(input, "addr7="))
		fixture.board.address = given("addr7=");
	power_up();
	if (strstr(input, ";offset="))
		set("adc_gain_uv=%d adc_offset_mv=%d", given("gain="), given("offset="));
	put_byte(0x04, 0x18);
}

/* With the default trim. */
static void hold_at_code(int cell, int code)
{
	set("cell%d_v=%f", cell, code * 377e-6 + 0.047);
}

static void run_current(double current_a)
{
	put_byte(0x0B, 0x19);
	put_byte(0x05, 0x40);
	set("welded=both %s_a=%f", current_a < 0 ? "load" : "charger", fabs(current_a));
	wait_ms(700);
}

static void check_crc8(void)
{
	uint8_t bytes[16];

	/* The fixture checks each of the model's CRC bytes with this routine. */
	cr_assert_eq(crc8(bytes, parse_hex(input, bytes)), strtol(expected, NULL, 16));
}

static void check_write(void)
{
	uint8_t wire[16];
	uint8_t data[8];
	uint8_t seen[8];
	const size_t length = parse_hex(expected, wire);
	const size_t size = given_bytes("data=", data);

	cr_assert_eq(fixture.bus->write(fixture.bus, fixture.board.address, wire[0], wire + 1, length - 1),
		     0);
	get(wire[0], seen, size);
	if (wire[0] != 0x00)
		cr_assert_arr_eq(seen, data, size, "%s", input);
}

static void check_refused(void)
{
	uint8_t wire[8];
	const size_t length = given_bytes("bytes=", wire);

	cr_assert_eq(fixture.bus->write(fixture.bus, 0x08, wire[0], wire + 1, length - 1), -ENXIO);
	cr_assert_eq(get_byte(wire[0]), 0);
}

static void check_read(void)
{
	uint8_t data[4];
	uint8_t wire[8];
	uint8_t seen[8];
	const size_t size = given_bytes("data=", data);
	const size_t length = parse_hex(expected, wire);

	/* The CRC does not cover the register, so any that can hold the data will do. */
	if (size <= 2) {
		put(0x09, data, size);
	} else {
		hold_at_code(1, data[0] << 8 | data[1]);
		hold_at_code(2, data[2] << 8 | data[3]);
		wait_ms(250);
	}
	cr_assert_eq(
		fixture.bus->read(fixture.bus, fixture.board.address, size <= 2 ? 0x09 : 0x0C, seen, length),
		0);
	cr_assert_arr_eq(seen, wire, length, "%s", input);
}

static void check_gain(void)
{
	const bool whole = strstr(input, "field=");

	set("adc_gain_uv=%s", expected);
	cr_assert_eq(get_byte(0x50) & 0x0C, (whole ? given("field=") >> 1 : given("adcgain1=")) & 0x0C);
	cr_assert_eq(get_byte(0x59) & 0xE0, (whole ? given("field=") << 5 : given("adcgain2=")) & 0xE0);
}

static void check_offset(void)
{
	set("adc_offset_mv=%s", expected);
	cr_assert_eq(get_byte(0x51), given("adcoffset="));
}

static void check_cell(void)
{
	set("cell1_v=%se-6", expected);
	wait_ms(250);
	cr_assert_eq(get_be16(0x0C), given("code="));
}

static void check_pack(void)
{
	rebuild(CHIP_BQ76940, 0x5FFF);
	for (int cell = 1; cell <= 14; cell++)
		set("cell%d_v=%f", cell, wanted() / 14e6);
	wait_ms(800);
	assert_near(get_be16(0x2A), given("bat="), 3);
}

static void check_cc(void)
{
	run_current(wanted() / 1000);
	cr_assert_eq(get_be16(0x32), given("cc="));
}

static void check_current(void)
{
	fixture.board.shunt_nohm = given("shunt_uohm=") * MILLI;
	power_up();
	check_cc();
}

static void check_thermistor(void)
{
	set("temp1_c=%f", 1 / (1 / 298.15 + log(wanted() / 10000) / 3435) - 273.15);
	wait_ms(2000);
	cr_assert_eq(get_be16(0x2C), given("code="));
}

static void check_die(void)
{
	put_byte(0x04, 0x10);
	set("die_temp_c=%s", expected);
	wait_ms(2000);
	cr_assert_eq(get_be16(0x2C), given("code="));
}

/* The comparator is quiet with the cell at the first voltage, and trips at the second. */
static void assert_cell_trips(bool over, int setting, double quiet_v, double beyond_v)
{
	put_byte(over ? 0x09 : 0x0A, setting);
	set("soc_pct=%d", over ? 0 : 50);
	for (int beyond = 0; beyond <= 1; beyond++) {
		set("cell1_v=%f", beyond ? beyond_v : quiet_v);
		wait_ms(1750);
		cr_assert_eq(get_byte(0x00), beyond ? over ? 0x04 : 0x08 : 0, "%s,%s", kind, input);
	}
}

static void check_trip(void)
{
	const bool over = kind[0] == 'o';
	const double volts = given("mv=") * 1e-3;
	const double step_v = over ? 0.007 : -0.007;

	if (strcmp(expected, "out_of_range") == 0)
		assert_cell_trips(over, over ? 0x00 : 0xFF, volts + step_v, over ? 3.2 : 3.1);
	else
		assert_cell_trips(over, (int)wanted(), volts - step_v, volts + step_v);
}

static void check_code(void)
{
	const bool over = kind[0] == 'o';
	const double volts = wanted() * 377e-6 + 0.047;

	assert_cell_trips(over, given("_trip="), volts, volts + (over ? 377e-6 : -377e-6));
}

static void check_current_protection(void)
{
	const bool scd = strstr(input, "scd_mv=");
	const int mv = given("_mv=");

	put(0x05, (uint8_t[]){ 0x03, scd ? (int)wanted() : 0x87, scd ? 0x7F : (int)wanted() }, 3);
	set("load_a=%f", mv - 0.1);
	wait_ms(500);
	set("load_a=%f", mv + 0.1);
	wait_ms(500);
	cr_assert_eq(truth().discharge_moved_us - 500 * MILLI,
		     scd ? given("scd_us=") : given("ocd_ms=") * MILLI);
}

static void check_delays(void)
{
	put_byte(0x08, (int)wanted());
	put_byte(0x05, 0x03);
	set("cell1_v=4.5 cell2_v=2");
	wait_ms(20000);
	assert_near(truth().charge_moved_us, given("ov_s=") * MICRO, 250 * MILLI);
	assert_near(truth().discharge_moved_us, given("uv_s=") * MICRO, 250 * MILLI);
}

static void check_inputs(void)
{
	const int inputs = (int)wanted();

	rebuild(CHIP_BQ76920 + (given("part=BQ769") - 20) / 10, inputs);
	cr_assert_eq(fixture.board.cell_count, given("cells="));
	for (int cell = 1; cell <= fixture.board.cell_count; cell++)
		hold_at_code(cell, 9000 + cell);
	wait_ms(3000);
	for (int pin = 0, cell = 0; inputs >> pin; pin++)
		cr_assert_eq(get_be16(0x0C + 2 * pin), inputs >> pin & 1 ? 9000 + ++cell : 5);
	cr_assert_eq(get_byte(0x00), 0);
}

static void check_dump(void)
{
	uint8_t dump[32];
	uint8_t seen[32];

	given_bytes("bytes=", dump);
	set("crc=off");
	for (int cell = 1; cell <= 5; cell++)
		hold_at_code(cell, dump[0x0A + 2 * cell] << 8 | dump[0x0B + 2 * cell]);
	put_byte(0x0B, 0x19);
	put(0x04, (uint8_t[]){ 0x10, 0x20 }, 2);
	wait_ms(2000);
	get(0x00, seen, sizeof seen);
	cr_assert_arr_eq(seen, dump, sizeof dump);
}

static const struct vector_check checks[] = {
	{ "crc8", check_crc8 },
	{ "write_bytes_after_address", check_write },
	{ "write_refused", check_refused },
	{ "read_bytes_from_chip", check_read },
	{ "gain_uv", check_gain },
	{ "gain_uv_from_registers", check_gain },
	{ "offset_mv", check_offset },
	{ "cell_uv", check_cell },
	{ "pack_uv", check_pack },
	{ "cc_uv", check_cc },
	{ "current_ma", check_current },
	{ "thermistor_ohm", check_thermistor },
	{ "die_degc", check_die },
	{ "ov_trip", check_trip },
	{ "uv_trip", check_trip },
	{ "ov_code", check_code },
	{ "uv_code", check_code },
	{ "protect1", check_current_protection },
	{ "protect2", check_current_protection },
	{ "protect3", check_delays },
	{ "input_mask", check_inputs },
	{ "dump_decode", check_dump },
	{ NULL },
};

Test(bq769x0_vectors, every_row_holds, .fini = power_down)
{
	struct csv_table table;

	for (table_open(&table, "bq769x0-vectors.csv"); table_next(&table);) {
		kind = table.field[0];
		input = table.field[1];
		expected = table.field[2];
		rebuild(CHIP_BQ76920, 0x1F);
		check_vector(checks, kind);
	}
}
