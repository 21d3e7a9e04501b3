#include "replay/plot_data.h"

#include <math.h>
#include <stdlib.h>

#include "units.h"

#define GATES_OFF ((uint32_t)FET_BOTH << STATE_CHARGE_OFF)

static void name_curves(struct curves *curves, int count)
{
	curves->count = count > LINES_APART_MAX ? 2 : count;
	for (int i = 0; i < curves->count; i++) {
		char *name = curves->at[i].name;

		if (count > LINES_APART_MAX)
			snprintf(name, sizeof curves->at[i].name, "%s", i ? "highest" : "lowest");
		else
			snprintf(name, sizeof curves->at[i].name, "%d", i + 1);
	}
}

struct trace *trace_new(const struct log_facts *facts)
{
	struct trace *trace = calloc(1, sizeof *trace);

	if (!trace)
		return NULL;

	struct curves *sensors = &trace->of[QUANTITY_TEMPERATURE];
	trace->facts = facts;
	trace->states[PRIMARY] = trace->states[SECONDARY] = GATES_OFF;
	name_curves(&trace->of[QUANTITY_VOLTAGE], facts->columns[ROLE_CELL]);
	name_curves(sensors, facts->columns[ROLE_TEMP]);
	if (facts->columns[ROLE_BOARD_TEMP])
		strcpy(sensors->at[sensors->count++].name, "board");
	trace->of[QUANTITY_CURRENT].count = facts->columns[ROLE_CURRENT];
	return trace;
}

void swing_append(struct swing *swing, struct swing later)
{
	if (!later.has_reading)
		return;
	if (!swing->has_reading || isnan(swing->lowest)) {
		*swing = later;
		return;
	}
	if (later.lowest < swing->lowest)
		swing->lowest = later.lowest;
	if (later.highest > swing->highest)
		swing->highest = later.highest;
	swing->last = later.last;
}

static void halve_curve(struct curve *curve)
{
	for (int slot = 1; slot < SLOT_COUNT; slot++) {
		swing_append(&curve->slots[slot / 2], curve->slots[slot]);
		curve->slots[slot] = (struct swing){ 0 };
	}
}

static void halve_marks(struct marks marks[SLOT_COUNT])
{
	for (int slot = 1; slot < SLOT_COUNT; slot++) {
		marks[slot / 2].states |= marks[slot].states;
		marks[slot / 2].trips |= marks[slot].trips;
		marks[slot] = (struct marks){ 0 };
	}
}

/* When the slots run out, each pair becomes one that lasts twice as long. */
static int slot_at(struct trace *trace, int64_t elapsed_us)
{
	for (; elapsed_us >> trace->shift >= SLOT_COUNT; trace->shift++) {
		for (enum quantity quantity = 0; quantity < QUANTITY_COUNT; quantity++)
			for (int i = 0; i < trace->of[quantity].count; i++)
				halve_curve(&trace->of[quantity].at[i]);
		for (int protector = 0; protector < PROTECTOR_COUNT; protector++)
			halve_marks(trace->marks[protector]);
	}
	return (int)(elapsed_us >> trace->shift);
}

static void add_value(struct curve *curve, int slot, float value)
{
	swing_append(&curve->slots[slot], (struct swing){ true, value, value, value });
}

static void add_values(struct curves *curves, int slot, const float *values, int count)
{
	struct swing all = { 0 };

	for (int i = 0; i < count; i++) {
		if (count <= LINES_APART_MAX)
			add_value(&curves->at[i], slot, values[i]);
		else
			swing_append(&all, (struct swing){ true, values[i], values[i] });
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

void trace_reading(struct trace *trace, const struct reading *reading, int64_t time_us)
{
	const int slot = slot_at(trace, time_us - trace->facts->first_us);
	struct curves *sensors = &trace->of[QUANTITY_TEMPERATURE];
	float values[CELLS_MAX];

	for (int i = 0; i < reading->cell_count; i++)
		values[i] = whole_units(reading->cell_uv[i]);
	add_values(&trace->of[QUANTITY_VOLTAGE], slot, values, reading->cell_count);
	for (int i = 0; i < reading->sensor_count; i++)
		values[i] = degrees(reading->sensors[i]);
	add_values(sensors, slot, values, reading->sensor_count);
	if (trace->facts->columns[ROLE_BOARD_TEMP])
		add_value(&sensors->at[sensors->count - 1], slot, degrees(reading->board));
	if (trace->facts->columns[ROLE_CURRENT])
		add_value(&trace->of[QUANTITY_CURRENT].at[0], slot,
			  reading->has_current ? whole_units(reading->current_ua) : NAN);
}

/* Marks the states as having held until just before this time. */
static void hold_states(struct trace *trace, int protector, int64_t elapsed_us)
{
	if (elapsed_us <= trace->since_us[protector])
		return;

	const int last = slot_at(trace, elapsed_us - 1);
	for (int slot = slot_at(trace, trace->since_us[protector]); slot <= last; slot++)
		trace->marks[protector][slot].states |= trace->states[protector];
	trace->since_us[protector] = elapsed_us;
}

void trace_event(struct trace *trace, const struct event *event)
{
	const int protector = event->source == SOURCE_SECONDARY ? SECONDARY : PRIMARY;
	const int64_t elapsed_us = event->time_us - trace->facts->first_us;
	uint32_t *states = &trace->states[protector];

	hold_states(trace, protector, elapsed_us);
	if (event->kind == EVENT_TRIP) {
		const int slot = slot_at(trace, elapsed_us);

		trace->marks[protector][slot].trips |= FAULT_BIT(event->fault);
		*states |= FAULT_BIT(event->fault);
	} else if (event->kind == EVENT_RELEASE) {
		*states &= ~FAULT_BIT(event->fault);
	} else if (event->kind == EVENT_FETS) {
		*states = (*states | GATES_OFF) & ~(event->fets << STATE_CHARGE_OFF);
	}
}

int trace_finish(struct trace *trace)
{
	const int64_t elapsed_us = trace->facts->last_us - trace->facts->first_us;

	for (int protector = 0; protector < PROTECTOR_COUNT; protector++)
		hold_states(trace, protector, elapsed_us + 1);
	return slot_at(trace, elapsed_us) + 1;
}
