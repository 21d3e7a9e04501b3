#include "afe/bq769x0/bq769x0_bleed_private.h"

#include <stdlib.h>

#define SKEW_MAX_UV (100 * MILLI) /* a larger step is the cell's own */
#define NOISE_UV (5 * MILLI)
#define STEADY_SENSE_NV (250 * MILLI) /* moves a cell of 20 times the shunt's resistance by NOISE_UV */
#define STRAINED_UV (4500 * MILLI)    /* between two that bleed, a cell above this overloads its inputs */
#define BURST_MAX_US (4 * MICRO)      /* a rest checks the skews */
#define ODD_CELLS 0x5555
#define ITSELF 2 /* in a cell's surroundings */

static unsigned surroundings(const struct x0_cells *cells, int index)
{
	return (unsigned)cells->burst << 1 >> index & (SURROUNDINGS - 1);
}

static bool has_open_wire(const struct x0_cells *cells, int index)
{
	return cells->open_wires >> index & 3;
}

static bool bleeds(const struct x0_cells *cells)
{
	return cells->phase == BURST_STARTING || cells->phase == BURST_STEADY;
}

static bool at_edge(const struct x0_cells *cells)
{
	return cells->phase == BURST_STARTING || cells->phase == BURST_STOPPING;
}

void x0_cells_start(struct x0_cells *cells, const struct afe *afe)
{
	cells->count = afe->board.cell_count;
	cells->refresh_us = x0_refresh_us(&afe->board);
	cells->calibrated = false;

	cells->tests_wires = afe->plan.rules[FAULT_OPEN_WIRE].worst_us != NEVER;
	cells->phase = BURST_RESTING;
	cells->burst = 0;
	cells->edge_us = afe_now_us(afe);
	for (int i = 0; i < cells->count; i++) {
		int input = __builtin_ctz(inputs_of_cells(&afe->board, (uint16_t)(1U << i)));

		cells->cells[i].group = input / GROUP_INPUTS;
		cells->cells[i].blurred = false;
	}
}

/* The chip takes any pattern, even one that damages it. */
static uint16_t harmless(const struct x0_cells *cells, unsigned wanted)
{
	unsigned burst = 0;

	for (int i = 0; i < cells->count; i++) {
		bool beside = i >= 1 && burst >> (i - 1) & 1;
		bool strains = i >= 2 && burst >> (i - 2) & 1 && cells->cells[i - 1].uv > STRAINED_UV;

		if (!beside && !strains)
			burst |= wanted & 1U << i;
	}
	return (uint16_t)burst;
}

static void begin_edge(struct x0_cells *cells, enum burst_phase phase)
{
	cells->phase = phase;
	cells->edge_us = NEVER;
	for (int i = 0; i < cells->count; i++) {
		struct x0_cell *cell = &cells->cells[i];

		cell->stopping_uv = cell->raw_uv;
		cell->stepped_us = NEVER;
		cell->blurred = true;
	}
}

static void begin_burst(struct x0_cells *cells, uint16_t wished, bool is_test)
{
	cells->wished = wished;
	cells->burst = harmless(cells, wished);
	cells->is_test = is_test;
	cells->lowest_sense_nv = INT32_MAX;
	cells->highest_sense_nv = INT32_MIN;
	for (int i = 0; i < cells->count; i++) {
		struct x0_cell *cell = &cells->cells[i];

		cell->stand_in_uv = cell->uv;
		cell->rested_uv = cell->raw_uv;
		cell->collapsed_us = NEVER;
	}
	begin_edge(cells, BURST_STARTING);
}

static bool test_is_due(const struct x0_cells *cells, const struct afe_setpoints *setpoints, int64_t now_us)
{
	return !cells->calibrated ||
	       (cells->tests_wires && now_us >= cells->test_due_us + (setpoints->sleep ? TEST_ASLEEP_US : 0));
}

static bool burst_is_over(const struct x0_cells *cells, const struct afe_setpoints *setpoints, int64_t now_us)
{
	return cells->is_test || setpoints->bleed != cells->wished || cells->open_wires ||
	       now_us - cells->edge_us > BURST_MAX_US || test_is_due(cells, setpoints, now_us);
}

