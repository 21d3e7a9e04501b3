#include "json_build.h"

#include <stdlib.h>

#include "failure.h"
#include "units.h"

json_t *json_micro(int64_t millionths)
{
	return json_real((double)millionths / MICRO);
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
		return complain(&(struct error){ "out of memory" }, EXIT_FAILURE);
	puts(text);
	free(text);
	return EXIT_SUCCESS;
}

json_t *json_fault_names(fault_set faults)
{
	json_t *names = json_array();

	for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
		if (faults & FAULT_BIT(fault))
			json_append(&names, json_string(fault_kinds[fault].name));
	return names;
}
