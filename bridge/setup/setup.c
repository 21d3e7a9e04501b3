/* The steps of --setup. Nothing is written until every answer is in and the new config has been checked. */
#include "setup/setup.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "file_write.h"
#include "setup/draft_private.h"
#include "setup/port_private.h"
#include "setup/udev_rule_private.h"
#include "text.h"

#define COLUMNS 79
/* systemd keeps this directory for as long as the service runs. */
#define SERVICE_RUNTIME_DIRECTORY "/run/bmsd-bridge"

static struct bridge_config config;

static bool load(const struct config_source *source, struct error *error)
{
	memset(&config, 0, sizeof config);
	return options_load(&config.options, &bridge_option_table, &config, source, error);
}

/* Adds a KEY=VALUE, unless --set has given that key. */
static bool suggest(const char *setting, struct error *error)
{
	char key[KEY_SIZE];

	snprintf(key, sizeof key, "%.*s", (int)strcspn(setting, "="), setting);
	return options_find(&config.options, key)->given || options_override(&config.options, setting, error);
}

static bool apply_make(const struct inverter_make *make, struct error *error)
{
	const struct option_value *protocol =
		make->bus == BUS_CAN ? &config.can.protocol : &config.rs485.protocol;
	const bool is_generic = strncmp(make->name, "other-", strlen("other-")) == 0;

	/* The menu setting that is shown at the end holds only for the make's own protocol. */
	if (make->bus != BUS_NONE && !is_generic && protocol->given)
		return option_error(error, protocol,
				    "--inverter %s has its own protocol; leave this out, or choose other-can "
				    "or other-rs485",
				    make->name);
	for (int i = 0; i < MAKE_SETTINGS_MAX && make->settings[i]; i++)
		if (!suggest(make->settings[i], error))
			return false;
	return suggest("http.listen=127.0.0.1:9101", error);
}

/* Checks the values first, so that a message names the --set at fault, and then the text that was made of
 * them. */
static int write_config(const char *path, const struct inverter_make *make, bool replace, struct error *error)
{
	char *text = draft_config(&config.options, make);
	const struct config_source draft = { path, .text = text };
	int status = EXIT_FAILURE;

	if (!text)
		error_set(error, "out of memory");
	else if (!config_finish(&config, error) || !load(&draft, error) || !config_finish(&config, error))
		status = EXIT_USAGE;
	else if (config_file_create(path, text, replace, error))
		status = EXIT_SUCCESS;
	free(text);
	return status;
}

static void print_item(const char *lead, const char *text)
{
	static const char margin[] = "        ";

	text_wrap(stdout, text ? text : "Not known; see the inverter's manual", COLUMNS - strlen(margin),
		  lead, margin);
}

static void print_inverter(const struct inverter_make *make)
{
	if (make->bus == BUS_NONE)
		return;
	puts("\nOn the inverter and its RJ45 socket:");
	print_item("  Menu  ", make->menu);
	print_item("  Pins  ", make->pins);
	print_item("  Cable ",
		   make->bus == BUS_CAN
			   ? "Use an isolated adapter, and 120 ohms at each end. Connect no other pin, since "
			     "it may carry power"
			   : "Use an isolated adapter. Connect no other pin, since it may carry power");
	if (make->note)
		print_item("  Note  ", make->note);
	puts("\nNo real inverter has been tried with bmsd. Check the above in your own manual,\n"
	     "and watch the first full charge and discharge.");
}

static void print_next_command(const char *path, bool is_for_service)
{
	printf("\nThe status page will be at http://%s/. To open it to your\n"
	       "network, see the comment in %s. Next, run:\n",
	       config.http.listen.text, path);
	if (!is_for_service)
		printf("  bmsd-bridge --config %s\n", path);
	else if (access(SERVICE_RUNTIME_DIRECTORY, F_OK) == 0)
		puts("  sudo systemctl restart bmsd-bridge");
	else
		puts("  sudo systemctl enable --now bmsd bmsd-bridge");
}

int setup_run(const struct setup_request *request, struct error *error)
{
	const char *path = request->source.path;
	const struct config_source flags = { NULL, request->source.overrides,
					     request->source.override_count };
	const bool is_for_service = strcmp(path, DEFAULT_CONFIG) == 0;
	bool replace = request->overwrite;
	struct udev_rule rule;

	if (!load(&flags, error) || !config_file_prepare(path, &replace, error))
		return EXIT_USAGE;

	const struct inverter_make *make = make_choose(request->inverter, error);

	if (!make || !apply_make(make, error) ||
	    !port_choose(make->bus, request->root, &config.options, error) ||
	    !udev_rule_make(&config, &rule, error))
		return EXIT_USAGE;

	const int status = write_config(path, make, replace, error);

	if (status != EXIT_SUCCESS)
		return status;
	printf("Wrote %s.\n", path);
	if (!is_for_service && *rule.text)
		printf("That is not the service's config, so the system is left as it is. The port\n"
		       "needs this in " UDEV_RULE_PATH ":\n\n%s",
		       rule.text);

	const bool is_ready = !is_for_service || udev_rule_install(&config, &rule, error);

	print_inverter(make);
	print_next_command(path, is_for_service);
	if (is_ready)
		return EXIT_SUCCESS;
	fflush(stdout);
	error_set(error, "the config is written, but the port is not ready: %s", error->text);
	return EXIT_FAILURE;
}
