/* The BQ769x2 as the bus sees it: direct commands, and subcommands through the transfer buffer. */
#include <string.h>

#include "sim/sim_bq769x2_private.h"

#define MEMORY_READ_US 660
#define MEMORY_WRITE_US 200
#define BYTE_US 90 /* on the wire at 100 kHz */

enum code {
	DEVICE_NUMBER = 0x0001,
	FW_VERSION = 0x0002,
	EXIT_DEEPSLEEP = 0x000E,
	DEEPSLEEP = 0x000F,
	SHUTDOWN = 0x0010,
	RESET = 0x0012,
	FET_ENABLE = 0x0022,
	MANUFACTURING_STATUS = 0x0057,
	DASTATUS5 = 0x0075,
	DASTATUS6,
	DASTATUS7,
	CUV_SNAPSHOT = 0x0080,
	COV_SNAPSHOT,
	RESET_PASSQ,
	CB_ACTIVE_CELLS,
	SET_CFGUPDATE = 0x0090,
	EXIT_CFGUPDATE = 0x0092,
	DSG_PDSG_OFF,
	CHG_PCHG_OFF,
	ALL_FETS_OFF,
	ALL_FETS_ON,
	FET_CONTROL,
	SLEEP_ENABLE = 0x0099,
	SLEEP_DISABLE,
	OCDL_RECOVER,
	SCDL_RECOVER,
	LOAD_DETECT_RESTART,
	LOAD_DETECT_ON,
	LOAD_DETECT_OFF,
	SWAP_COMM_MODE = 0x29BC,
	SWAP_TO_I2C = 0x29E7,
};

static bool is_memory(unsigned code)
{
	return code - X2_RAM_FIRST < X2_RAM_SIZE;
}

static int64_t latency_us(unsigned code)
{
	if (is_memory(code) || (code >= DASTATUS5 && code <= COV_SNAPSHOT))
		return MEMORY_READ_US;
	if (code >= DSG_PDSG_OFF && code <= ALL_FETS_OFF)
		return 550;
	switch (code) {
	case DEVICE_NUMBER:
		return 400;
	case MANUFACTURING_STATUS:
		return 605;
	case RESET_PASSQ:
		return 600;
	case CB_ACTIVE_CELLS:
		return 560;
	default:
		return 500;
	}
}

static uint8_t checksum(unsigned code, const uint8_t *data, size_t size)
{
	unsigned sum = (code & 0xFF) + (code >> 8);

	for (size_t i = 0; i < size; i++)
		sum += data[i];
	return (uint8_t)~sum;
}

static bool pin_is_named(const struct x2 *x2, int pin)
{
	return (x2_u8(x2, MEM_PINS + pin) & 3) == PIN_NAMED_FUNCTION;
}

static void block_gates(struct x2 *x2, fet_set blocks)
{
	const unsigned code = x2->mailbox.code;

	if (code != ALL_FETS_OFF && code != ALL_FETS_ON &&
	    (pin_is_named(x2, PIN_DCHG) || pin_is_named(x2, PIN_DDSG)))
		sim_violation(x2->world, "one FET is switched by command while DCHG or DDSG is in use", code);
	if (x2_u8(x2, MEM_FET_OPTIONS) & OPTION_HOST_FET)
		x2->host_blocks = blocks;
}

static void ask_to_bleed(struct x2 *x2, unsigned inputs)
{
	const unsigned cells = world_cells_on(x2->world, inputs);

	if (cells & cells >> 1)
		sim_violation(x2->world, "neighbouring cells are bled together", inputs);
	if (inputs & ~(x2_cell_inputs(x2) & x2->world->board.cell_inputs)) {
		sim_violation(x2->world, "an input without a cell is bled", inputs);
		inputs = 0;
	}
	x2->bleed_asked = (uint16_t)inputs;
	x2->bleed_until_us = x2->world->now_us + x2_u8(x2, MEM_BALANCE_INTERVAL) * MICRO;
}

static void take_data(struct x2 *x2, unsigned code, const uint8_t *data, size_t size)
{
	if (is_memory(code))
		x2_write_memory(x2, code, data, size);
	else if (code == FET_CONTROL && size == 1)
		block_gates(x2, (data[0] & 4 ? FET_CHARGE : 0) | (data[0] & 1 ? FET_DISCHARGE : 0));
	else if (code == CB_ACTIVE_CELLS && size == 2)
		ask_to_bleed(x2, data[0] | (unsigned)data[1] << 8);
	else
		sim_violation(x2->world, "a subcommand gets data that it does not take", code);
}

