/* The registers that can be written. Each poll reads them all, since nothing else tells of a reset. */
#include <string.h>

#include "afe/bq769x0/bq769x0_private.h"

#define WRITES_MAX 24		   /* to bring them in line: each once, and some again */
#define CLEAR_GAP_US (200 * MILLI) /* OV or UV may be back at once while its cause remains */
#define CELLS_AFTER_BOOT_US (800 * MILLI)
#define CURRENT_FLAGS (OCD | SCD)
#define TRIP_FLAGS (CURRENT_FLAGS | OV | UV)
#define FAILURE_FLAGS (OVRD_ALERT | XREADY)

static const char *const register_names[CONTROL_COUNT] = { "SYS_STAT",	"CELLBAL1",  "CELLBAL2", "CELLBAL3",
							   "SYS_CTRL1", "SYS_CTRL2", "PROTECT1", "PROTECT2",
							   "PROTECT3",	"OV_TRIP",   "UV_TRIP",	 "CC_CFG" };

static const char *chip_name(const struct bq769x0 *chip)
{
	return afe_chip(chip->afe.board.chip)->name;
}

static bool read_control(struct bq769x0_link *link, uint16_t *control, bool known, struct error *error)
{
	int groups = bq769x0_groups(&link->afe->board);
	const struct bq769x0_block block = {
		SYS_STAT,
		CONTROL_COUNT,
		1,
		{ 0xBF, 0x1F, groups > 1 ? 0x1F : 0, groups > 2 ? 0x1F : 0, 0x9B, 0xE3, 0x9F, 0x7F, 0xF0,
		  0xFF, 0xFF, 0x3F },
		.volatile_bits = CC_READY,
	};

	return bq769x0_read(link, &block, control, known, error);
}

/* But for the bits that the chip moves by itself. */
static bool differs(const struct bq769x0 *chip, int reg)
{
	unsigned own = reg == SYS_CTRL1 ? LOAD_PRESENT : reg == SYS_CTRL2 ? FET_BOTH : 0;

	return (chip->control[reg] ^ chip->target[reg]) & ~own;
}

static int first_difference(const struct bq769x0 *chip, int reg)
{
	while (reg < CONTROL_COUNT && !differs(chip, reg))
		reg++;
	return reg;
}

/* OV and UV, if the last readings would raise them. */
static unsigned flags_with_cause(const struct bq769x0 *chip)
{
	unsigned flags = 0;

	for (int input = 0; input < INPUTS_MAX && chip->has_cells; input++)
		if (chip->afe.board.cell_inputs >> input & 1)
			flags |= (chip->cell_codes[input] > bq769x0_trip_code(OV_TRIP, chip->target[OV_TRIP])
					  ? OV
					  : 0) |
				 (chip->cell_codes[input] < bq769x0_trip_code(UV_TRIP, chip->target[UV_TRIP])
					  ? UV
					  : 0);
	return flags;
}

fault_set bq769x0_standing_faults(const struct bq769x0 *chip)
{
	unsigned flags = chip->bleed.open_wires ? 0 : chip->reported & flags_with_cause(chip);

	return (flags & OV ? FAULT_BIT(FAULT_OVERVOLTAGE) : 0) |
	       (flags & UV ? FAULT_BIT(FAULT_UNDERVOLTAGE) : 0);
}

static void record_trips(struct bq769x0 *chip)
{
	unsigned flags = chip->control[SYS_STAT] & TRIP_FLAGS;
	/* The chip takes what an open wire reads for a cell. */
	unsigned new_flags = flags & ~chip->reported & ~(chip->bleed.open_wires ? OV | UV : 0U);

	chip->trips |= (new_flags & OV ? FAULT_BIT(FAULT_OVERVOLTAGE) : 0) |
		       (new_flags & UV ? FAULT_BIT(FAULT_UNDERVOLTAGE) : 0) |
		       (new_flags & SCD ? FAULT_BIT(FAULT_SHORT_CIRCUIT) : 0) |
		       (new_flags & OCD ? FAULT_BIT(bq769x0_overcurrent_fault(&chip->afe.plan)) : 0);
	chip->reported = flags | (chip->reported & flags_with_cause(chip));
}

static fet_set allowed_fets(const struct bq769x0 *chip)
{
	unsigned flags = chip->control[SYS_STAT];
	fet_set fets = chip->target[SYS_CTRL2] & FET_BOTH;

	if (flags & (OV | FAILURE_FLAGS) || chip->trips & FAULT_BIT(FAULT_OVERVOLTAGE))
		fets &= ~(fet_set)FET_CHARGE;
	if (flags & (UV | SCD | OCD | FAILURE_FLAGS) || chip->trips & ~FAULT_BIT(FAULT_OVERVOLTAGE))
		fets &= ~(fet_set)FET_DISCHARGE;
	return fets;
}

