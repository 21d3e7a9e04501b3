#include <math.h>

#include "lock.h"
#include "monitor/monitor_private.h"
#include "units.h"

#define GAUGE_STEP_US (900 * MILLI) /* of the gauge: every second tick */
#define NOTABLE_DROP_PCT 1
#define BODY_DIODE_LIMIT_PCT 80 /* of gates.body_diode_max_a, since an inverter follows only roughly */
#define ASSUMED_CAPACITY_UAH (100 * MICRO) /* to tell rest from use, where the config gives none */

static bool restart_gauge(struct monitor *monitor, double elapsed_s)
{
	const bool fits = !gauge_init(&monitor->gauge, &monitor->state.settings->gauge) ||
			  !monitor->has_saved_gauge ||
			  gauge_restore(&monitor->gauge, &monitor->saved_gauge, elapsed_s);

	gauge_report(&monitor->gauge, &monitor->state.gauge_report);
	monitor->stepped_us = 0;
	return fits;
}

void monitor_init(struct monitor *monitor, const struct settings *settings,
		  const struct monitor_listener *listener)
{
	*monitor = (struct monitor){ .state = { .settings = settings,
						.starting = true,
						.poweroff.low_since_us = NEVER,
						.withheld_since_us = { NEVER, NEVER } } };
	if (listener)
		monitor->listener = *listener;
	lock_init(&monitor->accumulator.lock);
	restart_gauge(monitor, 0);
}

bool monitor_reload(struct monitor *monitor, const struct settings *settings, const struct gauge_config *old)
{
	const struct gauge_config *new = &settings->gauge;

	monitor->state.settings = settings;
	monitor->state.poweroff.wanted &= settings->fed_by_pack;
	return (new->chemistry == old->chemistry &&new->capacity_uah ==
		old->capacity_uah &&memcmp(new->ocv_uv, old->ocv_uv, sizeof new->ocv_uv) == 0) ||
	       restart_gauge(monitor, 0);
}

bool monitor_restore(struct monitor *monitor, const struct gauge_saved *saved_gauge, double elapsed_s)
{
	monitor->saved_gauge = *saved_gauge;
	/* From a store that opens late, only the totals are still good. */
	if (!isnan(gauge_soc_pct(&monitor->gauge)))
		monitor->saved_gauge.soc_pct = NAN;
	monitor->has_saved_gauge = true;
	return restart_gauge(monitor, elapsed_s);
}

void monitor_pass(struct monitor *monitor, const struct status *status)
{
	accumulator_add(&monitor->accumulator, status);
}

static void step_gauge(struct monitor *monitor, struct interval *interval, int64_t now_us)
{
	/* Leads the gauge across a gap with no charge counted. Without a gap it is too old, and ignored. */
	struct reading start = interval->mean;

	start.time_us -= interval->measured_us;
	start.has_current &= isnan(gauge_soc_pct(&monitor->gauge));
	gauge_step(&monitor->gauge, &start);
	gauge_step(&monitor->gauge, &interval->mean);
	gauge_report(&monitor->gauge, &monitor->state.gauge_report);
	monitor->stepped_us = now_us;

	bool saved = gauge_save(&monitor->gauge, &monitor->saved_gauge);
	monitor->has_saved_gauge |= saved;
	interval->summary.values[SUMMARY_SOC_PCT] = gauge_soc_pct(&monitor->gauge);
	if (monitor->listener.stepped)
		monitor->listener.stepped(monitor->listener.context, start.time_us, &interval->summary,
					  saved ? &monitor->saved_gauge : NULL);
}

void monitor_flush(struct monitor *monitor, int64_t now_us)
{
	struct interval interval;

	if (accumulator_take(&monitor->accumulator, &interval))
		step_gauge(monitor, &interval, now_us);
}

static void update_cell_health(struct monitor *monitor, const struct reading *mean,
			       const struct status *status)
{
	struct gauge_config cell = monitor->state.settings->gauge;

	cell.chemistry = likely_chemistry(monitor->state.settings);
	if (!cell.capacity_uah)
		cell.capacity_uah = ASSUMED_CAPACITY_UAH;
	cell_health_step(&monitor->state.health, &cell, mean, &status->balancing);
}

