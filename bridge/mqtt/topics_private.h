/* MQTT's topics, and Home Assistant's discovery. Pure. */
#pragma once

#include "core/battery.h"
#include "core/bridge_config.h"

struct mqtt_topic {
	char text[320];
};

/* PREFIX/SITE/ID/LEAF, or with no id PREFIX/SITE/LEAF. */
struct mqtt_topic topic_of(const struct bridge_config *config, const char *id, const char *leaf);

/* What a device's entities depend on. Equal shapes need no new discovery. */
struct device_info {
	const char *id;
	char name[96], model[64];
	int cells, sensors;
	bool has_board_sensor, is_pack;
};

struct device_info pack_device_info(const struct pack *pack);
struct device_info battery_device_info(const struct battery *battery, const struct bridge_config *config);
bool device_infos_equal(const struct device_info *one, const struct device_info *other);

/* An object that has each entity's config under its topic. A new reference. */
json_t *discovery_configs(const struct bridge_config *config, const struct device_info *info);
