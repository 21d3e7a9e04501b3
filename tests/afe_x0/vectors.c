/* Values from TI's documents and from real chips. */
#include <math.h>

#include "afe/bq769x0/bq769x0_link_private.h"
#include "csv_table.h"
#include "test_text.h"
#include "virtual_clock.h"

/* A bus that keeps what was written, and gives the same answer to each read. */
struct mock_bus {
	struct bus bus;
	uint8_t bytes[BUS_BLOCK_MAX];
	size_t size;
	struct virtual_clock clock;
	struct afe afe;
};

static int mock_read(struct bus *bus, uint8_t address, uint8_t reg, uint8_t *data, size_t size)
{
	memcpy(data, ((struct mock_bus *)bus)->bytes + reg, size);
	return 0;
}

static int mock_write(struct bus *bus, uint8_t address, uint8_t reg, const uint8_t *data, size_t size)
{
	struct mock_bus *mock = (struct mock_bus *)bus;

	mock->bytes[0] = reg;
	memcpy(mock->bytes + 1, data, size);
	mock->size = size + 1;
	return 0;
}

static struct bq769x0_link link_to(struct mock_bus *mock, long address, bool crc)
{
	*mock = (struct mock_bus){ { mock_read, mock_write }, .clock = virtual_clock_at(0) };
	mock->afe = (struct afe){ .board = { CHIP_BQ76920, .address = (uint8_t)address },
				  .bus = &mock->bus,
				  .clock = &mock->clock.clock };
	return (struct bq769x0_link){ &mock->afe, crc };
}

static long number(const char *pairs, const char *key)
{
	return strtol(text_after(pairs, key), NULL, 0);
}

static bool check_crc(const char *input, const char *expected)
{
	uint8_t bytes[BUS_BLOCK_MAX];

	return crc8(0, bytes, parse_hex(input, bytes)) == strtol(expected, NULL, 16);
}

/* The driver writes one register at a time, which is how a block begins. */
static bool check_write(const char *input, const char *expected)
{
	struct mock_bus mock;
	struct bq769x0_link link = link_to(&mock, number(input, "addr7="), true);
	uint8_t data[BUS_BLOCK_MAX] = { 0 }, bytes[BUS_BLOCK_MAX] = { 0 };

	parse_hex(text_after(input, "data="), data);
	parse_hex(expected, bytes);
	return bq769x0_write(&link, (uint8_t)number(input, "reg="), data[0], &(struct error){ 0 }) &&
	       mock.size == 3 && memcmp(mock.bytes, bytes, 3) == 0;
}

static bool check_refused(const char *input, const char *expected)
{
	struct mock_bus mock;
	struct bq769x0_link link = link_to(&mock, number(input, "addr7="), true);
	uint8_t bytes[BUS_BLOCK_MAX] = { 0 };

	parse_hex(text_after(input, "bytes="), bytes);
	return bq769x0_write(&link, bytes[0], bytes[1], &(struct error){ 0 }) && mock.bytes[2] != bytes[2];
}

/* It is understood as it is, and refused with any bit flipped. */
static bool check_read(const char *input, const char *expected)
{
	struct mock_bus mock;
	struct bq769x0_link link = link_to(&mock, number(input, "addr7="), true);
	uint8_t data[BUS_BLOCK_MAX] = { 0 };
	struct bq769x0_block block = {
		0, (int)parse_hex(text_after(input, "data="), data), 1, { 0xFF, 0xFF, 0xFF, 0xFF }
	};
	uint16_t values[CONTROL_COUNT] = { 0 };
	struct error error;
	size_t size = parse_hex(expected, mock.bytes);
	bool right = bq769x0_read(&link, &block, values, false, &error);

	for (int i = 0; i < block.count; i++)
		right &= values[i] == data[i];
	for (size_t bit = 0; bit < 8 * size; bit++) {
		mock.bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
		right &= !bq769x0_read(&link, &block, values, false, &error);
		mock.bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
	}
	return right;
}

