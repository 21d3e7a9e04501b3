/* Making JSON. A container that loses a member becomes NULL, so that nothing goes out incomplete. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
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

/* Long JSON is written out piece by piece, since a tree takes five times the room. Starts as all zeros. */
struct json_text {
	char *chars;
	size_t length, capacity;
	bool lost; /* a piece, for want of memory */
};

void json_text_raw(struct json_text *text, const char *json);

/* Within an array or an object, these three put a comma where one is due. They take the value or object. */
void json_text_key(struct json_text *text, const char *key);
void json_text_value(struct json_text *text, json_t *value);
void json_text_members(struct json_text *text, json_t *object);

/* Within a string. */
void json_text_escaped(struct json_text *text, const char *utf8);

/* The whole, to be freed; NULL if a piece was lost. */
char *json_text_finish(struct json_text *text);
