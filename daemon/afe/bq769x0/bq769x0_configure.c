/* The registers that can be written. Each poll reads them all, since nothing else tells of a reset. */
#include <string.h>

#include "afe/bq769x0/bq769x0_private.h"

#define WRITES_MAX 24		   /* to bring them in line: each once, and some again */
#define CLEAR_GAP_US (200 * MILLI) /* OV or UV may be back at once while its cause remains */
#define CELLS_AFTER_BOOT_US (800 * MILLI)
#define CURRENT_FLAGS (OCD | SCD)
#define TRIP_FLAGS (CURRENT_FLAGS | OV | UV)
#define FAILURE_FLAGS (OVRD_ALERT | XREADY)

static const char *const names[CONTROL_COUNT] = { "SYS_STAT",  "CELLBAL1",  "CELLBAL2", "CELLBAL3",
						  "SYS_CTRL1", "SYS_CTRL2", "PROTECT1", "PROTECT2",
						  "PROTECT3",  "OV_TRIP",   "UV_TRIP",	"CC_CFG" };

static const char *chip_name(const struct x0 *x0)
{
	return afe_chip(x0->afe.board.chip)->name;
}

static bool read_control(struct x0_link *link, uint16_t *control, bool known, struct error *error)
{
	int groups = x0_groups(&link->afe->board);
	const struct x0_block block = {
		SYS_STAT,
		CONTROL_COUNT,
		1,
		{ 0xBF, 0x1F, groups > 1 ? 0x1F : 0, groups > 2 ? 0x1F : 0, 0x9B, 0xE3, 0x9F, 0x7F, 0xF0,
		  0xFF, 0xFF, 0x3F },
		.fleeting = CC_READY,
	};

	return x0_read(link, &block, control, known, error);
}

/* But for the bits that the chip moves by itself. */
static bool differs(const struct x0 *x0, int reg)
{
	unsigned own = reg == SYS_CTRL1 ? LOAD_PRESENT : reg == SYS_CTRL2 ? FET_BOTH : 0;

	return (x0->control[reg] ^ x0->wanted[reg]) & ~own;
}

static int first_difference(const struct x0 *x0, int reg)
{
	while (reg < CONTROL_COUNT && !differs(x0, reg))
		reg++;
	return reg;
}

/* OV and UV, if the last readings would raise them. */
static unsigned flags_with_cause(const struct x0 *x0)
{
	unsigned flags = 0;

	for (int input = 0; input < INPUTS_MAX && x0->has_cells; input++)
		if (x0->afe.board.cell_inputs >> input & 1)
			flags |=
				(x0->cell_codes[input] > x0_trip_code(OV_TRIP, x0->wanted[OV_TRIP]) ? OV
												    : 0) |
				(x0->cell_codes[input] < x0_trip_code(UV_TRIP, x0->wanted[UV_TRIP]) ? UV : 0);
	return flags;
}

fault_set x0_standing_faults(const struct x0 *x0)
{
	unsigned flags = x0->cells.open_wires ? 0 : x0->reported & flags_with_cause(x0);

	return (flags & OV ? FAULT_BIT(FAULT_OVERVOLTAGE) : 0) |
	       (flags & UV ? FAULT_BIT(FAULT_UNDERVOLTAGE) : 0);
}

static void note_trips(struct x0 *x0)
{
	unsigned flags = x0->control[SYS_STAT] & TRIP_FLAGS;
	/* The chip takes what an open wire reads for a cell. */
	unsigned news = flags & ~x0->reported & ~(x0->cells.open_wires ? OV | UV : 0U);

	x0->trips |= (news & OV ? FAULT_BIT(FAULT_OVERVOLTAGE) : 0) |
		     (news & UV ? FAULT_BIT(FAULT_UNDERVOLTAGE) : 0) |
		     (news & SCD ? FAULT_BIT(FAULT_SHORT_CIRCUIT) : 0) |
		     (news & OCD ? FAULT_BIT(x0_overcurrent_fault(&x0->afe.plan)) : 0);
	x0->reported = flags | (x0->reported & flags_with_cause(x0));
}

