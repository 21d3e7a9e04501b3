/* MQTT's topics, and Home Assistant's discovery. Pure. */
#pragma once

#include "core/battery.h"
#include "core/bridge_config.h"

struct topic {
	char text[320];
};

/* PREFIX/SITE/ID/LEAF, or with no id PREFIX/SITE/LEAF. */
struct topic topic_of(const struct setup *setup, const char *id, const char *leaf);

/* What a device's entities depend on. Equal shapes need no new discovery. */
struct shape {
	const char *id;
	char name[96], model[64];
	int cells, sensors;
	bool has_board_sensor, is_pack;
};

struct shape pack_shape(const struct pack *pack);
struct shape battery_shape(const struct battery *battery, const struct setup *setup);
bool shapes_equal(const struct shape *one, const struct shape *other);

/* An object that has each entity's config under its topic. A new reference. */
json_t *discovery_configs(const struct setup *setup, const struct shape *shape);
