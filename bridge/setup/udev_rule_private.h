/* The udev rule that makes the inverter's port ready for the bridge whenever that port appears. */
#pragma once

#include "core/bridge_config.h"
#include "setup/makes_private.h"

/* The name sorts after Raspberry Pi OS's 99-com.rules, which makes the link /dev/serial0. */
#define UDEV_RULE_PATH "/etc/udev/rules.d/99-inverter-bmsd.rules"

struct udev_rule {
	char text[2048]; /* empty if the config has no port */
};

/* Returns true if a rule can name this port, and udev would take the name as plain text. */
bool udev_rule_accepts(enum inverter_bus bus, const char *port, struct error *error);

bool udev_rule_make(const struct bridge_config *config, struct udev_rule *rule, struct error *error);

/* Writes the file, or removes it if the rule is empty. Applies it to the ports that are there, and checks
 * them. */
bool udev_rule_install(const struct bridge_config *config, const struct udev_rule *rule, struct error *error);