struct register_write {
	int reg; /* CONTROL_COUNT: none is needed */
	unsigned value;
};

/* Gates go off first and on last, so none is on with a wrong limit or comes on as its flag is cleared. */
static struct register_write next_write(const struct bq769x0 *chip, unsigned clearable)
{
	fet_set on = chip->control[SYS_CTRL2] & FET_BOTH, allowed = allowed_fets(chip);
	int reg = first_difference(chip, CELLBAL1);

	if (on & ~allowed || differs(chip, SYS_CTRL2))
		return (struct register_write){ SYS_CTRL2, CC_EN | (on & allowed) };
	if (reg < CONTROL_COUNT)
		return (struct register_write){ reg, chip->target[reg] };
	if (chip->control[SYS_STAT] & clearable)
		return (struct register_write){ SYS_STAT, chip->control[SYS_STAT] & clearable };
	return (struct register_write){ on == allowed ? CONTROL_COUNT : SYS_CTRL2, CC_EN | allowed };
}

/* TI does not say whether a flag also keeps the other gate from closing, so that gets one try in a poll. */
static bool enables_fet_despite_flag(const struct bq769x0 *chip, struct register_write write)
{
	return write.reg == SYS_CTRL2 && write.value & ~chip->control[SYS_CTRL2] & FET_BOTH &&
	       chip->control[SYS_STAT] & TRIP_FLAGS;
}

static bool check_flags(struct bq769x0 *chip, struct error *error)
{
	if (chip->control[SYS_STAT] & XREADY) {
		if (!chip->xready_due_us)
			chip->xready_due_us = afe_now_us(&chip->afe) + XREADY_WAIT_US;
		return error_set(
			error,
			"the %s reports an internal fault (XREADY); check the wires that power each group of "
			"cells, and that no TS pin floats",
			chip_name(chip));
	}
	chip->xready_due_us = 0;
	if (chip->control[SYS_STAT] & OVRD_ALERT)
		return error_set(
			error,
			"something has pulled ALERT of the %s high, which opens its gates; check for a "
			"pull-up on that line, or another protector that has tripped",
			chip_name(chip));
	return true;
}

/* Without CRC, a write of ours can land anywhere. What differs after one is put right, short of a reset. */
static bool check_settings(const struct bq769x0 *chip, struct error *error)
{
	int reg = first_difference(chip, SYS_CTRL1);

	if (differs(chip, CC_CFG) && differs(chip, SYS_CTRL2))
		return error_set(error, "the %s has reset and lost its limits; check its supply",
				 chip_name(chip));
	if (chip->in_sync && reg < CONTROL_COUNT)
		return error_set(
			error, "%s of the %s has changed from 0x%02x to 0x%02x; let nothing else write to it",
			register_names[reg], chip_name(chip), chip->target[reg], chip->control[reg]);
	return true;
}

static enum afe_result sync_registers(struct bq769x0 *chip, bool running, unsigned clearable,
				      struct error *error)
{
	bool had_other_limits = false;

	for (int writes = 0, refusals = 0;; writes++) {
		if (!read_control(&chip->link, chip->control, running || writes, error))
			return AFE_BUS_ERROR;
		if (running && !(check_settings(chip, error) && check_flags(chip, error)))
			return AFE_FAILED;
		/* What the chip made of the cells under other limits is for the rules to judge again. */
		chip->reported |= running ? 0 : OV | UV;
		/* A chip that has reset trips on currents that its proper limits allow. */
		had_other_limits |= !running && (differs(chip, PROTECT1) || differs(chip, PROTECT2));
		chip->reported |= had_other_limits ? CURRENT_FLAGS : 0;
		record_trips(chip);
		chip->cc_ready |= (chip->control[SYS_STAT] & CC_READY) != 0;

		struct register_write write = next_write(chip, clearable);
		bool may_be_refused = enables_fet_despite_flag(chip, write);

		chip->in_sync = write.reg == CONTROL_COUNT || (may_be_refused && refusals++);
		if (chip->in_sync)
			return AFE_GOOD;
		if (writes == WRITES_MAX) {
			error_set(error, "%s of the %s stays 0x%02x when written 0x%02x; check afe.chip",
				  register_names[write.reg], chip_name(chip), chip->control[write.reg],
				  write.value);
			return AFE_FAILED;
		}
		if (!bq769x0_write(&chip->link, (uint8_t)write.reg, (uint8_t)write.value, error))
			return AFE_BUS_ERROR;
		/* One read with good CRCs that shows just this is proof enough. */
		if (chip->link.crc && write.reg != SYS_STAT)
			chip->control[write.reg] = (uint16_t)write.value;
		if (write.reg == SYS_STAT && write.value != CC_READY) {
			clearable = CC_READY;
			chip->clear_due_us = afe_now_us(&chip->afe) + CLEAR_GAP_US;
		}
	}
}