static bool check_dump(const char *input, const char *expected)
{
	static const struct bq769x0_block cells = { VC1, 2, 2, { CODE_MASK, CODE_MASK } };
	struct mock_bus mock;
	struct bq769x0_link link = link_to(&mock, 0x08, true);
	const uint8_t *bytes = mock.bytes;
	uint16_t codes[2];
	struct error error;

	parse_hex(text_after(input, "bytes="), mock.bytes);
	return bq769x0_detect_crc(&link, &error) && !link.crc &&
	       bq769x0_read(&link, &cells, codes, false, &error) && codes[0] == number(expected, "vc1=") &&
	       codes[1] == number(expected, "vc2=") && bytes[SYS_STAT] == (CC_READY | OV) &&
	       bytes[SYS_CTRL1] == ADC_EN && bytes[CC_CFG] == CC_CFG_VALUE &&
	       bytes[OV_TRIP] == number(expected, "ov_trip=") &&
	       bytes[UV_TRIP] == number(expected, "uv_trip=") &&
	       codes[1] > bq769x0_trip_code(OV_TRIP, bytes[OV_TRIP]);
}

static struct bq769x0_trim trim_in(const char *input)
{
	return (struct bq769x0_trim){ (int32_t)number(input, "gain="),
				      (int32_t)number(input, "offset=") * 1000 };
}

static int step_of(const struct step_table *steps, int64_t value)
{
	for (int step = 0; step < steps->count; step++)
		if (step_value(steps, step) == value)
			return step;
	cr_assert_fail("no step is %lld", (long long)value);
	return 0;
}

/* The register for a plan with this level across 1 mΩ, and this delay. */
static uint8_t limit(int reg, enum fault fault, long level_mv, int64_t delay_us, struct timing_plan *plan)
{
	struct board board = { CHIP_BQ76940, .shunt_nohm = MICRO };
	struct chip_caps facts = bq769x0_driver.caps(&board, &(struct profile){ 0 });
	const struct comparator *comparator = facts.comparators[fault];
	uint8_t values[CONTROL_COUNT];

	plan->rules[fault] = (struct rule_plan){
		.armed = true,
		.level = -level_mv * MICRO,
		.level_step = level_mv ? step_of(&comparator->levels_uv, level_mv * MILLI) : 0,
		.delay_step = step_of(&comparator->delays_us, delay_us),
	};
	bq769x0_limits(&board, plan, (struct bq769x0_trim){ 382 }, values);
	return values[reg];
}

#define IS(name) (strcmp(kind, name) == 0)

static double converted(const char *kind, const char *input)
{
	if (IS("gain_uv")) {
		long field = number(input, "field=");
		return bq769x0_trim_of((uint8_t)(field >> 3 << 2), 0, (uint8_t)(field << 5)).gain_uv;
	}
	if (IS("gain_uv_from_registers"))
		return bq769x0_trim_of((uint8_t)number(input, "gain1="), 0, (uint8_t)number(input, "gain2="))
			.gain_uv;
	if (IS("offset_mv"))
		return bq769x0_trim_of(0, (uint8_t)number(input, "offset="), 0).offset_uv / 1e3;
	if (IS("cell_uv"))
		return bq769x0_cell_uv(trim_in(input), (uint16_t)number(input, "code="));
	if (IS("cc_uv"))
		return (double)bq769x0_sense_nv((uint16_t)number(input, "cc=")) / 1e3;
	if (IS("current_ma"))
		return (double)calibrated_current_ua(
			       &(struct board){ .shunt_nohm = number(input, "uohm=") * MILLI },
			       bq769x0_sense_nv((uint16_t)number(input, "cc="))) /
		       1e3;
	if (IS("thermistor_ohm"))
		return round(bq769x0_thermistor_ohm((uint16_t)number(input, "code=")) * 10) / 10;
	if (IS("die_degc"))
		return round(bq769x0_die_udegc((uint16_t)number(input, "code=")) / 1e4) / 100;
	if (IS("input_mask"))
		return afe_default_inputs(CHIP_BQ76920 + (number(input, "BQ769") - 20) / 10,
					  (int)number(input, "cells="));
	return NAN;
}

