/* One poll: bring the chip in line, read what is new, and make a frame of it. */
#include <stdlib.h>

#include "afe/bq769x0/bq769x0_private.h"

#define BUS_FAILURE_MAX_US (1500 * MILLI) /* a chip that has lost power stays silent until it is booted */
#define CELL_NOISE_COUNTS 8
#define JUMP_UV (400 * MILLI)
#define CHARGING_NV 250000 /* ten times the counter's worst offset */
#define CC_INDEX THERMISTOR_PINS

static bool is_ready(const struct bq769x0 *chip)
{
	return chip->has_cells && chip->has_current && chip->bleed.calibrated;
}

/* Only a short test now and then takes the charge gate, and none while a charger is at work. */
static void plan_load_test(struct bq769x0 *chip, const struct afe_setpoints *setpoints, int64_t now_us)
{
	/* The chip senses through its CHG pin, which on a split port is not on the load's terminal. */
	bool wanted = chip->afe.board.sensing == SENSING_AFE && !chip->afe.board.split_port &&
		      !(chip->control[SYS_CTRL2] & DSG_ON) && !(setpoints->fets & FET_DISCHARGE);

	if (setpoints->fets & FET_CHARGE)
		wanted &= setpoints->sense_load && !setpoints->sleep &&
			  bq769x0_sense_nv(chip->sensor_codes[CC_INDEX]) < CHARGING_NV;
	if (!wanted) {
		chip->testing_load = false;
		chip->load = UNKNOWN;
		chip->load_test_us = 0;
	} else if (!chip->testing_load && (!chip->load_test_us || !(setpoints->fets & FET_CHARGE) ||
					   now_us - chip->load_test_us >= LOAD_TEST_PERIOD_US)) {
		chip->testing_load = true;
		chip->load_test_us = NEVER;
	}
}

static void run_load_test(struct bq769x0 *chip, int64_t now_us)
{
	if (!chip->testing_load)
		return;
	chip->load_test_us = min64(chip->load_test_us, now_us);
	if (now_us - chip->load_test_us < LOAD_TEST_US)
		return;
	chip->load = presence_of(chip->control[SYS_CTRL1] & LOAD_PRESENT);
	chip->load_began_us = chip->load_test_us;
	chip->testing_load = false;
}

static void set_targets(struct bq769x0 *chip, const struct afe_setpoints *setpoints, int64_t now_us)
{
	bq769x0_target_safe(chip);
	if (!chip->has_cells)
		return;

	/* The first test of the wires fits in the wait for the thermistors. */
	unsigned inputs =
		inputs_of_cells(&chip->afe.board, bq769x0_bleed_choose(&chip->bleed, setpoints, now_us));
	for (int group = 0; group < GROUPS_MAX; group++)
		chip->target[CELLBAL1 + group] = inputs >> group * GROUP_INPUTS & 0x1F;
	plan_load_test(chip, setpoints, now_us);
	if (is_ready(chip))
		chip->target[SYS_CTRL2] |=
			(uint8_t)(setpoints->fets & (chip->testing_load ? FET_DISCHARGE : FET_BOTH));
}

/* Just after a start, 0 is a shorted thermistor or one that has missed its turn. The next turn tells. */
static bool shows_zero(const struct bq769x0 *chip, const struct bq769x0_block *block)
{
	for (int pin = 0; pin < THERMISTOR_PINS; pin++)
		if (block->masks[pin] && !chip->sensor_codes[pin])
			return true;
	return false;
}

/* The thermistors lie next to the coulomb counter, and are read with it. */
static bool read_sensors(struct bq769x0 *chip, int64_t now_us, struct error *error)
{
	struct bq769x0_block block = { TS1, CC_INDEX + 1, 2, { [CC_INDEX] = 0xFFFF } };
	bool die = !(chip->target[SYS_CTRL1] & TEMP_SEL);

	for (int pin = 0; pin < bq769x0_groups(&chip->afe.board); pin++)
		if (die || chip->afe.board.thermistors[pin].use != THERMISTOR_NONE)
			block.masks[pin] = CODE_MASK;
	if (!bq769x0_read(&chip->link, &block, chip->sensor_codes, chip->has_current, error))
		return false;
	bq769x0_bleed_add_current(&chip->bleed, bq769x0_sense_nv(chip->sensor_codes[CC_INDEX]));
	/* It ended since the last poll, and no more than a frame ago. */
	chip->current_began_us = max64(chip->polled_us, now_us - FRAME_US) - FRAME_US;
	chip->has_current |=
		now_us >=
		chip->valid_us + (shows_zero(chip, &block) ? bq769x0_thermistors_us(&chip->afe.board) : 0);
	chip->cc_read_us = now_us;
	chip->cc_done_us = afe_now_us(&chip->afe);
	chip->cc_ready = false;
	return true;
}

