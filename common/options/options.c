/*
 * Reads options from a file and from arguments. Both are turned into text and go through assign(), so they
 * get the same checks and the same error messages.
 */
#include "options.h"

#include <assert.h>
#include <ctype.h>
#include <libconfig.h>
#include <stdlib.h>
#include <string.h>

#include "nearest.h"
#include "precheck_private.h"
#include "text.h"
#include "value_private.h"

static void add_value(struct options *options, const struct option_section *section, int member,
		      const struct option_row *row, char *storage)
{
	assert(options->count < OPTIONS_MAX && options->unnamed_count < UNNAMED_OPTIONS_MAX);

	struct option_value *value =
		row->offset == NO_OFFSET
			? &options->unnamed_values[options->unnamed_count++]
			: (void *)(storage + section->offset + member * section->stride + row->offset);
	struct error ignored; /* a test checks that every default parses */

	value->row = row;
	value->path = options->path;
	if (section->member_name)
		snprintf(value->key, sizeof value->key, "%s%s.%s", section->prefix,
			 section->member_name(member), row->name);
	else
		snprintf(value->key, sizeof value->key, "%s", row->name);
	if (row->is_default)
		value_parse(value, row->sample, &ignored);
	options->values[options->count++] = value;
}

void options_init(struct options *options, const struct option_table *table, void *storage, const char *path)
{
	options->table = table;
	options->path = path;
	options->count = options->free_count = options->unnamed_count = 0;
	for (size_t i = 0; i < table->section_count; i++) {
		const struct option_section *section = &table->sections[i];
		const struct option_row *end = section->rows + section->row_count;

		for (int member = 0; member == 0 || member < section->member_count; member++)
			for (const struct option_row *row = section->rows; row < end; row++)
				if (!row->members || row->members >> member & 1)
					add_value(options, section, member, row, storage);
	}
}

void options_copy(const struct options *options, void *target)
{
	for (size_t i = 0; i < options->count; i++) {
		const struct option_value *value = options->values[i];
		const struct option_row *row = value->row;
		void *member = (char *)target + row->target_offset;
		int64_t number = row->divisor ? value->number / row->divisor : value->number;

		if (row->type == OPTION_TEXT || row->type == OPTION_LABEL)
			snprintf(member, row->target_size, "%s", value->text);
		else if (row->target_size == sizeof(int64_t))
			*(int64_t *)member = number;
		else if (row->target_size == sizeof(int32_t))
			*(int32_t *)member = (int32_t)number;
		else if (row->target_size == sizeof(uint16_t))
			*(uint16_t *)member = (uint16_t)number;
		else if (row->target_size == sizeof(uint8_t))
			*(uint8_t *)member = (uint8_t)number;
	}
}

static bool is_within(const char *key, const char *group)
{
	return group && strncasecmp(key, group, strlen(group)) == 0 && key[strlen(group)] == '.';
}

static struct option_value *find_exact(const struct options *options, const char *key)
{
	for (size_t i = 0; i < options->count; i++)
		if (strcasecmp(options->values[i]->key, key) == 0)
			return options->values[i];
	return NULL;
}

const struct option_value *options_find(const struct options *options, const char *key)
{
	for (size_t i = 0; i < options->count; i++)
		if (options->values[i]->given && is_within(options->values[i]->key, key))
			return options->values[i];
	return find_exact(options, key);
}

/* Returns one of the group's keys, or NULL if there is no such group. */
static const char *key_within(const struct options *options, const char *group)
{
	for (size_t i = 0; i < options->count; i++)
		if (is_within(options->values[i]->key, group))
			return options->values[i]->key;
	return NULL;
}

static bool is_free_group(const struct options *options, const char *key)
{
	return options->table->free_group && strcasecmp(key, options->table->free_group) == 0;
}

static bool unknown_key_error(const struct options *options, const struct option_value *place, bool is_group,
			      struct error *error)
{
	struct nearest nearest = { .typed = place->key };

	for (size_t i = 0; i < options->count; i++) {
		const char *key = options->values[i]->key;

		if (!is_group)
			nearest_offer(&nearest, key, strlen(key));
		for (const char *dot = strchr(key, '.'); is_group && dot; dot = strchr(dot + 1, '.'))
			nearest_offer(&nearest, key, dot - key);
	}
	if (is_group && options->table->free_group)
		nearest_offer(&nearest, options->table->free_group, strlen(options->table->free_group));
	return option_error(error, place, "unknown %s; did you mean %s?", is_group ? "group" : "key",
			    nearest.best);
}

/* Finds a key of the free group, or adds it. Returns NULL if there is no room for another. */
static struct option_value *find_free(struct options *options, const char *key)
{
	static const struct option_row row = { .name = "", .type = OPTION_TEXT, .max = 24 };

	for (size_t i = 0; i < options->free_count; i++)
		if (strcasecmp(options->free_values[i].key, key) == 0)
			return &options->free_values[i];
	if (options->free_count == FREE_OPTIONS_MAX)
		return NULL;

	struct option_value *value = &options->free_values[options->free_count++];

	*value = (struct option_value){ .row = &row, .path = options->path };
	for (size_t i = 0; key[i]; i++)
		value->key[i] = (char)tolower((unsigned char)key[i]);
	return value;
}