uint16_t x0_cells_choose(struct x0_cells *cells, const struct afe_setpoints *setpoints, int64_t now_us)
{
	if (cells->phase == BURST_RESTING && test_is_due(cells, setpoints, now_us)) {
		bool lapsed = !cells->calibrated || now_us - cells->test_due_us > WIRE_TEST_PERIOD_US / 2;

		cells->odd_tested_last = !cells->odd_tested_last;
		cells->test_due_us = (lapsed ? now_us : cells->test_due_us) + WIRE_TEST_PERIOD_US;
		begin_burst(cells, cells->odd_tested_last ? ODD_CELLS : ODD_CELLS << 1, true);
	} else if (cells->phase == BURST_RESTING && setpoints->bleed && !cells->open_wires) {
		begin_burst(cells, setpoints->bleed, false);
	} else if (cells->phase == BURST_STEADY && burst_is_over(cells, setpoints, now_us)) {
		/* Never sooner: two edges in a row would hide a change for twice as long. */
		begin_edge(cells, BURST_STOPPING);
	}
	return bleeds(cells) ? cells->burst : 0;
}

void x0_cells_confirm(struct x0_cells *cells, int64_t now_us)
{
	cells->edge_us = min64(cells->edge_us, now_us);
}

/* A cell that bleeds reads low, and its neighbours high. */
static bool could_be_skew(unsigned around, int32_t step_uv)
{
	int32_t size_uv = around & ITSELF ? -step_uv : step_uv;

	return size_uv >= -NOISE_UV && size_uv <= SKEW_MAX_UV;
}

static void learn(struct skew *skew, int32_t step_uv, int32_t guess_uv)
{
	int32_t *steps_uv = skew->steps_uv;

	steps_uv[2] = skew->known ? steps_uv[1] : guess_uv;
	steps_uv[1] = skew->known ? steps_uv[0] : guess_uv;
	steps_uv[0] = step_uv;
	skew->known = true;
}

static int32_t median_uv(const struct skew *skew)
{
	const int32_t *uv = skew->steps_uv;

	return (int32_t)max64(min64(uv[0], uv[1]), min64(max64(uv[0], uv[1]), uv[2]));
}

static int32_t skew_uv(const struct x0_cells *cells, const struct x0_cell *cell, unsigned around)
{
	if (cell->skews[around].known)
		return median_uv(&cell->skews[around]);
	return median_uv(around & ITSELF ? &cells->usual_bleeding : &cells->usual_beside) *
	       __builtin_popcount(around);
}

void x0_cells_note_current(struct x0_cells *cells, int64_t sense_nv)
{
	cells->lowest_sense_nv = min64(cells->lowest_sense_nv, sense_nv);
	cells->highest_sense_nv = max64(cells->highest_sense_nv, sense_nv);
}

/* A step is skew only if the end of the burst undoes it, and no load has come and gone with the burst. */
static void learn_skews(struct x0_cells *cells)
{
	if (cells->calibrated && cells->highest_sense_nv - cells->lowest_sense_nv > STEADY_SENSE_NV)
		return;
	for (int i = 0; i < cells->count; i++) {
		struct x0_cell *cell = &cells->cells[i];
		unsigned around = surroundings(cells, i);
		int32_t on_uv = cell->started_uv - cell->rested_uv, off_uv = cell->stopping_uv - cell->raw_uv;
		int32_t step_uv = (on_uv + off_uv) / 2;

		/* A frozen channel makes no step at all, which says nothing of its skew once it works again.
		 */
		if (!around || (!on_uv && !off_uv) || !could_be_skew(around, step_uv) ||
		    abs(on_uv - off_uv) > 2 * NOISE_UV)
			continue;
		int32_t share_uv = step_uv / __builtin_popcount(around);
		if (!cells->calibrated)
			learn(around & ITSELF ? &cells->usual_bleeding : &cells->usual_beside, share_uv,
			      share_uv);
		learn(&cell->skews[around], step_uv,
		      cells->calibrated ? skew_uv(cells, cell, around) : step_uv);
	}
}

static void end_edge(struct x0_cells *cells)
{
	if (cells->phase == BURST_STOPPING) {
		learn_skews(cells);
		cells->phase = BURST_RESTING;
		return;
	}
	for (int i = 0; i < cells->count; i++)
		cells->cells[i].started_uv = cells->cells[i].raw_uv;
	cells->phase = BURST_STEADY;
}

/* A blurred reading has any part of its skew, so the cell moves only as far as it must have. */
static int32_t estimate_uv(const struct x0_cells *cells, const struct x0_cell *cell, int32_t skewed_by_uv)
{
	int32_t unskewed_uv = cell->raw_uv - skewed_by_uv;
	bool returns = abs(cell->raw_uv - cell->uv) > 2 * SKEW_MAX_UV &&
		       abs(cell->raw_uv - cell->before_jump_uv) <= SKEW_MAX_UV;
	int32_t from_uv = returns ? cell->before_jump_uv : cell->uv;

	if (!cell->blurred)
		return bleeds(cells) ? unskewed_uv : cell->raw_uv;
	return (int32_t)max64(min64(cell->raw_uv, unskewed_uv),
			      min64(from_uv, max64(cell->raw_uv, unskewed_uv)));
}

