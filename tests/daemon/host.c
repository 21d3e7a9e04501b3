/* What can go wrong with the host: restarts, a stepping clock, a stall and a worn card. */
#include <errno.h>
#include <fcntl.h>
#include <math.h>

#include "daemon_fixture.h"

TestSuite(host, .init = fixture_prepare, .fini = fixture_finish);

static void start_healthy(void)
{
	daemon_start();
	await(status_has(BOTH_ON));
}

static bool is_saved(const char *text)
{
	shell("grep -qa '%s' state/pack/simulated.db && test ! -e state/pack/simulated.db-journal", text);
	return exit_status == 0;
}

Test(host, why_explains_a_dip_after_a_restart)
{
	start_healthy();
	expect_has(bmsctl("why"), "Nothing has tripped");
	cr_expect_eq(exit_status, 0);
	bmsctl("why --csv");
	cr_expect_eq(exit_status, 1);

	bmsctl("sim cell7_v=2.6");
	await(conducts(true, false));
	bmsctl("sim cell7_v=auto");
	await(conducts(true, true));
	bmsctl("hold charge");
	daemon_stop(SIGTERM);
	daemon_start();

	const char *why = bmsctl("why");
	expect_has(why, "undervoltage tripped: cell 7 at 2.6 V, limit 2.7 V");
	expect_has(why, "all cells are above 3 V");
	expect_has(why, "released at");
	expect_has(why, "charge held off");
	expect_has(why, "trip      2.600");
	double trip_s = number_in(bmsctl("why --json"), "time_s");
	const char *replayed =
		bmsctl("why --csv | bmsd replay --config conf --json - 2>/dev/null | grep trip");
	expect_has(replayed, "\"fault\":\"undervoltage\",\"cell\":7,\"value\":2.6,\"limit\":2.7");
	cr_expect_lt(fabs(number_in(replayed, "time_s") - trip_s), 1e-4);

	const char *events = bmsctl("events --json"),
		   *trip = strstr(events, "\"trip\",\"fault\":\"undervoltage\"");
	cr_expect(trip && strstr(trip, "\"release\",\"fault\":\"undervoltage\""), "%s", events);
}

Test(host, a_lock_out_and_a_hold_outlive_a_kill_and_no_placeholder_shows)
{
	write_text("conf", CONFIG "inputs = { sensing = \"none\"; };");
	start_healthy();
	bmsctl("sim short=1");
	await(status_has("\"locked_out\":true"));
	bmsctl("hold charge");
	await(is_saved("\"locked_out\":true.*\"held\":\"charge\",\"locked_by_hand"));
	daemon_stop(SIGKILL);

	daemon_start();
	for (bool fresh = false; !fresh;) {
		const char *status = bmsctl("--json");

		fresh = strstr(status, "\"fresh\":true");
		expect_has(status,
			   fresh ? "\"cells_v\":[3." : "\"cells_v\":null,\"pack_v\":null,\"current_a\":null");
		expect_has(status, "\"permitted\":{\"charge\":false,\"discharge\":false}");
		cr_assert_eq(exit_status, 0);
	}
	expect_has(shell("cat log"), "restored from the last run: short_circuit");
	bmsctl("resume");
	await(conducts(true, false));
	bmsctl("clear");
	await(conducts(true, true));

	daemon_stop(SIGTERM);
	expect_has(shell("tail -1 log"), "charge off, discharge off");
	start_healthy();
}

Test(host, a_command_that_was_confirmed_outlives_a_kill_at_once)
{
	static const char *const steps[][2] = {
		{ "hold", "\"held\":{\"charge\":true,\"discharge\":true}" },
		{ "resume charge", "\"held\":{\"charge\":false,\"discharge\":true}" },
	};

	start_healthy();
	for (size_t i = 0; i < COUNT_OF(steps); i++) {
		expect_has(bmsctl("--json %s && kill -KILL %d", steps[i][0], (int)daemon_pid),
			   "\"saved\":true");
		daemon_stop(SIGKILL);
		daemon_start();
		expect_has(bmsctl("--json"), steps[i][1]);
	}
}

Test(host, a_command_that_cannot_be_saved_says_so_and_holds_up_nobody)
{
	start_healthy();
	shim->disk = ENOSPC;
	expect_has(bmsctl("hold charge"), "not saved");
	cr_expect(conducts(false, true));
	shim->disk = DISK_HANGS;
	shell("bmsctl --socket socket --json hold >reply 2>&1 &");
	await(conducts(false, false));
	await(strstr(shell("cat reply"), "\"saved\":false"));
	shim->disk = 0;
	await(strstr(bmsctl("--json resume"), "\"saved\":true"));
}

Test(host, why_names_a_broken_wire)
{
	start_healthy();
	bmsctl("sim wire6=open");
	await(status_has("open_wire tripped") && status_has("undervoltage tripped"));
	expect_has(bmsctl("why | grep ^Trip"), "open_wire tripped");
}

Test(host, lfp_behind_a_part_for_other_cells_is_not_ok_until_it_is_fixed)
{
	write_text("conf",
		   "profile = \"CM1361-DAT\"; pack = { cells = 8; shunt_mohm = 1; chemistry = \"lfp\"; };"
		   "afe = { chip = \"bq76952\"; bus = \"sim\"; };");
	start_healthy();
	expect_has(bmsctl("check"), "3.65 V is in force");
	cr_expect_eq(exit_status, 1);
	cr_expect_eq(count_of(bmsctl("--json"), "3.65 V is in force"), 1);
	expect_has(shell("cat log"), "3.65 V is in force");
	bmsctl("sim cell3_v=3.7");
	await(conducts(false, true));
	bmsctl("sim cell3_v=auto");
	shell("sed -i s/DAT/GAT/ conf");
	bmsctl("reload");
	cr_expect_not(status_has("is in force"));
}

