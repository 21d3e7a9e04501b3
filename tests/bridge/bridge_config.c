/* The config, and the files that are written from its table. BMSD_WRITE_DOCS=1 writes them anew. */
#include <stdlib.h>

#include "bridge_fixture.h"

Test(config, a_mistake_is_refused_with_its_fix)
{
	static const char *const cases[][2] = {
		{ "can.interface=can0", "--set can.protocol=pylontech" },
		{ "can.interface=can0 can.protocol=victron can.maker=Pylon", "overrides the limits" },
		{ "can.interface=can0 can.protocol=sma can.cell_frames=true", "only for" },
		{ "rs485.device=/dev/ttyUSB0", "--set rs485.protocol=pylontech" },
		{ "rs485.device=ttyUSB0 rs485.protocol=growatt", "full path" },
		{ "rs485.device=/dev/ttyUSB0 rs485.protocol=growatt rs485.echo_address=true", "only for" },
		{ "http.listen=9101", "as in 127.0.0.1:9101" },
		{ "http.listen=127.0.0.1:65536", "1 to 65535" },
		{ "modbus.listen=127.0.0.1:502x", "1 to 65535" },
		{ "http.lisen=127.0.0.1:1", "did you mean http.listen" },
		{ "mqtt.host=localhost:1883", "mqtt.port" },
		{ "mqtt.host=localhost mqtt.prefix=a/#", "cannot hold" },
		{ "mqtt.host=localhost mqtt.password_file=/dev/null", "mqtt.username" },
		{ "mqtt.host=localhost mqtt.username=u mqtt.password_file=/dev/null", "first line" },
		{ "mqtt.host=localhost mqtt.ca_file=/dev/null mqtt.tls=false", "remove one" },
		{ "mqtt.host=localhost mqtt.ca_file=/no/such/file", "cannot read" },
		{ "site.packs=house,house", "given twice" },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++)
		cr_expect(strstr(configure(cases[i][0]), cases[i][1]), "%s: %s", cases[i][0],
			  configure(cases[i][0]));
	cr_expect_str_empty(configure("http.listen=[::1]:80 modbus.listen=localhost:502 mqtt.host=::1"));
}

Test(config, a_password_file_may_come_from_any_editor, .init = enter_scratch, .fini = remove_scratch)
{
	char words[128];

	write_text("password", "\xEF\xBB\xBF two words \r\n");
	snprintf(words, sizeof words,
		 "mqtt.host=localhost mqtt.tls=true mqtt.username=u mqtt.password_file=%s/password",
		 scratch_directory);
	cr_expect_str_empty(configure(words));
	cr_expect_str_eq(config.mqtt.password, " two words ");
	cr_expect_eq(config.mqtt.port.number, 8883);
}

Test(config, the_samples_load_and_the_reference_turns_nothing_on)
{
	const char *const paths[] = { SOURCE_ROOT "/conf/bridge.conf",
				      SOURCE_ROOT "/conf/bridge-reference.conf" };
	struct error error;

	for (int i = 0; i < 2; i++) {
		memset(&config, 0, sizeof config);
		options_init(&config.options, &bridge_option_table, &config, paths[i]);
		cr_assert(options_read(&config.options, NULL, &error) && config_finish(&config, &error), "%s",
			  error.text);
		cr_expect_str_eq(config.http.listen.text, i == 0 ? "127.0.0.1:9101" : "");
		cr_expect_not(config.can.interface.given || config.mqtt.host.given ||
			      config.modbus.listen.given);
	}
}

/* The list belongs after `opening`, up to `closing` or else the end. */
static void expect_current(const char *path, const char *opening, const char *closing)
{
	char *list;
	size_t size;
	FILE *out = open_memstream(&list, &size);

	if (closing)
		options_write_manual(&bridge_option_table, out);
	else
		options_write_sample(&config.options, out);
	fclose(out);
	expect_generated(path, opening, list, closing);
	free(list);
}

Test(config, the_reference_and_the_manual_are_current)
{
	cr_assert_str_empty(configure(""));
	expect_current(SOURCE_ROOT "/conf/bridge-reference.conf", "what results.\n", NULL);
	expect_current(SOURCE_ROOT "/man/bmsd-bridge.conf.5.scd", "table.c.\n", "; End of the list.");
}
