/*
 * The BQ769x0's poll. The chip converts continuously on its own 250 ms clock, so a poll only collects
 * results. Each poll, normally every 50 ms, does the following:
 *
 * 1. It works out what the FET and balancing registers should hold, from the setpoints, the bleed bursts
 *    (bq769x0_bleed.c) and the load test.
 * 2. It reads all writable registers, records any trips, and writes those that differ (bq769x0_configure.c).
 * 3. If CC_READY was set, it reads the coulomb counter and the thermistors.
 * 4. If their period is up, it reads the cells and corrects them for bleeding.
 * 5. It returns a frame, provided that the current is no older than one of the chip's ADC frames.
 *
 * CC_READY is the only sign that the chip still converts, so the poll fails after three ADC frames without
 * it. After configuration there are no frames, and the FETs stay off, until the cells, the current and the
 * thermistors are valid and the first wire test has measured the bleed skews.
 */
#include <stdlib.h>

#include "afe/bq769x0/bq769x0_private.h"

/* A chip that has lost power is silent until booted, so a bus error this long counts as a failed chip. */
#define BUS_FAILURE_MAX_US (1500 * MILLI)
#define HURRIED_POLL_US (10 * MILLI)
#define CELL_NOISE_COUNTS 8
#define JUMP_UV (400 * MILLI)	 /* a step in a cell that restarts the scan */
#define CHARGING_NV 250000	 /* ten times the coulomb counter's worst offset (SLUSBK2I) */
#define CC_INDEX THERMISTOR_PINS /* of the coulomb counter in sensor_codes */

static bool is_ready(const struct bq769x0 *chip)
{
	return chip->has_cells && chip->has_current && chip->bleed.calibrated;
}

/*
 * Decides whether to test for a load, which is possible only with both FETs off. If the charge FET should be
 * on, it is turned off briefly once a second, and only while a fault waits for the load's removal and no
 * charging current flows.
 */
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

	/* Bleeding starts before is_ready(), so the first wire test overlaps the thermistors' wait. */
	unsigned inputs =
		inputs_of_cells(&chip->afe.board, bq769x0_bleed_choose(&chip->bleed, setpoints, now_us));
	for (int group = 0; group < GROUPS_MAX; group++)
		chip->target[CELLBAL1 + group] = inputs >> group * GROUP_INPUTS & 0x1F;
	plan_load_test(chip, setpoints, now_us);
	if (is_ready(chip))
		chip->target[SYS_CTRL2] |=
			(uint8_t)(setpoints->fets & (chip->testing_load ? FET_DISCHARGE : FET_BOTH));
}

/*
 * Just after a start, a code of 0 is either a shorted thermistor or one that has not been converted yet. The
 * caller waits one more conversion to find out which.
 */
static bool shows_zero(const struct bq769x0 *chip, const struct bq769x0_block *block)
{
	for (int pin = 0; pin < THERMISTOR_PINS; pin++)
		if (block->masks[pin] && !chip->sensor_codes[pin])
			return true;
	return false;
}

/* Reads the thermistors and the coulomb counter, whose registers are adjacent, in one block. */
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
	/* The conversion lasted one ADC frame. It ended after the last poll, and at most a frame ago. */
	chip->current_began_us = max64(chip->polled_us, now_us - FRAME_US) - FRAME_US;
	int64_t wait_us = shows_zero(chip, &block) ? bq769x0_thermistors_us(&chip->afe.board) : 0;
	chip->has_current |= now_us >= chip->valid_us + wait_us;
	chip->cc_read_us = now_us;
	chip->cc_done_us = afe_now_us(&chip->afe);
	chip->cc_ready = false;
	return true;
}

/* Counts complete scans of the cells by time, since they have no ready flag (SLUSBK2I 8.3.1.1). */
static void count_scan(struct bq769x0 *chip, const int32_t *raw_uv, int64_t began_us)
{
	bool scan_done = began_us - chip->scan_us >= SCAN_US, jumped = false;

	for (int i = 0; i < chip->bleed.count; i++)
		jumped |= abs(raw_uv[i] - chip->bleed.cells[i].raw_uv) > JUMP_UV;
	/*
	 * The spike filter waits for the next scan to confirm a jump. Restart the scan at a jump, or the same
	 * conversion could confirm itself. Restart it only once, so that repeated jumps cannot stall the
	 * count.
	 */
	if (scan_done || (jumped && !chip->scan_restarted)) {
		chip->scan_us = afe_now_us(&chip->afe);
		chip->scan_restarted = jumped;
		chip->scans += scan_done;
	}
}

/* A group is powered by its own cells, so a read in which they are all 0 cannot be right. */
static bool check_group(struct bq769x0 *chip, int first, struct error *error)
{
	for (int input = first; input < first + GROUP_INPUTS; input++)
		if (chip->afe.board.cell_inputs >> input & 1 && chip->cell_codes[input])
			return true;
	chip->afe.counters.bad_frames++;
	return afe_error(&chip->afe.board, error,
			 "reads 0 on inputs %d to %d, which power it; check their wires", first + 1,
			 first + GROUP_INPUTS);
}

