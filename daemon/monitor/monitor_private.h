/* The steps of monitor_update() that have files of their own. */
#pragma once

#include "monitor/monitor.h"

/* The low-battery warning begins this far above host.poweroff_v. A cell above that level has recovered. */
#define POWEROFF_WARNING_UV (150 * MILLI)

void poweroff_update(struct monitor_state *state, const struct status *status, int64_t now_us);

/* Returns true if the pack powers the host and the cell voltages can be trusted. */
bool poweroff_has_valid_reading(const struct monitor_state *state, const struct status *status);

/* Steps the charge stages, and tells the gauge when a charge has ended. */
void charging_update(struct monitor *monitor, const struct status *status, int64_t now_us);
void charging_save(const struct charge_stages *stages, struct gauge_saved *saved);

/* The stage itself is restored only if the saved state of charge was, which `same_pack` says. */
void charging_restore(struct charge_stages *stages, const struct gauge_saved *saved, double elapsed_s,
		      bool same_pack);

void warnings_update(struct monitor_state *state, const struct status *status, int64_t now_us);
