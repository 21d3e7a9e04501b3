/* The BQ769x0's logic: SHIP and boot, its comparators, its gates and its writable registers. */
#include "sim/sim_bq769x0_private.h"

#include <string.h>

#define BOOT_PULSE_US (2 * MILLI)
#define SHIP_SETTLES_US (125 * MILLI)
#define SHORTED_INPUT_CODE 0x0518
#define LOAD_PRESENT_V 1.0

#define CLEARS_BOTH (BIT(STAT_OVRD_ALERT) | BIT(STAT_XREADY))
#define CLEARS_CHG (CLEARS_BOTH | BIT(STAT_OV))
#define CLEARS_DSG (CLEARS_BOTH | BIT(STAT_UV) | BIT(STAT_SCD) | BIT(STAT_OCD))

static unsigned gates_cleared_by(unsigned flags)
{
	return (flags & CLEARS_CHG ? CHG_ON : 0) | (flags & CLEARS_DSG ? DSG_ON : 0);
}

static void latch(struct x0 *x0, int flag)
{
	x0->reg[SYS_STAT] |= (uint8_t)BIT(flag);
	x0->reg[SYS_CTRL2] &= (uint8_t)~gates_cleared_by(BIT(flag));
	if (flag == STAT_XREADY)
		memset(&x0->reg[CELLBAL1], 0, X0_GROUPS);
}

static void ship(struct world *world, int64_t shipped_us)
{
	struct x0 *x0 = world->chip;

	*x0 = (struct x0){
		.world = world,
		.group_count = sim_chips[world->board.chip].part->max_cells / X0_GROUP_INPUTS,
		.boot_level = world->truth.outputs[LINE_BOOT],
		.boot_due_us = NEVER,
		.shipped_us = shipped_us,
		.cc_due_us = NEVER,
		.reg = { [OV_TRIP] = 0xAC, [UV_TRIP] = 0x97 },
		.beyond_us = { NEVER, NEVER, NEVER, NEVER },
	};
	world->pins = (struct pins){
		.alert_driven = true,
		.crc = world->scene.crc,
		.address = world->board.address == 0x18 ? 0x18 : 0x08,
		.answers_us = NEVER,
	};
}

static void boot(struct x0 *x0, int64_t answers_after_us)
{
	struct world *world = x0->world;

	x0->awake = true;
	x0->boot_due_us = NEVER;
	x0->booted_us = world->now_us;
	x0->reg[SYS_CTRL1] = has_quirk(world, X0_BOOTS_WITH_ADC_ON) ? ADC_EN : 0;
	world->pins.answers_us = world->now_us + answers_after_us;
	x0_start_converters(x0);
	if (x0->group_count > 1 && world->now_us - x0->shipped_us < SHIP_SETTLES_US)
		latch(x0, STAT_XREADY);
}

/* A board without a boot line is taken to boot its chip by itself. */
static void power_up(struct world *world)
{
	ship(world, world->now_us - SHIP_SETTLES_US);
	if (!world->board.lines[LINE_BOOT].wired)
		boot(world->chip, 0);
}

static void upset(struct world *world, enum upset kind)
{
	struct x0 *x0 = world->chip;

	if (kind == UPSET_RESET)
		power_up(world);
	else if (kind == UPSET_BOOT && !x0->awake)
		boot(x0, 0);
	else if (kind == UPSET_XREADY && x0->awake)
		latch(x0, STAT_XREADY);
	else if (kind == UPSET_ALERT && x0->awake && !x0->reg[SYS_STAT])
		latch(x0, STAT_OVRD_ALERT);
}

static void watch_boot_pin(struct x0 *x0)
{
	const struct world *world = x0->world;
	const bool high = world->truth.outputs[LINE_BOOT];

	if (world->now_us >= x0->boot_due_us)
		boot(x0, has_quirk(world, X0_BOOT_IS_SLOW) ? 8 * MILLI : MILLI);
	else if (high != x0->boot_level)
		x0->boot_due_us = high ? world->now_us + BOOT_PULSE_US : NEVER;
	x0->boot_level = high;
}

