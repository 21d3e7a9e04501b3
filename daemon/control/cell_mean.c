#include "control/cell_mean_private.h"

#include "units.h"

#define GAP_MAX_US (500 * MILLI) /* After a longer gap between frames, the earlier scans are too old. */

void cell_mean_update(struct cell_mean *mean, const struct afe_frame *frame)
{
	const struct reading *reading = &frame->reading;

	if (!frame->swing_ua || reading->time_us - mean->updated_us > GAP_MAX_US)
		mean->scan_count = 0;
	if (!mean->scan_count || frame->cells_read_us != mean->cells_read_us) {
		memmove(mean->scans_uv[1], mean->scans_uv[0], (RIPPLE_SCANS - 1) * sizeof mean->scans_uv[0]);
		mean->scan_count += mean->scan_count < RIPPLE_SCANS;
	}
	memcpy(mean->scans_uv[0], reading->cell_uv, sizeof mean->scans_uv[0]);
	mean->cells_read_us = frame->cells_read_us;
	mean->updated_us = reading->time_us;
	for (int i = 0; i < reading->cell_count; i++) {
		int32_t sum_uv = 0;

		for (int scan = 0; scan < mean->scan_count; scan++)
			sum_uv += mean->scans_uv[scan][i];
		mean->cell_uv[i] = sum_uv / mean->scan_count;
	}
}
