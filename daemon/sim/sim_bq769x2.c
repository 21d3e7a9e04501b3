/* The BQ769x2's firmware: its modes, its 250 ms round, its alarms and its balancing. */
#include "sim/sim_bq769x2_private.h"

#include <string.h>

#define INITSTART_US (23 * MILLI)
#define FIRST_SCAN_US (31 * MILLI)
#define FIRST_TICK_US (283 * MILLI)
#define LATE_ANSWER_US (60 * MILLI)
#define OPEN_WIRE_STEP_V 0.37

enum { BALANCE_IN_SLEEP = 0x04, BALANCE_NO_SLEEP = 0x08, BALANCE_NO_COMMANDS = 0x10 };

void x2_apply_comm_type(struct x2 *x2, unsigned type)
{
	struct pins *pins = &x2->world->pins;
	const unsigned address = x2->ram[MEM_I2C_ADDRESS - X2_RAM_FIRST] / 2U;

	pins->crc = type == 0 ? x2->world->scene.crc : type == 0x11 || type == 0x12;
	pins->address = address ? (uint8_t)address : 0x08;
	if (type == 0x03 || type == 0x04 || type == 0x0F || type == 0x10)
		pins->answers_us = NEVER;
}

static void start_firmware(struct x2 *x2)
{
	const int64_t now_us = x2->world->now_us;

	x2->mode = MODE_NORMAL;
	x2->started_us = x2->woke_us = x2->traffic_us = now_us;
	x2->tick_us = now_us + FIRST_TICK_US;
	x2->ticks = 0;
	x2->protection.compare_us = now_us;
	x2->progress = x2->alarms_waiting = 0;
	x2->alarms_enabled = (uint16_t)x2_u16(x2, MEM_ALARM_MASK);
	sense_mean_a(x2->world, &x2->adc.cc1_meter, now_us);
	x2_start_scans(x2, now_us + FIRST_SCAN_US);
}

static void take_up_settings(struct x2 *x2)
{
	memcpy(x2->in_force, x2->ram, sizeof x2->ram);
	if (x2_u8(x2, MEM_FET_OPTIONS) & OPTION_INIT_OFF)
		x2->host_blocks = FET_BOTH;
}

/* With the data memory as given, or as it leaves the factory. */
static void reboot(struct world *world, const uint8_t *ram)
{
	struct x2 *x2 = world->chip;

	*x2 = (struct x2){
		.world = world,
		.inputs = sim_chips[world->board.chip].part->max_cells,
		.mode_due_us = NEVER,
		.reset_us = world->now_us,
		.deepsleep_asked_us = NEVER,
		.por = !ram,
		.adc.passed_since_us = world->now_us,
		.mailbox.due_us = NEVER,
	};
	if (ram)
		memcpy(x2->ram, ram, sizeof x2->ram);
	else
		x2_load_defaults(x2);
	take_up_settings(x2);
	if (has_quirk(world, X2_UNDEFINED_READS_JUNK))
		memset(&x2->reg[REG_CELLS + 2 * x2->inputs], X2_JUNK, 2 * (size_t)(16 - x2->inputs));
	x2->mfg_status = (uint16_t)x2_u16(x2, MEM_MFG_INIT);
	x2->sleep_allowed = x2_u16(x2, MEM_POWER) & POWER_SLEEP;
	world->pins = (struct pins){
		.answers_us =
			world->now_us + (has_quirk(world, X2_ANSWERS_LATE_AFTER_RESET) ? LATE_ANSWER_US : 0),
	};
	x2_apply_comm_type(x2, x2_u8(x2, MEM_COMM_TYPE));
	start_firmware(x2);
}

void x2_reset(struct x2 *x2)
{
	reboot(x2->world, NULL);
}

static void power_up(struct world *world)
{
	reboot(world, NULL);
}

static void upset(struct world *world, enum upset kind)
{
	struct x2 *x2 = world->chip;
	uint8_t ram[sizeof x2->ram];

	if (kind == UPSET_BOOT && x2->mode != MODE_SHUTDOWN)
		return;
	memcpy(ram, x2->ram, sizeof ram);
	reboot(world, kind == UPSET_WATCHDOG && has_quirk(world, X2_WATCHDOG_KEEPS_SETTINGS) ? ram : NULL);
	x2->watchdog_reset = kind == UPSET_WATCHDOG;
	x2->reset_unseen = true;
}