/* Sets an option. `place` holds the key as it was typed, and the line or argument that it came from. */
static bool assign(struct options *options, const struct option_value *place, const char *text,
		   struct error *error)
{
	bool is_free = is_within(place->key, options->table->free_group);
	struct option_value *value =
		is_free ? find_free(options, place->key) : find_exact(options, place->key);

	if (!value && is_free)
		return option_error(error, place, "the group has more than %d keys; remove some",
				    FREE_OPTIONS_MAX);
	if (!value && (key_within(options, place->key) || is_free_group(options, place->key)))
		return option_error(error, place,
				    "this is a group, and takes no value; set the keys within it");
	if (!value)
		return unknown_key_error(options, place, false, error);
	if (value->given && !place->argument)
		return option_error(error, place, "already set on line %d; remove one of the two",
				    value->line);
	value->given = true;
	value->line = place->line;
	value->argument = place->argument;
	return value_parse(value, text, error);
}

bool options_override(struct options *options, const char *argument, struct error *error)
{
	struct option_value place = { .argument = argument };
	const char *equals = strchr(argument, '=');
	char text[sizeof place.text + 3];
	int key_end = 0;

	if (sscanf(argument, " %63[^= ] %n", place.key, &key_end) != 1 || argument + key_end != equals)
		return option_error(error, &place, "write it as KEY=VALUE");

	/* An argument needs no quotes, but people copy them from a file, so strip them. */
	const char *start = equals + 1 + strspn(equals + 1, " ");
	size_t length = strlen(start);
	int quotes = length >= 2 && start[0] == '"' && strchr(start + 1, '"') == start + length - 1;

	snprintf(text, sizeof text, "%.*s", (int)length - 2 * quotes, start + quotes);
	return assign(options, &place, text, error);
}

/* Appends a setting's value as it would be written in an argument. Returns false if it is not a scalar. */
static bool append_scalar(char *text, size_t size, const config_setting_t *setting)
{
	switch (config_setting_type(setting)) {
	case CONFIG_TYPE_INT:
	case CONFIG_TYPE_INT64:
		text_append(text, size, ",", "%lld", config_setting_get_int64(setting));
		return true;
	case CONFIG_TYPE_FLOAT:
		text_append(text, size, ",", "%.15g", config_setting_get_float(setting));
		return true;
	case CONFIG_TYPE_BOOL:
		text_append(text, size, ",", "%s", config_setting_get_bool(setting) ? "true" : "false");
		return true;
	case CONFIG_TYPE_STRING:
		text_append(text, size, ",", "%s", config_setting_get_string(setting));
		return true;
	default:
		return false;
	}
}

static bool read_setting(struct options *options, const struct option_value *place,
			 const config_setting_t *setting, struct error *error)
{
	const struct option_value *known = find_exact(options, place->key);
	char text[sizeof place->text + 1] = "";

	if (append_scalar(text, sizeof text, setting))
		return assign(options, place, text, error);
	if (known && (!row_is_list(known->row) || config_setting_is_group(setting)))
		return option_error(error, place, "takes no brackets of this kind; write it like %s",
				    row_sample(known->row).text);
	for (int i = 0; i < config_setting_length(setting); i++)
		if (!append_scalar(text, sizeof text, config_setting_get_elem(setting, i)))
			return option_error(error, place,
					    "a list holds only plain values; remove the inner brackets");
	return assign(options, place, text, error);
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than the table's keys */
static bool read_group(struct options *options, const char *prefix, const config_setting_t *group,
		       struct error *error)
{
	for (int i = 0; i < config_setting_length(group); i++) {
		const config_setting_t *setting = config_setting_get_elem(group, i);
		struct option_value place = { .path = options->path,
					      .line = (int)config_setting_source_line(setting) };
		bool ok;

		snprintf(place.key, sizeof place.key, "%s%s%s", prefix, *prefix ? "." : "",
			 config_setting_name(setting));
		if (!config_setting_is_group(setting) || find_exact(options, place.key))
			ok = read_setting(options, &place, setting, error);
		else if (key_within(options, place.key) || is_free_group(options, place.key))
			ok = read_group(options, place.key, setting, error);
		else
			ok = unknown_key_error(options, &place, true, error);
		if (!ok)
			return false;
	}
	return true;
}

static bool syntax_error(const config_t *file, const char *path, struct error *error)
{
	const char *cause = config_error_text(file) ? config_error_text(file) : "syntax error";
	const char *fix = "write settings as key = value; and groups as name = { key = value; };";

	if (strstr(cause, "duplicate"))
		fix = "give each key once, and put all of a group's keys within one pair of braces";
	return error_set(error, "%s:%d: %s; %s", path, config_error_line(file), cause, fix);
}

bool options_read(struct options *options, const char *contents, struct error *error)
{
	if (!options->path)
		return true;

	char *text = precheck_config(options->path, contents, error);
	config_t file;

	if (!text)
		return false;
	config_init(&file);

	bool ok = config_read_string(&file, text) ? read_group(options, "", config_root_setting(&file), error)
						  : syntax_error(&file, options->path, error);

	config_destroy(&file);
	free(text);
	return ok;
}

bool options_load(struct options *options, const struct option_table *table, void *storage,
		  const struct config_source *source, struct error *error)
{
	options_init(options, table, storage, source->path);
	if (!options_read(options, source->text, error))
		return false;
	for (size_t i = 0; i < source->override_count; i++)
		if (!options_override(options, source->overrides[i], error))
			return false;
	return true;
}
