/* The bridge's config. */
#pragma once

#include <limits.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "options.h"

#define PACKS_MAX 64
#define ID_SIZE 64
#define BATTERY_ID "battery" /* no pack gets this one */

enum can_protocol { CAN_PYLONTECH, CAN_SMA, CAN_VICTRON, CAN_PYLON /* a second name for the first */ };
enum can_layout { LAYOUT_CLASSIC, LAYOUT_SMA_STYLE, LAYOUT_LUXPOWER };
enum voltage_step { STEP_10_MV, STEP_100_MV };

struct can_setup {
	struct option_value interface, protocol, maker, layout, voltage_step_v, min_current_a, pad_frames,
		cell_frames;
};

struct mqtt_setup {
	struct option_value host, port, username, password_file, tls, ca_file, cert_file, key_file, prefix,
		interval_s, discovery, discovery_prefix;
	char password[1024];
};

struct server_setup {
	struct option_value listen;
	struct sockaddr_storage address;
};

struct pack_setup {
	char path[sizeof((struct sockaddr_un *)0)->sun_path];
	char id[ID_SIZE]; /* from the socket's name, so it is known while the daemon is down */
};

struct setup {
	struct options options;
	struct {
		struct option_value name, packs, imbalance_ratio;
	} site;
	struct can_setup can;
	struct mqtt_setup mqtt;
	struct server_setup http, modbus;

	char site_id[ID_SIZE];
	int pack_count;
	struct pack_setup packs[PACKS_MAX];
};

extern const struct option_table setup_table;

/* Adds a pack by its socket. Without any, setup_finish() takes those of the config. */
bool setup_add_pack(struct setup *setup, const char *path, struct error *error);

/* Once the options are read: checks them against each other, and reads the password. */
bool setup_finish(struct setup *setup, struct error *error);
