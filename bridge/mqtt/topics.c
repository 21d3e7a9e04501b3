/* Describes each pack, and the combined battery, to Home Assistant as a device with entities. */
#include "mqtt/topics_private.h"

#include <string.h>

/* Home Assistant marks an entity unavailable after this many intervals with no state, plus the slack. */
#define EXPIRY_INTERVALS 3
#define EXPIRY_SLACK_S 10

struct mqtt_topic topic_of(const struct bridge_config *config, const char *id, const char *leaf)
{
	struct mqtt_topic topic;

	snprintf(topic.text, sizeof topic.text, "%s/%s/%s%s%s", config->mqtt.prefix.text, config->site_id,
		 id ? id : "", id ? "/" : "", leaf);
	return topic;
}

struct device_info pack_device_info(const struct pack *pack)
{
	const char *profile = json_string_value(pack_field(pack, "profile"));
	struct device_info info = {
		.id = pack->id,
		.cells = (int)json_array_size(pack_field(pack, "cells_v")),
		.sensors = (int)json_array_size(pack_field(pack, "temps_c")),
		.has_board_sensor = json_is_string(pack_field(pack, "board_thermistor")),
		.is_pack = true,
	};

	snprintf(info.name, sizeof info.name, "%s", pack_name(pack));
	snprintf(info.model, sizeof info.model, "%s%s", profile ? profile : "Pack",
		 pack->simulated ? " (simulated)" : "");
	return info;
}

struct device_info battery_device_info(const struct battery *battery, const struct bridge_config *config)
{
	struct device_info info = { .id = BATTERY_ID };

	snprintf(info.name, sizeof info.name, "%s battery", config->site.name.text);
	snprintf(info.model, sizeof info.model, "%d packs in parallel%s", battery->pack_count,
		 battery->simulated ? " (simulated)" : "");
	return info;
}

bool device_infos_equal(const struct device_info *one, const struct device_info *other)
{
	return one->id == other->id && strcmp(one->name, other->name) == 0 &&
	       strcmp(one->model, other->model) == 0 && one->cells == other->cells &&
	       one->sensors == other->sensors && one->has_board_sensor == other->has_board_sensor;
}

struct discovery_builder {
	const struct bridge_config *config;
	const struct device_info *info;
	struct mqtt_topic node;
	json_t *shared, *entities;
};

/*
 * Adds an entity, and returns its config so that the caller can add to it. Home Assistant evaluates the
 * expression as a template, so it must never contain a user's text.
 */
static json_t *add_entity(struct discovery_builder *out, const char *component, const char *key,
			  const char *title, const char *device_class, const char *expression)
{
	json_t *entity = json_pack("{ss so so ss*}", "name", title, "unique_id",
				   json_sprintf("%s_%s", out->node.text, key), "value_template",
				   json_sprintf("{{ %s }}", expression), "device_class", device_class);
	struct mqtt_topic topic;

	json_object_update(entity, out->shared);
	snprintf(topic.text, sizeof topic.text, "%s/%s/%s/%s/config", out->config->mqtt.discovery_prefix.text,
		 component, out->node.text, key);
	return json_object_set_new(out->entities, topic.text, entity) == 0 ? entity : NULL;
}

static void set_measurement(json_t *entity, const char *unit, int places, bool is_total)
{
	json_object_update_new(entity, json_pack("{ss* si ss}", "unit_of_measurement", unit,
						 "suggested_display_precision", places, "state_class",
						 is_total ? "total_increasing" : "measurement"));
}

static void add_figures(struct discovery_builder *out)
{
	for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
		const struct figure_kind *kind = &figure_kinds[figure];
		char expression[64];

		if (!kind->entity.title)
			continue;
		snprintf(expression, sizeof expression, "value_json.%s%s", figure < CVL_V ? "" : "limits.",
			 kind->key);
		set_measurement(add_entity(out, "sensor", kind->key, kind->entity.title,
					   kind->entity.device_class, expression),
				kind->entity.unit, kind->entity.places, kind->combination == BY_FULL_SUM);
	}
}

static void add_list(struct discovery_builder *out, int count, bool of_cells)
{
	const struct figure_kind *like = &figure_kinds[of_cells ? CELL_MIN_V : TEMP_MIN_C];
	const char *list = of_cells ? "cells_v" : "temps_c";

	for (int i = 0; i < count; i++) {
		char key[32], title[32], expression[96];

		snprintf(key, sizeof key, of_cells ? "cell%d_v" : "temp%d_c", i + 1);
		snprintf(title, sizeof title, of_cells ? "Cell %d" : "Temperature %d", i + 1);
		snprintf(expression, sizeof expression, "value_json.%s[%d] if value_json.%s else None", list,
			 i, list);
		set_measurement(add_entity(out, "sensor", key, title, like->entity.device_class, expression),
				like->entity.unit, like->entity.places, false);
	}
}

static void add_pack_entities(struct discovery_builder *out)
{
	add_list(out, out->info->cells, true);
	add_list(out, out->info->sensors, false);
	if (out->info->has_board_sensor)
		set_measurement(add_entity(out, "sensor", "board_temp_c", "Board temperature", "temperature",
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

static json_t *shared_fields(const struct discovery_builder *out)
{
	const struct bridge_config *config = out->config;
	const char *id = out->info->id;
	json_t *device =
		json_pack("{s[s] ss ss ss ss}", "identifiers", out->node.text, "name", out->info->name,
			  "manufacturer", "bmsd", "model", out->info->model, "sw_version", BMSD_VERSION);
	/* The first topic is the MQTT will, which covers a dead bridge. The second covers a dead pack. */
	json_t *availability = json_pack("[{ss} {ss}]", "topic", topic_of(config, NULL, "availability").text,
					 "topic", topic_of(config, id, "availability").text);

	return json_pack("{ss so ss sI so s{ss}}", "state_topic", topic_of(config, id, "state").text,
			 "availability", availability, "availability_mode", "all", "expire_after",
			 (json_int_t)(EXPIRY_INTERVALS * config->mqtt.interval_s.number + EXPIRY_SLACK_S),
			 "device", device, "origin", "name", "bmsd-bridge");
}

json_t *discovery_configs(const struct bridge_config *config, const struct device_info *info)
{
	struct discovery_builder out = { config, info, .entities = json_object() };

	snprintf(out.node.text, sizeof out.node.text, "bmsd_%s_%s", config->site_id, info->id);
	out.shared = shared_fields(&out);
	add_figures(&out);
	if (info->is_pack) {
		add_pack_entities(&out);
	} else {
		add_entity(&out, "binary_sensor", "problem", "Alarm", "problem",
			   "'ON' if value_json.alarms else 'OFF'");
		set_measurement(add_entity(&out, "sensor", "available_packs", "Available packs", NULL,
					   "value_json.available_packs"),
				NULL, 0, false);
	}
	json_decref(out.shared);
	return out.entities;
}
