/* The cross-checks that a single frame can fail. Those that need steps in the current are in load_steps.c. */
#include "control/crosscheck.h"

#include <stdlib.h>

#include "control/load_steps_private.h"
#include "units.h"

/*
 * A check must fail or pass for this long to change state. That outlasts the difference in age between any
 * two measurements, and a comparator's recovery.
 */
#define PERSIST_US (4 * MICRO)

#define FRAME_GAP_MAX_US (500 * MILLI)

#define UNUSED_INPUT_MAX_UV (500 * MILLI)
#define STACK_ERROR_UV (500 * MILLI) /* the accuracy of the stack voltage, from SLUSE13B */
#define CELL_ERROR_UV (15 * MILLI)
#define LONG_PACK_CELLS 6
#define CELL_RANGE_UV (5500 * MILLI)

/* The comparator recovers 0.1 V inside its level, and may differ from the ADC by 35 mV. */
#define COMPARATOR_MARGIN_UV (150 * MILLI)

/*
 * The ADC measures the 1.8 V regulator against its reference. That regulator differs from chip to chip, but
 * should then stay constant. TI gives no limits for this test, so these are assumed.
 */
#define REFERENCE_ERROR_PPM 150000
#define GROUND_ERROR_PPM 30000

/*
 * The debounced result of one check. The first result counts at once, so that no FET turns on with a bad
 * sensor. A later change must persist.
 */
struct check_state {
	bool known, failed;
	bool fails_now;
	int64_t confirmed_us; /* when a frame last agreed with `failed` */
};

struct cross_checks {
	struct board board;
	struct timing_plan plan;
	struct check_state states[CHECK_COUNT];
	int64_t last_frame_us;
	int unused_input;
	int32_t first_reference_ppm;
	struct load_steps steps;
};

/* clang-format off */
#define OWNER struct check_state
static const struct member check_members[] = { VALUE(known), VALUE(failed), VALUE(fails_now), VALUE(confirmed_us), { 0 } };
#undef OWNER

#define OWNER struct cross_checks
const struct member cross_checks_members[] = {
	STRUCTS(states, check_members), VALUE(last_frame_us), VALUE(unused_input), VALUE(first_reference_ppm),
	STRUCT(steps, load_steps_members), { 0 },
};
#undef OWNER
/* clang-format on */

struct cell_range {
	int64_t lowest_uv, highest_uv, sum_uv;
};

bool cross_check_is_possible(const struct board *board, enum cross_check check)
{
	bool needs_diagnostics =
		check == CHECK_REFERENCE || check == CHECK_STACK_VOLTAGE || check == CHECK_COMPARATOR;

	return !needs_diagnostics || afe_chip(board->chip)->has_diagnostics;
}

int64_t cross_check_worst_us(const struct timing_plan *plan)
{
	/* The reference is the rarest reading. It takes its turn once in ten polls of the cells. */
	return PERSIST_US + 10 * plan->poll_us[QUANTITY_VOLTAGE] + plan->latency_us[QUANTITY_VOLTAGE] +
	       plan->reversal_us;
}

struct cross_checks *cross_checks_new(const struct board *board, const struct timing_plan *plan)
{
	struct cross_checks *checks = calloc(1, sizeof *checks);

	if (checks) {
		checks->board = *board;
		checks->plan = *plan;
		/* These two compare values of different ages, so even their first result must persist. */
		checks->states[CHECK_STACK_VOLTAGE].known = checks->states[CHECK_COMPARATOR].known = true;
	}
	return checks;
}

void cross_checks_calibrate(struct cross_checks *checks, struct calibration calibration)
{
	if (calibration.current_offset_ua != checks->board.current_offset_ua ||
	    calibration.current_gain_ppm != checks->board.current_gain_ppm) {
		checks->steps.block_count = 0;
		checks->steps.settled.ended_us = 0;
	}
	board_calibrate(&checks->board, &calibration);
}

static struct cell_range range_of(const struct reading *reading)
{
	struct cell_range range = { INT32_MAX, INT32_MIN, 0 };