fet_set status_blocked(const struct status *status, const struct profile *profile)
{
	fet_set blocked = status->held | (FET_BOTH & ~(status->fets & status->secondary_fets));

	for_each_fault(fault, status->faults)
		blocked |= profile_blocks(profile, fault);
	return blocked;
}

/* Updates `fresh` too, since a reading that is not fresh blocks both directions. */
static void update_limits(struct monitor_state *state, const struct status *status, int64_t now_us)
{
	const struct settings *settings = state->settings;
	const struct inverter_config config =
		inverter_config_for(&settings->profile, &settings->secondary, &settings->inverter);

	state->fresh = status_is_fresh(settings, status, now_us);
	if (!status->has_reading)
		return;
	fet_set blocked = state->fresh ? status_blocked(status, &settings->profile) : FET_BOTH;

	inverter_step(&state->limits, &config, &status->reading, blocked & FET_CHARGE,
		      blocked & FET_DISCHARGE, now_us);
	/* A FET that was off only because the daemon had just started has nothing to recover from. */
	if (state->starting && !(blocked & FET_CHARGE)) {
		struct inverter_limits full = { 0 };

		inverter_step(&full, &config, &status->reading, false, false, now_us);
		state->limits.charge = full.charge;
	}
	/* More would trip body_diode, and a flat pack could then hardly be charged. */
	if (status->diode_only) {
		struct direction_limits *limit =
			status->diode_only == FET_CHARGE ? &state->limits.charge : &state->limits.discharge;
		int64_t max_ua = settings->policy.body_diode_max_ua * BODY_DIODE_LIMIT_PCT / 100;

		limit->current_ua = limit->has_current ? min64(limit->current_ua, max_ua) : max_ua;
		limit->ramp_ua = min64(limit->ramp_ua, max_ua);
		limit->has_current = true;
	}
	state->starting &= !status->faults && (blocked & FET_CHARGE);
}

/* A sleeping AFE measures less often, and then only the protector knows when a reading is overdue. */
bool status_is_fresh(const struct settings *settings, const struct status *status, int64_t now_us)
{
	bool sleeping = status->asleep && now_us - status->time_us <= PROTECTOR_SILENT_US &&
			!(status->faults & FAULTS_WITH(INVALIDATES_READINGS));

	return status->has_reading &&
	       (sleeping || now_us - status->reading.time_us <= settings->policy.stale_us);
}

void monitor_update(struct monitor *monitor, const struct status *status, int64_t now_us)
{
	struct interval interval;

	if ((!monitor->stepped_us || now_us - monitor->stepped_us >= GAUGE_STEP_US) &&
	    accumulator_take(&monitor->accumulator, &interval)) {
		step_gauge(monitor, &interval, now_us);
		update_cell_health(monitor, &interval.mean, status);
	}
	update_limits(&monitor->state, status, now_us);
	poweroff_update(&monitor->state, status, now_us);
	warnings_update(&monitor->state, status, now_us);
}

struct monitor_state monitor_preview(const struct monitor *monitor, const struct status *status,
				     int64_t now_us)
{
	struct monitor_state state = monitor->state;

	update_limits(&state, status, now_us);
	warnings_update(&state, status, now_us);
	return state;
}

static bool has_dropped(int64_t old, int64_t new)
{
	return (old - new) * 100 > old * NOTABLE_DROP_PCT;
}

bool monitor_limits_tightened(const struct monitor *monitor, const struct inverter_limits *announced)
{
	const struct inverter_limits *old = announced, *new = &monitor->state.limits;

	return has_dropped(old->charge.current_ua, new->charge.current_ua) ||
	       has_dropped(old->discharge.current_ua, new->discharge.current_ua) ||
	       has_dropped(old->charge.pack_uv, new->charge.pack_uv) ||
	       has_dropped(new->discharge.pack_uv, old->discharge.pack_uv);
}
