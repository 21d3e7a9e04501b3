/* Making JSON. A container that loses a member becomes NULL, so that nothing goes out incomplete. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "fault.h"

#define JSON_FLAGS (JSON_COMPACT | JSON_REAL_PRECISION(15))

/* Millionths as a JSON number, which prints as 4.262 with JSON_FLAGS. */
json_t *json_micro(int64_t millionths);

/* These take the value, and either it or the container may be NULL. The key must be valid UTF-8. */
void json_put(json_t **object, const char *key, json_t *value);
void json_append(json_t **array, json_t *value);

/* Prints it as a line, takes it, and returns the exit status. */
int print_json(json_t *json);

/* A list of their names. */
json_t *json_fault_names(fault_set faults);
