/* The steps of monitor_update() that have files of their own. */
#pragma once

#include "monitor/monitor.h"

/* Status warns from this far above host.poweroff_v, and a cell that is back there has recovered. */
#define POWEROFF_WARNING_UV (150 * MILLI)

void poweroff_update(struct monitor_state *state, const struct status *status, int64_t now_us);

/* Whether the pack feeds the host, and its cells' readings can be believed. */
bool poweroff_has_valid_reading(const struct monitor_state *state, const struct status *status);

void warnings_update(struct monitor_state *state, const struct status *status, int64_t now_us);
