/* The steps of monitor_update() that have files of their own: poweroff_policy.c and pack_warnings.c. */
#pragma once

#include "monitor/monitor.h"

/* The low-battery warning begins this far above host.poweroff_v. A cell above that level has recovered. */
#define POWEROFF_WARNING_UV (150 * MILLI)

void poweroff_update(struct monitor_state *state, const struct status *status, int64_t now_us);

/* Returns true if the pack powers the host and the cell voltages can be trusted. */
bool poweroff_has_valid_reading(const struct monitor_state *state, const struct status *status);

void warnings_update(struct monitor_state *state, const struct status *status, int64_t now_us);
