/* One poll: bring the chip in line, read what is new, and make a frame of it. */
#include <stdlib.h>

#include "afe/bq769x0/bq769x0_private.h"

#define SILENCE_MAX_US (1500 * MILLI) /* a chip that has lost power stays silent until it is booted */
#define CELL_NOISE_COUNTS 8
#define JUMP_UV (400 * MILLI)
#define CHARGING_NV 250000 /* ten times the counter's worst offset */
#define COUNTER THERMISTOR_PINS

static bool is_ready(const struct x0 *x0)
{
	return x0->has_cells && x0->has_current && x0->cells.calibrated;
}

/* Only a short test now and then takes the charge gate, and none while a charger is at work. */
static void plan_load_test(struct x0 *x0, const struct afe_setpoints *setpoints, int64_t now_us)
{
	/* The chip senses through its CHG pin, which on a split port is not on the load's terminal. */
	bool wanted = x0->afe.board.sensing == SENSING_AFE && !x0->afe.board.split_port &&
		      !(x0->control[SYS_CTRL2] & DSG_ON) && !(setpoints->fets & FET_DISCHARGE);

	if (setpoints->fets & FET_CHARGE)
		wanted &= setpoints->sense_load && !setpoints->sleep &&
			  x0_sense_nv(x0->sensor_codes[COUNTER]) < CHARGING_NV;
	if (!wanted) {
		x0->testing_load = false;
		x0->load = UNKNOWN;
		x0->load_test_us = 0;
	} else if (!x0->testing_load && (!x0->load_test_us || !(setpoints->fets & FET_CHARGE) ||
					 now_us - x0->load_test_us >= LOAD_TEST_PERIOD_US)) {
		x0->testing_load = true;
		x0->load_test_us = NEVER;
	}
}

static void run_load_test(struct x0 *x0, int64_t now_us)
{
	if (!x0->testing_load)
		return;
	x0->load_test_us = min64(x0->load_test_us, now_us);
	if (now_us - x0->load_test_us < LOAD_TEST_US)
		return;
	x0->load = presence_of(x0->control[SYS_CTRL1] & LOAD_PRESENT);
	x0->load_began_us = x0->load_test_us;
	x0->testing_load = false;
}

static void take_wishes(struct x0 *x0, const struct afe_setpoints *setpoints, int64_t now_us)
{
	x0_want_safe(x0);
	if (!x0->has_cells)
		return;

	/* The first test of the wires fits in the wait for the thermistors. */
	unsigned inputs = inputs_of_cells(&x0->afe.board, x0_cells_choose(&x0->cells, setpoints, now_us));
	for (int group = 0; group < GROUPS_MAX; group++)
		x0->wanted[CELLBAL1 + group] = inputs >> group * GROUP_INPUTS & 0x1F;
	plan_load_test(x0, setpoints, now_us);
	if (is_ready(x0))
		x0->wanted[SYS_CTRL2] |=
			(uint8_t)(setpoints->fets & (x0->testing_load ? FET_DISCHARGE : FET_BOTH));
}

/* Just after a start, 0 is a shorted thermistor or one that has missed its turn. The next turn tells. */
static bool shows_zero(const struct x0 *x0, const struct x0_block *block)
{
	for (int pin = 0; pin < THERMISTOR_PINS; pin++)
		if (block->masks[pin] && !x0->sensor_codes[pin])
			return true;
	return false;
}

/* The thermistors lie next to the coulomb counter, and are read with it. */
static bool read_sensors(struct x0 *x0, int64_t now_us, struct error *error)
{
	struct x0_block block = { TS1, COUNTER + 1, 2, { [COUNTER] = 0xFFFF } };
	bool die = !(x0->wanted[SYS_CTRL1] & TEMP_SEL);

	for (int pin = 0; pin < x0_groups(&x0->afe.board); pin++)
		if (die || x0->afe.board.thermistors[pin].use != THERMISTOR_NONE)
			block.masks[pin] = CODE_MASK;
	if (!x0_read(&x0->link, &block, x0->sensor_codes, x0->has_current, error))
		return false;
	x0_cells_note_current(&x0->cells, x0_sense_nv(x0->sensor_codes[COUNTER]));
	/* It ended since the last poll, and no more than a frame ago. */
	x0->current_began_us = max64(x0->polled_us, now_us - FRAME_US) - FRAME_US;
	x0->has_current |=
		now_us >= x0->valid_us + (shows_zero(x0, &block) ? x0_thermistors_us(&x0->afe.board) : 0);
	x0->counted_us = now_us;
	x0->cleared_us = afe_now_us(&x0->afe);
	x0->counted = false;
	return true;
}

