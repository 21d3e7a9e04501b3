#include <math.h>

#include "lock.h"
#include "monitor/monitor_private.h"
#include "units.h"

#define STEP_US (900 * MILLI) /* of the gauge: every second tick */
#define NOTABLE_DROP_PCT 1
#define DIODE_SHARE_PCT 80 /* of gates.body_diode_max_a, since an inverter follows only roughly */
#define ASSUMED_CAPACITY_UAH (100 * MICRO) /* to tell rest from use, where the config gives none */

static bool restart_gauge(struct monitor *monitor, double elapsed_s)
{
	const bool fits = !gauge_init(&monitor->gauge, &monitor->settings->gauge) || !monitor->has_memory ||
			  gauge_restore(&monitor->gauge, &monitor->memory, elapsed_s);

	gauge_report(&monitor->gauge, &monitor->gauge_report);
	monitor->stepped_us = 0;
	return fits;
}

void monitor_init(struct monitor *monitor, const struct settings *settings,
		  const struct monitor_listener *listener)
{
	*monitor = (struct monitor){
		.settings = settings,
		.starting = true,
		.poweroff.low_since_us = NEVER,
		.withheld_since_us = { NEVER, NEVER },
	};
	if (listener)
		monitor->listener = *listener;
	lock_init(&monitor->tally.lock);
	restart_gauge(monitor, 0);
}

bool monitor_reload(struct monitor *monitor, const struct settings *settings, const struct gauge_config *was)
{
	const struct gauge_config *is = &settings->gauge;

	monitor->settings = settings;
	monitor->poweroff.wanted &= settings->fed_by_pack;
	return (is->chemistry == was->chemistry && is->capacity_uah == was->capacity_uah &&
		memcmp(is->ocv_uv, was->ocv_uv, sizeof is->ocv_uv) == 0) ||
	       restart_gauge(monitor, 0);
}

bool monitor_restore(struct monitor *monitor, const struct gauge_saved *memory, double elapsed_s)
{
	monitor->memory = *memory;
	/* From a store that opens late, only the totals are still good. */
	if (!isnan(gauge_soc_pct(&monitor->gauge)))
		monitor->memory.soc_pct = NAN;
	monitor->has_memory = true;
	return restart_gauge(monitor, elapsed_s);
}

void monitor_pass(struct monitor *monitor, const struct status *status)
{
	accumulator_add(&monitor->tally, status);
}

static void step_gauge(struct monitor *monitor, struct interval *stretch, int64_t now_us)
{
	/* Leads the gauge across a gap with no charge counted. Without a gap it is too old, and ignored. */
	struct reading start = stretch->mean;

	start.time_us -= stretch->measured_us;
	start.has_current &= isnan(gauge_soc_pct(&monitor->gauge));
	gauge_step(&monitor->gauge, &start);
	gauge_step(&monitor->gauge, &stretch->mean);
	gauge_report(&monitor->gauge, &monitor->gauge_report);
	monitor->stepped_us = now_us;

	bool saved = gauge_save(&monitor->gauge, &monitor->memory);
	monitor->has_memory |= saved;
	stretch->summary.values[SUMMARY_SOC_PCT] = gauge_soc_pct(&monitor->gauge);
	if (monitor->listener.stepped)
		monitor->listener.stepped(monitor->listener.context, start.time_us, &stretch->summary,
					  saved ? &monitor->memory : NULL);
}

void monitor_flush(struct monitor *monitor, int64_t now_us)
{
	struct interval stretch;

	if (accumulator_take(&monitor->tally, &stretch))
		step_gauge(monitor, &stretch, now_us);
}

static void step_health(struct monitor *monitor, const struct reading *mean, const struct status *status)
{
	struct gauge_config cell = monitor->settings->gauge;

	cell.chemistry = likely_chemistry(monitor->settings);
	if (!cell.capacity_uah)
		cell.capacity_uah = ASSUMED_CAPACITY_UAH;
	cell_health_step(&monitor->health, &cell, mean, &status->balancing);
}

fet_set status_blocked(const struct status *status, const struct profile *profile)
{
	fet_set blocked = status->held | (FET_BOTH & ~(status->fets & status->secondary_fets));

	for_each_fault(fault, status->faults)
		blocked |= profile_blocks(profile, fault);
	return blocked;
}

static void step_limits(struct monitor *monitor, const struct status *status, int64_t now_us)
{
	const struct settings *settings = monitor->settings;
	const struct inverter_config config =
		inverter_config_for(&settings->profile, &settings->secondary, &settings->inverter);
	fet_set blocked = monitor->fresh ? status_blocked(status, &settings->profile) : FET_BOTH;

	inverter_step(&monitor->limits, &config, &status->reading, blocked & FET_CHARGE,
		      blocked & FET_DISCHARGE, now_us);
	/* A FET that was off only because the daemon had just started has nothing to recover from. */
	if (monitor->starting && !(blocked & FET_CHARGE)) {
		struct inverter_limits whole = { 0 };

		inverter_step(&whole, &config, &status->reading, false, false, now_us);
		monitor->limits.charge = whole.charge;
	}
	/* More would trip body_diode, and a flat pack could then hardly be charged. */
	if (status->diode_only) {
		struct direction_limits *limit = status->diode_only == FET_CHARGE
							 ? &monitor->limits.charge
							 : &monitor->limits.discharge;
		int64_t most_ua = settings->policy.body_diode_max_ua * DIODE_SHARE_PCT / 100;

		limit->current_ua = limit->has_current ? min64(limit->current_ua, most_ua) : most_ua;
		limit->eased_ua = min64(limit->eased_ua, most_ua);
		limit->has_current = true;
	}
	monitor->starting &= !status->faults && (blocked & FET_CHARGE);
}

/* A sleeping AFE measures less often, and then only the protector knows when a reading is overdue. */
bool monitor_is_fresh(const struct monitor *monitor, const struct status *status, int64_t now_us)
{
	bool resting = status->asleep && now_us - status->time_us <= PROTECTOR_SILENT_US &&
		       !(status->faults & FAULTS_WITH(INVALIDATES_READINGS));

	return status->has_reading &&
	       (resting || now_us - status->reading.time_us <= monitor->settings->policy.stale_us);
}

void monitor_update(struct monitor *monitor, const struct status *status, int64_t now_us)
{
	struct interval stretch;

	monitor->fresh = monitor_is_fresh(monitor, status, now_us);
	if ((!monitor->stepped_us || now_us - monitor->stepped_us >= STEP_US) &&
	    accumulator_take(&monitor->tally, &stretch)) {
		step_gauge(monitor, &stretch, now_us);
		step_health(monitor, &stretch.mean, status);
	}
	if (status->has_reading)
		step_limits(monitor, status, now_us);
	poweroff_update(monitor, status, now_us);
	warnings_update(monitor, status, now_us);
}

static bool has_dropped(int64_t was, int64_t is)
{
	return (was - is) * 100 > was * NOTABLE_DROP_PCT;
}

bool monitor_limits_tightened(const struct monitor *monitor, const struct inverter_limits *announced)
{
	const struct inverter_limits *was = announced, *is = &monitor->limits;

	return has_dropped(was->charge.current_ua, is->charge.current_ua) ||
	       has_dropped(was->discharge.current_ua, is->discharge.current_ua) ||
	       has_dropped(was->charge.pack_uv, is->charge.pack_uv) ||
	       has_dropped(is->discharge.pack_uv, was->discharge.pack_uv);
}
