/* A model of a home battery; see home_fixture.h. */
#include "home_fixture.h"

#include <math.h>

#define CAPACITY_AH 280
#define START_US (1000 * MICRO)

/* The gauge knows neither curve. The first is the simulated pack's. The second has its step lower down. */
static const double lfp_curves[][10][2] = {
	{ { 0, 2.6 },
	  { 5, 3.08 },
	  { 10, 3.2 },
	  { 30, 3.275 },
	  { 50, 3.3 },
	  { 65, 3.307 },
	  { 75, 3.333 },
	  { 95, 3.345 },
	  { 99, 3.4 },
	  { 100, 3.55 } },
	{ { 0, 2.6 },
	  { 3, 3.05 },
	  { 8, 3.2 },
	  { 30, 3.28 },
	  { 55, 3.292 },
	  { 63, 3.326 },
	  { 97, 3.333 },
	  { 99, 3.36 },
	  { 99.6, 3.43 },
	  { 100, 3.55 } },
};

static double lfp_open_v(const double curve[10][2], double soc_pct)
{
	size_t i = 0;

	while (i + 2 < COUNT_OF(lfp_curves[0]) && curve[i + 1][0] < soc_pct)
		i++;
	return curve[i][1] +
	       (curve[i + 1][1] - curve[i][1]) * (soc_pct - curve[i][0]) / (curve[i + 1][0] - curve[i][0]);
}

static double open_circuit_v(const struct home *home, double soc_pct)
{
	const double soc = soc_pct / 100;

	if (home->settings.chemistry == CHEMISTRY_LFP)
		return lfp_open_v(lfp_curves[home->is_other_make], soc_pct);
	return 3.45 + 0.35 * soc + 0.39 * soc * soc - 0.5 * exp(-soc / 0.04);
}

struct home *home_new(const char *sets, double soc_pct)
{
	static struct home home;
	char all[512];

	memset(&home, 0, sizeof home);
	snprintf(all, sizeof all,
		 "pack.cells=%d pack.capacity_ah=%d pack.shunt_mohm=0.25 afe.chip=bq76952 afe.bus=sim %s",
		 HOME_CELLS, CAPACITY_AH, sets);
	load_sets(&home.settings, all);
	monitor_init(&home.monitor, &home.settings, NULL);
	for (int i = 0; i < HOME_CELLS; i++)
		home.soc_pct[i] = soc_pct;
	home.ohm = 0.0005;
	home.temp_c = 25;
	home.sensor_gain = 1;
	home.status.has_reading = true;
	home.status.fets = home.status.permitted = home.status.secondary_fets = FET_BOTH;
	home.status.reading = (struct reading){
		.has_current = true, .open_wire = ABSENT, .cell_count = HOME_CELLS, .sensor_count = 1
	};
	return &home;
}

static double inverter_current_a(const struct home *home, double open_v)
{
	const struct direction_limits *in = &home->in[home->seconds % HOME_LAG_S],
				      *out = &home->out[home->seconds % HOME_LAG_S];
	const double pack_ohm = home->ohm * HOME_CELLS;
	const double by_cvl_a =
		home->ignores_cvl ? INFINITY : ((double)in->pack_uv / MICRO - open_v) / pack_ohm;
	const double in_a = fmin((double)in->current_ua / MICRO, by_cvl_a);
	const double out_a =
		fmin((double)out->current_ua / MICRO, (open_v - (double)out->pack_uv / MICRO) / pack_ohm);

	/* Above the CVL the inverter gives up the sun, and lets the pack carry the load. */
	return fmax(fmin(home->sun_a - home->load_a, fmax(in_a, -home->load_a)), -fmax(out_a, 0));
}

static void step_pack(struct home *home)
{
	struct status *status = &home->status;
	double cell_v[HOME_CELLS], open_v = 0;

	for (int i = 0; i < HOME_CELLS; i++)
		open_v += cell_v[i] = open_circuit_v(home, home->soc_pct[i]);
	home->current_a = inverter_current_a(home, open_v);
	home->pack_v = home->highest_v = 0;
	for (int i = 0; i < HOME_CELLS; i++) {
		cell_v[i] += home->current_a * home->ohm;
		home->soc_pct[i] += home->current_a * 100 / HOUR_S / CAPACITY_AH;
		home->pack_v += cell_v[i];
		home->highest_v = fmax(home->highest_v, cell_v[i]);
		status->reading.cell_uv[i] = (int32_t)(cell_v[i] * MICRO);
	}
	status->reading.current_ua = llround(home->current_a * home->sensor_gain * MICRO);
	status->reading.sensors[0] = (struct sensor){ SENSOR_OK, (int32_t)lround(home->temp_c * MICRO) };
	status->time_us = status->reading.time_us = START_US + home->seconds * MICRO;
	status->readings++;
}

static void check_cvl(const struct home *home, int64_t before_uv)
{
	const struct inverter_limits *limits = &home->monitor.state.limits;
	const int64_t full_uv = home->settings.inverter.charge_cell_uv * HOME_CELLS;
	const int64_t least_uv = limits->stage == STAGE_FLOAT
					 ? before_uv - 2 * MILLI
					 : min64(full_uv, (int64_t)(home->pack_v * MICRO) - HOME_CELLS);

	if (limits->charge.pack_uv > full_uv || limits->charge.pack_uv < least_uv)
		cr_assert_fail("a CVL of %lld µV at %d s, with the pack at %g V",
			       (long long)limits->charge.pack_uv, home->seconds, home->pack_v);
}

void home_run(struct home *home, int seconds)
{
	const struct inverter_limits *limits = &home->monitor.state.limits;

	for (int i = 0; i < seconds; i++, home->seconds++) {
		const int64_t before_uv = limits->charge.pack_uv;

		step_pack(home);
		monitor_pass(&home->monitor, &home->status);
		monitor_update(&home->monitor, &home->status, home->status.time_us);
		check_cvl(home, before_uv);
		home->in[home->seconds % HOME_LAG_S] = limits->charge;
		home->out[home->seconds % HOME_LAG_S] = limits->discharge;
	}
}

int home_run_until(struct home *home, enum charge_stage stage, int most_s)
{
	int seconds = 0;

	for (; seconds < most_s && home->monitor.state.stages.stage != stage; seconds++)
		home_run(home, 1);
	cr_assert_eq(home->monitor.state.stages.stage, stage, "no %s after %d s, but waiting until %s",
		     stage_name(stage), most_s, monitor_stage_waits_for(&home->monitor.state).text);
	return seconds;
}

void home_restart(struct home *home, struct gauge_saved saved, double downtime_s)
{
	monitor_init(&home->monitor, &home->settings, NULL);
	monitor_restore(&home->monitor, &saved, downtime_s);
	home_run(home, 1);
}