	for (int i = 0; i < reading->cell_count; i++) {
		range.lowest_uv = min64(range.lowest_uv, reading->cell_uv[i]);
		range.highest_uv = max64(range.highest_uv, reading->cell_uv[i]);
		range.sum_uv += reading->cell_uv[i];
	}
	return range;
}

/*
 * Returns the highest cell minus the lowest. The spread widens the tolerance of the stack check, so in a long
 * pack the cell furthest from the mean is left out. Otherwise a bad channel would hide its own error.
 */
static int64_t spread_uv(const struct reading *reading, struct cell_range cells)
{
	int64_t mean_uv = cells.sum_uv / max64(reading->cell_count, 1);
	int64_t odd_uv =
		cells.highest_uv - mean_uv > mean_uv - cells.lowest_uv ? cells.highest_uv : cells.lowest_uv;
	int64_t lowest_uv = cells.highest_uv, highest_uv = cells.lowest_uv;
	bool may_skip = reading->cell_count >= LONG_PACK_CELLS;

	for (int i = 0; i < reading->cell_count; i++) {
		if (may_skip && reading->cell_uv[i] == odd_uv) {
			may_skip = false;
			continue;
		}
		lowest_uv = min64(lowest_uv, reading->cell_uv[i]);
		highest_uv = max64(highest_uv, reading->cell_uv[i]);
	}
	return highest_uv - lowest_uv;
}

/*
 * A current disturbs each cell's reading differently: by the phase of the ripple at which it is converted,
 * and by the drop along the bus bars. So while one flows, each cell may be off by as much as the cells
 * differ.
 */
static bool stack_disagrees(const struct board *board, const struct afe_frame *frame, struct cell_range cells)
{
	const struct reading *reading = &frame->reading;
	int64_t difference_uv = llabs(frame->checks.stack_uv - cells.sum_uv);
	int64_t allowed_uv = STACK_ERROR_UV + reading->cell_count * CELL_ERROR_UV;

	if (difference_uv > allowed_uv && llabs(reading->current_ua) + frame->swing_ua > idle_band_ua(board))
		allowed_uv += reading->cell_count * spread_uv(reading, cells);
	return frame->checks.has_stack && cells.highest_uv < CELL_RANGE_UV && difference_uv > allowed_uv;
}

static bool comparator_disagrees(const struct timing_plan *plan, fault_set standing, struct cell_range cells)
{
	return (standing & FAULT_BIT(FAULT_OVERVOLTAGE) &&
		cells.highest_uv < plan->rules[FAULT_OVERVOLTAGE].level - COMPARATOR_MARGIN_UV) ||
	       (standing & FAULT_BIT(FAULT_UNDERVOLTAGE) &&
		cells.lowest_uv > plan->rules[FAULT_UNDERVOLTAGE].level + COMPARATOR_MARGIN_UV);
}

static bool reference_disagrees(struct cross_checks *checks, const struct afe_checks *measured)
{
	if (!measured->has_reference)
		return false;
	if (llabs(measured->reference_ppm - MICRO) > REFERENCE_ERROR_PPM ||
	    abs(measured->ground_ppm) > GROUND_ERROR_PPM)
		return true;
	if (!checks->first_reference_ppm)
		checks->first_reference_ppm = measured->reference_ppm;
	return abs(measured->reference_ppm - checks->first_reference_ppm) > REFERENCE_DRIFT_PPM;
}

static void debounce(struct check_state *state, bool fails, int64_t now_us)
{
	if (!state->known || fails == state->failed || now_us - state->confirmed_us >= PERSIST_US)
		*state = (struct check_state){ true, fails, .confirmed_us = now_us };
	state->fails_now = fails;
}

/* Pauses the debounce timers over a gap in the frames, since nothing was measured during it. */
static void skip_gap(struct cross_checks *checks, const struct afe_frame *frame)
{
	int64_t gap_us = frame->reading.time_us - checks->last_frame_us;

	for (enum cross_check check = 0; check < CHECK_COUNT; check++)
		if (gap_us > FRAME_GAP_MAX_US + frame->slower_by_us)
			checks->states[check].confirmed_us += gap_us;
	checks->last_frame_us = frame->reading.time_us;
}

