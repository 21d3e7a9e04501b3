#include "inverter/inverter.h"

#include "units.h"

/* Much longer than an inverter takes to follow, or the two would hunt. */
#define RAMP_TIME_CONSTANT_US (30 * MICRO)
#define RAMP_MIN_GAP_PPM 2000	/* of the whole limit, so that it does arrive */
#define STEP_MAX_US (2 * MICRO) /* a gap earns no more than this */
#define CVL_MIN_CELL_UV MICRO	/* some inverters take a charge voltage of zero as an order to discharge */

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

/* The pack may move only as far as its leading cell has room, times the cells. `sign` is +1 for charging. */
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
		/* Discharge comes back whole: a pack that crept up would starve a house with no grid. */
		bool charge_stopped = blocked && sign > 0;
		int64_t current_ua =
			charge_stopped ? 0 : current_target_ua(direction, config->by_board, reading);
		int64_t pack_uv = voltage_target_uv(direction, sign, reading, charge_stopped);

		/* Nor does a blocked charge voltage lag: some inverters would discharge the pack down to it.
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
