/*
 * Four independent detectors, each with hysteresis. docs/faults.md describes them for users.
 *   - Low cell: at rest or under a light load, one cell's state of charge (SoC) is far below the median's.
 *   - Falling cell: at rest, one cell's voltage sinks while the others hold, as with an internal short. Once
 *     the cells have relaxed, each gets a baseline, and its fall is measured from there. Anything else that
 *     could move the voltage (a change of current, enough charge, balancing) resets the baselines.
 *   - Rising sensor: a warm sensor has gained several degrees within a minute.
 *   - Hot sensor: a warm sensor is far warmer than all the others.
 */
#include "monitor/cell_health.h"

#include <stdlib.h>

#include "units.h"

#define HOUR_S 3600
/* After a gap this long between two readings, the timers and the temperature history start again. */
#define MAX_GAP_US (30 * MICRO)

/* Currents as C-rates: 50 hours stands for C/50. */
#define REST_HOURS 50
#define LIGHT_LOAD_HOURS 10
#define STEADY_HOURS 100

/*
 * Voltage alone cannot tell a failing cell from a healthy one: near empty, an LFP cell that lags by 5 % is
 * 0.5 V below the others. So a low or a falling cell must also differ by enough percentage points of SoC.
 */
#define LOW_TOLERANCE_UV (100 * MILLI) /* for resistance, hysteresis and the ADC's error */
#define LOW_PCT 30
#define LOW_RELEASE_PCT 20
#define LOW_DELAY_US (60 * MICRO)

#define FALL_UV (40 * MILLI)
#define FALL_PCT 3
#define FALL_DELAY_US (30 * MICRO)
/* If more charge than this has flowed, it could explain a fall, so the baselines are reset. */
#define FALL_MOVED_PCT 1
/* After a current, cells relax at different rates, so they are not compared for this long. */
#define RELAXATION_US (15 * 60 * MICRO)

/* A heater or the sun warms a cold pack quickly and unevenly, so only a sensor above this is suspect. */
#define WARM_UDEGC (30 * MICRO)
#define SLOT_US (10 * MICRO)
#define RISE_UDEGC (4 * MICRO) /* within a minute */
#define RISE_RELEASE_UDEGC (2 * MICRO)
#define APART_UDEGC (15 * MICRO)
#define APART_RELEASE_UDEGC (10 * MICRO)
#define APART_DELAY_US (10 * MICRO)

/*
 * Returns true once the condition has held without a break for duration_us. *since_us is the timer's state.
 */
static bool has_lasted(int64_t *since_us, bool condition, int64_t now_us, int64_t duration_us)
{
	if (!condition)
		*since_us = 0;
	else if (!*since_us)
		*since_us = now_us;
	return condition && now_us - *since_us >= duration_us;
}

static int32_t find_median_uv(const struct reading *reading)
{
	int32_t sorted_uv[BOARD_CELLS_MAX] = { 0 };

	for (int i = 0; i < reading->cell_count; i++) {
		int at = i;

		for (; at > 0 && sorted_uv[at - 1] > reading->cell_uv[i]; at--)
			sorted_uv[at] = sorted_uv[at - 1];
		sorted_uv[at] = reading->cell_uv[i];
	}
	return sorted_uv[reading->cell_count / 2];
}

/* Returns the difference in SoC between two open-circuit voltages, or 0 if high_uv is not the higher one. */
static double soc_gap_pct(const struct gauge_config *config, int64_t high_uv, int64_t low_uv)
{
	return high_uv > low_uv ? gauge_rested_soc_pct(config, high_uv) - gauge_rested_soc_pct(config, low_uv)
				: 0;
}

static void find_low_cell(struct cell_health *health, const struct gauge_config *config,
			  const struct reading *mean, int32_t median_uv)
{
	/*
	 * A charging current lifts the healthy cells' voltages, which would widen the gap and could raise a
	 * false warning. A light load can only narrow the gap, so it is allowed.
	 */
	if (mean->current_ua > config->capacity_uah / REST_HOURS ||
	    mean->current_ua < -config->capacity_uah / LIGHT_LOAD_HOURS) {
		health->low_since_us = 0;
		return;
	}
	const int lowest = lowest_cell(mean), suspect = health->low_cell ? health->low_cell - 1 : lowest;
	const double gap_pct = soc_gap_pct(config, median_uv, mean->cell_uv[suspect] + LOW_TOLERANCE_UV);

	if (has_lasted(&health->low_since_us, gap_pct >= LOW_PCT, mean->time_us, LOW_DELAY_US))
		health->low_cell = suspect + 1;
	else if (gap_pct < LOW_RELEASE_PCT)
		health->low_cell = 0;
}

/* Returns true if the cells are at rest and have relaxed. Resets the baselines when they no longer apply. */
static bool track_rest(struct cell_health *health, const struct gauge_config *config,
		       const struct reading *mean, int64_t elapsed_us)
{
	if (llabs(mean->current_ua) > config->capacity_uah / REST_HOURS)
		health->settled_us = mean->time_us + RELAXATION_US;
	if (mean->time_us < health->settled_us)
		return health->has_baselines = false;

	health->rest_moved_uas += llabs(mean->current_ua) * elapsed_us / MICRO;
	if (llabs(mean->current_ua - health->rest_ua) > config->capacity_uah / STEADY_HOURS ||
	    health->rest_moved_uas > config->capacity_uah * HOUR_S / 100 * FALL_MOVED_PCT)
		health->has_baselines = false;
	if (!health->has_baselines) {
		health->rest_ua = mean->current_ua;
		health->rest_moved_uas = 0;
	}
	return true;
}

