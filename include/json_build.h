/*
 * Helpers for building JSON. If a member cannot be added for lack of memory, its whole container is freed and
 * becomes NULL, so that incomplete JSON is never sent.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "fault.h"

#define JSON_FLAGS (JSON_COMPACT | JSON_REAL_PRECISION(15))

/* Converts millionths to a JSON number. With JSON_FLAGS, 4262000 prints as 4.262. */
json_t *json_micro(int64_t millionths);

/* These return NAN if the value, or the object's member, is missing or is not a number. */
double number_or_nan(const json_t *value);
double number_of(const json_t *object, const char *key);

/* Returns the empty string if the member is missing or is not a string. */
const char *string_of(const json_t *object, const char *key);

/* Returns false if the member is missing or is not a boolean. */
bool flag_of(const json_t *object, const char *key);

/*
 * These take over the reference to the value. It or the container may be NULL. The key must be valid UTF-8.
 */
void json_put(json_t **object, const char *key, json_t *value);
void json_append(json_t **array, json_t *value);

/* Prints the JSON as one line, takes over the reference, and returns the exit status. */
int print_json(json_t *json);

/* Returns an array of the faults' names. */
json_t *json_fault_names(fault_set faults);

/*
 * Builds long JSON as text, piece by piece, since a tree of values takes five times the memory. Initialise it
 * to all zeros.
 */
struct json_text {
	char *chars;
	size_t length, capacity;
	bool lost; /* a piece could not be added, for lack of memory */
};

void json_text_raw(struct json_text *text, const char *json);

/*
 * These three add to an open array or object, with a comma where one is needed. They take over the reference
 * to the value or the object.
 */
void json_text_key(struct json_text *text, const char *key);
void json_text_value(struct json_text *text, json_t *value);
void json_text_members(struct json_text *text, json_t *object);

/* Adds to an open string, with the escapes that JSON needs. */
void json_text_escaped(struct json_text *text, const char *utf8);

/* Returns the whole text, which the caller frees, or NULL if a piece was lost. */
char *json_text_finish(struct json_text *text);
