/*
 * The cells' true voltages, from readings that bleeding skews. Cells bleed in bursts, for balance or to test
 * the wires, with a rest after each. The step in a reading at either end of a burst is its skew, which is
 * learnt and taken off, so the rules see a bleeding cell as soon as any other. No I/O.
 */
#pragma once

#include "afe/bq769x0/bq769x0_registers_private.h"

#define TEST_ASLEEP_US (600 * MICRO) /* a flat pack has little to spare */
#define WIRE_TEST_US (750 * MILLI)
#define WIRE_TEST_PERIOD_US (4500 * MILLI) /* the odd cells and the even ones take turns */

#define SURROUNDINGS 8 /* which of a cell and its two neighbours bleed */

struct skew {
	bool known;
	int32_t steps_uv[3]; /* of the latest bursts; the median outvotes one that the load has spoilt */
};

struct x0_cell {
	int32_t uv;	     /* the best that is known */
	int32_t stand_in_uv; /* that, before the burst; it serves while a wire of the cell is open */
	int32_t before_jump_uv;
	int32_t raw_uv, previous_uv, rested_uv; /* as read last, before that, and before the burst */
	int32_t started_uv, stopping_uv;	/* as read at either end of its steady part */
	int group;
	bool blurred;	      /* the reading may be from either side of an edge */
	int64_t stepped_us;   /* when the reading last moved in this edge; else NEVER */
	int64_t collapsed_us; /* first in this burst; else NEVER */
	struct skew skews[SURROUNDINGS];
};

/* Starting and stopping are the edges, which last until every register has caught up. */
enum burst_phase { BURST_RESTING, BURST_STARTING, BURST_STEADY, BURST_STOPPING };

struct x0_cells {
	int count;
	int64_t lowest_sense_nv, highest_sense_nv; /* across the shunt, since the last burst began */
	int64_t refresh_us;
	bool tests_wires;
	struct x0_cell cells[INPUTS_MAX];
	int64_t backdate_us; /* the last readings told of a change this long ago */

	/* A first test, with the gates still off, finds the usual skews, for cells yet to show their own. */
	bool calibrated;
	struct skew usual_bleeding, usual_beside;

	enum burst_phase phase;
	uint16_t burst, wished; /* the cells that bleed in it, and those that were asked for */
	bool is_test;
	int64_t edge_us; /* when the chip confirmed the start or the stop; NEVER until it has */
	int64_t test_due_us;
	bool odd_tested_last;
	uint32_t open_wires; /* bit n is the wire above cell n, and bit 0 the one below cell 1 */
};

/* For a chip that has just been told to bleed nothing. What was learnt of skews and wires stays. */
void x0_cells_start(struct x0_cells *cells, const struct afe *afe);

/* The cells that are to bleed now. */
uint16_t x0_cells_choose(struct x0_cells *cells, const struct afe_setpoints *setpoints, int64_t now_us);

/* The chip bleeds those. */
void x0_cells_confirm(struct x0_cells *cells, int64_t now_us);

/* Takes readings that began at now_us. */
void x0_cells_take(struct x0_cells *cells, const int32_t *raw_uv, int64_t now_us);

void x0_cells_report(struct x0_cells *cells, struct afe_frame *frame);

/* Finds broken wires in the readings of a burst, and once a test is `complete`, mended ones. */
void x0_judge_wires(struct x0_cells *cells, bool complete, int64_t now_us);

/* Takes each result of the coulomb counter. */
void x0_cells_note_current(struct x0_cells *cells, int64_t sense_nv);
