/*
 * The methods that only read must change nothing. These tests call them on a service whose event loop never
 * runs, so that no timer can update the monitor between two reads.
 */
#include <unistd.h>

#include "service/service_private.h"
#include "service_fixture.h"

static struct service *service;

static void open_service(void)
{
	struct latches latches;
	struct error error;

	fixture_prepare();
	fixture->settings.fed_by_pack = true;
	cr_assert((service = service_open(&fixture->settings, &error)), "%s", error.text);
	cr_assert((service->logger = logger_start(&fixture->settings, &error)), "%s", error.text);
	cr_assert((service->store = store_start(&fixture->settings, &latches, &error)), "%s", error.text);
	poweroff_request_init(service);
	publish();
	service_refresh(service);
}

static void close_service(void)
{
	store_stop(service->store);
	logger_stop(service->logger);
	service_close(service);
	fixture_finish();
}

TestSuite(reads, .init = open_service, .fini = close_service);

/* Returns the text of the reply, which lasts until the next call. */
static const char *call(const char *method)
{
	static char *text;
	json_t *message = json_pack("{ss sb}", "method", method, "more", true);
	struct method_result result = methods_handle(service, -1, message, "");

	free(text);
	text = result.text ? result.text : json_dumps(result.reply, JSON_FLAGS);
	json_decref(result.reply);
	json_decref(message);
	cr_assert_not(strstr(text, "\"error\""), "%s", text);
	return text;
}

Test(reads, leave_the_monitor_alone_and_cannot_power_the_host_off)
{
	static const char *const methods[] = { "io.bmsd.GetStatus", "io.bmsd.Watch", "io.bmsd.GetEvents",
					       "io.bmsd.GetLastTrip", "io.bmsd.GetHistory" };
	unsigned char before[sizeof service->monitor];

	/* The next update would step the gauge with this reading, and ask for a power-off. */
	fixture->status.readings++;
	fixture->status.reading.cell_uv[6] = 2600000;
	trip(FAULT_UNDERVOLTAGE, (struct event){ 0 });
	service_pass(service, &fixture->status);
	memcpy(before, &service->monitor, sizeof before);
	for (size_t i = 0; i < 100; i++) {
		call(methods[i % COUNT_OF(methods)]);
		sleep_for_us(5 * MILLI);
	}
	cr_expect_arr_eq(&service->monitor, before, sizeof before);
	cr_expect_eq(service->poweroff_request.stage, POWEROFF_IDLE);
	cr_expect_neq(access(service->poweroff_request.path, F_OK), 0);

	await((service_refresh(service), access(service->poweroff_request.path, F_OK) == 0));
	cr_expect_neq(service->monitor.stepped_us, 0);
}

Test(reads, derive_limits_warnings_and_freshness_from_the_status_that_they_show)
{
	cr_expect(strstr(call("io.bmsd.Watch"), "\"discharge_a\":40.0"));

	fixture->status.reading.cell_uv[4] = 4210000;
	trip(FAULT_SHORT_CIRCUIT, (struct event){ 0 });
	const char *text = call("io.bmsd.GetStatus");
	cr_expect(strstr(text, "\"name\":\"short_circuit\"") && strstr(text, "\"discharge_a\":0.0"), "%s",
		  text);
	cr_expect(strstr(text, "\"near_limits\":[\"overvoltage\"]") && strstr(text, "\"charge_a\":0.0"), "%s",
		  text);
	expect_has(text, "\"fresh\":true");

	fixture->reading_stops = true;
	fixture->status.reading.time_us = monotonic_us() - 5 * MICRO;
	publish();
	cr_expect(strstr(call("io.bmsd.Watch"), "\"fresh\":false"));
}
