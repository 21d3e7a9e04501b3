#include "control/cell_damage_private.h"

#include <stdlib.h>

#include "units.h"

#define DAMAGE_US (10 * MICRO)
#define DETACHED_BELOW_UV (200 * MILLI)
#define ALIKE_UV (500 * MILLI)

/*
 * Whether a reading near 0 V may be a broken wire and not an empty cell. A broken wire between two cells
 * moves the voltage of one into the other's reading, so the cell is truly empty only if all other cells read
 * alike. That test fails for the first and the last cell, whose outer wire is not shared. It also fails for
 * an input that has never shown a voltage, which may have no cell on it.
 */
static bool may_be_detached(const struct cell_damage *damage, const struct reading *reading, int index)
{
	if (reading->cell_uv[index] >= DETACHED_BELOW_UV)
		return false;
	if (index == 0 || index == reading->cell_count - 1 || !cell_set_has(&damage->seen, index))
		return true;
	for (int other = 0; other < reading->cell_count; other++)
		if (other != index && abs(reading->cell_uv[other] - reading->cell_uv[0]) > ALIKE_UV)
			return true;
	return false;
}

bool cell_damage_persists(struct cell_damage *damage, const struct damage_limits *limits,
			  const struct reading *reading, bool cells_in_doubt, struct event *trip)
{
	struct finding {
		int64_t value, limit;
		int cell, sensor;
	} worst[DAMAGE_KIND_COUNT] = {
		[DAMAGE_ABOVE] = { limits->above_uv, limits->above_uv },
		[DAMAGE_BELOW] = { limits->below_uv, limits->below_uv },
		[DAMAGE_HOT] = { limits->above_udegc, limits->above_udegc },
	};

	for (int i = 0; i < reading->cell_count; i++) {
		int32_t cell_uv = reading->cell_uv[i];

		if (cell_uv >= DETACHED_BELOW_UV)
			cell_set_add(&damage->seen, i);
		cells_in_doubt |= may_be_detached(damage, reading, i) || reading->open_wire == PRESENT;
		if (cell_uv > worst[DAMAGE_ABOVE].value)
			worst[DAMAGE_ABOVE] = (struct finding){ cell_uv, limits->above_uv, .cell = i + 1 };
		if (cell_uv < worst[DAMAGE_BELOW].value)
			worst[DAMAGE_BELOW] = (struct finding){ cell_uv, limits->below_uv, .cell = i + 1 };
	}
	for (int i = 0; i < reading->sensor_count; i++) {
		struct sensor sensor = reading->sensors[i];

		/* A thermistor that climbs past 150 °C reads as shorted, so it keeps its last temperature. */
		if (sensor.state == SENSOR_SHORT)
			sensor = damage->last_sensors[i];
		damage->last_sensors[i] = sensor;
		if (sensor.state == SENSOR_OK && sensor.udegc > worst[DAMAGE_HOT].value)
			worst[DAMAGE_HOT] =
				(struct finding){ sensor.udegc, limits->above_udegc, .sensor = i + 1 };
	}

	bool persists = false;
	damage->last_us = reading->time_us;
	for (enum damage_kind kind = 0; kind < DAMAGE_KIND_COUNT; kind++) {
		if (!damage->beyond[kind])
			damage->since_us[kind] = reading->time_us;
		damage->beyond[kind] = worst[kind].sensor || (worst[kind].cell && !cells_in_doubt);
		if (!damage->beyond[kind] || reading->time_us - damage->since_us[kind] < DAMAGE_US)
			continue;
		persists = trip->has_value = true;
		trip->value = worst[kind].value;
		trip->limit = worst[kind].limit;
		trip->cell = worst[kind].cell;
		trip->sensor = worst[kind].sensor;
	}
	return persists;
}

void cell_damage_skip_gap(struct cell_damage *damage, int64_t now_us)
{
	for (enum damage_kind kind = 0; kind < DAMAGE_KIND_COUNT; kind++)
		damage->since_us[kind] += now_us - damage->last_us;
	damage->last_us = now_us;
}

bool cell_damage_is_present(const struct cell_damage *damage)
{
	return damage->beyond[DAMAGE_ABOVE] || damage->beyond[DAMAGE_BELOW] || damage->beyond[DAMAGE_HOT];
}
