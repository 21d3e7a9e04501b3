/* Writes and applies the udev rule for the inverter's port. */
#include "setup/udev_rule_private.h"

#include <ctype.h>
#include <errno.h>
#include <grp.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <spawn.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "file_write.h"
#include "text.h"
#include "units.h"

#define DEV "/dev/"
#define IP_PROGRAM "/sbin/ip"
#define SERVICE_GROUP "bmsd-bridge"

bool udev_rule_accepts(enum inverter_bus bus, const char *port, struct error *error)
{
	/* The names that udev makes for serial ports have only these marks, letters, digits and UTF-8. */
	const char *marks = bus == BUS_CAN ? "-._" : "#+-.:=@_/";

	if (bus == BUS_RS485 && (strncmp(port, DEV, strlen(DEV)) != 0 || !port[strlen(DEV)]))
		return error_set(error, "give the port's full path, as in /dev/ttyUSB0");
	for (const unsigned char *byte = (const unsigned char *)port; *byte; byte++)
		if (!isalnum(*byte) && !strchr(marks, *byte) && (bus == BUS_CAN || isascii(*byte)))
			return error_set(
				error,
				"a udev rule cannot name %s; use a name with only letters, digits and %s",
				port, marks);
	return true;
}

/*
 * The bit rate can be set only while the link is down. Each step is a command of its own, since some adapters
 * refuse a bit rate or a restart time, and udev then goes on with the next. "move" is a change of name.
 */
static void add_can_rule(struct udev_rule *rule, const char *interface)
{
	static const char *const steps[] = { "down", "type can bitrate 500000", "type can restart-ms 1000",
					     "up" };

	text_append(rule->text, sizeof rule->text, "",
		    "ACTION==\"add|move\", SUBSYSTEM==\"net\", KERNEL==\"%s\"", interface);
	for (size_t i = 0; i < COUNT_OF(steps); i++)
		text_append(rule->text, sizeof rule->text, ", \\\n",
			    "  RUN+=\"" IP_PROGRAM " link set dev %s %s\"%s", interface, steps[i],
			    i + 1 == COUNT_OF(steps) ? "\n" : "");
}

static void add_serial_rule(struct udev_rule *rule, const char *path)
{
	const char *name = path + strlen(DEV);
	struct stat status;
	const bool is_link =
		lstat(path, &status) == 0 ? S_ISLNK(status.st_mode) : strncmp(name, "tty", 3) != 0;

	text_append(rule->text, sizeof rule->text, "",
		    "SUBSYSTEM==\"tty\", %s==\"%s\", GROUP=\"" SERVICE_GROUP "\"\n",
		    is_link ? "SYMLINK" : "KERNEL", name);
}

bool udev_rule_make(const struct bridge_config *config, struct udev_rule *rule, struct error *error)
{
	const struct option_value *interface = &config->can.interface, *device = &config->rs485.device;

	if (interface->given && !udev_rule_accepts(BUS_CAN, interface->text, error))
		return option_error(error, interface, "%s", error->text);
	if (device->given && !udev_rule_accepts(BUS_RS485, device->text, error))
		return option_error(error, device, "%s", error->text);
	snprintf(rule->text, sizeof rule->text, "%s",
		 interface->given || device->given
			 ? "# `bmsd-bridge --setup` writes this file anew each time.\n"
			 : "");
	if (interface->given)
		add_can_rule(rule, interface->text);
	if (device->given)
		add_serial_rule(rule, device->text);
	return true;
}

/* udevadm prints its own reason if it fails. */
static bool run_udevadm(const char *const arguments[], struct error *error)
{
	pid_t pid;
	int status;

	fflush(stdout);

	const int cause = posix_spawnp(&pid, arguments[0], NULL, NULL, (char *const *)arguments, environ);

	if (cause)
		return error_set(error, "cannot run udevadm: %s; install the package udev", strerror(cause));
	return (waitpid(pid, &status, 0) == pid && status == 0) ||
	       error_set(error, "`udevadm %s` failed, so the rule is not in force yet; reboot to apply it",
			 arguments[1]);
}

static bool trigger(const char *path, struct error *error)
{
	return run_udevadm((const char *[]){ "udevadm", "trigger", "--action=add", "--settle", path, NULL },
			   error);
}

static bool is_absent(const char *path, const char *name)
{
	if (access(path, F_OK) == 0)
		return false;
	printf("%s is not there yet. The rule will apply when it appears.\n", name);
	return true;
}

static bool is_up(const char *interface)
{
	struct ifaddrs *list = NULL;
	bool found = false;

	if (getifaddrs(&list) < 0)
		return false;
	for (const struct ifaddrs *entry = list; entry; entry = entry->ifa_next)
		found |= strcmp(entry->ifa_name, interface) == 0 && entry->ifa_flags & IFF_UP;
	freeifaddrs(list);
	return found;
}

/* udevadm succeeds even if the rule's commands fail, so this and the next function look at the result. */
static bool apply_to_can(const char *interface, struct error *error)
{
	char path[PATH_MAX];

	snprintf(path, sizeof path, "/sys/class/net/%s", interface);
	if (access(IP_PROGRAM, X_OK) < 0)
		return error_set(error,
				 "the rule needs " IP_PROGRAM "; install the package iproute2, and reboot");
	if (is_absent(path, interface))
		return true;
	return trigger(path, error) &&
	       (is_up(interface) || error_set(error,
					      "the rule did not bring %s up; `sudo ip link set %s up type "
					      "can bitrate 500000` says why",
					      interface, interface));
}

static bool apply_to_serial(const char *path, struct error *error)
{
	const struct group *group = getgrnam(SERVICE_GROUP);
	struct stat status;

	if (!group)
		return error_set(error, "there is no group " SERVICE_GROUP
					"; run `sudo systemd-sysusers`, and reboot");
	if (is_absent(path, path))
		return true;
	return trigger(path, error) &&
	       ((stat(path, &status) == 0 && status.st_gid == group->gr_gid) ||
		error_set(error,
			  "the rule did not give %s to the group " SERVICE_GROUP
			  "; check that it is a serial port, and that no other rule sets its group",
			  path));
}

bool udev_rule_install(const struct bridge_config *config, const struct udev_rule *rule, struct error *error)
{
	/* udev notices a removed file by itself, and there is then nothing to apply. */
	if (!*rule->text)
		return unlink(UDEV_RULE_PATH) == 0 || errno == ENOENT ||
		       error_set(error, "cannot remove " UDEV_RULE_PATH ": %s", strerror(errno));

	const int cause = file_replace(UDEV_RULE_PATH, rule->text, 0644);

	if (cause)
		return error_set(error,
				 "cannot write " UDEV_RULE_PATH ": %s; this needs sudo and the package udev",
				 strerror(cause));
	puts("Wrote " UDEV_RULE_PATH ",\nwhich readies the port at each boot.");
	return run_udevadm((const char *[]){ "udevadm", "control", "--reload", NULL }, error) &&
	       (!config->can.interface.given || apply_to_can(config->can.interface.text, error)) &&
	       (!config->rs485.device.given || apply_to_serial(config->rs485.device.text, error));
}
