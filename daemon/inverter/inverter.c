#include "inverter/inverter.h"

#include "units.h"

/* Much longer than an inverter takes to follow, or the two would hunt. */
#define EASING_US (30 * MICRO)
#define EASING_FLOOR_PPM 2000	 /* of the whole limit, so that it does arrive */
#define STEP_MAX_US (2 * MICRO)	 /* a gap earns no more than this */
#define CHARGE_CELL_MIN_UV MICRO /* some inverters take a charge voltage of zero as an order to discharge */

static int64_t tapered(int64_t most, struct taper taper, int64_t value)
{
	if (taper.whole == taper.none)
		return most;
	int64_t share_ppm = (taper.none - value) * MICRO / (taper.none - taper.whole);
	return most * min64(max64(share_ppm, 0), MICRO) / MICRO;
}

static int64_t allowed_ua(const struct direction_config *config, struct taper by_board,
			  const struct reading *reading)
{
	int64_t current_ua = config->most_ua;

	for (int i = 0; i < reading->cell_count; i++)
		current_ua =
			min64(current_ua, tapered(config->most_ua, config->by_cell, reading->cell_uv[i]));
	for (const struct sensor *sensor = reading->sensors;
	     sensor < reading->sensors + reading->sensor_count; sensor++)
		if (sensor->state == SENSOR_OK)
			current_ua = min64(current_ua,
					   min64(tapered(config->most_ua, config->by_heat, sensor->udegc),
						 tapered(config->most_ua, config->by_cold, sensor->udegc)));
	if (reading->board.state == SENSOR_OK)
		current_ua = min64(current_ua, tapered(config->most_ua, by_board, reading->board.udegc));
	return current_ua;
}

/* The pack may move only as far as its leading cell has room, times the cells. `sign` is +1 for charging. */
static int64_t allowed_uv(const struct direction_config *config, int sign, const struct reading *reading,
			  bool blocked)
{
	int64_t pack_uv = 0, room_uv = blocked ? 0 : INT32_MAX;

	for (int i = 0; i < reading->cell_count; i++) {
		pack_uv += reading->cell_uv[i];
		room_uv = min64(room_uv, max64(sign * (config->by_cell.none - reading->cell_uv[i]), 0));
	}
	return sign * min64(sign * config->cell_uv * reading->cell_count,
			    sign * pack_uv + room_uv * reading->cell_count);
}

static int64_t eased(int64_t value, int64_t target, int64_t whole, int64_t elapsed_us)
{
	int64_t gap = max64(target - value, whole * EASING_FLOOR_PPM / MICRO);

	return min64(target, value + gap * elapsed_us / EASING_US);
}

void inverter_step(struct inverter_limits *limits, const struct inverter_config *config,
		   const struct reading *reading, bool charge_blocked, bool discharge_blocked, int64_t now_us)
{
	int64_t elapsed_us = min64(now_us - limits->time_us, STEP_MAX_US);

	for (int sign = -1; sign <= 1; sign += 2) {
		const struct direction_config *way = sign > 0 ? &config->charge : &config->discharge;
		struct direction_limits *limit = sign > 0 ? &limits->charge : &limits->discharge;
		bool blocked = sign > 0 ? charge_blocked : discharge_blocked;
		/* Discharge comes back whole: a pack that crept up would starve a house with no grid. */
		bool starts_over = blocked && sign > 0;
		int64_t current_ua = starts_over ? 0 : allowed_ua(way, config->by_board, reading);
		int64_t pack_uv = allowed_uv(way, sign, reading, starts_over);

		/* Nor does a blocked charge voltage lag: some inverters would discharge the pack down to it.
		 */
		if (limits->known && !starts_over) {
			current_ua = eased(limit->eased_ua, current_ua, way->most_ua, elapsed_us);
			pack_uv = sign * eased(sign * limit->pack_uv, sign * pack_uv, pack_uv, elapsed_us);
		}
		*limit = (struct direction_limits){ pack_uv, blocked || way->most_ua > 0,
						    blocked ? 0 : current_ua, current_ua };
	}
	limits->charge.pack_uv = max64(limits->charge.pack_uv, CHARGE_CELL_MIN_UV * reading->cell_count);
	limits->known = true;
	limits->time_us = now_us;
}
