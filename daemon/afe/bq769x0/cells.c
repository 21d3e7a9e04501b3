#include "cells.h"

#include <stdlib.h>

#define SKEW_MAX_UV (100 * MILLI) /* a larger step is the cell's own */
#define NOISE_UV (5 * MILLI)
#define STRAINED_UV (4500 * MILLI) /* between two that bleed, a cell above this overloads its inputs */
#define BURST_MAX_US (10 * MICRO)
#define TEST_ASLEEP_US (600 * MICRO) /* a flat pack has little to spare */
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

void x0_cells_start(struct x0_cells *cells, const struct afe *afe)
{
	cells->count = afe->board.cell_count;
	cells->scan_us = x0_scan_us(&afe->board);
	cells->tests_wires = afe->plan.rules[FAULT_OPEN_WIRE].worst_us != NEVER;
	cells->phase = BURST_RESTING;
	cells->burst = 0;
	cells->edge_us = cells->test_due_us = afe_now_us(afe);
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
	cells->was_steady = cells->phase == BURST_STEADY;
	cells->phase = phase;
	cells->edge_us = NEVER;
	for (int i = 0; i < cells->count; i++)
		cells->cells[i].edge_uv = cells->cells[i].raw_uv;
}

static void begin_burst(struct x0_cells *cells, uint16_t wished, bool is_test)
{
	cells->wished = wished;
	cells->burst = harmless(cells, wished);
	cells->is_test = is_test;
	cells->is_first = false;
	for (int i = 0; i < cells->count; i++) {
		struct x0_cell *cell = &cells->cells[i];

		cells->is_first |= surroundings(cells, i) && !cell->skews[surroundings(cells, i)].known;
		cell->before_test_uv = cell->uv;
	}
	begin_edge(cells, BURST_STARTING);
}

static bool test_is_due(const struct x0_cells *cells, const struct afe_wishes *wishes, int64_t now_us)
{
	return cells->tests_wires && now_us >= cells->test_due_us + (wishes->sleep ? TEST_ASLEEP_US : 0);
}

static bool burst_is_over(const struct x0_cells *cells, const struct afe_wishes *wishes, int64_t now_us)
{
	if (cells->is_test)
		return cells->phase == BURST_STEADY;
	if (wishes->bleed != cells->wished || test_is_due(cells, wishes, now_us + cells->scan_us))
		return true;
	return cells->phase == BURST_STEADY && (cells->is_first || now_us - cells->edge_us > BURST_MAX_US);
}