/* The size of the reply; 0 if this subcommand has none. */
static size_t make_reply(const struct x2 *x2, unsigned code, uint8_t *reply)
{
	const unsigned device = x2->inputs == 10 ? 0x7694 : 0x7695;

	if (is_memory(code)) {
		memcpy(reply, &x2->ram[code - X2_RAM_FIRST], X2_BUFFER_SIZE);
		return X2_BUFFER_SIZE;
	}
	switch (code) {
	case DEVICE_NUMBER:
		x2_put(reply, 2, device);
		return 2;
	case FW_VERSION:
		x2_put(reply, 6, device >> 8 | (device & 0xFF) << 8);
		return 6;
	case MANUFACTURING_STATUS:
		x2_put(reply, 2, x2->mfg_status);
		return 2;
	case CB_ACTIVE_CELLS:
		x2_put(reply, 2, x2->bleed);
		return 2;
	case DASTATUS5:
	case DASTATUS6:
	case DASTATUS7:
		x2_report(x2, (int)(code - DASTATUS5) + 5, reply);
		return code == DASTATUS7 ? 16 : X2_BUFFER_SIZE;
	case CUV_SNAPSHOT:
	case COV_SNAPSHOT:
		memcpy(reply, x2->protection.snapshots[code - CUV_SNAPSHOT], X2_BUFFER_SIZE);
		return 2 * (size_t)x2->inputs;
	default:
		return 0;
	}
}

/* False if the subcommand is none of those that change the mode. */
static bool run_mode_command(struct x2 *x2, unsigned code)
{
	struct world *world = x2->world;
	const int64_t slow_us = has_quirk(world, X2_UPDATE_IS_SLOW) ? 8 * MILLI : 0;

	switch (code) {
	case SET_CFGUPDATE:
		x2_change_mode(x2, MODE_UPDATE, 1500 + slow_us);
		return true;
	case EXIT_CFGUPDATE:
		if (x2->mode == MODE_UPDATE)
			x2_change_mode(x2, MODE_NORMAL, 500 + slow_us);
		return true;
	case DEEPSLEEP:
		if (x2->deepsleep_asked_us != NEVER && world->now_us - x2->deepsleep_asked_us <= 4 * MICRO)
			x2_change_mode(x2, MODE_DEEPSLEEP, 0);
		x2->deepsleep_asked_us = world->now_us;
		return true;
	case EXIT_DEEPSLEEP:
		if (x2->mode == MODE_DEEPSLEEP)
			x2_change_mode(x2, MODE_NORMAL, X2_TICK_US);
		return true;
	case SHUTDOWN:
		if (!world->board.lines[LINE_BOOT].wired && !world->board.pack_pin)
			sim_violation(world, "the chip is shut down with nothing wired to wake it", code);
		x2_change_mode(x2, MODE_SHUTDOWN, 0);
		return true;
	case SLEEP_ENABLE:
	case SLEEP_DISABLE:
		if (x2->mode != MODE_UPDATE || !has_quirk(world, X2_UPDATE_IGNORES_SLEEP_COMMANDS))
			x2->sleep_allowed = code == SLEEP_ENABLE;
		if (!x2->sleep_allowed)
			x2_wake(x2);
		return true;
	default:
		return false;
	}
}

static void run_command(struct x2 *x2, unsigned code)
{
	struct world *world = x2->world;

	switch (code) {
	case FET_ENABLE:
		x2->mfg_status ^= MFG_FET_EN;
		if (has_quirk(world, X2_FET_ENABLE_CHANGES_INIT))
			x2_put(&x2->ram[MEM_MFG_INIT - X2_RAM_FIRST], 2, x2->mfg_status);
		break;
	case RESET_PASSQ:
		x2->adc.passed_mah = 0;
		x2->adc.passed_since_us = world->now_us;
		if (has_quirk(world, X2_EARLY_RESET_PASSQ_IS_IGNORED) &&
		    world->now_us - x2->reset_us < X2_TICK_US)
			x2->adc.passed_mah = -32767;
		break;
	case DSG_PDSG_OFF:
	case CHG_PCHG_OFF:
		block_gates(x2, x2->host_blocks | (code == DSG_PDSG_OFF ? FET_DISCHARGE : FET_CHARGE));
		break;
	case ALL_FETS_OFF:
	case ALL_FETS_ON:
		block_gates(x2, code == ALL_FETS_OFF ? FET_BOTH : 0);
		break;
	case OCDL_RECOVER:
	case SCDL_RECOVER:
		x2->protection.latches[code == OCDL_RECOVER ? 1 : 2].release = true;
		break;
	case LOAD_DETECT_ON:
	case LOAD_DETECT_OFF:
		if (x2_u8(x2, MEM_LOAD_DETECT_TIME) == 0)
			x2->load_detect = code == LOAD_DETECT_ON;
		break;
	case SWAP_COMM_MODE:
	case SWAP_TO_I2C:
		x2_apply_comm_type(x2, code == SWAP_TO_I2C ? 0x08 : x2->ram[MEM_COMM_TYPE - X2_RAM_FIRST]);
		break;
	case FET_CONTROL: /* waits for its data */
	case LOAD_DETECT_RESTART:
		break;
	default:
		if (!run_mode_command(x2, code))
			sim_violation(world, "a forbidden or unknown subcommand is sent", code);
	}
}

