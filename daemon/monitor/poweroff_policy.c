/*
 * Decides when a host that is powered by its own pack should shut down, so that it does so cleanly before the
 * pack is empty. There are two triggers: a cell has been under host.poweroff_v for a few seconds with no
 * charging, or undervoltage has tripped. service/poweroff_request.c acts on the decision.
 */
#include <stdio.h>

#include "decimal.h"
#include "monitor/monitor_private.h"
#include "units.h"

#define LOW_DELAY_US (3 * MICRO)
#define CLEAR_MARGIN_UV (50 * MILLI) /* above the undervoltage limit */

/*
 * A charger powers the host even while the charge FET is off. So an attached charger counts as charging
 * unless the pack is discharging.
 */
static bool is_charging(const struct reading *reading)
{
	return reading->current_ua > IDLE_UA ||
	       (reading->charger == PRESENT && reading->current_ua > -IDLE_UA);
}

/* A broken sense wire makes a healthy cell read low, which must not power the host off. */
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
	 * A host that has powered off stays off, and so does the pack. So a dip under the limit counts only
	 * once the rule has tripped. If the pack was already flat at startup, the trip counts only if there
	 * is certainly no charger. Otherwise the pack gets LOW_DELAY_US to show that it is being charged.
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