static bool read_cells(struct bq769x0 *chip, struct error *error)
{
	const struct board *board = &chip->afe.board;
	int64_t began_us = afe_now_us(&chip->afe);
	int32_t input_uv[BOARD_CELLS_MAX] = { 0 };
	const int32_t *raw_uv = chip->checks.raw_cell_uv;

	for (int first = 0; first < bq769x0_groups(board) * GROUP_INPUTS; first += GROUP_INPUTS) {
		struct bq769x0_block block = { (uint8_t)(VC1 + 2 * first), GROUP_INPUTS, 2,
					       .shared_mask = CODE_MASK, .tolerance = CELL_NOISE_COUNTS };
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
	double ohm[THERMISTOR_PINS] = { 0 };
	uint16_t hottest_code = CODE_MASK;

	for (int pin = 0; pin < bq769x0_groups(board); pin++) {
		hottest_code = (uint16_t)min64(hottest_code, chip->sensor_codes[pin]);
		ohm[pin] = bq769x0_thermistor_ohm(chip->sensor_codes[pin]);
	}
	assign_sensors(board, ohm, &frame->reading);
	if (!(chip->target[SYS_CTRL1] & TEMP_SEL) && hottest_code)
		frame->die = (struct sensor){ SENSOR_OK, bq769x0_die_udegc(hottest_code) };
}

static void report(struct bq769x0 *chip, const struct afe_setpoints *setpoints, struct afe_frame *frame)
{
	const struct afe *afe = &chip->afe;
	/*
	 * While the charge FET is off only for the load test, report it as on. The protector discards load
	 * sensing whenever a FET switches, and would otherwise discard the test's result.
	 */
	bool off_for_load_test = (setpoints->fets & ~chip->target[SYS_CTRL2] & FET_CHARGE) &&
				 chip->load_test_us && !(chip->reported & OV);

	/*
	 * A new scan lets the spike filter confirm a jump and date it back to its start. Hold the count while
	 * bleed compensation dates this frame back, so that the two do not add up.
	 */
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
	/* Polls jitter, so read the cells now if waiting for the next poll would overrun their period. */
	if (now_us + poll_us[QUANTITY_CURRENT] > chip->cells_due_us) {
		if (!read_cells(chip, error))
			return AFE_BUS_ERROR;
		chip->cells_due_us = now_us + poll_us[QUANTITY_VOLTAGE] + poll_us[QUANTITY_CURRENT] / 10;
	}
	chip->polled_us = now_us;
	if (now_us - chip->cc_done_us > 3 * FRAME_US) {
		afe_error(&chip->afe.board, error,
			  "answers but has stopped converting; power it down and up again");
		return AFE_FAILED;
	}
	return is_ready(chip) && now_us - chip->cc_read_us <= FRAME_US ? AFE_GOOD : AFE_WAITING;
}

/*
 * An overload that begins during a conversion may leave that one just under the limit, and the next is then
 * urgent. So after a reading over half the limit, poll quickly from the time when the next one can be ready.
 */
static void hurry_near_overload(struct bq769x0 *chip, const struct afe_frame *frame, int64_t now_us)
{
	const struct timing_plan *plan = &chip->afe.plan;
	int64_t ready_us = chip->cc_read_us + FRAME_US - plan->poll_us[QUANTITY_CURRENT];

	if (plan->urgent_discharge_ua && -2 * frame->reading.current_ua > plan->urgent_discharge_ua)
		chip->afe.due_us = min64(chip->afe.due_us, max64(ready_us, now_us + HURRIED_POLL_US));
}

static enum afe_result poll_chip(struct afe *afe, const struct afe_setpoints *setpoints, bool alerted,
				 struct afe_frame *frame, struct error *error)
{
	struct bq769x0 *chip = (struct bq769x0 *)afe;
	int64_t now_us = afe_now_us(afe), answered_us = afe->answered_us;

	afe->due_us = now_us + (setpoints->sleep ? SLEEP_POLL_US : afe->plan.poll_us[QUANTITY_CURRENT]);
	set_targets(chip, setpoints, now_us);

	enum afe_result result = bq769x0_sync(chip, error);
	if (result == AFE_GOOD)
		result = measure(chip, now_us, error);
	if (result == AFE_GOOD) {
		report(chip, setpoints, frame);
		hurry_near_overload(chip, frame, now_us);
	} else {
		afe->due_us = now_us + afe->plan.poll_us[QUANTITY_CURRENT];
	}
	chip->failing_us = result == AFE_BUS_ERROR ? min64(chip->failing_us, now_us) : NEVER;
	if (afe_now_us(afe) - chip->failing_us > BUS_FAILURE_MAX_US)
		result = AFE_FAILED;
	/*
	 * Writes may work while reads fail, so try to turn the FETs off. An error here is ignored, because
	 * configuring the chip tries again and reports it.
	 */
	if (result == AFE_FAILED ||
	    (result == AFE_BUS_ERROR && !setpoints->fets && afe->answered_us > answered_us))
		bq769x0_write(&chip->link, SYS_CTRL2, CC_EN, &(struct error){ 0 });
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
