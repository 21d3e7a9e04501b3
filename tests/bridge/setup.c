/* Tests --setup in a scratch directory, with and without a terminal. tests/kernel tests the installed rule.
 */
#include "setup/setup.h"

#include <fcntl.h>
#include <pty.h>
#include <regex.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bridge_fixture.h"
#include "setup/makes_private.h"
#include "text.h"

TestSuite(setup, .init = enter_scratch, .fini = remove_scratch, .timeout = 60);

static struct error error;
static bool overwrite;

/* `typed` is what the user types on a terminal, or NULL if there is no terminal. */
static struct outcome set_up(const char *inverter, const char *settings, const char *typed)
{
	static struct words sets;
	int keyboard = -1, input = -1;

	if (typed) {
		cr_assert_eq(openpty(&keyboard, &input, NULL, NULL, NULL), 0);
		cr_assert_gt(dprintf(keyboard, "%s\004", typed), 0);
	} else {
		input = open("/dev/null", O_RDONLY);
	}
	cr_assert_eq(dup2(input, STDIN_FILENO), STDIN_FILENO);
	clearerr(stdin);
	split_words(&sets, "%s", settings);

	const struct setup_request request = {
		{ "new.conf", sets.list, sets.count }, inverter, overwrite, "."
	};

	capture_begin();
	return capture_end(setup_run(&request, &error));
}

static void load_written(void)
{
	const struct config_source source = { "new.conf" };

	memset(&config, 0, sizeof config);
	cr_assert(options_load(&config.options, &bridge_option_table, &config, &source, &error) &&
			  config_finish(&config, &error),
		  "%s", error.text);
	cr_assert_eq(unlink("new.conf"), 0);
}

static void add_file(const char *path, const char *text)
{
	char directory[128];

	for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
		snprintf(directory, sizeof directory, "%.*s", (int)(slash - path), path);
		mkdir(directory, 0700);
	}
	write_text(path, text);
}

static void expect_refused(struct outcome outcome, const char *message)
{
	cr_expect_eq(outcome.status, EXIT_USAGE, "%s", message);
	expect_has(error.text, message);
	cr_expect_neq(access("new.conf", F_OK), 0, "%s", message);
}

Test(setup, the_only_port_is_taken_and_only_the_make_is_asked)
{
	add_file("sys/class/net/eth0/type", "1\n");
	add_file("sys/class/net/can1/type", "280\n");

	const struct outcome outcome = set_up(NULL, "", "tesla\nSol-Ark\n");

	cr_assert_eq(outcome.status, 0, "%s", error.text);
	expect_has(outcome.out, "Type a name from the list");
	expect_has(outcome.out, "KERNEL==\"can1\"");
	expect_has(outcome.out, "dev can1 type can bitrate 500000\"");
	expect_has(outcome.out, "BMS Lithium Batt 00");
	expect_has(outcome.out, "H 4, L 5");
	expect_has(outcome.out, "No real inverter has been tried");
	load_written();
	cr_expect_str_eq(config.can.interface.text, "can1");
	cr_expect(config.can.pad_frames.number && config.can.voltage_step_v.number == STEP_100_MV);
	cr_expect_str_eq(config.http.listen.text, "127.0.0.1:9101");
}

Test(setup, one_of_several_ports_is_asked_for)
{
	add_file("dev/serial/by-id/usb-A-if00", "");
	add_file("dev/serial/by-id/usb-B-if00", "");
	expect_refused(set_up("srne", "", NULL), "--set rs485.device=");
	expect_has(set_up("srne", "", "2\n").out,
		   "SUBSYSTEM==\"tty\", SYMLINK==\"serial/by-id/usb-B-if00\", GROUP=\"bmsd-bridge\"\n");
	load_written();
	cr_expect_str_eq(config.rs485.device.text, "/dev/serial/by-id/usb-B-if00");
}

Test(setup, a_port_that_will_come_later_can_be_named)
{
	expect_has(set_up("victron", "", "can*\nan-interface-of-too-many-letters\n\n").out, "dtoverlay=");
	load_written();
	cr_expect_str_eq(config.can.interface.text, "can0");
	cr_expect_eq(config.can.protocol.number, CAN_VICTRON);
	expect_has(set_up("voltronic", "", "ttyAMA9\n/dev/ttyAMA9\n").out, "KERNEL==\"ttyAMA9\"");
}