/* Cells have no flag of their own, but run on the clock that CC_READY proves. */
static void count_scan(struct x0 *x0, const int32_t *raw_uv, int64_t began_us)
{
	bool whole = began_us - x0->scan_us >= SCAN_US, jumped = false;

	for (int i = 0; i < x0->cells.count; i++)
		jumped |= abs(raw_uv[i] - x0->cells.cells[i].raw_uv) > JUMP_UV;
	/* A jump starts the scan afresh, or its own conversion would confirm it. Once, so scans go on. */
	if (whole || (jumped && !x0->scan_restarted)) {
		x0->scan_us = afe_now_us(&x0->afe);
		x0->scan_restarted = jumped;
		x0->scans += whole;
	}
}

static bool check_group(struct x0 *x0, int first, struct error *error)
{
	for (int input = first; input < first + GROUP_INPUTS; input++)
		if (x0->afe.board.cell_inputs >> input & 1 && x0->cell_codes[input])
			return true;
	x0->afe.counters.bad_frames++;
	return error_set(error, "the %s reads 0 on inputs %d to %d, which power it; check their wires",
			 afe_chip(x0->afe.board.chip)->name, first + 1, first + GROUP_INPUTS);
}

static bool read_cells(struct x0 *x0, struct error *error)
{
	const struct board *board = &x0->afe.board;
	int64_t began_us = afe_now_us(&x0->afe);
	int32_t input_uv[BOARD_CELLS_MAX] = { 0 };
	const int32_t *raw_uv = x0->checks.raw_cell_uv;

	for (int first = 0; first < x0_groups(board) * GROUP_INPUTS; first += GROUP_INPUTS) {
		struct x0_block block = { (uint8_t)(VC1 + 2 * first), GROUP_INPUTS, 2,
					  .tolerance = CELL_NOISE_COUNTS };

		for (int i = 0; i < GROUP_INPUTS; i++)
			block.masks[i] = CODE_MASK;
		if (!x0_read(&x0->link, &block, &x0->cell_codes[first], x0->has_cells, error) ||
		    !check_group(x0, first, error))
			return false;
		for (int i = 0; i < GROUP_INPUTS; i++)
			input_uv[first + i] = x0_cell_uv(x0->trim, x0->cell_codes[first + i]);
	}
	assign_inputs(board, input_uv, &x0->checks);
	x0->cells_read_us = began_us;
	count_scan(x0, raw_uv, began_us);
	x0_cells_take(&x0->cells, raw_uv, began_us);
	x0->has_cells = true;
	return true;
}

static void report_temperatures(const struct x0 *x0, struct afe_frame *frame)
{
	const struct board *board = &x0->afe.board;
	struct sensor by_pin[THERMISTOR_PINS] = { 0 };
	uint16_t hottest_code = CODE_MASK;

	for (int pin = 0; pin < x0_groups(board); pin++) {
		hottest_code = (uint16_t)min64(hottest_code, x0->sensor_codes[pin]);
		if (board->thermistors[pin].use != THERMISTOR_NONE)
			by_pin[pin] = thermistor_sensor(&board->thermistors[pin],
							x0_thermistor_ohm(x0->sensor_codes[pin]));
	}
	assign_sensors(board, by_pin, &frame->reading);
	if (!(x0->wanted[SYS_CTRL1] & TEMP_SEL) && hottest_code)
		frame->die = (struct sensor){ SENSOR_OK, x0_die_udegc(hottest_code) };
}