static void leave_update(struct x2 *x2)
{
	const struct world *world = x2->world;
	const unsigned old_power = x2_u16(x2, MEM_POWER);
	const bool forgets = has_quirk(world, X2_UPDATE_CLEARS_COMMANDS);

	if (has_quirk(world, X2_UPDATE_CLEARS_FAULTS))
		x2->protection = (struct x2_protection){ 0 };
	if (forgets) {
		x2->host_blocks = 0;
		x2->load_detect = false;
		x2->adc.passed_mah = 0;
	}
	take_up_settings(x2);
	if (forgets || ((old_power ^ x2_u16(x2, MEM_POWER)) & POWER_SLEEP))
		x2->sleep_allowed = x2_u16(x2, MEM_POWER) & POWER_SLEEP;
	if (has_quirk(world, X2_FET_EN_APPLIES_ON_EXIT))
		x2->mfg_status = (uint16_t)x2_u16(x2, MEM_MFG_INIT);
	if (has_quirk(world, X2_COMM_TYPE_APPLIES_ON_EXIT))
		x2_apply_comm_type(x2, x2_u8(x2, MEM_COMM_TYPE));
	x2->por = x2->watchdog_reset = false;
}

static void enter_mode(struct x2 *x2, enum x2_mode mode)
{
	x2->mode_due_us = NEVER;
	if (mode == MODE_NORMAL) {
		if (x2->mode == MODE_UPDATE)
			leave_update(x2);
		start_firmware(x2);
		return;
	}
	x2->mode = mode;
	x2->tick_us = NEVER;
	x2->protection.alerts = 0;
	if (mode == MODE_UPDATE)
		x2->mfg_status = x2->ram[MEM_MFG_INIT - X2_RAM_FIRST];
	if (mode == MODE_SHUTDOWN)
		x2->world->pins.answers_us = NEVER;
}

void x2_change_mode(struct x2 *x2, enum x2_mode mode, int64_t after_us)
{
	if (x2->mode_due_us != NEVER && x2->next_mode == mode)
		return;
	x2->next_mode = mode;
	x2->mode_due_us = x2->world->now_us + after_us;
}

void x2_wake(struct x2 *x2)
{
	if (x2->mode != MODE_SLEEP)
		return;
	x2->mode = MODE_NORMAL;
	x2->woke_us = x2->world->now_us;
	x2->alarms_waiting |= ALARM_WAKE;
	/* Scans come back with the next whole second. */
	x2_start_scans(x2, x2->tick_us + (3 - x2->ticks % 4) * X2_TICK_US);
}

static void consider_sleep(struct x2 *x2)
{
	const struct x2_adc *adc = &x2->adc;
	const int64_t now_us = x2->world->now_us;
	const bool charger = adc->pack_v > adc->stack_v + x2_i16(x2, MEM_SLEEP_CHARGER_DELTA) * 0.01 &&
			     adc->stack_v < x2_i16(x2, MEM_SLEEP_CHARGER_STACK) * 0.01;
	const bool kept_up = x2->bleed && (x2_u8(x2, MEM_BALANCE_CONFIG) & BALANCE_NO_SLEEP);

	if (!x2->sleep_allowed || charger || kept_up || fabs(adc->cc1_ma) >= x2_i16(x2, MEM_SLEEP_CURRENT)) {
		x2_wake(x2);
	} else if (x2->mode == MODE_NORMAL &&
		   now_us - x2->woke_us >= x2_u8(x2, MEM_SLEEP_HYSTERESIS) * MICRO) {
		x2->mode = MODE_SLEEP;
		x2_start_scans(x2, now_us + x2_u8(x2, MEM_SLEEP_VOLTAGE_TIME) * MICRO);
	}
}

static bool lasts(int *seconds, bool holds, unsigned delay_s)
{
	*seconds = holds ? *seconds + 1 : 0;
	return *seconds > (int)delay_s;
}

