#include "mqtt/topics_private.h"

#include <string.h>

#define EXPIRY_INTERVALS 3
#define EXPIRY_SLACK_S 10

struct topic topic_of(const struct setup *setup, const char *id, const char *leaf)
{
	struct topic topic;

	snprintf(topic.text, sizeof topic.text, "%s/%s/%s%s%s", setup->mqtt.prefix.text, setup->site_id,
		 id ? id : "", id ? "/" : "", leaf);
	return topic;
}

struct shape pack_shape(const struct pack *pack)
{
	const char *profile = json_string_value(pack_field(pack, "profile"));
	struct shape shape = {
		.id = pack->id,
		.cells = (int)json_array_size(pack_field(pack, "cells_v")),
		.sensors = (int)json_array_size(pack_field(pack, "temps_c")),
		.has_board_sensor = json_is_string(pack_field(pack, "board_thermistor")),
		.is_pack = true,
	};

	snprintf(shape.name, sizeof shape.name, "%s", pack_name(pack));
	snprintf(shape.model, sizeof shape.model, "%s%s", profile ? profile : "Pack",
		 pack->simulated ? " (simulated)" : "");
	return shape;
}

struct shape battery_shape(const struct battery *battery, const struct setup *setup)
{
	struct shape shape = { .id = BATTERY_ID };

	snprintf(shape.name, sizeof shape.name, "%s battery", setup->site.name.text);
	snprintf(shape.model, sizeof shape.model, "%d packs in parallel%s", battery->pack_count,
		 battery->simulated ? " (simulated)" : "");
	return shape;
}

bool shapes_equal(const struct shape *one, const struct shape *other)
{
	return one->id == other->id && strcmp(one->name, other->name) == 0 &&
	       strcmp(one->model, other->model) == 0 && one->cells == other->cells &&
	       one->sensors == other->sensors && one->has_board_sensor == other->has_board_sensor;
}

struct announcer {
	const struct setup *setup;
	const struct shape *shape;
	struct topic node;
	json_t *shared, *configs;
};

/* Returns the config, for more to be added. The expression never holds users' text. */
static json_t *add_entity(struct announcer *out, const char *component, const char *key, const char *title,
			  const char *device_class, const char *expression)
{
	json_t *config = json_pack("{ss so so ss*}", "name", title, "unique_id",
				   json_sprintf("%s_%s", out->node.text, key), "value_template",
				   json_sprintf("{{ %s }}", expression), "device_class", device_class);
	struct topic topic;

	json_object_update(config, out->shared);
	snprintf(topic.text, sizeof topic.text, "%s/%s/%s/%s/config", out->setup->mqtt.discovery_prefix.text,
		 component, out->node.text, key);
	return json_object_set_new(out->configs, topic.text, config) == 0 ? config : NULL;
}

static void measure(json_t *config, const char *unit, int places, bool is_total)
{
	json_object_update_new(config, json_pack("{ss* si ss}", "unit_of_measurement", unit,
						 "suggested_display_precision", places, "state_class",
						 is_total ? "total_increasing" : "measurement"));
}

static void add_figures(struct announcer *out)
{
	for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
		const struct figure_kind *kind = &figure_kinds[figure];
		char expression[64];

		if (!kind->entity.title)
			continue;
		snprintf(expression, sizeof expression, "value_json.%s%s", figure < CHARGE_V ? "" : "limits.",
			 kind->key);
		measure(add_entity(out, "sensor", kind->key, kind->entity.title, kind->entity.device_class,
				   expression),
			kind->entity.unit, kind->entity.places, kind->combination == BY_FULL_SUM);
	}
}

static void add_list(struct announcer *out, int count, bool of_cells)
{
	const struct figure_kind *like = &figure_kinds[of_cells ? CELL_MIN_V : TEMP_MIN_C];
	const char *list = of_cells ? "cells_v" : "temps_c";

	for (int i = 0; i < count; i++) {
		char key[32], title[32], expression[96];

		snprintf(key, sizeof key, of_cells ? "cell%d_v" : "temp%d_c", i + 1);
		snprintf(title, sizeof title, of_cells ? "Cell %d" : "Temperature %d", i + 1);
		snprintf(expression, sizeof expression, "value_json.%s[%d] if value_json.%s else None", list,
			 i, list);
		measure(add_entity(out, "sensor", key, title, like->entity.device_class, expression),
			like->entity.unit, like->entity.places, false);
	}
}

static void add_pack_entities(struct announcer *out)
{
	add_list(out, out->shape->cells, true);
	add_list(out, out->shape->sensors, false);
	if (out->shape->has_board_sensor)
		measure(add_entity(out, "sensor", "board_temp_c", "Board temperature", "temperature",
				   "value_json.board_temp_c"),
			"°C", 1, false);
	add_entity(out, "binary_sensor", "charge_gate", "Charge gate", NULL,
		   "'ON' if value_json.gates and value_json.gates.charge else 'OFF'");
	add_entity(out, "binary_sensor", "discharge_gate", "Discharge gate", NULL,
		   "'ON' if value_json.gates and value_json.gates.discharge else 'OFF'");
	add_entity(out, "binary_sensor", "problem", "Fault", "problem",
		   "'ON' if value_json.faults else 'OFF'");
	add_entity(out, "sensor", "faults", "Faults", NULL,
		   "(value_json.faults or []) | map(attribute='name') | join(', ') or 'none'");
}

static json_t *shared_config(const struct announcer *out)
{
	const struct setup *setup = out->setup;
	const char *id = out->shape->id;
	json_t *device =
		json_pack("{s[s] ss ss ss ss}", "identifiers", out->node.text, "name", out->shape->name,
			  "manufacturer", "bmsd", "model", out->shape->model, "sw_version", BMSD_VERSION);
	/* The first is the will, for a bridge that dies; the second is for a pack that does. */
	json_t *availability = json_pack("[{ss} {ss}]", "topic", topic_of(setup, NULL, "availability").text,
					 "topic", topic_of(setup, id, "availability").text);

	return json_pack("{ss so ss sI so s{ss}}", "state_topic", topic_of(setup, id, "state").text,
			 "availability", availability, "availability_mode", "all", "expire_after",
			 (json_int_t)(EXPIRY_INTERVALS * setup->mqtt.interval_s.number + EXPIRY_SLACK_S),
			 "device", device, "origin", "name", "bmsd-bridge");
}

json_t *discovery_configs(const struct setup *setup, const struct shape *shape)
{
	struct announcer out = { setup, shape, .configs = json_object() };

	snprintf(out.node.text, sizeof out.node.text, "bmsd_%s_%s", setup->site_id, shape->id);
	out.shared = shared_config(&out);
	add_figures(&out);
	if (shape->is_pack) {
		add_pack_entities(&out);
	} else {
		add_entity(&out, "binary_sensor", "problem", "Alarm", "problem",
			   "'ON' if value_json.alarms else 'OFF'");
		measure(add_entity(&out, "sensor", "available_packs", "Available packs", NULL,
				   "value_json.available_packs"),
			NULL, 0, false);
	}
	json_decref(out.shared);
	return out.configs;
}