Test(host, a_sign_of_a_failing_cell_reaches_the_log_and_a_monitoring_plugin)
{
	start_healthy();
	await(strstr(bmsctl("history 1h --json"), "\"pack_v\"")); /* so a cool reading has been taken in */
	bmsctl("sim temp1_c=35");
	await(strstr(shell("cat log"), "Sensor 1 is warming fast"));
	expect_has(bmsctl("check"), "Sensor 1 is warming fast");
	cr_expect_eq(exit_status, 1);
}

Test(host, a_step_of_the_clock_changes_only_stamps)
{
	write_text("conf", CONFIG "inputs = { sensing = \"none\"; }; retry = { first_gap_s = 3000; };");
	start_healthy();
	bmsctl("sim load_a=55");
	await(status_has("\"retry_in_s\":2"));
	int events = count_of(bmsctl("events --json"), "\"event\"");

	for (int hours = 8; hours >= -8; hours -= 16) {
		shim->wall_offset_s = hours * 3600;
		usleep(700000);
		const char *status = bmsctl("--json");
		cr_expect_lt(fabs(number_in(status, "retry_in_s") - 2950), 50);
		cr_expect_lt(number_in(status, "active_s"), 100);
		expect_has(status, "\"fresh\":true");
		cr_expect_eq(count_of(bmsctl("events --json"), "\"event\""), events);
	}
	bmsctl("hold");
	double stamp_s =
		number_in(bmsctl("events --json | grep -o '\"time_s\":[0-9.]*' | tail -1"), "time_s");
	cr_expect_lt(fabs(stamp_s + 8 * 3600 - (double)wall_time_us(monotonic_us()) / MICRO), 100);
	expect_has(bmsctl("why --csv | bmsd replay --config conf --json - 2>&1"), "discharge_overcurrent_1");
}

Test(host, a_stall_is_logged_and_is_no_good_reading)
{
	start_healthy();
	kill(daemon_pid, SIGSTOP);
	sleep(3);
	kill(daemon_pid, SIGCONT);
	await(strstr(shell("cat log"), "a gap of"));
	await(strstr(bmsctl("events"), "stale tripped"));
	await(status_has(BOTH_ON));
}

static void trip_on_a_worn_card(int disk, const char *warning)
{
	start_healthy();
	shim->disk = disk;
	bmsctl("sim cell3_v=4.3");
	await(conducts(false, true));
	await(status_has(warning));
	expect_has(bmsctl("why"), "overvoltage tripped: cell 3");
	expect_has(bmsctl("events"), "overvoltage tripped: cell 3");

	shim->disk = 0;
	await(!status_has("not being saved"));
	await(is_saved("overvoltage"));
	daemon_stop(SIGKILL);
	daemon_start();
	cr_expect_eq(count_of(bmsctl("events"), "overvoltage tripped"), 1);
	cr_expect_not(status_has("corrupt"));
}

Test(host, a_full_disk)
{
	trip_on_a_worn_card(ENOSPC, "disk is full");
}

Test(host, a_failing_disk)
{
	trip_on_a_worn_card(EIO, "the store failed");
}

Test(host, a_hanging_disk)
{
	trip_on_a_worn_card(DISK_HANGS, "does not respond");
}

Test(host, starts_and_stops_while_the_disk_hangs)
{
	shim->disk = DISK_HANGS;
	start_healthy();
	await(status_has("does not respond"));
	daemon_stop(SIGTERM);
	expect_has(shell("cat log"), "could not save");
}

static void hold_and_resume(int times)
{
	int fd = open_client();
	char reply[4096];

	for (int i = 0; i < 2 * times; i++) {
		send_call(fd, i % 2 ? "{\"method\":\"io.bmsd.Resume\"}" : "{\"method\":\"io.bmsd.Hold\"}");
		cr_assert_gt(read(fd, reply, sizeof reply), 0);
	}
	close(fd);
}

static long resident_kib(void)
{
	return strtol(shell("awk '/^RssAnon/ { print $2 }' /proc/%d/status", daemon_pid), NULL, 10);
}

Test(host, a_stalled_journal_and_a_hanging_disk_hold_up_neither_the_trip_nor_each_other)
{
	int ends[2];

	cr_assert_eq(pipe2(ends, O_CLOEXEC), 0);
	fcntl(ends[1], F_SETPIPE_SZ, 4096);
	log_fd = ends[1];
	start_healthy();
	await((hold_and_resume(20), status_has("log records were dropped")));
	bmsctl("sim cell3_v=4.3");
	await(conducts(false, true));
	await(is_saved("overvoltage"));

	shim->disk = DISK_HANGS;
	long before_kib = resident_kib();
	hold_and_resume(2000);
	bmsctl("sim cell4_v=2.6");
	await(conducts(false, false));
#if !defined __SANITIZE_ADDRESS__ && !defined __SANITIZE_THREAD__ /* they hold on to what is freed */
	cr_expect_lt(resident_kib() - before_kib, 2048);
#endif
	cr_expect_gt(before_kib, 0);
}