Test(setup, a_missing_or_wrong_answer_writes_nothing)
{
	expect_refused(set_up(NULL, "", NULL), "--inverter NAME");
	expect_refused(set_up("deye", "", NULL), "--set can.interface=");
	expect_refused(set_up(NULL, "", "deye\n"), "the input ended");
	expect_refused(set_up("tesla", "", NULL), "give one of deye, ");
	expect_refused(set_up(NULL, "can.interfase=can0", NULL), "did you mean can.interface");
	expect_refused(set_up("none", "http.listen=9101", NULL), "--set http.listen=9101: give an IP");
	expect_refused(set_up("victron", "can.protocol=pylontech", NULL), "has its own protocol");
	expect_refused(set_up("srne", "rs485.device=/tmp/port", NULL), "full path");
}

Test(setup, a_name_that_udev_would_interpret_is_refused)
{
	char setting[64];

	for (const char *mark = "\"\\*?[]|$%',"; *mark; mark++) {
		snprintf(setting, sizeof setting, "can.interface=can%c0", *mark);
		expect_refused(set_up("deye", setting, NULL), "a udev rule cannot name");
		snprintf(setting, sizeof setting, "rs485.device=/dev/tty%c0", *mark);
		expect_refused(set_up("srne", setting, NULL), "a udev rule cannot name");
	}
	expect_has(set_up("deye", "", "can0 down\n").out, "udev rule cannot name");
}

Test(setup, other_settings_are_kept_as_they_were_given)
{
	const struct outcome outcome =
		set_up("other-can",
		       "can.interface=can0 can.protocol=sma site.name=a\"b\\n;#ü mqtt.host=localhost "
		       "mqtt.port=1884 mqtt.discovery=off site.imbalance_ratio=1.5 http.listen=[::1]:80",
		       NULL);

	cr_assert_eq(outcome.status, 0, "%s", error.text);
	load_written();
	cr_expect_str_eq(config.site.name.text, "a\"b\\n;#ü");
	cr_expect_str_eq(config.http.listen.text, "[::1]:80");
	cr_expect(config.can.protocol.number == CAN_SMA && config.mqtt.port.number == 1884 &&
		  !config.mqtt.discovery.number && config.site.imbalance_ratio.number == 1500000);
}

Test(setup, a_config_is_replaced_only_when_asked)
{
	write_text("new.conf", "# mine\n");
	cr_expect_eq(set_up("none", "", NULL).status, EXIT_USAGE);
	expect_has(error.text, "--overwrite");
	cr_expect_eq(set_up("none", "", "\n").status, EXIT_USAGE);
	cr_expect_str_eq(read_text("new.conf"), "# mine\n");
	assert_lacks(set_up("none", "", "yes\n").out, "udev");
	cr_expect_str_eq(read_text("new.conf.old-1"), "# mine\n");
	overwrite = true;
	cr_expect_eq(set_up("none", "site.name=second", NULL).status, 0);
	expect_has(read_text("new.conf"), "second");
}

/* Returns the page without its references to sources, such as " [1, 3]". Free it. */
static char *page_without_sources(void)
{
	char *page = strdup(read_text(SOURCE_ROOT "/docs/inverters.md"));
	regex_t reference;
	regmatch_t match;

	cr_assert_eq(regcomp(&reference, " \\[[0-9, ]+\\]", REG_EXTENDED), 0);
	while (regexec(&reference, page, 1, &match, 0) == 0)
		memmove(page + match.rm_so, page + match.rm_eo, strlen(page + match.rm_eo) + 1);
	regfree(&reference);
	return page;
}

Test(setup, each_make_gives_a_good_config_and_is_as_the_manual_says)
{
	char *page = page_without_sources();
	int rows = 0;

	for (const struct inverter_make *make = inverter_makes; make < inverter_makes + inverter_make_count;
	     make++) {
		char row[512], settings[128] = "";

		if (make->bus == BUS_NONE)
			continue;
		for (int i = 0; i < MAKE_SETTINGS_MAX && make->settings[i]; i++)
			text_append(settings, sizeof settings, ", ", "`%s`", make->settings[i]);
		snprintf(row, sizeof row, "\n| `%s` | %s | %s | %s | %s |\n", make->name, make->title,
			 settings, make->menu ? make->menu : "Not known",
			 make->pins ? make->pins : "Not known");
		expect_has(page, row);
		expect_has(page, make->note ? make->note : "");
		rows++;
		cr_assert_eq(set_up(make->name,
				    make->bus == BUS_CAN ? "can.interface=can0" : "rs485.device=/dev/ttyUSB0",
				    NULL)
				     .status,
			     0, "%s", error.text);
		load_written();
	}
	cr_expect_eq(count_of(page, "\n| `"), rows);
	free(page);
}