/* Cells have no flag of their own, but run on the clock that CC_READY proves. */
static void count_scan(struct bq769x0 *chip, const int32_t *raw_uv, int64_t began_us)
{
	bool scan_done = began_us - chip->scan_us >= SCAN_US, jumped = false;

	for (int i = 0; i < chip->bleed.count; i++)
		jumped |= abs(raw_uv[i] - chip->bleed.cells[i].raw_uv) > JUMP_UV;
	/* A jump starts the scan afresh, or its own conversion would confirm it. Once, so scans go on. */
	if (scan_done || (jumped && !chip->scan_restarted)) {
		chip->scan_us = afe_now_us(&chip->afe);
		chip->scan_restarted = jumped;
		chip->scans += scan_done;
	}
}

static bool check_group(struct bq769x0 *chip, int first, struct error *error)
{
	for (int input = first; input < first + GROUP_INPUTS; input++)
		if (chip->afe.board.cell_inputs >> input & 1 && chip->cell_codes[input])
			return true;
	chip->afe.counters.bad_frames++;
	return error_set(error, "the %s reads 0 on inputs %d to %d, which power it; check their wires",
			 afe_chip(chip->afe.board.chip)->name, first + 1, first + GROUP_INPUTS);
}

static bool read_cells(struct bq769x0 *chip, struct error *error)
{
	const struct board *board = &chip->afe.board;
	int64_t began_us = afe_now_us(&chip->afe);
	int32_t input_uv[BOARD_CELLS_MAX] = { 0 };
	const int32_t *raw_uv = chip->checks.raw_cell_uv;

	for (int first = 0; first < bq769x0_groups(board) * GROUP_INPUTS; first += GROUP_INPUTS) {
		struct bq769x0_block block = { (uint8_t)(VC1 + 2 * first), GROUP_INPUTS, 2,
					       .tolerance = CELL_NOISE_COUNTS };

		for (int i = 0; i < GROUP_INPUTS; i++)
			block.masks[i] = CODE_MASK;
		if (!bq769x0_read(&chip->link, &block, &chip->cell_codes[first], chip->has_cells, error) ||
		    !check_group(chip, first, error))
			return false;
		for (int i = 0; i < GROUP_INPUTS; i++)
			input_uv[first + i] = bq769x0_cell_uv(chip->trim, chip->cell_codes[first + i]);
	}
	assign_inputs(board, input_uv, &chip->checks);
	chip->cells_read_us = began_us;
	count_scan(chip, raw_uv, began_us);
	bq769x0_bleed_update(&chip->bleed, raw_uv, began_us);
	chip->has_cells = true;
	return true;
}

static void report_temperatures(const struct bq769x0 *chip, struct afe_frame *frame)
{
	const struct board *board = &chip->afe.board;
	struct sensor by_pin[THERMISTOR_PINS] = { 0 };
	uint16_t hottest_code = CODE_MASK;

	for (int pin = 0; pin < bq769x0_groups(board); pin++) {
		hottest_code = (uint16_t)min64(hottest_code, chip->sensor_codes[pin]);
		if (board->thermistors[pin].use != THERMISTOR_NONE)
			by_pin[pin] = thermistor_sensor(&board->thermistors[pin],
							bq769x0_thermistor_ohm(chip->sensor_codes[pin]));
	}
	assign_sensors(board, by_pin, &frame->reading);
	if (!(chip->target[SYS_CTRL1] & TEMP_SEL) && hottest_code)
		frame->die = (struct sensor){ SENSOR_OK, bq769x0_die_udegc(hottest_code) };
}