uint16_t x0_cells_choose(struct x0_cells *cells, const struct afe_wishes *wishes, int64_t now_us)
{
	if (cells->phase == BURST_RESTING && test_is_due(cells, wishes, now_us)) {
		cells->odd_tested_last = !cells->odd_tested_last;
		cells->test_due_us = now_us + WIRE_TEST_PERIOD_US;
		begin_burst(cells, cells->odd_tested_last ? ODD_CELLS : ODD_CELLS << 1, true);
	} else if (cells->phase == BURST_RESTING) {
		if (wishes->bleed && !cells->open_wires &&
		    !test_is_due(cells, wishes, now_us + 2 * cells->scan_us))
			begin_burst(cells, wishes->bleed, false);
	} else if (cells->phase != BURST_STOPPING && burst_is_over(cells, wishes, now_us)) {
		begin_edge(cells, BURST_STOPPING);
	}
	return cells->phase == BURST_STARTING || cells->phase == BURST_STEADY ? cells->burst : 0;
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

static void learn(struct skew *skew, int32_t step_uv)
{
	int32_t *steps_uv = skew->steps_uv;

	steps_uv[2] = skew->known ? steps_uv[1] : step_uv;
	steps_uv[1] = skew->known ? steps_uv[0] : step_uv;
	steps_uv[0] = step_uv;
	skew->known = true;
}

static int32_t skew_uv(const struct skew *skew)
{
	const int32_t *uv = skew->steps_uv;

	return (int32_t)max64(min64(uv[0], uv[1]), min64(max64(uv[0], uv[1]), uv[2]));
}

static void end_edge(struct x0_cells *cells, int64_t now_us)
{
	bool starting = cells->phase == BURST_STARTING;

	for (int i = 0; i < cells->count && (starting || cells->was_steady); i++) {
		struct x0_cell *cell = &cells->cells[i];
		unsigned around = surroundings(cells, i);
		int32_t step_uv = (cell->raw_uv - cell->edge_uv) * (starting ? 1 : -1);

		if (!around || has_open_wire(cells, i) || !could_be_skew(around, step_uv))
			continue;
		/* What it is about to learn may hide a change of its own. */
		if (starting && !cell->skews[around].known)
			cell->doubted_us = now_us;
		learn(&cell->skews[around], step_uv);
		learn(&cells->usual[around], step_uv);
	}
	cells->phase = starting ? BURST_STEADY : BURST_RESTING;
}

/* At an edge the reading may be skewed or not: takes it the way that moves the cell least. */
static int32_t estimate_uv(const struct x0_cells *cells, const struct x0_cell *cell, unsigned around)
{
	const struct skew *own = &cell->skews[around];
	int32_t unskewed_uv = cell->raw_uv - skew_uv(own->known ? own : &cells->usual[around]);

	if (!around || cells->phase == BURST_RESTING)
		return cell->raw_uv;
	if (cells->phase == BURST_STEADY)
		return unskewed_uv;
	if (!own->known && could_be_skew(around, cell->raw_uv - cell->uv))
		return cell->uv;
	return abs(unskewed_uv - cell->uv) < abs(cell->raw_uv - cell->uv) ? unskewed_uv : cell->raw_uv;
}

/* A change that an edge has blurred is put right after it, and then counts from when it first showed. */
static void follow(struct x0_cells *cells, int index, int64_t now_us)
{
	struct x0_cell *cell = &cells->cells[index];
	unsigned around = surroundings(cells, index);
	int32_t uv = estimate_uv(cells, cell, around);
	int32_t moved_uv = abs(uv - cell->uv);
	bool at_edge = cells->phase == BURST_STARTING || cells->phase == BURST_STOPPING;

	if (cell->doubted_us && moved_uv > NOISE_UV && moved_uv <= SKEW_MAX_UV)
		cells->backdate_us = max64(cells->backdate_us, now_us - cell->doubted_us);
	if (around && at_edge && moved_uv > NOISE_UV)
		cell->doubted_us = now_us;
	else if (!at_edge && (cells->phase == BURST_RESTING || !(cells->is_first || cells->is_test)))
		cell->doubted_us = 0;
	cell->uv = uv;
}

void x0_cells_take(struct x0_cells *cells, const int32_t *raw_uv, int64_t now_us)
{
	bool starting = cells->phase == BURST_STARTING;
	int64_t edge_us = starting && cells->is_test ? WIRE_TEST_US : cells->scan_us;
	bool edge_over = (starting || cells->phase == BURST_STOPPING) && now_us - cells->edge_us >= edge_us;

	for (int i = 0; i < cells->count; i++)
		cells->cells[i].raw_uv = raw_uv[i];
	if (starting && cells->is_test)
		x0_judge_wires(cells, edge_over);
	if (edge_over)
		end_edge(cells, now_us);
	cells->backdate_us = 0;
	for (int i = 0; i < cells->count; i++)
		if (has_open_wire(cells, i))
			cells->cells[i].uv = cells->cells[i].before_test_uv;
		else
			follow(cells, i, now_us);
}

void x0_cells_report(const struct x0_cells *cells, struct afe_frame *frame)
{
	struct reading *reading = &frame->reading;
	bool bleeds = cells->phase == BURST_STARTING || cells->phase == BURST_STEADY;

	reading->cell_count = cells->count;
	for (int i = 0; i < cells->count; i++)
		reading->cell_uv[i] = cells->cells[i].uv;
	reading->cells_age_us += cells->backdate_us;
	reading->open_wire = cells->tests_wires ? presence_of(cells->open_wires) : UNKNOWN;
	reading->open_wire_cell = cells->open_wires ? __builtin_ctz(cells->open_wires) : 0;
	frame->bleeding = bleeds && !cells->is_test ? cells->burst : 0;
}