/* The fullest cell always sinks towards the others, so only the part of a fall below the median counts. */
static void find_falling_cell(struct cell_health *health, const struct gauge_config *config,
			      const struct reading *mean, int32_t median_uv, const struct cell_set *balancing)
{
	int fallen = 0;

	for (int i = 0; i < mean->cell_count; i++) {
		const int32_t level_uv = (int32_t)min64(mean->cell_uv[i], median_uv);
		const int32_t deficit_uv = median_uv - level_uv;
		struct rest_baseline *baseline = &health->baselines[i];
		const bool restart = !health->has_baselines || cell_set_has(balancing, i);

		if (restart || level_uv > baseline->highest_uv)
			baseline->highest_uv = level_uv;
		if (restart || deficit_uv < baseline->least_deficit_uv)
			baseline->least_deficit_uv = deficit_uv;
		if (deficit_uv - baseline->least_deficit_uv >= FALL_UV &&
		    baseline->highest_uv - level_uv >= FALL_UV &&
		    soc_gap_pct(config, baseline->highest_uv, level_uv) >= FALL_PCT)
			fallen = i + 1;
		if (health->falling_cell == i + 1 && deficit_uv < health->healthy_deficit_uv + FALL_UV / 2)
			health->falling_cell = 0;
	}
	health->has_baselines = true;
	if (has_lasted(&health->falling_since_us, fallen, mean->time_us, FALL_DELAY_US) &&
	    !health->falling_cell) {
		health->falling_cell = fallen;
		health->healthy_deficit_uv = health->baselines[fallen - 1].least_deficit_uv;
	}
}

/* Returns how far a sensor is above its lowest temperature of the last minute. */
static int64_t rise_udegc(const struct cell_health *health, int index, struct sensor now)
{
	int64_t rise = 0;

	for (int slot = 0; now.state == SENSOR_OK && slot < TEMPERATURE_SLOTS; slot++)
		if (health->history[slot][index].state == SENSOR_OK)
			rise = max64(rise, now.udegc - health->history[slot][index].udegc);
	return rise;
}

/* Returns how far a sensor is above the warmest of the others, or 0 if there is no other. */
static int64_t lead_udegc(const struct reading *reading, int index)
{
	int64_t lead = INT64_MAX;

	for (int i = 0; reading->sensors[index].state == SENSOR_OK && i < reading->sensor_count; i++)
		if (i != index && reading->sensors[i].state == SENSOR_OK)
			lead = min64(lead, reading->sensors[index].udegc - reading->sensors[i].udegc);
	return lead == INT64_MAX ? 0 : lead;
}

static void find_hot_sensors(struct cell_health *health, const struct reading *mean)
{
	int apart = 0;

	for (int i = 0; i < mean->sensor_count; i++) {
		const int64_t rise = rise_udegc(health, i, mean->sensors[i]), lead = lead_udegc(mean, i);
		const bool warm = mean->sensors[i].udegc >= WARM_UDEGC;

		if (health->rising_sensor == i + 1 && rise < RISE_RELEASE_UDEGC)
			health->rising_sensor = 0;
		if (!health->rising_sensor && warm && rise >= RISE_UDEGC)
			health->rising_sensor = i + 1;
		if (health->hot_sensor == i + 1 && lead < APART_RELEASE_UDEGC)
			health->hot_sensor = 0;
		if (warm && lead >= APART_UDEGC)
			apart = i + 1;
	}
	if (has_lasted(&health->hot_since_us, apart, mean->time_us, APART_DELAY_US))
		health->hot_sensor = apart;
	if (mean->time_us - health->slot_us >= SLOT_US) {
		memmove(health->history[1], health->history[0],
			sizeof health->history - sizeof health->history[0]);
		memcpy(health->history[0], mean->sensors, sizeof health->history[0]);
		health->slot_us = mean->time_us;
	}
}

void cell_health_step(struct cell_health *health, const struct gauge_config *config,
		      const struct reading *mean, const struct cell_set *balancing)
{
	const int64_t elapsed_us = min64(mean->time_us - health->time_us, MAX_GAP_US);
	/* A broken sense wire makes a healthy cell read low, so such readings are not used. */
	const bool usable = mean->has_current && mean->open_wire != PRESENT;

	health->time_us = mean->time_us;
	if (elapsed_us == MAX_GAP_US)
		memset(health->history, 0, sizeof health->history);
	find_hot_sensors(health, mean);

	if (elapsed_us == MAX_GAP_US || !usable) {
		health->has_baselines = false;
		health->low_since_us = health->falling_since_us = 0;
	}
	if (!usable)
		return;
	const int32_t median_uv = find_median_uv(mean);

	find_low_cell(health, config, mean, median_uv);
	if (track_rest(health, config, mean, elapsed_us))
		find_falling_cell(health, config, mean, median_uv, balancing);
}