static fet_set allowed_gates(const struct x0 *x0)
{
	unsigned flags = x0->control[SYS_STAT];
	fet_set fets = x0->wanted[SYS_CTRL2] & FET_BOTH;

	if (flags & (OV | FAILURE_FLAGS) || x0->trips & FAULT_BIT(FAULT_OVERVOLTAGE))
		fets &= ~(fet_set)FET_CHARGE;
	if (flags & (UV | SCD | OCD | FAILURE_FLAGS) || x0->trips & ~FAULT_BIT(FAULT_OVERVOLTAGE))
		fets &= ~(fet_set)FET_DISCHARGE;
	return fets;
}

struct write {
	int reg; /* CONTROL_COUNT: none is needed */
	unsigned value;
};

/* Gates go off first and on last, so none is on with a wrong limit or comes on as its flag is cleared. */
static struct write next_write(const struct x0 *x0, unsigned clearable)
{
	fet_set on = x0->control[SYS_CTRL2] & FET_BOTH, allowed = allowed_gates(x0);
	int reg = first_difference(x0, CELLBAL1);

	if (on & ~allowed || differs(x0, SYS_CTRL2))
		return (struct write){ SYS_CTRL2, CC_EN | (on & allowed) };
	if (reg < CONTROL_COUNT)
		return (struct write){ reg, x0->wanted[reg] };
	if (x0->control[SYS_STAT] & clearable)
		return (struct write){ SYS_STAT, x0->control[SYS_STAT] & clearable };
	return (struct write){ on == allowed ? CONTROL_COUNT : SYS_CTRL2, CC_EN | allowed };
}

/* TI does not say whether a flag also keeps the other gate from closing, so that gets one try in a poll. */
static bool closes_gate_past_flag(const struct x0 *x0, struct write write)
{
	return write.reg == SYS_CTRL2 && write.value & ~x0->control[SYS_CTRL2] & FET_BOTH &&
	       x0->control[SYS_STAT] & TRIP_FLAGS;
}

static bool check_flags(struct x0 *x0, struct error *error)
{
	if (x0->control[SYS_STAT] & XREADY) {
		if (!x0->xready_due_us)
			x0->xready_due_us = afe_now_us(&x0->afe) + XREADY_WAIT_US;
		return error_set(
			error,
			"the %s reports an internal fault (XREADY); check the wires that power each group of "
			"cells, and that no TS pin floats",
			chip_name(x0));
	}
	x0->xready_due_us = 0;
	if (x0->control[SYS_STAT] & OVRD_ALERT)
		return error_set(
			error,
			"something has pulled ALERT of the %s high, which opens its gates; check for a "
			"pull-up on that line, or another protector that has tripped",
			chip_name(x0));
	return true;
}

/* Without CRC, a write of ours can land anywhere. What differs after one is put right, short of a reset. */
static bool check_settings(const struct x0 *x0, struct error *error)
{
	int reg = first_difference(x0, SYS_CTRL1);

	if (differs(x0, CC_CFG) && differs(x0, SYS_CTRL2))
		return error_set(error, "the %s has reset and lost its limits; check its supply",
				 chip_name(x0));
	if (x0->in_line && reg < CONTROL_COUNT)
		return error_set(
			error, "%s of the %s has changed from 0x%02x to 0x%02x; let nothing else write to it",
			names[reg], chip_name(x0), x0->wanted[reg], x0->control[reg]);
	return true;
}

static enum afe_result align(struct x0 *x0, bool running, unsigned clearable, struct error *error)
{
	bool had_other_limits = false;

	for (int writes = 0, refusals = 0;; writes++) {
		if (!read_control(&x0->link, x0->control, running || writes, error))
			return AFE_BUS_ERROR;
		if (running && !(check_settings(x0, error) && check_flags(x0, error)))
			return AFE_FAILED;
		/* What the chip made of the cells under other limits is for the rules to judge again. */
		x0->reported |= running ? 0 : OV | UV;
		/* A chip that has reset trips on currents that its proper limits allow. */
		had_other_limits |= !running && (differs(x0, PROTECT1) || differs(x0, PROTECT2));
		x0->reported |= had_other_limits ? CURRENT_FLAGS : 0;
		note_trips(x0);
		x0->counted |= (x0->control[SYS_STAT] & CC_READY) != 0;

		struct write write = next_write(x0, clearable);
		bool may_be_refused = closes_gate_past_flag(x0, write);

		x0->in_line = write.reg == CONTROL_COUNT || (may_be_refused && refusals++);
		if (x0->in_line)
			return AFE_GOOD;
		if (writes == WRITES_MAX) {
			error_set(error, "%s of the %s stays 0x%02x when written 0x%02x; check afe.chip",
				  names[write.reg], chip_name(x0), x0->control[write.reg], write.value);
			return AFE_FAILED;
		}
		if (!x0_write(&x0->link, (uint8_t)write.reg, (uint8_t)write.value, error))
			return AFE_BUS_ERROR;
		/* One read with good CRCs that shows just this is proof enough. */
		if (x0->link.crc && write.reg != SYS_STAT)
			x0->control[write.reg] = (uint16_t)write.value;
		if (write.reg == SYS_STAT && write.value != CC_READY) {
			clearable = CC_READY;
			x0->clear_due_us = afe_now_us(&x0->afe) + CLEAR_GAP_US;
		}
	}
}

