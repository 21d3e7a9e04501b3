/* Lists the CAN interfaces or the serial adapters, and asks which one leads to the inverter. */
#include "setup/port_private.h"

#include <glob.h>
#include <limits.h>
#include <net/if_arp.h>
#include <stdlib.h>
#include <string.h>

#include "prompt.h"
#include "setup/udev_rule_private.h"

#define PORTS_MAX 32

static const struct port_kind {
	const char *key, *flag, *pattern, *suggestion;
	const char *if_several, *if_none;
} kinds[] = {
	[BUS_CAN] = { "can.interface", "--set can.interface=NAME", "/sys/class/net/*", "can0",
		      "Which CAN interface leads to the inverter?",
		      "There is no CAN interface. A USB adapter only needs plugging in. A HAT needs its "
		      "maker's line in /boot/firmware/config.txt and a reboot; for an MCP2515 with a 12 MHz "
		      "crystal, that is like dtoverlay=mcp2515-can0,oscillator=12000000,interrupt=25. You "
		      "can "
		      "do that afterwards. What will the interface be called?" },
	[BUS_RS485] = { "rs485.device", "--set rs485.device=PATH", "/dev/serial/by-id/*", NULL,
			"Which serial port leads to the inverter?",
			"There is no USB serial adapter. It is best to plug one in and start again, so that "
			"it "
			"gets a name that never changes. Or name a port that will come later, such as "
			"/dev/ttyUSB0, or one on the board that has no login console, such as /dev/ttyAMA0. "
			"What is the port's path?" },
};

static bool is_can_interface(const char *directory)
{
	char path[PATH_MAX], type[16];

	snprintf(path, sizeof path, "%s/type", directory);

	FILE *file = fopen(path, "re");
	const bool is_can = file && fgets(type, sizeof type, file) && strtol(type, NULL, 10) == ARPHRD_CAN;

	if (file)
		fclose(file);
	return is_can;
}

struct port_answer {
	enum inverter_bus bus;
	struct options *options;
};

static bool take_port(char *name, void *context, struct error *error)
{
	static char argument[PATH_MAX]; /* The options keep a pointer to it. */
	const struct port_answer *answer = context;

	snprintf(argument, sizeof argument, "%s=%s", kinds[answer->bus].key, name);
	return udev_rule_accepts(answer->bus, name, error) &&
	       options_override(answer->options, argument, error);
}

bool port_choose(enum inverter_bus bus, const char *root, struct options *options, struct error *error)
{
	const struct port_kind *kind = &kinds[bus];
	struct prompt_choice ports[PORTS_MAX];
	struct port_answer context = { bus, options };
	struct question question = {
		.flag = kind->flag, .choices = ports, .accepts = take_port, .context = &context
	};
	char pattern[PATH_MAX], name[PATH_MAX];
	glob_t found = { 0 };
	bool is_chosen;

	if (bus == BUS_NONE || options_find(options, kind->key)->given)
		return true;
	snprintf(pattern, sizeof pattern, "%s%s", root, kind->pattern);
	glob(pattern, 0, NULL, &found); /* If it fails, the list is empty, and the user names the port. */
	for (size_t i = 0; i < found.gl_pathc && question.choice_count < PORTS_MAX; i++) {
		const char *path = found.gl_pathv[i];

		if (bus == BUS_RS485 || is_can_interface(path))
			ports[question.choice_count++] =
				(struct prompt_choice){ bus == BUS_CAN ? basename(path)
								       : path + strlen(root) };
	}
	if (question.choice_count == 1) {
		snprintf(name, sizeof name, "%s", ports[0].word);
		is_chosen = take_port(name, &context, error);
		if (is_chosen)
			printf("The inverter's port is %s, the only one found.\n", name);
	} else {
		question.text = question.choice_count ? kind->if_several : kind->if_none;
		question.suggestion = question.choice_count ? NULL : kind->suggestion;
		is_chosen = prompt_ask(&question, name, error);
	}
	globfree(&found);
	return is_chosen;
}
