/* The bridge's config: the options as they were read, and what is derived from them. */
#pragma once

#include <limits.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "options.h"

#define PACKS_MAX 64
#define ID_SIZE 64
#define BATTERY_ID "battery" /* the id of the combined battery, which no pack may have */

enum can_protocol { CAN_PYLONTECH, CAN_SMA, CAN_VICTRON, CAN_PYLON /* an alias of the first */ };
enum can_layout { LAYOUT_CLASSIC, LAYOUT_SMA_STYLE, LAYOUT_LUXPOWER };
enum positive_flow { POSITIVE_CHARGE, POSITIVE_DISCHARGE };
enum voltage_step { STEP_10_MV, STEP_100_MV };

struct can_config {
	struct option_value interface, protocol, maker, layout, voltage_step_v, min_current_a, pad_frames,
		cell_frames;
};

enum rs485_protocol { RS485_PYLONTECH, RS485_GROWATT };

struct rs485_config {
	struct option_value device, protocol, echo_address;
};

struct mqtt_config {
	struct option_value host, port, username, password_file, tls, ca_file, cert_file, key_file, prefix,
		interval_s, discovery, discovery_prefix, control;
	char password[1024];
};

struct server_config {
	struct option_value listen, positive; /* only Modbus has the second */
	struct sockaddr_storage address;
};

struct pack_config {
	char path[sizeof((struct sockaddr_un *)0)->sun_path];
	char id[ID_SIZE]; /* derived from the socket's name, so it is known while the daemon is down */
};

struct bridge_config {
	struct options options;
	struct {
		struct option_value name, id, packs, imbalance_ratio, state_file;
	} site;
	struct can_config can;
	struct rs485_config rs485;
	struct mqtt_config mqtt;
	struct server_config http, modbus;
	struct {
		struct option_value socket, low_soc_pct, low_runtime_s;
	} nut;

	char site_id[ID_SIZE];
	char state_path[PATH_MAX]; /* empty if nothing is kept */
	int pack_count;
	struct pack_config packs[PACKS_MAX];
};

extern const struct option_table bridge_option_table;

/* Adds a pack by its socket's path. If none is added, config_finish() takes the packs from site.packs. */
bool config_add_pack(struct bridge_config *config, const char *path, struct error *error);

/* Call it once the options are read. It checks them against each other, and reads the MQTT password. */
bool config_finish(struct bridge_config *config, struct error *error);
