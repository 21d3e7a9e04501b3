/* Reads back what the store writes for a reply. */
#pragma once

#include <criterion/criterion.h>

#include "json_build.h"

static inline struct json_text open_object(void)
{
	struct json_text text = { 0 };

	json_text_raw(&text, "{");
	return text;
}

/* Ends the text, and gives one member of it as a new reference. */
static inline json_t *written_member(struct json_text *text, const char *key)
{
	json_text_raw(text, "}");
	char *chars = json_text_finish(text);
	json_t *object = json_loads(chars, 0, NULL), *member = json_incref(json_object_get(object, key));

	cr_assert(member, "no %s in %s", key, chars);
	json_decref(object);
	free(chars);
	return member;
}