/* The least time from a conversion to its register: the top group's results wait a turn in the middle one. */
static int64_t least_lag_us(const struct x0_cell *cell)
{
	return cell->group > 1 ? HAND_DOWN_MIN_US : 0;
}

/* Until its register has caught up with an edge, a cell may read with its skew or without. */
static void watch_edge(const struct x0_cells *cells, struct x0_cell *cell, int32_t skewed_by_uv,
		       int64_t now_us)
{
	int32_t expected_uv = cell->stopping_uv + (bleeds(cells) ? skewed_by_uv : -skewed_by_uv);
	/* Once a reading has made the very step that was due, the edge has passed it and hides no more. */
	bool caught_up = abs(skewed_by_uv) > 2 * NOISE_UV && abs(cell->raw_uv - expected_uv) <= NOISE_UV / 2;
	/* A step that showed before the skew could is the cell's own, so a later one is the skew. */
	bool dated = cell->stepped_us < cells->edge_us + least_lag_us(cell);

	if (!dated && abs(cell->raw_uv - cell->previous_uv) > NOISE_UV)
		cell->stepped_us = now_us;
	cell->blurred &=
		!caught_up && now_us - cells->edge_us < CONVERSION_GAP_US + cell->group * HAND_DOWN_US;
}

/*
 * The latest that a change which an edge has hidden can have come, so that no rule trips early. One that
 * cancels the skew makes no step, but came before the first conversion after the edge.
 */
static int64_t changed_by_us(const struct x0_cells *cells, const struct x0_cell *cell)
{
	return cell->stepped_us == NEVER ? cells->edge_us + CONVERSION_GAP_US
					 : cell->stepped_us - least_lag_us(cell);
}

/* A change no larger than the skew can hide behind an edge, or pass for it. It is then dated back. */
static void follow(struct x0_cells *cells, int index, bool in_edge, int64_t now_us)
{
	struct x0_cell *cell = &cells->cells[index];
	int32_t skewed_by_uv = skew_uv(cells, cell, surroundings(cells, index));

	if (in_edge)
		watch_edge(cells, cell, skewed_by_uv, now_us);

	int32_t uv = estimate_uv(cells, cell, skewed_by_uv);
	int32_t moved_uv = abs(uv - cell->uv);

	if (moved_uv > SKEW_MAX_UV)
		cell->before_jump_uv = cell->uv;
	cell->uv = uv;
	if (in_edge && cells->calibrated && moved_uv > NOISE_UV && moved_uv <= abs(skewed_by_uv) + NOISE_UV)
		cells->backdate_us = max64(cells->backdate_us, now_us - changed_by_us(cells, cell));
}

void x0_cells_take(struct x0_cells *cells, const int32_t *raw_uv, int64_t now_us)
{
	bool in_edge = at_edge(cells), starting = cells->phase == BURST_STARTING;
	int64_t edge_us = starting && cells->is_test ? WIRE_TEST_US : cells->refresh_us;
	bool edge_over = in_edge && now_us - cells->edge_us >= edge_us;

	for (int i = 0; i < cells->count; i++) {
		cells->cells[i].previous_uv = cells->cells[i].raw_uv;
		cells->cells[i].raw_uv = raw_uv[i];
	}
	if (cells->phase != BURST_RESTING && cells->tests_wires)
		x0_judge_wires(cells, cells->is_test && edge_over && !starting, now_us);
	if (edge_over)
		end_edge(cells);
	for (int i = 0; i < cells->count; i++) {
		follow(cells, i, in_edge, now_us);
		if (has_open_wire(cells, i))
			cells->cells[i].uv = cells->cells[i].stand_in_uv;
	}
	cells->calibrated |= edge_over && !starting;
}

void x0_cells_report(struct x0_cells *cells, struct afe_frame *frame)
{
	struct reading *reading = &frame->reading;

	reading->cell_count = cells->count;
	for (int i = 0; i < cells->count; i++)
		reading->cell_uv[i] = cells->cells[i].uv;
	reading->cells_age_us += cells->backdate_us;
	cells->backdate_us = 0;
	reading->open_wire = cells->tests_wires ? presence_of(cells->open_wires) : UNKNOWN;
	reading->open_wire_cell = cells->open_wires ? __builtin_ctz(cells->open_wires) : 0;
	frame->bleeding = bleeds(cells) && !cells->is_test ? cells->burst : 0;
}
