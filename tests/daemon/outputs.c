/* Tests the outputs of a running daemon, from the gauge's thread to the status, bmsctl and the log. */
#include "daemon_fixture.h"
#include "log/describe_output.h"
#include "units.h"

TestSuite(outputs, .init = fixture_prepare, .fini = fixture_finish);

#define WITH_RELAY(levels)                                                                                   \
	"profile = \"CM1361-DAT\";\n"                                                                        \
	"pack = { cells = 8; shunt_mohm = 1; chemistry = \"nmc\"; capacity_ah = 100; };\n"                   \
	"afe = { chip = \"bq76952\"; bus = \"sim\"; };\n"                                                    \
	"outputs = { relay1 = { source = \"soc_pct\"; on_delay_s = 0; off_delay_s = 0; " levels " }; };\n"

Test(outputs, a_relay_follows_the_gauge_and_a_reload)
{
	write_text("conf", WITH_RELAY("on_at = 20; off_at = 10;"));
	daemon_start();
	await(status_has("\"outputs\":{\"relay1\":true}"));
	expect_has(bmsctl("status"), "relay1 on");
	expect_has(shell("bmsd check -c conf"), "the state of charge is at or above 20 %");
	await(strstr(shell("cat log"), "relay1 on"));
	write_text("conf", WITH_RELAY("on_at = 90; off_at = 80;"));
	bmsctl("reload");
	await(status_has("\"outputs\":{\"relay1\":false}"));
	cr_expect_not(status_has("until a restart"));
}

Test(outputs, one_that_chatters_does_not_flood_the_log)
{
	struct output_log log = { 0 };
	struct output_status status = { 0 };
	struct output_text line;
	int lines = 0;

	for (int64_t now_us = MICRO; now_us <= 3600 * MICRO; now_us += MICRO) {
		status = (struct output_status){ !status.on, REASON_SOURCE, status.switchings + 1 };
		lines += output_log_step(&log, OUTPUT_FAN, &status, now_us, &line);
	}
	cr_expect_eq(lines, 17);
	cr_expect(output_log_step(&log, OUTPUT_FAN, &status, 3900 * MICRO, &line));
	cr_expect_str_eq(line.text, "fan off; it has switched 299 times since the last line");
	cr_expect_not(output_log_step(&log, OUTPUT_FAN, &status, 9000 * MICRO, &line));
}
