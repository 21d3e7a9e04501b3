/*
 * The mean of each cell's last few scans. Under ripple, one cell or another is converted at the peak in every
 * scan, so the highest single conversion would stay past a limit that no cell's mean has reached.
 */
#pragma once

#include "afe/afe.h"

/* It starts as all zeros. */
struct cell_mean {
	int32_t scans_uv[RIPPLE_SCANS][BOARD_CELLS_MAX]; /* the newest first */
	int scan_count;
	int64_t cells_read_us, updated_us;
	int32_t cell_uv[BOARD_CELLS_MAX]; /* the means under ripple, and else the frame's values */
};

/* Call this with each good frame. */
void cell_mean_update(struct cell_mean *mean, const struct afe_frame *frame);