/* Returns when the delay ends. */
static int64_t watch(struct x0 *x0, int flag, bool beyond, int64_t delay_us)
{
	const int64_t now_us = x0->world->now_us;
	const bool latched = x0->reg[SYS_STAT] & BIT(flag);

	if (!beyond || (latched && !has_quirk(x0->world, X0_CLEARED_FAULT_RETURNS_AT_ONCE))) {
		x0->beyond_us[flag] = NEVER;
		return NEVER;
	}
	x0->beyond_us[flag] = min64(x0->beyond_us[flag], now_us);
	if (latched)
		return NEVER;
	if (now_us < x0->beyond_us[flag] + delay_us)
		return x0->beyond_us[flag] + delay_us;
	latch(x0, flag);
	return NEVER;
}

/* At 32 kHz the comparator follows the ripple, so every dip under its level restarts the delay. */
static int64_t watch_discharge(struct x0 *x0, int flag, int level_mv, int64_t delay_us)
{
	const struct world *world = x0->world;
	int64_t change_us = NEVER;
	const bool beyond = wave_exceeds(&world->pack.current, -1e3 * sense_shunt_ohm(world), level_mv,
					 world->now_us, &change_us);

	return min64(change_us, watch(x0, flag, beyond, delay_us));
}

static int64_t watch_shunt(struct x0 *x0)
{
	static const int ocd_mv[2][16] = {
		{ 8, 11, 14, 17, 19, 22, 25, 28, 31, 33, 36, 39, 42, 44, 47, 50 },
		{ 17, 22, 28, 33, 39, 44, 50, 56, 61, 67, 72, 78, 83, 89, 94, 100 },
	};
	static const int scd_mv[2][8] = { { 22, 33, 44, 56, 67, 78, 89, 100 },
					  { 44, 67, 89, 111, 133, 155, 178, 200 } };
	static const int ocd_ms[] = { 8, 20, 40, 80, 160, 320, 640, 1280 };
	static const int scd_us[] = { 70, 100, 200, 400 };
	const unsigned scd = x0->reg[PROTECT1];
	const unsigned ocd = x0->reg[PROTECT2];
	const int64_t short_us =
		watch_discharge(x0, STAT_SCD, scd_mv[scd >> 7][scd & 7], scd_us[scd >> 3 & 3]);

	return min64(short_us,
		     watch_discharge(x0, STAT_OCD, ocd_mv[scd >> 7][ocd & 15], ocd_ms[ocd >> 4 & 7] * MILLI));
}

static void watch_cells(struct x0 *x0)
{
	static const int uv_s[] = { 1, 4, 8, 16 };
	const int64_t second_us = x0->reg[SYS_CTRL2] & DELAY_DIS ? 0 : 4 * x0_frame_us(x0);
	bool over = false;
	bool under = false;

	for (int input = 0; (x0->reg[SYS_CTRL1] & ADC_EN) && input < x0->group_count * X0_GROUP_INPUTS;
	     input++) {
		const unsigned code = x0_cell_code(x0, input);

		over |= code > 0x2008 + 16U * x0->reg[OV_TRIP];
		under |= code < 0x1000 + 16U * x0->reg[UV_TRIP] && code > SHORTED_INPUT_CODE;
	}
	watch(x0, STAT_OV, over, second_us << (x0->reg[PROTECT3] >> 4 & 3));
	watch(x0, STAT_UV, under, second_us * uv_s[x0->reg[PROTECT3] >> 6]);
}

