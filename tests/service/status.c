/* Tests the status that the socket reports. */

#include "service_fixture.h"

TestSuite(status, .init = fixture_prepare, .fini = fixture_finish);

Test(status, gives_the_reading_in_its_units)
{
	fixture->status.reading.sensor_count = 2;
	fixture->status.reading.sensors[1].state = SENSOR_OPEN;
	fixture->status.balancing.words[0] = 0xC000;
	fixture->status.bleeding = 0x8000;
	fixture_start();
	json_t *status = status_now();
	expect(status, "profile", "'CM1361-DAT'");
	expect(status, "cells_v.15", "3.715");
	expect(status, "pack_v", "59.32");
	expect(status, "current_a", "-20");
	expect(status, "temps_c", "[25.5,null]");
	expect(status, "thermistors", "['ok','open']");
	expect(status, "load", "true");
	expect(status, "charger", "null");
	expect(status, "balancing", "[15,16]");
	expect(status, "bleeding", "[16]");
	expect(status, "fresh", "true");
	expect(status, "faults", "[]");
	expect(status, "warnings", "[]");
	expect(status, "soc_pct", "null");
	expect(status, "limits", "{'charge_v':66.4,'charge_a':20,'discharge_v':46.52,'discharge_a':40}");
}

Test(status, has_no_placeholder_before_the_first_reading)
{
	static const char *const unknown[] = { "age_s",	  "cells_v",	  "pack_v", "current_a",
					       "temps_c", "board_temp_c", "load" };

	fixture->status.has_reading = false;
	fixture_start();
	json_t *status = status_now();
	for (size_t i = 0; i < COUNT_OF(unknown); i++)
		expect(status, unknown[i], "null");
	expect(status, "fresh", "false");
}

Test(status, an_old_reading_is_fresh_only_in_a_healthy_sleep)
{
	fixture->reading_stops = true;
	fixture->status.reading.time_us = monotonic_us() - 4 * MICRO;
	fixture_start();
	cr_expect_geq(json_real_value(at(status_now(), "age_s")), 4);
	expect(status_now(), "fresh", "false");
	fixture->status.asleep = true;
	publish();
	expect(status_now(), "fresh", "true");
	trip(FAULT_STALE, (struct event){ .source = SOURCE_HOST });
	expect(status_now(), "fresh", "false");
}

Test(status, explains_each_fault)
{
	fixture->settings.secondary = fixture->settings.profile;
	fixture->status.secondary_faults = FAULT_BIT(FAULT_OVERVOLTAGE);
	fixture->status.secondary_fets = FET_DISCHARGE;
	trip(FAULT_OVERVOLTAGE,
	     (struct event){ .cell = 3, .has_value = true, .value = 4262000, .limit = 4250000 });
	trip(FAULT_DISCHARGE_OVERCURRENT_1, (struct event){ 0 });
	trip(FAULT_SHORT_CIRCUIT, (struct event){ .source = SOURCE_AFE });
	fixture->status.fault[FAULT_DISCHARGE_OVERCURRENT_1].retries = 2;
	fixture->status.fault[FAULT_DISCHARGE_OVERCURRENT_1].retry_us = monotonic_us() + 100 * MICRO;
	fixture->status.fault[FAULT_SHORT_CIRCUIT].locked_out = true;
	fixture_start();

	json_t *status = status_now(), *faults = at(status, "faults");
	expect(faults, "0.name", "'overvoltage'");
	expect(faults, "0.cell", "3");
	expect(faults, "0.value", "4.262");
	expect(faults, "0.limit", "4.25");
	expect(faults, "0.blocks", "{'charge':true,'discharge':false}");
	expect(faults, "0.retry_in_s", "null");
	cr_expect(strstr(json_string_value(at(faults, "0.releases_when")), "all cells are below"));
	cr_expect_geq(json_real_value(at(faults, "0.active_s")), 10);
	cr_expect_lt(strcmp(json_string_value(at(faults, "0.since")), json_string_value(at(status, "time"))),
		     0);
	expect(faults, "1.retries", "2");
	expect(faults, "1.value", "null");
	cr_expect_float_eq(json_real_value(at(faults, "1.retry_in_s")), 80, 20);
	expect(faults, "2.source", "'afe'");
	expect(faults, "2.locked_out", "true");
	cr_expect(strstr(json_string_value(at(faults, "2.releases_when")), "bmsctl clear"));
	expect(faults, "3.source", "'secondary'");
	expect(status, "secondary.gates", "{'charge':false,'discharge':true}");
}

