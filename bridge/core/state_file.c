/* Reads and writes the state file: a JSON object with its version, a member for each pack, and the caps. */
#include "core/state_file.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/bridge_config.h"
#include "file_write.h"

/* No pack's id has a dot. A file without this member is of version 1. */
#define VERSION_KEY "format.version"
#define VERSION 1

static json_t *state_json(const struct state_file *file, const struct pack *packs, int count)
{
	json_t *state = json_pack("{si}", VERSION_KEY, VERSION), *caps = json_object();

	for (const struct pack *pack = packs; pack < packs + count; pack++)
		json_put(&state, pack->id, pack_to_saved(pack));
	for (enum cap cap = 0; cap < CAP_COUNT; cap++)
		if (!isnan(file->caps[cap]))
			json_put(&caps, cap_names[cap], json_real(file->caps[cap]));
	json_put(&state, BATTERY_ID, caps);
	return state;
}

bool state_file_load(struct state_file *file, struct pack *packs, int count, struct error *error)
{
	json_error_t problem = { 0 };
	const bool exists = file->path && (access(file->path, F_OK) == 0 || errno != ENOENT);
	json_t *state = exists ? json_load_file(file->path, 0, &problem) : json_object();
	const bool is_newer = number_of(state, VERSION_KEY) > VERSION;
	const bool is_read = json_is_object(state) && !is_newer;

	if (is_newer)
		json_object_clear(state);
	for (struct pack *pack = packs; pack < packs + count; pack++)
		pack_restore(pack, json_object_get(state, pack->id));
	for (enum cap cap = 0; cap < CAP_COUNT; cap++) {
		const double value = number_of(json_object_get(state, BATTERY_ID), cap_names[cap]);

		file->caps[cap] = value >= 0 ? value : NAN;
	}
	json_decref(state);
	file->saved = is_read ? state_json(file, packs, count) : NULL;
	if (is_newer) {
		error_set(error,
			  "%s is from a newer bmsd-bridge, so this one neither reads nor writes it, and "
			  "forgets caps "
			  "and a missing pack's stuck FET; check each pack, and upgrade again or move the "
			  "file away",
			  file->path);
		file->path = NULL;
		return false;
	}
	return is_read ||
	       error_set(error,
			 "cannot read %s, so a missing pack's stuck FET is forgotten; check each pack: %s",
			 file->path, problem.text);
}

bool state_file_save(struct state_file *file, const struct pack *packs, int count, struct error *error)
{
	json_t *state = file->path ? state_json(file, packs, count) : NULL;

	if (!state || json_equal(state, file->saved)) {
		json_decref(state);
		return true;
	}

	char *text = json_dumps(state, JSON_FLAGS);
	const int cause = text ? file_replace(file->path, text, 0600) : ENOMEM;

	free(text);
	json_decref(cause ? state : file->saved);
	if (cause)
		return error_set(error, "cannot write %s: %s; check site.state_file and the disk", file->path,
				 strerror(cause));
	file->saved = state;
	return true;
}