static void report(struct bq769x0 *chip, const struct afe_setpoints *setpoints, struct afe_frame *frame)
{
	const struct afe *afe = &chip->afe;
	/* A test for the load must not pass for a gate that has moved, which would void its result. */
	bool off_for_load_test = (setpoints->fets & ~chip->target[SYS_CTRL2] & FET_CHARGE) &&
				 chip->load_test_us && !(chip->reported & OV);

	/* A new scan confirms a jump, which then counts from its start: it must not be dated back twice. */
	if (!chip->bleed.backdate_us)
		chip->cell_scan = chip->scans;
	*frame = (struct afe_frame){
		.reading = { .time_us = afe_now_us(afe),
			     .cells_age_us = afe->plan.cells_age_us,
			     .has_current = afe->board.shunt_nohm > 0,
			     .load = chip->load },
		.cell_scan = chip->cell_scan,
		.cells_read_us = chip->cells_read_us,
		.cell_hold_us = SCAN_US,
		.current_began_us = chip->current_began_us,
		.sensing_began_us = chip->load_began_us,
		.checks = chip->checks,
		.trips = chip->trips,
		.standing = bq769x0_standing_faults(chip),
		.lacks_crc = !chip->link.crc,
		.fets = (chip->control[SYS_CTRL2] & FET_BOTH) | (off_for_load_test ? FET_CHARGE : 0),
		.slower_by_us = setpoints->sleep ? SLEEP_POLL_US : 0,
	};
	if (frame->reading.has_current)
		frame->reading.current_ua = frame->instant_current_ua = frame->smooth_current_ua =
			calibrated_current_ua(&afe->board, bq769x0_sense_nv(chip->sensor_codes[CC_INDEX]));
	bq769x0_bleed_report(&chip->bleed, frame);
	report_temperatures(chip, frame);
	chip->trips = 0;
}

static enum afe_result measure(struct bq769x0 *chip, int64_t now_us, struct error *error)
{
	const int64_t *poll_us = chip->afe.plan.poll_us;

	bq769x0_bleed_confirm(&chip->bleed, afe_now_us(&chip->afe));
	run_load_test(chip, now_us);
	if (chip->cc_ready && !read_sensors(chip, now_us, error))
		return AFE_BUS_ERROR;
	/* Polls come early and late, and the cells must never wait for longer than their period. */
	if (now_us + poll_us[QUANTITY_CURRENT] > chip->cells_due_us) {
		if (!read_cells(chip, error))
			return AFE_BUS_ERROR;
		chip->cells_due_us = now_us + poll_us[QUANTITY_VOLTAGE] + poll_us[QUANTITY_CURRENT] / 10;
	}
	chip->polled_us = now_us;
	if (now_us - chip->cc_done_us > 3 * FRAME_US) {
		error_set(error, "the %s answers but has stopped converting; power it down and up again",
			  afe_chip(chip->afe.board.chip)->name);
		return AFE_FAILED;
	}
	return is_ready(chip) && now_us - chip->cc_read_us <= FRAME_US ? AFE_GOOD : AFE_WAITING;
}

static enum afe_result poll_chip(struct afe *afe, const struct afe_setpoints *setpoints, bool alerted,
				 struct afe_frame *frame, struct error *error)
{
	struct bq769x0 *chip = (struct bq769x0 *)afe;
	int64_t now_us = afe_now_us(afe), answered_us = afe->answered_us;
	struct error second_error;

	afe->due_us = now_us + (setpoints->sleep ? SLEEP_POLL_US : afe->plan.poll_us[QUANTITY_CURRENT]);
	set_targets(chip, setpoints, now_us);

	enum afe_result result = bq769x0_sync(chip, error);
	if (result == AFE_GOOD)
		result = measure(chip, now_us, error);
	if (result == AFE_GOOD)
		report(chip, setpoints, frame);
	else
		afe->due_us = now_us + afe->plan.poll_us[QUANTITY_CURRENT];
	chip->failing_us = result == AFE_BUS_ERROR ? min64(chip->failing_us, now_us) : NEVER;
	if (afe_now_us(afe) - chip->failing_us > BUS_FAILURE_MAX_US)
		result = AFE_FAILED;
	/* A chip that cannot be read may still hear. If not, configuring it tries again and says so. */
	if (result == AFE_FAILED ||
	    (result == AFE_BUS_ERROR && !setpoints->fets && afe->answered_us > answered_us))
		bq769x0_write(&chip->link, SYS_CTRL2, CC_EN, &second_error);
	return result;
}

const struct afe_driver bq769x0_driver = {
	.check_board = bq769x0_check_board,
	.caps = bq769x0_caps,
	.state_size = sizeof(struct bq769x0),
	.configure = bq769x0_configure,
	.poll = poll_chip,
	.make_safe = bq769x0_make_safe,
};