static void answer(struct x2 *x2, unsigned code)
{
	uint8_t *buffer = &x2->reg[REG_BUFFER];
	size_t size = make_reply(x2, code, buffer);

	if (size == 0) {
		run_command(x2, code);
		if (has_quirk(x2->world, X2_COMMANDS_DO_NOT_ECHO))
			return;
	} else if (has_quirk(x2->world, X2_REPLIES_ARE_LONG)) {
		memset(buffer + size, X2_JUNK, X2_BUFFER_SIZE - size);
		size = X2_BUFFER_SIZE;
	}
	x2_put(&x2->reg[REG_COMMAND], 2, code);
	x2->reg[REG_CHECKSUM] = checksum(code, buffer, size);
	x2->reg[REG_LENGTH] = (uint8_t)(size + 4);
}

void x2_finish_command(struct x2 *x2)
{
	struct x2_mailbox *mailbox = &x2->mailbox;
	struct world *world = x2->world;
	const bool blameless = world->blameless;

	mailbox->due_us = NEVER;
	world->blameless = mailbox->blameless;
	if (mailbox->sent_size) {
		take_data(x2, mailbox->code, mailbox->sent, mailbox->sent_size);
		x2_put(&x2->reg[REG_COMMAND], 2, mailbox->code);
		mailbox->sent_size = 0;
	} else if (mailbox->code == RESET) {
		x2_reset(x2);
	} else {
		answer(x2, mailbox->code);
	}
	world->blameless = blameless;
}

static void begin_command(struct x2 *x2, unsigned code)
{
	struct x2_mailbox *mailbox = &x2->mailbox;

	mailbox->code = (uint16_t)code;
	mailbox->due_us = x2->world->now_us + latency_us(code);
	mailbox->blameless = x2->world->blameless;
	x2_put(&x2->reg[REG_COMMAND], 2, 0xFFFF);
	if (has_quirk(x2->world, X2_BUFFER_JUNK_UNTIL_ECHO))
		memset(&x2->reg[REG_BUFFER], X2_JUNK, X2_BUFFER_SIZE + 2);
}

/* A wrong checksum is no objection: an earlier message of the sequence may have been lost on the way. */
static void close_data(struct x2 *x2, uint8_t sum, size_t length)
{
	struct x2_mailbox *mailbox = &x2->mailbox;

	if (length <= 4 || length > 4 + X2_BUFFER_SIZE ||
	    sum != checksum(mailbox->code, mailbox->sent, length - 4))
		return;
	mailbox->sent_size = length - 4;
	mailbox->blameless |= x2->world->blameless;
	mailbox->due_us =
		x2->world->now_us + (is_memory(mailbox->code) ? MEMORY_WRITE_US : latency_us(mailbox->code));
	x2_put(&x2->reg[REG_COMMAND], 2, 0xFFFF);
}

static void note_traffic(struct x2 *x2)
{
	x2->traffic_us = x2->world->now_us;
	x2->protection.faults &= ~BIT(HWDF);
}

