/*
 * Computes the inverter's limits from a reading. Each step does the same for both directions:
 *   - The target current (CCL or DCL) is the maximum, derated by the worst cell and the worst temperature.
 *   - The target voltage (CVL or DVL) is the configured one, unless the pack is so far out of balance that
 *     one cell would reach its zero-current voltage first.
 *   - A target that is tighter than the present limit applies at once. A looser one is approached
 *     exponentially.
 *
 * While charging is blocked, the CCL is zero and the CVL is at most the pack's present voltage. Both ramp up
 * from there when the block ends. While discharging is blocked, only the DCL is zero.
 */
#include "inverter/inverter.h"

#include "units.h"

/*
 * This must be much longer than an inverter's response time, or the limit and the inverter would oscillate.
 */
#define RAMP_TIME_CONSTANT_US (30 * MICRO)
/* An exponential never arrives, so the remaining gap counts as at least this share of the full limit. */
#define RAMP_MIN_GAP_PPM 2000
/* A longer pause between two steps counts as this long, so that a limit cannot jump up after it. */
#define STEP_MAX_US (2 * MICRO)
/*
 * The CVL never falls below this per cell, since some inverters take a CVL of zero as an order to discharge.
 */
#define CVL_MIN_CELL_UV MICRO

static int64_t tapered_ua(int64_t max_ua, struct taper taper, int64_t value)
{
	if (taper.full_at == taper.zero_at)
		return max_ua;
	int64_t share_ppm = (taper.zero_at - value) * MICRO / (taper.zero_at - taper.full_at);
	return max_ua * min64(max64(share_ppm, 0), MICRO) / MICRO;
}

static int64_t current_target_ua(const struct direction_config *config, struct taper by_board,
				 const struct reading *reading)
{
	int64_t current_ua = config->max_ua;

	for (int i = 0; i < reading->cell_count; i++)
		current_ua =
			min64(current_ua, tapered_ua(config->max_ua, config->by_cell, reading->cell_uv[i]));
	for (const struct sensor *sensor = reading->sensors;
	     sensor < reading->sensors + reading->sensor_count; sensor++)
		if (sensor->state == SENSOR_OK)
			current_ua = min64(current_ua,
					   min64(tapered_ua(config->max_ua, config->by_heat, sensor->udegc),
						 tapered_ua(config->max_ua, config->by_cold, sensor->udegc)));
	if (reading->board.state == SENSOR_OK)
		current_ua = min64(current_ua, tapered_ua(config->max_ua, by_board, reading->board.udegc));
	return current_ua;
}

/*
 * Returns the CVL for `sign` +1, or the DVL for -1. The CVL is at most the pack's voltage plus the number of
 * cells times the highest cell's headroom to its zero-current voltage. The DVL mirrors that.
 */
static int64_t voltage_target_uv(const struct direction_config *config, int sign,
				 const struct reading *reading, bool blocked)
{
	int64_t pack_uv = 0, headroom_uv = blocked ? 0 : INT32_MAX;

	for (int i = 0; i < reading->cell_count; i++) {
		pack_uv += reading->cell_uv[i];
		headroom_uv =
			min64(headroom_uv, max64(sign * (config->by_cell.zero_at - reading->cell_uv[i]), 0));
	}
	return sign * min64(sign * config->cell_uv * reading->cell_count,
			    sign * pack_uv + headroom_uv * reading->cell_count);
}

static int64_t ramp_up(int64_t value, int64_t target, int64_t full_scale, int64_t elapsed_us)
{
	int64_t gap = max64(target - value, full_scale * RAMP_MIN_GAP_PPM / MICRO);

	return min64(target, value + gap * elapsed_us / RAMP_TIME_CONSTANT_US);
}

void inverter_step(struct inverter_limits *limits, const struct inverter_config *config,
		   const struct reading *reading, bool charge_blocked, bool discharge_blocked, int64_t now_us)
{
	int64_t elapsed_us = min64(now_us - limits->time_us, STEP_MAX_US);

	for (int sign = -1; sign <= 1; sign += 2) {
		const struct direction_config *direction = sign > 0 ? &config->charge : &config->discharge;
		struct direction_limits *limit = sign > 0 ? &limits->charge : &limits->discharge;
		bool blocked = sign > 0 ? charge_blocked : discharge_blocked;
		/*
		 * Only charging ramps up from zero after a block. The DCL returns in full, since a slow ramp
		 * would starve the loads of a house that has no grid.
		 */
		bool charge_stopped = blocked && sign > 0;
		int64_t current_ua =
			charge_stopped ? 0 : current_target_ua(direction, config->by_board, reading);
		int64_t pack_uv = voltage_target_uv(direction, sign, reading, charge_stopped);

		/*
		 * While charging is blocked, the CVL follows the pack's voltage with no ramp. If it lagged
		 * below that voltage, some inverters would discharge the pack down to it.
		 */
		if (limits->known && !charge_stopped) {
			current_ua = ramp_up(limit->ramp_ua, current_ua, direction->max_ua, elapsed_us);
			pack_uv = sign * ramp_up(sign * limit->pack_uv, sign * pack_uv, pack_uv, elapsed_us);
		}
		*limit = (struct direction_limits){ pack_uv, blocked || direction->max_ua > 0,
						    blocked ? 0 : current_ua, current_ua };
	}
	limits->charge.pack_uv = max64(limits->charge.pack_uv, CVL_MIN_CELL_UV * reading->cell_count);
	limits->known = true;
	limits->time_us = now_us;
}
