/* Keeps wild cell voltages from the rules, and finds a broken sense wire by its mark on the cells. */
#pragma once

#include "afe/afe.h"
#include "control/open_wire_private.h"

/* Starts as all zeros. */
struct cell_filter {
	int64_t lowest_uv, highest_uv; /* the limits of a cell, if the owner sets them */
	bool started;
	int64_t last_us, last_current_ua;
	int32_t median_uv;  /* of the last usable frame */
	int64_t jump_uv;    /* a larger change from one scan to the next needs a second one */
	int64_t rippled_us; /* when the current last had enough ripple to move the cells */
	uint64_t outlier_count;
	struct open_wire_detector open_wire;
	struct filtered_cell {
		int32_t last_uv, trusted_uv, before_jump_uv, suspect_uv;
		bool trusted, suspect;
		uint32_t suspect_scan;
		int64_t suspect_us, suspect_read_us, jumped_us, outlier_us;
		int64_t arrived_us; /* when it was first seen near its last value */
		int outlier_run;
	} cells[BOARD_CELLS_MAX];
};

/* A cell that has jumped keeps its last value until the next scan agrees. False: do not use the frame. */
bool cell_filter_apply(struct cell_filter *filter, const struct board *board, struct afe_frame *frame);
