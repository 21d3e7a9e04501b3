/* Feeds the gauge and the history, and keeps the inverter's limits. No gate depends on any of it. */
#include <math.h>
#include <syslog.h>

#include "state.h"
#include "units.h"

#define STEP_US (900 * MILLI) /* every second tick */
#define NOTABLE_DROP_PCT 1

static void restart_gauge(struct service *service, double elapsed_s)
{
	struct meter *meter = &service->meter;

	if (gauge_init(&meter->gauge, &service->settings->gauge) && meter->has_memory &&
	    !gauge_restore(&meter->gauge, &meter->memory, elapsed_s))
		recorder_log(
			service->recorder, LOG_NOTICE,
			"the saved state of charge no longer fits, so the gauge starts from the voltage");
	meter->stepped_us = 0;
}

static void recall(struct service *service)
{
	struct meter *meter = &service->meter;
	double elapsed_s;

	if (!store_recall(service->store, &meter->memory, &elapsed_s))
		return;
	/* From a store that opens late, only the totals are still good. */
	if (!isnan(gauge_soc_pct(&meter->gauge)))
		meter->memory.soc_pct = NAN;
	meter->has_memory = true;
	restart_gauge(service, elapsed_s);
}

void meter_start(struct service *service)
{
	service->meter.starting = true;
	restart_gauge(service, 0);
}

void meter_step(struct service *service)
{
	struct meter *meter = &service->meter;
	struct stretch stretch;

	recall(service);
	if (!tally_take(&meter->tally, &stretch))
		return;
	/* Leads the gauge across a gap with no charge counted. Without a gap it is too old, and ignored. */
	struct reading start = stretch.mean;
	start.time_us -= stretch.measured_us;
	start.has_current &= isnan(gauge_soc_pct(&meter->gauge));
	gauge_step(&meter->gauge, &start);
	gauge_step(&meter->gauge, &stretch.mean);
	meter->stepped_us = monotonic_us();

	bool saved = gauge_save(&meter->gauge, &meter->memory);
	meter->has_memory |= saved;
	stretch.summary.unix_us = wall_time_us(start.time_us);
	stretch.summary.values[SUMMARY_SOC_PCT] = gauge_soc_pct(&meter->gauge);
	store_note(service->store, &stretch.summary, saved ? &meter->memory : NULL);
}

void meter_reload(struct service *service, const struct gauge_config *was)
{
	const struct gauge_config *is = &service->settings->gauge;

	if (is->chemistry != was->chemistry || is->capacity_uah != was->capacity_uah ||
	    memcmp(is->ocv_uv, was->ocv_uv, sizeof is->ocv_uv) != 0)
		restart_gauge(service, 0);
}

static void step_limits(struct service *service, const struct view *view)
{
	const struct settings *settings = service->settings;
	const struct status *status = &view->status;
	const struct inverter_config config =
		inverter_config_for(&settings->profile, &settings->secondary, &settings->inverter);
	gate_set blocked = view->fresh ? status_blocked(status, &settings->profile) : GATE_BOTH;
	struct meter *meter = &service->meter;
	struct inverter_limits whole = { 0 };

	inverter_step(&meter->limits, &config, &status->reading, blocked & GATE_CHARGE,
		      blocked & GATE_DISCHARGE, view->now_us);
	/* A gate that was off only because the daemon had just started has nothing to recover from. */
	inverter_step(&whole, &config, &status->reading, false, false, view->now_us);
	if (meter->starting && !(blocked & GATE_CHARGE))
		meter->limits.charge = whole.charge;
	meter->starting &= !status->faults && (blocked & GATE_CHARGE);
}

void meter_see(struct service *service, const struct view *view)
{
	if (!service->meter.stepped_us || view->now_us - service->meter.stepped_us >= STEP_US)
		meter_step(service);
	if (view->status.has_reading)
		step_limits(service, view);
}

static bool has_dropped(int64_t was, int64_t is)
{
	return (was - is) * 100 > was * NOTABLE_DROP_PCT;
}

bool meter_has_news(const struct meter *meter)
{
	const struct inverter_limits *was = &meter->announced, *is = &meter->limits;

	return has_dropped(was->charge.current_ua, is->charge.current_ua) ||
	       has_dropped(was->discharge.current_ua, is->discharge.current_ua) ||
	       has_dropped(was->charge.pack_uv, is->charge.pack_uv) ||
	       has_dropped(is->discharge.pack_uv, was->discharge.pack_uv);
}
