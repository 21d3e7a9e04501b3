/* Tests the accumulator, the inverter's limits, and powering off a host that runs from the pack. */
#include <math.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lock.h"
#include "monitor/accumulator.h"
#include "service_fixture.h"

TestSuite(energy, .init = fixture_prepare, .fini = fixture_finish);

Test(energy, the_tally_loses_no_charge_and_counts_none_while_stale)
{
	struct status *status = &fixture->status;
	struct accumulator accumulator = { 0 };
	struct interval interval;
	double flowed_as = 0, counted_as = 0, peak_a = 0;

	lock_init(&accumulator.lock);
	for (int i = 0; i <= 1000; i++) {
		int64_t step_us = (i == 501 ? 30000 : 5 + i % 37) * MILLI;

		status->faults = i == 500 ? FAULT_BIT(FAULT_STALE) : 0;
		status->readings++;
		status->reading.time_us += step_us;
		status->reading.current_ua = (i == 333 ? 900 : i % 7 * 10 - 20) * MICRO;
		if (i != 0 && i != 500 && i != 501)
			flowed_as += (double)(status->reading.current_ua * step_us) * 1e-12;
		accumulator_add(&accumulator, status);
		accumulator_add(&accumulator, status);
		if (i % 40 == 0 && accumulator_take(&accumulator, &interval)) {
			counted_as += (double)(interval.mean.current_ua * interval.measured_us) * 1e-12;
			peak_a = fmax(peak_a, interval.summary.values[SUMMARY_CURRENT_MAX_A]);
		}
	}
	cr_expect_float_eq(counted_as, flowed_as, 1e-4);
	cr_expect_eq(peak_a, 900);
	cr_expect_not(accumulator_take(&accumulator, &interval));
}

static double limit(json_t *status, const char *name)
{
	return json_number_value(at(at(status, "limits"), name));
}

Test(energy, a_limit_falls_in_the_status_that_shows_its_cause_and_rises_slowly)
{
	fixture_start();
	int watcher = open_client();
	send_call(watcher, WATCH);
	expect(receive(watcher), "parameters.limits.charge_a", "20");

	fixture->status.reading.cell_uv[4] = 4210000;
	publish();
	json_t *status;
	while (status = at(receive(watcher), "parameters"), json_number_value(at(status, "cells_v.4")) < 4)
		expect(status, "limits.charge_a", "20");
	expect(status, "limits.charge_a", "0");
	expect(status, "limits.discharge_a", "40");
	expect(status, "near_limits", "['overvoltage']");
	expect(status, "warnings", "['A cell is near the overvoltage limit of 4.25 V.']");

	trip(FAULT_OVERVOLTAGE, (struct event){ 0 });
	expect(status_now(), "near_limits", "[]");
	fixture->status.reading.cell_uv[4] = 3700000;
	fixture->status.faults = 0;
	fixture->status.fets = fixture->status.permitted = FET_BOTH;
	publish();
	await(limit(status = status_now(), "charge_a") > 0);
	cr_expect_lt(limit(status, "charge_a"), 5);
	close(watcher);
}

Test(energy, no_current_is_allowed_without_a_fresh_reading)
{
	fixture->status.has_reading = false;
	fixture->reading_stops = true;
	fixture_start();
	expect(status_now(), "limits", "{'charge_v':null,'charge_a':0,'discharge_v':null,'discharge_a':0}");
	fixture->status.has_reading = true;
	fixture->status.reading.time_us = monotonic_us() - 4 * MICRO;
	publish();
	expect(status_now(), "limits", "{'charge_v':59.32,'charge_a':0,'discharge_v':46.52,'discharge_a':0}");
}

/* The protector is only played, so nothing is real but the name of the file. */
static void start_fed_by_pack(int32_t cell_uv, int64_t current_ua)
{
	setenv("RUNTIME_DIRECTORY", scratch_directory, true);
	fixture->settings.fed_by_pack = true;
	fixture->status.reading.cell_uv[6] = cell_uv;
	fixture->status.reading.current_ua = current_ua;
	fixture_start();
}

static bool exists(const char *path)
{
	return access(path, F_OK) == 0;
}

Test(energy, own_supply_warns_and_then_asks_for_a_power_off)
{
	fixture->settings.board.simulated = false;
	start_fed_by_pack(2900000, -MICRO);
	expect(status_now(), "warnings",
	       "['Cell 7 is low, and this host will power off under 2.8 V; charge the pack.']");
	int64_t low_us = monotonic_us();
	fixture->status.reading.cell_uv[6] = 2790000;
	publish();
	await(exists("poweroff"));
	cr_expect_geq(monotonic_us() - low_us, 3 * MICRO);
	await(strstr(read_text(fixture->log_path), "cell 7 at 2.79 V is under host.poweroff_v"));
}

Test(energy, own_supply_spares_a_flat_pack_that_is_being_charged)
{
	start_fed_by_pack(2600000, 5 * MICRO);
	sleep_for_us(3600 * MILLI);
	cr_expect_not(strstr(read_text(fixture->log_path), "powering"));
	fixture->status.reading.cell_uv[6] = 2900000;
	publish();
	status_now();
	fixture->status.reading.cell_uv[6] = 2690000;
	trip(FAULT_UNDERVOLTAGE, (struct event){ 0 });
	await(exists("run/bmsd/socket.simulated-poweroff"));
	await(strstr(read_text(fixture->log_path), "under the undervoltage limit"));
	cr_expect_not(exists("poweroff"));
}

Test(energy, own_supply_does_not_believe_a_cell_with_a_broken_wire)
{
	fixture->settings.board.simulated = false;
	fixture->status.reading.open_wire = PRESENT;
	start_fed_by_pack(2900000, -MICRO);
	expect(status_now(), "warnings", "[]");
}

Test(energy, own_supply_says_when_it_cannot_ask)
{
	unsetenv("RUNTIME_DIRECTORY");
	fixture->settings.board.simulated = false;
	fixture->settings.fed_by_pack = true;
	fixture_start();
	expect(status_now(), "warnings",
	       "['host.fed_by_pack cannot power the host off; run bmsd under its systemd unit.']");
}

Test(energy, own_supply_tries_again_after_a_failure)
{
	cr_assert_eq(mkdir("poweroff", 0700), 0);
	fixture->settings.board.simulated = false;
	fixture->status.reading.charger = ABSENT;
	start_fed_by_pack(2600000, -MICRO);
	await(strstr(read_text(fixture->log_path), "Cannot ask for the host's power-off"));
	cr_assert_eq(rmdir("poweroff"), 0);
	await(exists("poweroff"));
}