void x2_write(struct world *world, uint8_t reg, const uint8_t *data, size_t size)
{
	struct x2 *x2 = world->chip;

	/* Subcommands are taken in turn, however fast they come. */
	if (reg == REG_COMMAND && x2->mailbox.due_us != NEVER)
		x2_finish_command(x2);
	note_traffic(x2);
	for (size_t i = 0; i < size; i++) {
		const unsigned at = reg + (unsigned)i;
		const unsigned shift = at % 2 * 8;

		if (at == REG_COMMAND + 1 && i > 0)
			begin_command(x2, data[i - 1] | (unsigned)data[i] << 8);
		else if (at >= REG_BUFFER && at < REG_CHECKSUM)
			x2->mailbox.sent[at - REG_BUFFER] = data[i];
		else if (at == REG_LENGTH && i > 0)
			close_data(x2, data[i - 1], data[i]);
		else if (at / 2 == REG_ALARM / 2)
			x2->alarms &= (uint16_t) ~((unsigned)data[i] << shift);
		else if (at / 2 == REG_ALARM_ENABLE / 2)
			x2->alarms_enabled = (uint16_t)((x2->alarms_enabled & ~(0xFFU << shift)) |
							(unsigned)data[i] << shift);
		else if (at != REG_COMMAND && at != REG_CHECKSUM)
			sim_violation(world, "a read-only register, or half of a word, is written", at);
	}
}

static void refresh_status(struct x2 *x2)
{
	const struct x2_protection *protection = &x2->protection;
	const fet_set fets = x2->world->pins.fets;

	x2->reg[REG_CONTROL] = (x2->mode == MODE_DEEPSLEEP ? 4 : 0) | x2->adc.ld_on;
	for (int group = 0; group < 3; group++) {
		x2->reg[REG_SAFETY + 2 * group] = (uint8_t)(protection->alerts >> (8 * group));
		x2->reg[REG_SAFETY + 2 * group + 1] = (uint8_t)(protection->faults >> (8 * group));
	}
	x2_put(&x2->reg[REG_BATTERY], 2,
	       0x0180 | (x2->mode == MODE_SLEEP) << 15 | (protection->faults != 0) << 11 |
		       x2->watchdog_reset << 4 | x2->por << 3 | x2->sleep_allowed << 2 |
		       (x2->mode == MODE_UPDATE));
	x2_put(&x2->reg[REG_ALARM], 2, x2->alarms);
	x2_put(&x2->reg[REG_ALARM_RAW], 2, x2->alarms_raw | x2->progress);
	x2_put(&x2->reg[REG_ALARM_ENABLE], 2, x2->alarms_enabled);
	x2->reg[REG_FETS] = (uint8_t)((fets & FET_CHARGE ? 0x01 : pin_is_named(x2, PIN_DCHG) << 4) |
				      (fets & FET_DISCHARGE ? 0x04 : pin_is_named(x2, PIN_DDSG) << 5) |
				      (x2->alarms && pin_is_named(x2, PIN_ALERT)) << 6);
}

static bool covers(unsigned reg, size_t size, unsigned wanted)
{
	return wanted - reg < size;
}

/* A word that was converted while its first byte was on the wire keeps its old low byte. */
static void tear_words(const struct x2 *x2, unsigned reg, uint8_t *data, size_t size)
{
	for (unsigned at = reg + reg % 2; at < reg + size; at += 2) {
		const int64_t stored_us = x2->adc.stored_us[at / 2];

		if (stored_us > x2->reset_us && x2->world->now_us - stored_us < BYTE_US)
			data[at - reg] = x2->adc.old_low[at / 2];
	}
}

void x2_read(struct world *world, uint8_t reg, uint8_t *data, size_t size)
{
	struct x2 *x2 = world->chip;
	const size_t defined = reg < REG_COUNT ? (size_t)min64(REG_COUNT - reg, (int64_t)size) : 0;

	note_traffic(x2);
	if (reg < REG_CELLS || reg + size > REG_ALARM)
		refresh_status(x2);
	memcpy(data, &x2->reg[reg % REG_COUNT], defined);
	if (defined < size)
		memset(data + defined, 0xFF, size - defined);
	if (has_quirk(world, X2_WORDS_TEAR))
		tear_words(x2, reg, data, defined);
	if (covers(reg, size, REG_BATTERY))
		x2->reset_unseen = false;
	if (has_quirk(world, X2_CHECKSUM_READ_LOADS_NEXT_BLOCK) && covers(reg, size, REG_CHECKSUM) &&
	    covers(reg, size, REG_LENGTH) && x2->mailbox.due_us == NEVER) {
		if (is_memory(x2->mailbox.code) && is_memory(x2->mailbox.code + X2_BUFFER_SIZE))
			answer(x2, x2->mailbox.code += X2_BUFFER_SIZE);
		else
			memset(&x2->reg[REG_BUFFER], X2_JUNK, X2_BUFFER_SIZE);
	}
}