/* -1 is out of range. */
static double encoded(const char *kind, const char *input)
{
	int reg = kind[0] == 'o' ? OV_TRIP : UV_TRIP;
	struct timing_plan plan = { 0 };

	if (IS("ov_trip") || IS("uv_trip")) {
		int value = bq769x0_trip_value(reg, trim_in(input), number(input, "mv=") * MILLI);
		return value < 0 || value > UINT8_MAX ? -1 : value;
	}
	if (IS("ov_code") || IS("uv_code"))
		return bq769x0_trip_code(reg, (uint8_t)number(input, "trip="));
	if (IS("protect1"))
		return limit(PROTECT1, FAULT_SHORT_CIRCUIT, number(input, "mv="), number(input, "us="),
			     &plan);
	if (IS("protect2"))
		return limit(PROTECT2, FAULT_DISCHARGE_OVERCURRENT_1, number(input, "mv="),
			     number(input, "ms=") * MILLI, &plan);
	if (IS("protect3")) {
		limit(PROTECT3, FAULT_UNDERVOLTAGE, 0, number(input, "uv_s=") * MICRO, &plan);
		return limit(PROTECT3, FAULT_OVERVOLTAGE, 0, number(input, "ov_s=") * MICRO, &plan);
	}
	return converted(kind, input);
}

static bool agrees(const char *kind, const char *input, const char *expected)
{
	static const struct {
		const char *kind;
		bool (*check)(const char *input, const char *expected);
	} framings[] = { { "crc8", check_crc },
			 { "write_bytes_after_address", check_write },
			 { "write_refused", check_refused },
			 { "read_bytes_from_chip", check_read },
			 { "dump_decode", check_dump } };

	for (size_t i = 0; i < COUNT_OF(framings); i++)
		if (IS(framings[i].kind))
			return framings[i].check(input, expected);
	return fabs(encoded(kind, input) -
		    (strcmp(expected, "out_of_range") == 0 ? -1 : strtod(expected, NULL))) < 1e-4;
}

Test(vectors, the_driver_agrees_with_each)
{
	struct csv_table table;
	int rows = 0;

	for (table_open(&table, "bq769x0-vectors.csv"); table_next(&table); rows++)
		/* BAT is only the sum of the cells, so the driver does not read it. */
		if (strcmp(table.field[0], "pack_uv") != 0)
			cr_expect(agrees(table.field[0], table.field[1], table.field[2]), "%s %s",
				  table.field[0], table.field[1]);
	cr_assert_gt(rows, 90);
}

Test(vectors, an_open_pin_with_noise_is_never_cold)
{
	for (int64_t r25_ohm = 10000; r25_ohm <= 100000; r25_ohm *= 10)
		for (uint16_t code = 8610; code < 8700; code++)
			cr_assert_eq(thermistor_sensor(&(struct thermistor){ THERMISTOR_CELL, r25_ohm, 3950 },
						       bq769x0_thermistor_ohm(code))
					     .state,
				     SENSOR_OPEN);
}

Test(vectors, a_limit_beyond_the_trim_stops_at_the_end_of_the_range)
{
	struct timing_plan plan = { .rules = { [FAULT_OVERVOLTAGE] = { .armed = true, .level = 4600 * MILLI },
					       [FAULT_UNDERVOLTAGE] = { .armed = true,
									.level = 3100 * MILLI } } };
	uint8_t values[CONTROL_COUNT];

	bq769x0_limits(&(struct board){ CHIP_BQ76920 }, &plan, (struct bq769x0_trim){ 365 }, values);
	cr_assert(values[OV_TRIP] == 0xFF && values[UV_TRIP] == 0xFF);
}
