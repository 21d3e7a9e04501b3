/* Reads the members of a reply. A member that is missing, or has the wrong type, reads as unknown. */
#pragma once

#include <math.h>
#include <string.h>

#include "json_build.h"

static inline const char *text_or_unknown(const json_t *value)
{
	return json_is_string(value) ? json_string_value(value) : "unknown";
}

static inline const char *text_of(const json_t *object, const char *key)
{
	return text_or_unknown(json_object_get(object, key));
}

static inline bool fet_flag(const json_t *object, const char *key, const char *fet)
{
	return flag_of(json_object_get(object, key), fet);
}

/* Returns false if only the AFE drives the FETs and it cannot be reached. An older daemon omits the field. */
static inline bool fets_are_known(const json_t *status)
{
	return !json_is_false(json_object_get(status, "gates_known"));
}

static inline const char *fet_state_text(const json_t *status, const char *key, const char *fet)
{
	return !fets_are_known(status) ? "unknown" : fet_flag(status, key, fet) ? "on" : "OFF";
}

/* Returns true if a fault or an event comes from the secondary protector. */
static inline bool is_secondary(const json_t *fault)
{
	return strcmp(text_of(fault, "source"), "secondary") == 0;
}

/* The extremes of a list of numbers. Both are NAN for an empty list. */
struct value_range {
	double lowest, highest;
};

static inline struct value_range range_of(const json_t *object, const char *key)
{
	struct value_range range = { NAN, NAN };
	const json_t *item;
	size_t i;

	json_array_foreach(json_object_get(object, key), i, item) {
		range.lowest = fmin(range.lowest, number_or_nan(item));
		range.highest = fmax(range.highest, number_or_nan(item));
	}
	return range;
}