static void consider_shutdown(struct x2 *x2)
{
	const struct world *world = x2->world;
	const double cell_limit_v = x2_i16(x2, MEM_SHUTDOWN_CELL) * 1e-3;
	const unsigned die_limit_c = x2_u8(x2, MEM_SHUTDOWN_TEMP);
	bool low = world->pack.stack_v < x2_i16(x2, MEM_SHUTDOWN_STACK) * 0.01;

	for (int input = 0; cell_limit_v > 0 && input < x2->inputs; input++)
		low |= (x2_cell_inputs(x2) & BIT(input)) && x2->protection.compared_v[input] < cell_limit_v;
	if (lasts(&x2->low_supply_s, low, x2_u8(x2, MEM_SHUTDOWN_DELAY)) ||
	    lasts(&x2->hot_die_s, die_limit_c && world->scene.die_temp_c > die_limit_c,
		  x2_u8(x2, MEM_SHUTDOWN_TEMP_DELAY)))
		enter_mode(x2, MODE_SHUTDOWN);
}

static void each_second(struct x2 *x2)
{
	const unsigned check_s = x2_u8(x2, MEM_OPEN_WIRE_TIME);

	if (check_s && x2->ticks / 4 % check_s == 0)
		pack_sink_open_wires(x2->world, OPEN_WIRE_STEP_V);
	x2_protect_second(x2);
	consider_sleep(x2);
	consider_shutdown(x2);
}

static bool may_balance(const struct x2 *x2)
{
	const unsigned config = x2_u8(x2, MEM_BALANCE_CONFIG);

	return x2_running(x2) && !(config & BALANCE_NO_COMMANDS) &&
	       (x2->mode != MODE_SLEEP || (config & BALANCE_IN_SLEEP)) &&
	       !(x2->protection.alerts & GROUP_A) && !(x2->protection.faults & GROUP_A & ~BIT(COV)) &&
	       x2->adc.coldest_c >= x2_i8(x2, MEM_BALANCE_MIN_TEMP) &&
	       x2->adc.hottest_c <= x2_i8(x2, MEM_BALANCE_MAX_TEMP) &&
	       x2->world->scene.die_temp_c <= x2_i8(x2, MEM_BALANCE_MAX_DIE);
}

static void balance(struct x2 *x2, bool new_second)
{
	struct world *world = x2->world;
	const bool allowed = may_balance(x2);

	if (world->now_us >= x2->bleed_until_us || (!allowed && !has_quirk(world, X2_BALANCING_RESUMES)))
		x2->bleed_asked = 0;
	if (!allowed)
		x2->bleed = 0;
	else if (new_second || !has_quirk(world, X2_BALANCING_IS_SLOW))
		x2->bleed = x2->bleed_asked;
	world->pins.bleeding = world_cells_on(world, x2->bleed);
}

static void drive_alert(struct x2 *x2)
{
	struct pins *pins = &x2->world->pins;
	const unsigned config = x2_u8(x2, MEM_PINS + PIN_ALERT);
	const bool needs_reg1 = config & 0x20;
	const bool has_reg1 = x2_u8(x2, MEM_REG12) & x2_u8(x2, MEM_REG0) & 1;

	pins->alert_driven = (config & 3) == PIN_NAMED_FUNCTION && x2->mode != MODE_SHUTDOWN;
	pins->alert_high = (x2->alarms != 0) != ((config & PIN_ACTIVE_LOW) != 0) && (has_reg1 || !needs_reg1);
}

void x2_end_scan(struct x2 *x2, unsigned alarms)
{
	x2->progress |= (uint16_t)(alarms | ALARM_INITCOMP);
	if (has_quirk(x2->world, X2_SCAN_ALARMS_WAIT_FOR_TICK))
		x2->alarms_waiting |= (uint16_t)alarms;
	else
		x2->alarms |= (uint16_t)(alarms & x2->alarms_enabled);
	drive_alert(x2);
}

