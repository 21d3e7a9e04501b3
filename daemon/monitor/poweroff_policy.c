/* A host that is fed by its own pack should be powered off in good order before the pack is empty. */
#include <stdio.h>

#include "decimal.h"
#include "monitor/monitor_private.h"
#include "units.h"

#define LOW_DELAY_US (3 * MICRO)
#define CLEAR_MARGIN_UV (50 * MILLI) /* above the undervoltage limit */

/* Behind a charge FET that is off, a charger feeds the host all the same. */
static bool is_charging(const struct reading *reading)
{
	return reading->current_ua > IDLE_UA ||
	       (reading->charger == PRESENT && reading->current_ua > -IDLE_UA);
}

/* A broken sense wire makes a cell read low. */
bool poweroff_has_valid_reading(const struct monitor_state *state, const struct status *status)
{
	return state->settings->fed_by_pack && state->fresh && status->reading.open_wire != PRESENT;
}

void poweroff_update(struct monitor_state *state, const struct status *status, int64_t now_us)
{
	const struct settings *settings = state->settings;
	const struct reading *reading = &status->reading;
	struct poweroff_policy *poweroff = &state->poweroff;

	if (!poweroff_has_valid_reading(state, status)) {
		poweroff->low_since_us = NEVER;
		return;
	}
	int cell = lowest_cell(reading);
	int64_t cell_uv = reading->cell_uv[cell], trip_uv = settings->profile.rules[FAULT_UNDERVOLTAGE].trip;
	bool charging = is_charging(reading);

	poweroff->was_clear |= cell_uv >= trip_uv + CLEAR_MARGIN_UV;
	poweroff->low_since_us =
		cell_uv < settings->poweroff_uv && !charging ? min64(poweroff->low_since_us, now_us) : NEVER;
	if (cell_uv < trip_uv)
		poweroff->under_limit_us = now_us;
	if (cell_uv >= settings->poweroff_uv + POWEROFF_WARNING_UV)
		poweroff->wanted = false;

	/*
	 * A host that is off stays off, and the pack with it, so a dip that the rule rides through must not
	 * count. A pack that is flat at the start gets the time to show that it is being charged.
	 */
	bool tripped = (status->faults & FAULT_BIT(FAULT_UNDERVOLTAGE)) && cell_uv < trip_uv &&
		       (poweroff->was_clear || (reading->charger == ABSENT && !charging));
	if (poweroff->wanted || (!tripped && poweroff->low_since_us > now_us - LOW_DELAY_US))
		return;
	poweroff->wanted = true;
	snprintf(poweroff->reason, sizeof poweroff->reason,
		 "powering the host off: cell %d at %s V is under %s, %s V", cell + 1,
		 decimal_format(cell_uv, 3).text, tripped ? "the undervoltage limit" : "host.poweroff_v",
		 decimal_format(tripped ? trip_uv : settings->poweroff_uv, 3).text);
}