/* A flag of the current that stayed set would hide the next trip from gates that only the host moves. */
enum afe_result x0_align(struct x0 *x0, struct error *error)
{
	bool due = afe_now_us(&x0->afe) >= x0->clear_due_us;

	return align(x0, true, CC_READY | (due ? TRIP_FLAGS : CURRENT_FLAGS), error);
}

void x0_want_safe(struct x0 *x0)
{
	memset(&x0->wanted[CELLBAL1], 0, GROUPS_MAX);
	x0->wanted[SYS_CTRL2] = CC_EN;
}

/* Registers start at 0, and those of the thermistors hold the die's temperature until their next turn. */
static void start_measuring(struct x0 *x0)
{
	struct afe *afe = &x0->afe;

	afe->due_us = x0->polled_us = x0->counted_us = x0->cleared_us = afe_now_us(afe);
	x0->valid_us = afe->due_us + x0_thermistors_us(&afe->board);
	x0->cells_due_us = afe->due_us + CELLS_AFTER_BOOT_US + afe->plan.poll_us[QUANTITY_CURRENT];
	x0->counted = x0->has_current = x0->testing_load = false;
	x0->failing_us = NEVER;
	x0->load = UNKNOWN;
	x0_cells_start(&x0->cells, afe);
}

enum afe_result x0_configure(struct afe *afe, struct error *error)
{
	struct x0 *x0 = (struct x0 *)afe;
	int64_t answered_us = afe->answered_us;
	bool xready_waited = x0->xready_due_us && afe_now_us(afe) >= x0->xready_due_us;

	x0->link.afe = afe;
	x0->has_cells = false;
	if (!x0_find_crc(&x0->link, error) || !x0_read_trim(&x0->link, &x0->trim, error)) {
		/* A chip that cannot be read may still hear, if its framing is known from before. */
		if (x0->trim.gain_uv && afe->answered_us > answered_us)
			x0_write(&x0->link, SYS_CTRL2, CC_EN, &(struct error){ 0 });
		return AFE_BUS_ERROR;
	}
	x0_want_safe(x0);
	x0_limits(&afe->board, &afe->plan, x0->trim, x0->wanted);
	x0->wanted[SYS_CTRL1] =
		ADC_EN | (count_thermistors(&afe->board, THERMISTOR_NONE) < THERMISTOR_PINS ? TEMP_SEL : 0);
	x0->wanted[CC_CFG] = CC_CFG_VALUE;
	if (xready_waited)
		x0->xready_due_us = 0;

	enum afe_result result =
		align(x0, false, CC_READY | TRIP_FLAGS | OVRD_ALERT | (xready_waited ? XREADY : 0), error);
	if (result != AFE_GOOD)
		return result;
	if (!check_flags(x0, error))
		return AFE_FAILED;
	start_measuring(x0);
	return AFE_GOOD;
}

/* Leaves the limits and the flags as they are, for whoever comes next. */
bool x0_make_safe(struct afe *afe, struct error *error)
{
	static const uint8_t regs[] = { SYS_CTRL2, CELLBAL1, CELLBAL2, CELLBAL3 };
	struct x0_link link = { afe };
	uint16_t control[CONTROL_COUNT];

	if (!x0_find_crc(&link, error))
		return false;
	for (int writes = 0; writes < WRITES_MAX; writes++) {
		size_t i = 0;

		if (!read_control(&link, control, false, error))
			return false;
		while (i < sizeof regs && !control[regs[i]])
			i++;
		if (i == sizeof regs)
			return true;
		if (!x0_write(&link, regs[i], 0, error))
			return false;
	}
	return error_set(error,
			 "the %s does not turn its gates and its bleeding off; disconnect the pack by hand",
			 afe_chip(afe->board.chip)->name);
}