static void raise_alarms(struct x2 *x2, bool tick)
{
	const struct x2_protection *protection = &x2->protection;
	const fet_set fets = x2->world->pins.fets;
	const uint32_t alert_mask = x2_u16(x2, MEM_ALERT_MASK) | x2_u8(x2, MEM_ALERT_MASK + 2) << 16;
	const unsigned raw = (x2->progress & (ALARM_INITSTART | ALARM_INITCOMP)) |
			     (protection->faults & GROUP_A ? ALARM_SSA : 0) |
			     (protection->faults & ~GROUP_A ? ALARM_SSBC : 0) |
			     (protection->alerts & alert_mask ? ALARM_SFALERT : 0) |
			     (fets & FET_CHARGE ? 0 : ALARM_XCHG) | (fets & FET_DISCHARGE ? 0 : ALARM_XDSG) |
			     (x2->bleed ? ALARM_CB : 0);
	const unsigned risen = x2->alarms_waiting | (raw & ~x2->alarms_raw);
	const unsigned due = tick ? 0xFFFF : ALARM_SSA;

	x2->alarms_raw = (uint16_t)raw;
	x2->alarms |= (uint16_t)(risen & due & x2->alarms_enabled);
	x2->alarms_waiting = (uint16_t)(risen & ~due);
	drive_alert(x2);
}

/* A boot line pulls TS2 down, and a charger lifts LD, unless it has a terminal of its own. */
static void watch_wake_pins(struct x2 *x2)
{
	const struct world *world = x2->world;
	const bool charger = world->pack.charger && !world->board.split_port;
	const bool active = charger || world->truth.outputs[LINE_BOOT];

	if (active && !x2->wake_pin && x2->mode == MODE_SHUTDOWN)
		x2_reset(x2);
	else if (active && !x2->wake_pin && x2->mode == MODE_DEEPSLEEP && charger)
		x2_change_mode(x2, MODE_NORMAL, X2_TICK_US);
	x2->wake_pin = active;
}

static int64_t act(struct world *world)
{
	struct x2 *x2 = world->chip;
	const struct wave *current = &world->pack.current;
	const int64_t now_us = world->now_us;

	if (now_us >= x2->mailbox.due_us)
		x2_finish_command(x2);
	if (now_us >= x2->mode_due_us)
		enter_mode(x2, x2->next_mode);
	watch_wake_pins(x2);
	if (x2->mode == MODE_SLEEP &&
	    fabs(x2_reported_ma(x2, current->mean_a + current->swing_a)) > x2_i16(x2, MEM_WAKE_CURRENT))
		x2_wake(x2);
	if (now_us >= x2->started_us + INITSTART_US)
		x2->progress |= ALARM_INITSTART;

	bool tick = now_us >= x2->tick_us;
	if (tick) {
		x2->tick_us += X2_TICK_US;
		x2->ticks++;
		x2_measure_tick(x2);
	}
	const bool new_second = tick && x2->ticks % 4 == 0;
	if (new_second)
		each_second(x2);
	tick = x2->mode == MODE_SLEEP ? new_second : tick;

	int64_t next_us = x2_running(x2) ? x2_compare(x2, new_second) : NEVER;
	x2_drive_gates(x2, tick);
	balance(x2, new_second);
	raise_alarms(x2, tick);
	if (!(x2->progress & ALARM_INITSTART))
		next_us = min64(next_us, x2->started_us + INITSTART_US);
	return min64(min64(next_us, x2->tick_us), min64(x2->mailbox.due_us, x2->mode_due_us));
}

#define AS_NAME(name) #name,
static const char *const quirks[] = { X2_QUIRKS(AS_NAME) };

const struct model sim_bq769x2_model = {
	.size = sizeof(struct x2),
	.quirks = quirks,
	.quirk_count = X2_QUIRK_COUNT,
	.read_crc_covers_register = true,
	.keeps_bytes_before_bad_crc = BIT(X2_KEEPS_BYTES_BEFORE_BAD_CRC),
	.own_faults = BIT(UPSET_WATCHDOG),
	.own_fault_name = "watchdog",
	.power_up = power_up,
	.upset = upset,
	.convert = x2_convert,
	.act = act,
	.read = x2_read,
	.write = x2_write,
};