static bool warns_of(const char *text)
{
	json_t *warnings = at(status_now(), "warnings"), *warning;
	size_t i;

	json_array_foreach(warnings, i, warning)
		if (strstr(json_string_value(warning), text))
			return true;
	return false;
}

Test(status, warns_of_what_is_wrong_now_and_logs_it_once)
{
	warning_list_add(&fixture->settings.warnings, "from the config \xff");
	error_set(&fixture->status.afe_problem, "no acknowledge");
	fixture->status.failed_line = LINE_CHARGE;
	fixture->status.line_errno = 5;
	fixture->status.fets = FET_CHARGE;
	fixture->realtime = false;
	fixture_start();
	cr_expect(warns_of("from the config"));
	cr_expect(warns_of("no acknowledge"));
	cr_expect(warns_of("gates.charge"));
	cr_expect(warns_of("real-time"));
	await(warns_of("holds the discharge FET off"));
	fixture->protector_hangs = true;
	await(warns_of("protector has stopped"));
	expect(status_now(), "fresh", "false");

	const char *logged = strstr(read_text(fixture->log_path), "no acknowledge");
	cr_assert(logged);
	cr_expect_null(strstr(logged + 1, "no acknowledge"));
}

Test(status, a_chip_without_crc_is_a_standing_warning)
{
	fixture->realtime = true;
	fixture_start();
	cr_expect_not(warns_of("without CRC"));

	double standing = json_number_value(at(status_now(), "standing_warning_count"));
	fixture->status.afe_lacks_crc = true;
	publish();
	await(warns_of("without CRC"));

	json_t *status = status_now(), *warnings = at(status, "warnings");
	json_t *first_standing = json_array_get(warnings, json_array_size(warnings) - (size_t)standing - 1);
	cr_expect_eq(json_number_value(at(status, "standing_warning_count")), standing + 1);
	cr_expect(strstr(json_string_value(first_standing), "without CRC"));
}

/* The definition that begins with `heading` has a line for each member of the object, and for no other. */
static void expect_declared(const char *interface, const char *heading, json_t *object)
{
	char text[128];
	size_t count = 0;

	snprintf(text, sizeof text, SOURCE_ROOT "/daemon/service/%s.varlink", interface);
	const char *line = strstr(read_text(text), heading);
	cr_assert(line);
	while (*(line = strchr(line, '\n') + 1) != ')') {
		if (sscanf(line, "\t%127[a-z_]:", text) == 1) {
			cr_expect(json_object_get(object, text), "%s lacks %s", heading, text);
			count++;
		}
	}
	cr_expect_eq(count, json_object_size(object), "%s", heading);
}

static void expect_documented(json_t *object)
{
	const char *manual = read_text(SOURCE_ROOT "/docs/socket.md"), *key;
	char quoted[64];
	json_t *value;

	json_object_foreach(object, key, value) {
		snprintf(quoted, sizeof quoted, "`%s`", key);
		cr_expect(strstr(manual, quoted), "the manual lacks %s", quoted);
	}
}

Test(status, has_the_fields_that_the_interface_and_the_manual_list)
{
	trip(FAULT_OVERVOLTAGE, (struct event){ 0 });
	fixture_start();
	json_t *status = status_now(), *sim = at(request("{'method':'io.bmsd.sim.Get'}"), "parameters");

	expect_declared("io.bmsd", "method GetStatus", status);
	expect_declared("io.bmsd", "method Watch", status);
	expect_declared("io.bmsd", "type Fault", at(status, "faults.0"));
	expect_declared("io.bmsd.sim", "method Get", sim);
	expect_declared("io.bmsd.sim", "method Set", sim);
	expect_documented(status);
	expect_documented(at(status, "faults.0"));
	expect_documented(at(status, "counters"));
	expect_documented(sim);
}
