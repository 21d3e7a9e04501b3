/* Collects blocks into the windows on which the filters run. */
#pragma once

#include "gauge/ekf_private.h"

/* `drops` are the table's, and drop_v is their sum as learnt. */
void window_add(struct gauge_window *window, const struct gauge_block *block,
		const struct voltage_drops *drops, double drop_v);

/* age_s is how long the gauge has run. */
bool window_is_complete(const struct gauge_window *window, double age_s);

struct rested_voltage window_rested_voltage(const struct gauge *gauge);