/* An open wire falsifies the cell voltages, so while there is one they can neither fail nor pass a check. */
static void debounce_unless_open_wire(struct check_state *state, bool wires_ok, bool fails, int64_t now_us)
{
	if (wires_ok)
		debounce(state, fails, now_us);
	else
		state->confirmed_us = now_us;
}

void cross_checks_update(struct cross_checks *checks, const struct afe_frame *frame, fet_set conducting)
{
	struct check_state *states = checks->states;
	struct cell_range cells = range_of(&frame->reading);
	int64_t now_us = frame->reading.time_us;
	bool tests_wires = checks->plan.rules[FAULT_OPEN_WIRE].worst_us != NEVER;
	bool wires_ok = frame->reading.open_wire != PRESENT || !tests_wires;
	bool unused_is_live = frame->checks.unused_input_uv > UNUSED_INPUT_MAX_UV;

	skip_gap(checks, frame);
	if (unused_is_live)
		checks->unused_input = frame->checks.unused_input;
	/*
	 * If the wire above a cell on an unused input breaks, that cell's voltage moves into the next cell's
	 * reading. The input then reads 0 V, which must not pass the check.
	 */
	bool may_hide = !unused_is_live && states[CHECK_UNUSED_INPUT].failed &&
			2 * cells.highest_uv > 3 * cells.lowest_uv;
	debounce_unless_open_wire(&states[CHECK_UNUSED_INPUT], wires_ok && !may_hide, unused_is_live, now_us);
	if (afe_chip(checks->board.chip)->has_diagnostics) {
		debounce(&states[CHECK_REFERENCE], reference_disagrees(checks, &frame->checks), now_us);
		debounce_unless_open_wire(&states[CHECK_STACK_VOLTAGE], wires_ok,
					  stack_disagrees(&checks->board, frame, cells), now_us);
		debounce_unless_open_wire(&states[CHECK_COMPARATOR], wires_ok,
					  comparator_disagrees(&checks->plan, frame->standing, cells),
					  now_us);
	}
	load_steps_update(&checks->steps, &checks->board, frame, conducting);
}

struct mismatch cross_checks_result(const struct cross_checks *checks)
{
	for (enum cross_check check = 0; check < CHECK_COUNT; check++)
		if (checks->states[check].failed)
			return (struct mismatch){ check, .input = check == CHECK_UNUSED_INPUT
									  ? checks->unused_input
									  : 0 };
	return checks->steps.found;
}

bool cross_checks_distrust_cells(const struct cross_checks *checks)
{
	const struct check_state *reference = &checks->states[CHECK_REFERENCE];
	const struct check_state *stack = &checks->states[CHECK_STACK_VOLTAGE];

	return reference->failed || reference->fails_now || stack->failed || stack->fails_now;
}

int64_t cross_checks_suspected_reversal_us(const struct cross_checks *checks)
{
	return checks->steps.suspected_reversal_us;
}

void cross_checks_restore(struct cross_checks *checks, struct mismatch mismatch)
{
	bool cell_is_gone = mismatch.check == CHECK_FROZEN_CELL &&
			    (mismatch.cell < 1 || mismatch.cell > checks->board.cell_count);

	/*
	 * A check whose first result counts at once fails again by itself if the cause is still there. One
	 * whose first result must persist starts as failed, or the FETs would be on meanwhile.
	 */
	if (cross_check_needs_clear(mismatch.check) && !cell_is_gone)
		checks->steps.found = mismatch;
	else if (checks->states[mismatch.check].known &&
		 cross_check_is_possible(&checks->board, mismatch.check))
		checks->states[mismatch.check].failed = true;
}

void cross_checks_clear(struct cross_checks *checks)
{
	checks->steps = (struct load_steps){ 0 };
}
