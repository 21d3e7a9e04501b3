/*
 * The cells' true voltages, from readings that bleeding skews. Cells bleed in bursts, for balance or to test
 * the wires, with a rest after each. The step in a reading at either end of a burst is its skew, which is
 * learnt and taken off, so the rules see a bleeding cell as soon as any other. No I/O.
 */
#pragma once

#include "afe/bq769x0/bq769x0_registers_private.h"

#define SLEEP_TEST_DELAY_US (600 * MICRO) /* a flat pack has little to spare */
#define WIRE_TEST_US (750 * MILLI)
#define WIRE_TEST_PERIOD_US (4500 * MILLI) /* the odd cells and the even ones take turns */

#define BLEED_PATTERNS 8 /* which of a cell and its two neighbours bleed */

struct bleed_skew {
	bool known;
	int32_t steps_uv[3]; /* of the latest bursts; the median outvotes one that the load has spoilt */
};

struct bq769x0_cell {
	int32_t uv;	     /* the best that is known */
	int32_t fallback_uv; /* that, before the burst; it serves while a wire of the cell is open */
	int32_t before_jump_uv;
	int32_t raw_uv, previous_uv, before_burst_uv; /* as read last, before that, and before the burst */
	int32_t after_start_uv, before_edge_uv;	      /* as read at either end of its steady part */
	int group;
	bool unsettled;	      /* the reading may be from either side of an edge */
	int64_t stepped_us;   /* when the reading last moved in this edge; else NEVER */
	int64_t collapsed_us; /* first in this burst; else NEVER */
	struct bleed_skew skews[BLEED_PATTERNS];
};

/* Starting and stopping are the edges, which last until every register has caught up. */
enum burst_phase { BURST_RESTING, BURST_STARTING, BURST_STEADY, BURST_STOPPING };

struct bq769x0_bleed {
	int count;
	int64_t lowest_sense_nv, highest_sense_nv; /* across the shunt, since the last burst began */
	int64_t refresh_us;
	bool tests_wires;
	struct bq769x0_cell cells[INPUTS_MAX];
	int64_t backdate_us; /* the last readings told of a change this long ago */

	/* A first test, with the gates still off, finds the usual skews, for cells yet to show their own. */
	bool calibrated;
	struct bleed_skew default_own_skew, default_neighbour_skew;

	enum burst_phase phase;
	uint16_t burst, requested; /* the cells that bleed in it, and those that were asked for */
	bool is_test;
	int64_t edge_us; /* when the chip confirmed the start or the stop; NEVER until it has */
	int64_t test_due_us;
	bool odd_tested_last;
	uint32_t open_wires; /* bit n is the wire above cell n, and bit 0 the one below cell 1 */
};

/* For a chip that has just been told to bleed nothing. What was learnt of skews and wires stays. */
void bq769x0_bleed_start(struct bq769x0_bleed *bleed, const struct afe *afe);

/* The cells that are to bleed now. */
uint16_t bq769x0_bleed_choose(struct bq769x0_bleed *bleed, const struct afe_setpoints *setpoints,
			      int64_t now_us);

/* The chip bleeds those. */
void bq769x0_bleed_confirm(struct bq769x0_bleed *bleed, int64_t now_us);

/* Takes readings that began at now_us. */
void bq769x0_bleed_update(struct bq769x0_bleed *bleed, const int32_t *raw_uv, int64_t now_us);

void bq769x0_bleed_report(struct bq769x0_bleed *bleed, struct afe_frame *frame);

/* Finds broken wires in the readings of a burst, and once a test is `complete`, mended ones. */
void bq769x0_check_wires(struct bq769x0_bleed *bleed, bool complete, int64_t now_us);

/* Takes each result of the coulomb counter. */
void bq769x0_bleed_add_current(struct bq769x0_bleed *bleed, int64_t sense_nv);
