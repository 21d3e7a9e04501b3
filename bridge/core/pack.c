/* Turns a daemon's status into a struct pack, and back into JSON for the outputs. */
#include "core/pack.h"

#include <math.h>
#include <string.h>

#include "units.h"

static void clear_reading(struct pack *pack)
{
	pack->available = pack->wants_full_charge = false;
	pack->conducting = pack->near_limits = 0;
	figures_clear(pack->figures);
	pack->figures[CCL_A] = pack->figures[DCL_A] = 0;
}

void pack_disconnect(struct pack *pack)
{
	clear_reading(pack);
	pack->connected = false;
	pack->faults = 0;
}

struct pack pack_new(const char *id)
{
	struct pack pack = { .id = id, .fallback_cvl_v = NAN, .fallback_dvl_v = NAN };

	pack_disconnect(&pack);
	return pack;
}

json_t *pack_field(const struct pack *pack, const char *key)
{
	return json_object_get(pack->status, key);
}

const char *pack_name(const struct pack *pack)
{
	const char *name = json_string_value(pack_field(pack, "name"));

	return name ? name : pack->id;
}

static fet_set read_fets(const json_t *pair)
{
	return (flag_of(pair, "charge") ? FET_CHARGE : 0) | (flag_of(pair, "discharge") ? FET_DISCHARGE : 0);
}

/* Takes a list of names, or of objects that have a "name". */
static fault_set read_faults(const json_t *list)
{
	fault_set faults = 0;

	for (size_t i = 0; i < json_array_size(list); i++) {
		const json_t *item = json_array_get(list, i);
		const char *name =
			json_string_value(json_is_object(item) ? json_object_get(item, "name") : item);
		enum fault fault = name ? fault_by_name(name) : FAULT_COUNT;

		if (fault < FAULT_COUNT)
			faults |= FAULT_BIT(fault);
	}
	return faults;
}

/*
 * Sets figures[] to the list's minimum, maximum and mean, and positions[] to where the first two are. It
 * relies on the order of enum figure and enum pack_extreme.
 */
static void summarize(const json_t *list, double figures[3], int positions[2])
{
	double sum = 0;
	int count = 0;

	for (size_t i = 0; i < json_array_size(list); i++) {
		double value = number_or_nan(json_array_get(list, i));

		if (isnan(value))
			continue;
		if (count == 0 || value < figures[0]) {
			figures[0] = value;
			positions[0] = (int)i + 1;
		}
		if (count == 0 || value > figures[1]) {
			figures[1] = value;
			positions[1] = (int)i + 1;
		}
		sum += value;
		figures[2] = sum / ++count;
	}
}

static void take_reading(struct pack *pack)
{
	double *figures = pack->figures;

	figures_read(figures, pack->status);
	summarize(pack_field(pack, "cells_v"), &figures[CELL_MIN_V], &pack->extremes[LOWEST_CELL]);
	summarize(pack_field(pack, "temps_c"), &figures[TEMP_MIN_C], &pack->extremes[COLDEST_SENSOR]);
	figures[POWER_W] = figures[PACK_V] * figures[CURRENT_A];
	if (!(figures[CVL_V] > 0))
		figures[CVL_V] = figures[PACK_V];

	pack->available = true;
	/*
	 * A FET that is on only to protect its body diode turns off as soon as the current reverses, so it
	 * does not count as conducting.
	 */
	pack->conducting = read_fets(pack_field(pack, "gates")) & ~read_fets(pack_field(pack, "body_diode"));
	pack->near_limits = read_faults(pack_field(pack, "near_limits"));
	pack->wants_full_charge = flag_of(pack->status, "wants_full_charge");
	pack->fallback_cvl_v = fmin(figures[CVL_V], figures[PACK_V]);
	pack->fallback_dvl_v = figures[DVL_V];
}

void pack_update(struct pack *pack, json_t *status)
{
	fault_set faults = read_faults(json_object_get(status, "faults"));

	/* Count only the trips that happen while connected. A fault in the first status may be an old one. */
	for (enum fault fault = 0; fault < FAULT_COUNT && pack->connected; fault++)
		pack->trips[fault] += (faults & ~pack->faults & FAULT_BIT(fault)) != 0;
	json_decref(pack->status);
	pack->status = status;
	pack->connected = true;
	pack->faults = faults;
	pack->simulated = flag_of(pack->status, "simulated");
	clear_reading(pack);
	if (flag_of(pack->status, "fresh") && number_of(status, "pack_v") > 0)
		take_reading(pack);
}

static bool is_among(const char *key, const char *const *keys, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (strcmp(key, keys[i]) == 0)
			return true;
	return false;
}

/*
 * Returns true if a field of the last status is still valid. The lists name what stays valid and not what
 * expires, so that a field which a later bmsd adds is never passed off as current.
 */
static bool is_still_valid(const struct pack *pack, const char *key)
{
	static const char *const always_valid[] = { "profile", "simulated", "chemistry", "time" };
	static const char *const valid_while_connected[] = {
		"gates",    "gates_known", "permitted", "held",	     "faults",
		"warnings", "fresh",	   "age_s",	"secondary", "counters",
	};

	return pack->available || is_among(key, always_valid, COUNT_OF(always_valid)) ||
	       (pack->connected && is_among(key, valid_while_connected, COUNT_OF(valid_while_connected)));
}

json_t *pack_to_json(const struct pack *pack)
{
	json_t *value, *object = json_pack("{ss sb sb}", "id", pack->id, "available", pack->available,
					   "connected", pack->connected);
	const char *key;

	json_object_foreach(pack->status, key, value)
		json_object_set(object, key, is_still_valid(pack, key) ? value : json_null());
	json_object_set_new(object, "name", json_string(pack_name(pack)));
	figures_write(pack->figures, object);
	return object;
}
