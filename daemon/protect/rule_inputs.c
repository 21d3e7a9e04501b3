#include "protect/rule_inputs_private.h"

#include "units.h"

static void extremes_add(struct extremes *extremes, int64_t value, int number)
{
	if (!extremes->highest_at || value > extremes->highest) {
		extremes->highest = value;
		extremes->highest_at = number;
	}
	if (!extremes->lowest_at || value < extremes->lowest) {
		extremes->lowest = value;
		extremes->lowest_at = number;
	}
}

/* A sensor that fails or goes missing keeps its last good temperature. Returns whether it has failed. */
static bool update_sensor(struct extremes *extremes, int number, struct sensor sensor, struct sensor *last,
			  bool had_failed)
{
	bool good = sensor.state == SENSOR_OK && sensor.udegc >= SENSOR_MIN_UDEGC &&
		    sensor.udegc <= SENSOR_MAX_UDEGC;
	bool failed = sensor.state == SENSOR_UNKNOWN ? had_failed : !good;

	if (good)
		*last = sensor;
	else if (failed || last->state == SENSOR_OK)
		extremes->fresh = false;
	if (last->state == SENSOR_OK)
		extremes_add(extremes, last->udegc, number);
	return failed;
}

static void update_temperatures(struct rule_inputs *inputs, const struct reading *reading)
{
	uint32_t had_failed = inputs->failed_sensors;

	inputs->sensors = inputs->board = (struct extremes){ .fresh = true };
	inputs->failed_sensors = 0;
	for (int i = 0; i < reading->sensor_count; i++)
		if (update_sensor(&inputs->sensors, i + 1, reading->sensors[i], &inputs->last_sensors[i],
				  had_failed >> i & 1))
			inputs->failed_sensors |= UINT32_C(1) << i;
	inputs->board_failed =
		update_sensor(&inputs->board, 1, reading->board, &inputs->last_board, inputs->board_failed);
}

static struct cell_set cells_to_balance(const struct reading *reading, const struct extremes *cells,
					const struct balance_rule *balance, const struct cell_set *balancing)
{
	struct cell_set selected = { 0 };
	int64_t drop_uv = max64(reading->current_ua, -reading->current_ua) * balance->cell_uohm / MICRO;
	bool all_above = cells->lowest > balance->start_uv;

	if (balance->method == BALANCE_OFF || (balance->method == BALANCE_THRESHOLD && all_above))
		return selected;
	for (int i = 0; i < reading->cell_count; i++) {
		/*
		 * A cell keeps balancing down to half the difference that started it, as hysteresis against
		 * noise.
		 */
		int64_t difference_uv = balance->difference_uv / (cell_set_has(balancing, i) ? 2 : 1);
		bool stands_out = reading->cell_uv[i] - cells->lowest > difference_uv + drop_uv;

		if (reading->cell_uv[i] > balance->start_uv &&
		    (balance->method == BALANCE_THRESHOLD || stands_out))
			cell_set_add(&selected, i);
	}
	return selected;
}

void rule_inputs_update(struct rule_inputs *inputs, const struct reading *reading,
			const struct balance_rule *balance, const struct cell_set *balancing)
{
	inputs->cells = (struct extremes){ .fresh = true };
	for (int i = 0; i < reading->cell_count; i++)
		extremes_add(&inputs->cells, reading->cell_uv[i], i + 1);
	inputs->cells_age_us = reading->cells_age_us;
	inputs->to_balance = cells_to_balance(reading, &inputs->cells, balance, balancing);

	if (reading->has_current)
		inputs->current = (struct extremes){ reading->current_ua, reading->current_ua, 1, 1 };
	inputs->current.fresh = reading->has_current;
	inputs->current_age_us = reading->current_age_us;

	update_temperatures(inputs, reading);
	inputs->load = reading->load;
	inputs->charger = reading->charger;
	inputs->lock = reading->lock;
	inputs->open_wire = reading->open_wire;
	inputs->open_wire_age_us = reading->open_wire_age_us;
	inputs->open_wire_cell = reading->open_wire_cell;
}
