/* Turns a daemon's status into a struct pack, and back into JSON for the outputs. */
#include "core/pack.h"

#include <math.h>
#include <string.h>

#include "units.h"

const char *const stage_names[STAGE_COUNT] = { NULL, "bulk", "absorption", "float" };

/* A total that rises by more than `step_max` between two statuses was not counted, but loaded from the store.
 */
static const struct {
	enum figure figure;
	double step_max;
} total_kinds[TOTAL_COUNT] = { { ENERGY_IN_WH, 1000 }, { ENERGY_OUT_WH, 1000 }, { CYCLES, 0.1 } };

struct rating rating_unknown(void)
{
	return (struct rating){ 0, NAN, NAN, NAN, NAN, NAN };
}

static void clear_reading(struct pack *pack)
{
	pack->revision++;
	pack->available = pack->wants_full_charge = pack->stopping = false;
	pack->conducting = pack->near_limits = pack->stopped_by_soc = 0;
	pack->stage = STAGE_NONE;
	figures_clear(pack->figures);
	pack->figures[CCL_A] = pack->figures[DCL_A] = 0;
}

void pack_disconnect(struct pack *pack)
{
	clear_reading(pack);
	pack->connected = false;
	pack->awaits_faults = true;
}

struct pack pack_new(const char *id)
{
	struct pack pack = { .id = id,
			     .rated = rating_unknown(),
			     .last_soc_pct = NAN,
			     .fallback_cvl_v = NAN,
			     .fallback_dvl_v = NAN,
			     .last_allowed = { NAN, NAN, NAN, NAN } };

	for (enum total total = 0; total < TOTAL_COUNT; total++)
		pack.totals[total].published = NAN;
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

bool pack_knows_fets(const struct pack *pack)
{
	return pack->connected && !json_is_false(pack_field(pack, "gates_known"));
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

/*
 * A daemon that crashes goes back to the totals that it last stored, and Prometheus would take that for a
 * reset to zero. So the published totals count on from where they were.
 */
static void keep_totals_rising(struct pack *pack)
{
	for (enum total total = 0; total < TOTAL_COUNT; total++) {
		struct total_state *state = &pack->totals[total];
		double *figure = &pack->figures[total_kinds[total].figure];
		const double step = *figure + state->lead - state->published;

		if (isnan(*figure))
			continue;
		if (step < -1e-6 || step > total_kinds[total].step_max)
			state->lead = fmax(state->published - *figure, 0);
		*figure = state->published = fmax(*figure + state->lead, state->published);
	}
}

static void take_rating(struct pack *pack)
{
	const json_t *limits = pack_field(pack, "rated_limits");
	const int cell_count = (int)json_array_size(pack_field(pack, "cells_v"));

	pack->rated = (struct rating){ cell_count,
				       pack->figures[CAPACITY_AH],
				       number_of(limits, "charge_v"),
				       number_of(limits, "charge_a"),
				       number_of(limits, "discharge_v"),
				       number_of(limits, "discharge_a") };
	pack->middle_v =
		cell_count *
		(number_of(pack->status, "overvoltage_v") + number_of(pack->status, "undervoltage_v")) / 2;
	snprintf(pack->chemistry, sizeof pack->chemistry, "%s", string_of(pack->status, "chemistry"));
}

static void take_charging(struct pack *pack)
{
	for (enum stage stage = STAGE_BULK; stage < STAGE_COUNT; stage++)
		if (strcmp(string_of(pack->status, "stage"), stage_names[stage]) == 0)
			pack->stage = stage;
	for (int i = 0; i < LIMIT_COUNT; i++)
		snprintf(pack->set_by[i].word, sizeof pack->set_by[i].word, "%s",
			 string_of(pack_field(pack, "limits_set_by"), figure_kinds[CVL_V + i].key));
	pack->wants_full_charge = flag_of(pack->status, "wants_full_charge");
	pack->stopped_by_soc = read_fets(pack_field(pack, "stopped_by_soc"));
	pack->full_charge_cvl_v = number_of(pack_field(pack, "full_charge_limits"), "charge_v");
	pack->full_charge_ccl_a = number_of(pack_field(pack, "full_charge_limits"), "charge_a");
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
	pack->stopping = flag_of(pack->status, "stopping");
	if (pack->stopping)
		pack->conducting = 0;
	keep_totals_rising(pack);
	take_rating(pack);
	take_charging(pack);
	if (!isnan(figures[SOC_PCT]))
		pack->last_soc_pct = figures[SOC_PCT];
	pack->fallback_cvl_v = fmin(figures[CVL_V], figures[PACK_V]);
	pack->fallback_dvl_v = figures[DVL_V];
}

static void take_faults(struct pack *pack)
{
	const fault_set faults = read_faults(pack_field(pack, "faults"));
	const fault_set restorable = ~(fault_set)FAULTS_WITH(NOT_RESTORED);

	/* Count only the trips that happen while connected. A fault in the first status may be an old one. */
	for (enum fault fault = 0; fault < FAULT_COUNT && pack->connected; fault++)
		pack->trips[fault] += (faults & ~pack->faults & FAULT_BIT(fault)) != 0;
	/* A daemon restores its faults before it turns a FET on. */
	if (pack->conducting || faults & restorable)
		pack->awaits_faults = false;
	pack->faults = faults | (pack->awaits_faults ? pack->faults & restorable : 0);
	pack->blocked = read_fets(pack_field(pack, "held"));
	for_each_fault(fault, pack->faults & ~FAULTS_WITH(INVALIDATES_READINGS))
		pack->blocked |= fault_kinds[fault].blocks;
}

void pack_update(struct pack *pack, json_t *status)
{
	json_decref(pack->status);
	pack->status = status;
	pack->simulated = flag_of(status, "simulated");
	pack->reported_off = flag_of(status, "stopping") ||
			     (flag_of(status, "gates_known") && !read_fets(pack_field(pack, "gates")));
	clear_reading(pack);
	if (flag_of(status, "fresh") && number_of(status, "pack_v") > 0)
		take_reading(pack);
	take_faults(pack);
	pack->connected = true;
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
		"gates", "gates_known", "permitted", "held",	 "faults",  "warnings",
		"fresh", "age_s",	"secondary", "counters", "outputs", "standing_warning_count",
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
	json_object_set_new(object, "last_faults", json_fault_names(pack->faults));
	figures_write(pack->figures, object);
	return object;
}

json_t *pack_to_saved(const struct pack *pack)
{
	json_t *saved =
		json_pack("{so}", "faults", json_fault_names(pack->faults & FAULTS_WITH(NEEDS_CLEAR)));

	for (enum total total = 0; total < TOTAL_COUNT; total++)
		json_put(&saved, figure_kinds[total_kinds[total].figure].key,
			 json_real(pack->totals[total].lead));
	return saved;
}

void pack_restore(struct pack *pack, const json_t *saved)
{
	pack->faults = read_faults(json_object_get(saved, "faults"));
	for (enum total total = 0; total < TOTAL_COUNT; total++)
		pack->totals[total].lead =
			fmax(number_of(saved, figure_kinds[total_kinds[total].figure].key), 0);
}