static void report(struct x0 *x0, const struct afe_setpoints *setpoints, struct afe_frame *frame)
{
	const struct afe *afe = &x0->afe;
	/* A test for the load must not pass for a gate that has moved, which would void its result. */
	bool lent = (setpoints->fets & ~x0->wanted[SYS_CTRL2] & FET_CHARGE) && x0->load_test_us &&
		    !(x0->reported & OV);

	/* A new scan confirms a jump, which then counts from its start: it must not be dated back twice. */
	if (!x0->cells.backdate_us)
		x0->cell_scan = x0->scans;
	*frame = (struct afe_frame){
		.reading = { .time_us = afe_now_us(afe),
			     .cells_age_us = afe->plan.cells_age_us,
			     .has_current = afe->board.shunt_nohm > 0,
			     .load = x0->load },
		.cell_scan = x0->cell_scan,
		.cells_read_us = x0->cells_read_us,
		.cell_hold_us = SCAN_US,
		.current_began_us = x0->current_began_us,
		.sensing_began_us = x0->load_began_us,
		.checks = x0->checks,
		.trips = x0->trips,
		.standing = x0_standing_faults(x0),
		.lacks_crc = !x0->link.crc,
		.fets = (x0->control[SYS_CTRL2] & FET_BOTH) | (lent ? FET_CHARGE : 0),
		.slower_by_us = setpoints->sleep ? SLEEP_POLL_US : 0,
	};
	if (frame->reading.has_current)
		frame->reading.current_ua = frame->instant_current_ua = frame->smooth_current_ua =
			calibrated_current_ua(&afe->board, x0_sense_nv(x0->sensor_codes[COUNTER]));
	x0_cells_report(&x0->cells, frame);
	report_temperatures(x0, frame);
	x0->trips = 0;
}

static enum afe_result measure(struct x0 *x0, int64_t now_us, struct error *error)
{
	const int64_t *poll_us = x0->afe.plan.poll_us;

	x0_cells_confirm(&x0->cells, afe_now_us(&x0->afe));
	run_load_test(x0, now_us);
	if (x0->counted && !read_sensors(x0, now_us, error))
		return AFE_BUS_ERROR;
	/* Polls come early and late, and the cells must never wait for longer than their period. */
	if (now_us + poll_us[QUANTITY_CURRENT] > x0->cells_due_us) {
		if (!read_cells(x0, error))
			return AFE_BUS_ERROR;
		x0->cells_due_us = now_us + poll_us[QUANTITY_VOLTAGE] + poll_us[QUANTITY_CURRENT] / 10;
	}
	x0->polled_us = now_us;
	if (now_us - x0->cleared_us > 3 * FRAME_US) {
		error_set(error, "the %s answers but has stopped converting; power it down and up again",
			  afe_chip(x0->afe.board.chip)->name);
		return AFE_FAILED;
	}
	return is_ready(x0) && now_us - x0->counted_us <= FRAME_US ? AFE_GOOD : AFE_WAITING;
}

static enum afe_result poll_chip(struct afe *afe, const struct afe_setpoints *setpoints, bool alerted,
				 struct afe_frame *frame, struct error *error)
{
	struct x0 *x0 = (struct x0 *)afe;
	int64_t now_us = afe_now_us(afe), answered_us = afe->answered_us;
	struct error second_error;

	afe->due_us = now_us + (setpoints->sleep ? SLEEP_POLL_US : afe->plan.poll_us[QUANTITY_CURRENT]);
	take_wishes(x0, setpoints, now_us);

	enum afe_result result = x0_align(x0, error);
	if (result == AFE_GOOD)
		result = measure(x0, now_us, error);
	if (result == AFE_GOOD)
		report(x0, setpoints, frame);
	else
		afe->due_us = now_us + afe->plan.poll_us[QUANTITY_CURRENT];
	x0->failing_us = result == AFE_BUS_ERROR ? min64(x0->failing_us, now_us) : NEVER;
	if (afe_now_us(afe) - x0->failing_us > SILENCE_MAX_US)
		result = AFE_FAILED;
	/* A chip that cannot be read may still hear. If not, configuring it tries again and says so. */
	if (result == AFE_FAILED ||
	    (result == AFE_BUS_ERROR && !setpoints->fets && afe->answered_us > answered_us))
		x0_write(&x0->link, SYS_CTRL2, CC_EN, &second_error);
	return result;
}

const struct driver bq769x0_driver = {
	.check_board = x0_check_board,
	.caps = x0_facts,
	.state_size = sizeof(struct x0),
	.configure = x0_configure,
	.poll = poll_chip,
	.make_safe = x0_make_safe,
};
