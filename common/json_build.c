/* Helpers for building JSON, as a tree or as text. */
#include "json_build.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "error.h"
#include "units.h"

json_t *json_micro(int64_t millionths)
{
	return json_real((double)millionths / MICRO);
}

double number_or_nan(const json_t *value)
{
	return json_is_number(value) ? json_number_value(value) : NAN;
}

double number_of(const json_t *object, const char *key)
{
	return number_or_nan(json_object_get(object, key));
}

const char *string_of(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "";
}

bool flag_of(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

void json_put(json_t **object, const char *key, json_t *value)
{
	if (json_object_set_new_nocheck(*object, key, value) < 0) {
		json_decref(*object);
		*object = NULL;
	}
}

void json_append(json_t **array, json_t *value)
{
	if (json_array_append_new(*array, value) < 0) {
		json_decref(*array);
		*array = NULL;
	}
}

int print_json(json_t *json)
{
	char *text = json_dumps(json, JSON_FLAGS);

	json_decref(json);
	if (!text)
		return error_print(&(struct error){ "out of memory" }, EXIT_FAILURE);
	puts(text);
	free(text);
	return EXIT_SUCCESS;
}

json_t *json_fault_names(fault_set faults)
{
	json_t *names = json_array();

	for_each_fault(fault, faults)
		json_append(&names, json_string(fault_kinds[fault].name));
	return names;
}

static int add_chars(const char *chars, size_t count, void *context)
{
	struct json_text *text = context;
	size_t needed = text->length + count + 1;

	if (!text->lost && needed > text->capacity) {
		text->capacity = needed + needed / 4;
		char *grown = realloc(text->chars, text->capacity);
		text->lost = !grown;
		text->chars = grown ? grown : text->chars;
	}
	if (text->lost)
		return -1;
	memcpy(text->chars + text->length, chars, count);
	text->length += count;
	text->chars[text->length] = '\0';
	return 0;
}

void json_text_raw(struct json_text *text, const char *json)
{
	add_chars(json, strlen(json), text);
}

static void add_piece(struct json_text *text, json_t *piece, size_t flags)
{
	if (text->length && !strchr("[{:", text->chars[text->length - 1]))
		json_text_raw(text, ",");
	if (json_dump_callback(piece, add_chars, text, JSON_FLAGS | flags) < 0)
		text->lost = true;
	json_decref(piece);
}

void json_text_key(struct json_text *text, const char *key)
{
	json_text_value(text, json_string(key));
	json_text_raw(text, ":");
}

void json_text_value(struct json_text *text, json_t *value)
{
	add_piece(text, value, JSON_ENCODE_ANY);
}

void json_text_members(struct json_text *text, json_t *object)
{
	add_piece(text, object, JSON_EMBED);
}

void json_text_escaped(struct json_text *text, const char *utf8)
{
	json_t *string = json_string(utf8);
	char *quoted = json_dumps(string, JSON_ENCODE_ANY);

	if (quoted)
		add_chars(quoted + 1, strlen(quoted) - 2, text);
	else
		text->lost = true;
	free(quoted);
	json_decref(string);
}

char *json_text_finish(struct json_text *text)
{
	if (!text->lost)
		return text->chars;
	free(text->chars);
	return NULL;
}