/* A flag of the current that stayed set would hide the next trip from gates that only the host moves. */
enum afe_result bq769x0_sync(struct bq769x0 *chip, struct error *error)
{
	bool due = afe_now_us(&chip->afe) >= chip->clear_due_us;

	return sync_registers(chip, true, CC_READY | (due ? TRIP_FLAGS : CURRENT_FLAGS), error);
}

void bq769x0_target_safe(struct bq769x0 *chip)
{
	memset(&chip->target[CELLBAL1], 0, GROUPS_MAX);
	chip->target[SYS_CTRL2] = CC_EN;
}

/* Registers start at 0, and those of the thermistors hold the die's temperature until their next turn. */
static void start_measuring(struct bq769x0 *chip)
{
	struct afe *afe = &chip->afe;

	afe->due_us = chip->polled_us = chip->cc_read_us = chip->cc_done_us = afe_now_us(afe);
	chip->valid_us = afe->due_us + bq769x0_thermistors_us(&afe->board);
	chip->cells_due_us = afe->due_us + CELLS_AFTER_BOOT_US + afe->plan.poll_us[QUANTITY_CURRENT];
	chip->cc_ready = chip->has_current = chip->testing_load = false;
	chip->failing_us = NEVER;
	chip->load = UNKNOWN;
	bq769x0_bleed_start(&chip->bleed, afe);
}

enum afe_result bq769x0_configure(struct afe *afe, struct error *error)
{
	struct bq769x0 *chip = (struct bq769x0 *)afe;
	int64_t answered_us = afe->answered_us;
	bool xready_waited = chip->xready_due_us && afe_now_us(afe) >= chip->xready_due_us;

	chip->link.afe = afe;
	chip->has_cells = false;
	if (!bq769x0_detect_crc(&chip->link, error) || !bq769x0_read_trim(&chip->link, &chip->trim, error)) {
		/* A chip that cannot be read may still hear, if its framing is known from before. */
		if (chip->trim.gain_uv && afe->answered_us > answered_us)
			bq769x0_write(&chip->link, SYS_CTRL2, CC_EN, &(struct error){ 0 });
		return AFE_BUS_ERROR;
	}
	bq769x0_target_safe(chip);
	bq769x0_limits(&afe->board, &afe->plan, chip->trim, chip->target);
	chip->target[SYS_CTRL1] =
		ADC_EN | (count_thermistors(&afe->board, THERMISTOR_NONE) < THERMISTOR_PINS ? TEMP_SEL : 0);
	chip->target[CC_CFG] = CC_CFG_VALUE;
	if (xready_waited)
		chip->xready_due_us = 0;

	enum afe_result result = sync_registers(
		chip, false, CC_READY | TRIP_FLAGS | OVRD_ALERT | (xready_waited ? XREADY : 0), error);
	if (result != AFE_GOOD)
		return result;
	if (!check_flags(chip, error))
		return AFE_FAILED;
	start_measuring(chip);
	return AFE_GOOD;
}

/* Leaves the limits and the flags as they are, for whoever comes next. */
bool bq769x0_make_safe(struct afe *afe, struct error *error)
{
	static const uint8_t regs[] = { SYS_CTRL2, CELLBAL1, CELLBAL2, CELLBAL3 };
	struct bq769x0_link link = { afe };
	uint16_t control[CONTROL_COUNT];

	if (!bq769x0_detect_crc(&link, error))
		return false;
	for (int writes = 0; writes < WRITES_MAX; writes++) {
		size_t i = 0;

		if (!read_control(&link, control, false, error))
			return false;
		while (i < sizeof regs && !control[regs[i]])
			i++;
		if (i == sizeof regs)
			return true;
		if (!bq769x0_write(&link, regs[i], 0, error))
			return false;
	}
	return error_set(error,
			 "the %s does not turn its gates and its bleeding off; disconnect the pack by hand",
			 afe_chip(afe->board.chip)->name);
}
