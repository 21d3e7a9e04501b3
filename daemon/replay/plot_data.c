/* Adds readings and events to the plot's slots. */
#include "replay/plot_data.h"

#include <math.h>
#include <stdlib.h>

#include "units.h"

#define FETS_OFF ((uint32_t)FET_BOTH << STATE_CHARGE_OFF)

static void name_curves(struct plot_curves *curves, int count)
{
	curves->count = count > SEPARATE_CURVES_MAX ? 2 : count;
	for (int i = 0; i < curves->count; i++) {
		char *name = curves->at[i].name;

		if (count > SEPARATE_CURVES_MAX)
			snprintf(name, sizeof curves->at[i].name, "%s", i ? "highest" : "lowest");
		else
			snprintf(name, sizeof curves->at[i].name, "%d", i + 1);
	}
}

struct plot_data *plot_new(const struct log_info *info)
{
	struct plot_data *plot = calloc(1, sizeof *plot);

	if (!plot)
		return NULL;

	struct plot_curves *sensors = &plot->of[QUANTITY_TEMPERATURE];
	plot->info = info;
	plot->states[PRIMARY] = plot->states[SECONDARY] = FETS_OFF;
	name_curves(&plot->of[QUANTITY_VOLTAGE], info->columns[ROLE_CELL]);
	name_curves(sensors, info->columns[ROLE_TEMP]);
	if (info->columns[ROLE_BOARD_TEMP])
		strcpy(sensors->at[sensors->count++].name, "board");
	plot->of[QUANTITY_CURRENT].count = info->columns[ROLE_CURRENT];
	return plot;
}

void min_max_add(struct min_max *min_max, struct min_max later)
{
	if (!later.has_reading)
		return;
	if (!min_max->has_reading || isnan(min_max->lowest)) {
		*min_max = later;
		return;
	}
	if (later.lowest < min_max->lowest)
		min_max->lowest = later.lowest;
	if (later.highest > min_max->highest)
		min_max->highest = later.highest;
	min_max->last = later.last;
}

static void halve_curve(struct plot_curve *curve)
{
	for (int slot = 1; slot < SLOT_COUNT; slot++) {
		min_max_add(&curve->slots[slot / 2], curve->slots[slot]);
		curve->slots[slot] = (struct min_max){ 0 };
	}
}

static void halve_marks(struct slot_marks marks[SLOT_COUNT])
{
	for (int slot = 1; slot < SLOT_COUNT; slot++) {
		marks[slot / 2].states |= marks[slot].states;
		marks[slot / 2].trips |= marks[slot].trips;
		marks[slot] = (struct slot_marks){ 0 };
	}
}

/* Returns the slot for a time, after merging pairs of slots as often as is needed for it to fit. */
static int slot_at(struct plot_data *plot, int64_t elapsed_us)
{
	for (; elapsed_us >> plot->shift >= SLOT_COUNT; plot->shift++) {
		for (enum quantity quantity = 0; quantity < QUANTITY_COUNT; quantity++)
			for (int i = 0; i < plot->of[quantity].count; i++)
				halve_curve(&plot->of[quantity].at[i]);
		for (int protector = 0; protector < PROTECTOR_COUNT; protector++)
			halve_marks(plot->marks[protector]);
	}
	return (int)(elapsed_us >> plot->shift);
}

static void add_value(struct plot_curve *curve, int slot, float value)
{
	min_max_add(&curve->slots[slot], (struct min_max){ true, value, value, value });
}

static void add_values(struct plot_curves *curves, int slot, const float *values, int count)
{
	struct min_max all = { 0 };

	for (int i = 0; i < count; i++) {
		if (count <= SEPARATE_CURVES_MAX)
			add_value(&curves->at[i], slot, values[i]);
		else
			min_max_add(&all, (struct min_max){ true, values[i], values[i] });
	}
	if (all.has_reading) {
		add_value(&curves->at[0], slot, all.lowest);
		add_value(&curves->at[1], slot, all.highest);
	}
}

static float whole_units(int64_t millionths)
{
	return (float)millionths / (float)MICRO;
}

static float degrees(struct sensor sensor)
{
	return sensor.state == SENSOR_OK ? whole_units(sensor.udegc) : NAN;
}

void plot_add_reading(struct plot_data *plot, const struct reading *reading, int64_t time_us)
{
	const int slot = slot_at(plot, time_us - plot->info->first_us);
	struct plot_curves *sensors = &plot->of[QUANTITY_TEMPERATURE];
	float values[CELLS_MAX];

	for (int i = 0; i < reading->cell_count; i++)
		values[i] = whole_units(reading->cell_uv[i]);
	add_values(&plot->of[QUANTITY_VOLTAGE], slot, values, reading->cell_count);
	for (int i = 0; i < reading->sensor_count; i++)
		values[i] = degrees(reading->sensors[i]);
	add_values(sensors, slot, values, reading->sensor_count);
	if (plot->info->columns[ROLE_BOARD_TEMP])
		add_value(&sensors->at[sensors->count - 1], slot, degrees(reading->board));
	if (plot->info->columns[ROLE_CURRENT])
		add_value(&plot->of[QUANTITY_CURRENT].at[0], slot,
			  reading->has_current ? whole_units(reading->current_ua) : NAN);
}

/* Marks the present states in every slot up to just before this time. */
static void hold_states(struct plot_data *plot, int protector, int64_t elapsed_us)
{
	if (elapsed_us <= plot->since_us[protector])
		return;

	const int last = slot_at(plot, elapsed_us - 1);
	for (int slot = slot_at(plot, plot->since_us[protector]); slot <= last; slot++)
		plot->marks[protector][slot].states |= plot->states[protector];
	plot->since_us[protector] = elapsed_us;
}

void plot_add_event(struct plot_data *plot, const struct event *event)
{
	const int protector = event->source == SOURCE_SECONDARY ? SECONDARY : PRIMARY;
	const int64_t elapsed_us = event->time_us - plot->info->first_us;
	uint32_t *states = &plot->states[protector];

	hold_states(plot, protector, elapsed_us);
	if (event->kind == EVENT_TRIP) {
		const int slot = slot_at(plot, elapsed_us);

		plot->marks[protector][slot].trips |= FAULT_BIT(event->fault);
		*states |= FAULT_BIT(event->fault);
	} else if (event->kind == EVENT_RELEASE) {
		*states &= ~FAULT_BIT(event->fault);
	} else if (event->kind == EVENT_FETS) {
		*states = (*states | FETS_OFF) & ~(event->fets << STATE_CHARGE_OFF);
	}
}

int plot_finish(struct plot_data *plot)
{
	const int64_t elapsed_us = plot->info->last_us - plot->info->first_us;

	for (int protector = 0; protector < PROTECTOR_COUNT; protector++)
		hold_states(plot, protector, elapsed_us + 1);
	return slot_at(plot, elapsed_us) + 1;
}
