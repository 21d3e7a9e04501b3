/* The members of a reply. One that is missing, or of another type, reads as unknown. */
#pragma once

#include <jansson.h>
#include <math.h>
#include <stdbool.h>
#include <string.h>

static inline double number_or_nan(const json_t *value)
{
	return json_is_number(value) ? json_number_value(value) : NAN;
}

static inline const char *text_or_unknown(const json_t *value)
{
	return json_is_string(value) ? json_string_value(value) : "unknown";
}

static inline double number_of(const json_t *object, const char *key)
{
	return number_or_nan(json_object_get(object, key));
}

static inline const char *text_of(const json_t *object, const char *key)
{
	return text_or_unknown(json_object_get(object, key));
}

static inline bool flag_of(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

static inline bool fet_flag(const json_t *object, const char *key, const char *fet)
{
	return flag_of(json_object_get(object, key), fet);
}

/* False where the FETs are the AFE's own and it cannot be reached. An older daemon does not say. */
static inline bool fets_are_known(const json_t *status)
{
	return !json_is_false(json_object_get(status, "gates_known"));
}

static inline const char *fet_state_text(const json_t *status, const char *key, const char *fet)
{
	return !fets_are_known(status) ? "unknown" : fet_flag(status, key, fet) ? "on" : "OFF";
}

/* Of a fault or an event. */
static inline bool is_secondary(const json_t *fault)
{
	return strcmp(text_of(fault, "source"), "secondary") == 0;
}

/* Both are NAN for an empty list. */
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