/* The top wire of each group also feeds it. */
static void watch_supplies(struct x0 *x0)
{
	struct world *world = x0->world;

	for (int group = 1; group <= x0->group_count; group++) {
		const int cell = world->cell_on_input[group * X0_GROUP_INPUTS - 1];

		if (x0->group_count > 1 && cell >= 0 && world->scene.wire_open[cell]) {
			latch(x0, STAT_XREADY);
			world_misbehaves(world, 0);
		}
	}
}

static void drive_pins(struct x0 *x0)
{
	struct world *world = x0->world;
	const unsigned on = x0->reg[SYS_CTRL2] & ~gates_cleared_by(x0->reg[SYS_STAT]);
	unsigned inputs = 0;

	for (int group = 0; group < x0->group_count; group++)
		inputs |= (unsigned)x0->reg[CELLBAL1 + group] << (group * X0_GROUP_INPUTS);
	world->pins.bleeding = world_cells_on(world, inputs);
	world->pins.fets = (on & CHG_ON ? FET_CHARGE : 0) | (on & DSG_ON ? FET_DISCHARGE : 0);
	world->pins.alert_high = x0->reg[SYS_STAT];
}

static int64_t act(struct world *world)
{
	struct x0 *x0 = world->chip;

	if (!x0->awake)
		watch_boot_pin(x0);
	if (!x0->awake)
		return x0->boot_due_us;
	if (world->now_us >= x0->pass_us) {
		x0_pass_results(x0);
		watch_cells(x0);
		if (has_quirk(world, X0_OPEN_SUPPLY_WIRE_RAISES_XREADY))
			watch_supplies(x0);
	}
	const int64_t trip_us = watch_shunt(x0);
	const int64_t count_us = x0_count_charge(x0);

	drive_pins(x0);
	return min64(x0->pass_us, min64(trip_us, count_us));
}

/* Through low-side switches that are off, a load or an empty capacitor lifts the CHG pin. */
static bool load_present(const struct x0 *x0)
{
	const struct world *world = x0->world;
	const struct pack *pack = &world->pack;

	if (x0->reg[SYS_CTRL2] & CHG_ON)
		return false;
	if (world->board.wiring == WIRING_GPIO)
		return has_quirk(world, X0_UNDEFINED_READS_JUNK);
	return (pack->load || world->scene.load_mf > 0) && pack->stack_v - pack->load_side_v > LOAD_PRESENT_V;
}

static void read_registers(struct world *world, uint8_t reg, uint8_t *data, size_t size)
{
	struct x0 *x0 = world->chip;

	if (has_quirk(world, X0_TRAFFIC_CANCELS_SHIP))
		x0->ship_step = 0;
	for (size_t i = 0; i < size; i++) {
		const unsigned at = reg + (unsigned)i;

		data[i] = at < VC1 ? x0->reg[at] : x0_result(x0, at);
		if (at == SYS_CTRL1 && load_present(x0))
			data[i] |= LOAD_PRESENT;
	}
}

static void write_balance(struct x0 *x0, int group, uint8_t value)
{
	struct world *world = x0->world;
	const unsigned inputs = (unsigned)value << (group * X0_GROUP_INPUTS);
	const unsigned cells = world_cells_on(world, inputs);

	if (cells & cells >> 1)
		sim_violation(world, "neighbouring cells are bled together", inputs);
	if (inputs & ~(unsigned)world->board.cell_inputs)
		sim_violation(world, "an input without a cell is bled", inputs);
	if (group < x0->group_count && !(x0->reg[SYS_STAT] & BIT(STAT_XREADY)))
		x0->reg[CELLBAL1 + group] = value;
}

/* SHUT_A and SHUT_B must go from 00 to 01 to 10. */
static void write_control_1(struct x0 *x0, uint8_t value)
{
	const bool deaf =
		(x0->reg[SYS_STAT] & BIT(STAT_XREADY)) && has_quirk(x0->world, X0_XREADY_IGNORES_SHIP);

	if (x0->ship_step == 1 && (value & SHUT_BITS) == 2 && !deaf) {
		ship(x0->world, x0->world->now_us);
		return;
	}
	x0->ship_step = (x0->reg[SYS_CTRL1] & SHUT_BITS) == 0 && (value & SHUT_BITS) == 1;
	x0->reg[SYS_CTRL1] = value & (uint8_t)~LOAD_PRESENT;
}

