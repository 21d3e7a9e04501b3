/* Faults, events and fields are stored by name, so that reordering an enum does not change stored data. */
#include "store/serialize_private.h"

#include <math.h>

#include "log/describe.h"
#include "store/store.h"
#include "units.h"

#define MAGNITUDE_MAX 1e12 /* the millionths of a smaller value fit in 64 bits */
#define RETRIES_MAX 1000

_Static_assert(CHEMISTRY_NMC == 1 && CHEMISTRY_NCA == 2 && CHEMISTRY_LFP == 3 && CHEMISTRY_SODIUM == 4 &&
		       CHEMISTRY_LTO == 5,
	       "a saved gauge has its chemistry by number");

static bool flag_at(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

static int count_of(const json_t *value, int most)
{
	return (int)min64(max64(json_integer_value(value), 0), most);
}

static int64_t micro_at(const json_t *object, const char *key)
{
	double value = json_number_value(json_object_get(object, key));

	return fabs(value) < MAGNITUDE_MAX ? llround(value * MICRO) : 0;
}

/* Returns the index of the name, or 0 if it is not in the list. */
static unsigned index_of(const char *name, const char *const *names, size_t count)
{
	for (unsigned i = 0; i < count; i++)
		if (strcmp(names[i], name) == 0)
			return i;
	return 0;
}

bool event_from_json(const json_t *object, struct event *event)
{
	const json_t *cell;
	size_t i;

	*event = (struct event){
		.source = index_of(string_of(object, "source"), event_source_names,
				   COUNT_OF(event_source_names)),
		.fault = json_object_get(object, "fault") ? fault_by_name(string_of(object, "fault")) : 0,
		.cell = count_of(json_object_get(object, "cell"), CELLS_MAX),
		.sensor = count_of(json_object_get(object, "sensor"), SENSORS_MAX),
		.input = count_of(json_object_get(object, "input"), BOARD_CELLS_MAX),
		.has_value = json_is_number(json_object_get(object, "value")),
		.value = micro_at(object, "value"),
		.limit = micro_at(object, "limit"),
		.fets = index_of(string_of(object, "hold"), fet_set_names, COUNT_OF(fet_set_names)) |
			(flag_at(object, "charge") ? FET_CHARGE : 0) |
			(flag_at(object, "discharge") ? FET_DISCHARGE : 0),
	};
	json_array_foreach(json_object_get(object, "cells"), i, cell) {
		int number = count_of(cell, CELLS_MAX);

		if (number > 0)
			cell_set_add(&event->cells, number - 1);
	}
	for (enum cross_check check = 0; check < CHECK_COUNT; check++)
		if (strcmp(cross_check_name(check), string_of(object, "check")) == 0)
			event->check = check;
	for (event->kind = 0; event->kind <= EVENT_CLEAR; event->kind++)
		if (strcmp(event_kind_name(event->kind), string_of(object, "event")) == 0)
			return event->fault < FAULT_COUNT;
	return false;
}

json_t *latches_to_json(const struct latches *latches, const int64_t unix_us[FAULT_COUNT])
{
	json_t *faults = json_array();

	/* `stale` and `afe` describe only the run that raised them, so they are not saved. */
	for_each_fault(fault, latches->faults & ~FAULTS_WITH(INVALIDATES_READINGS)) {
		const struct fault_status *state = &latches->fault[fault];
		json_append(&faults, json_pack("{so sI si sb}", "trip", event_to_json(&state->trip),
					       "unix_us", (json_int_t)unix_us[fault], "retries",
					       state->retries, "locked_out", state->locked_out));
	}
	return json_pack("{so ss sb}", "faults", faults, "held", fet_set_names[latches->held & FET_BOTH],
			 "locked_by_hand", latches->locked_by_hand);
}

struct latches latches_from_json(const json_t *object)
{
	struct latches latches = {
		.held = index_of(string_of(object, "held"), fet_set_names, COUNT_OF(fet_set_names)),
		.locked_by_hand = flag_at(object, "locked_by_hand"),
	};
	const json_t *item;
	size_t i;

	json_array_foreach(json_object_get(object, "faults"), i, item) {
		struct fault_status state = {
			.retries = count_of(json_object_get(item, "retries"), RETRIES_MAX),
			.retry_us = NEVER,
			.locked_out = flag_at(item, "locked_out"),
		};

		if (!event_from_json(json_object_get(item, "trip"), &state.trip))
			continue;
		state.trip.time_us = plausible_unix_us(json_integer_value(json_object_get(item, "unix_us")));
		latches.faults |= FAULT_BIT(state.trip.fault);
		latches.fault[state.trip.fault] = state;
	}
	return latches;
}

json_t *gauge_to_json(const struct gauge_saved *saved, int64_t unix_us)
{
	json_t *object = json_pack("{sI}", "unix_us", (json_int_t)unix_us);

	for (const struct gauge_field *field = gauge_fields; field < gauge_fields + gauge_field_count;
	     field++) {
		const double *numbers = (const void *)((const char *)saved + field->offset);
		json_t *value = field->count > 1 ? json_array() : json_rounded(*numbers, 6);
		int count = field->per_cell ? (int)saved->cell_count : (int)field->count;

		for (int i = 0; field->count > 1 && i < count; i++)
			json_append(&value, json_rounded(numbers[i], field->per_cell ? 3 : 6));
		json_put(&object, field->name, value);
	}
	return object;
}

int64_t gauge_from_json(const json_t *object, struct gauge_saved *saved)
{
	for (const struct gauge_field *field = gauge_fields; field < gauge_fields + gauge_field_count;
	     field++) {
		double *numbers = (void *)((char *)saved + field->offset);
		const json_t *value = json_object_get(object, field->name);

		for (size_t i = 0; i < field->count; i++) {
			const json_t *number = field->count > 1 ? json_array_get(value, i) : value;

			numbers[i] = json_is_number(number) ? json_number_value(number) : NAN;
		}
	}
	return plausible_unix_us(json_integer_value(json_object_get(object, "unix_us")));
}