static void write_control_2(struct x0 *x0, uint8_t value)
{
	struct world *world = x0->world;
	unsigned refused = gates_cleared_by(x0->reg[SYS_STAT]);

	if (value & DELAY_DIS)
		sim_violation(world, "the factory test bit DELAY_DIS is set", SYS_CTRL2);
	if (refused && has_quirk(world, X0_FAULT_REFUSES_BOTH_GATES))
		refused |= (CHG_ON | DSG_ON) & ~x0->reg[SYS_CTRL2];
	if (has_quirk(world, X0_REFUSED_GATE_READS_ON))
		refused &= ~gates_cleared_by(x0->reg[SYS_STAT]);
	if ((value & CC_EN) || (x0->reg[SYS_STAT] & BIT(STAT_CC_READY)))
		refused |= CC_ONESHOT;
	x0->reg[SYS_CTRL2] = (uint8_t)(value & ~refused);
}

static void write_register(struct x0 *x0, unsigned reg, uint8_t value)
{
	static const uint8_t defined[VC1] = { 0xBF, 0x1F, 0x1F, 0x1F, 0x9B, 0xE3,
					      0x9F, 0x7F, 0xF0, 0xFF, 0xFF, 0x3F };

	if (value & ~defined[reg])
		sim_violation(x0->world, "a reserved bit is set", reg);
	value &= defined[reg];
	if (reg != SYS_CTRL1 && has_quirk(x0->world, X0_TRAFFIC_CANCELS_SHIP))
		x0->ship_step = 0;
	if ((reg == OV_TRIP || reg == UV_TRIP) && value != x0->reg[reg])
		x0->beyond_us[reg == OV_TRIP ? STAT_OV : STAT_UV] = NEVER;

	if (reg == SYS_STAT)
		x0->reg[reg] &= (uint8_t)~value;
	else if (reg < SYS_CTRL1)
		write_balance(x0, (int)reg - CELLBAL1, value);
	else if (reg == SYS_CTRL1)
		write_control_1(x0, value);
	else if (reg == SYS_CTRL2)
		write_control_2(x0, value);
	else
		x0->reg[reg] = value;
}

static void write_registers(struct world *world, uint8_t reg, const uint8_t *data, size_t size)
{
	struct x0 *x0 = world->chip;

	if (world->board.bus_hz > 100000)
		sim_violation(world, "the bus runs faster than 100 kHz", reg);
	for (unsigned at = reg; x0->awake && at < reg + size; at++) {
		/* A host finds the CRC mode by letting a CRC byte fall just past CC_CFG. */
		if (at < VC1)
			write_register(x0, at, data[at - reg]);
		else if (reg != CC_CFG || at != VC1)
			sim_violation(world, "a read-only register is written", at);
	}
}

#define AS_NAME(name) #name,
static const char *const quirks[] = { X0_QUIRKS(AS_NAME) };

const struct model sim_bq769x0_model = {
	.size = sizeof(struct x0),
	.quirks = quirks,
	.quirk_count = X0_QUIRK_COUNT,
	.keeps_bytes_before_bad_crc = BIT(X0_KEEPS_BYTES_BEFORE_BAD_CRC),
	.garbles_register = BIT(X0_NOISE_HITS_THE_REGISTER_BYTE),
	.bleed_error_mv = 40,
	.own_faults = BIT(UPSET_XREADY) | BIT(UPSET_ALERT),
	.own_fault_name = "xready",
	.power_up = power_up,
	.upset = upset,
	.convert = x0_convert,
	.act = act,
	.read = read_registers,
	.write = write_registers,
};
