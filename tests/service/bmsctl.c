/* Tests the real bmsctl program against the service. */
#include <fcntl.h>
#include <pty.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bmsctl_path.h"
#include "service_fixture.h"
#include "varlink.h"

TestSuite(bmsctl, .init = fixture_prepare, .fini = fixture_finish);

static char output[65536];
static size_t output_length;
static int output_fd;
static pid_t pid;

/* Both streams go to a pipe, or to a terminal of 80 by 24. The socket is named after the verb. */
static void launch(const char *arguments, bool terminal)
{
	struct words words;
	int ends[2];

	split_words(&words, "bmsctl %s --socket %s", arguments, fixture->settings.socket_path);
	cr_assert_eq(terminal ? openpty(&ends[0], &ends[1], NULL, NULL, &(struct winsize){ 24, 80 })
			      : pipe(ends),
		     0);
	setenv("TERM", "xterm", true);
	setenv("LC_ALL", "C", false);
	pid = fork();
	if (pid == 0) {
		dup2(ends[1], STDOUT_FILENO);
		dup2(ends[1], STDERR_FILENO);
		execv(BMSCTL, (char **)words.list);
		_exit(127);
	}
	close(ends[1]);
	output_fd = ends[0];
	output[output_length = 0] = '\0';
}

static bool read_more(void)
{
	ssize_t size = read(output_fd, output + output_length, sizeof output - output_length - 1);

	output[output_length += max64(size, 0)] = '\0';
	return size > 0;
}

static int finish(void)
{
	int status;

	while (read_more())
		continue;
	close(output_fd);
	waitpid(pid, &status, 0);
	return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

static void expect_run(const char *arguments, int exit_status, const char *text)
{
	launch(arguments, false);
	cr_expect_eq(finish(), exit_status, "%s: %s", arguments, output);
	expect_has(output, text);
}

Test(bmsctl, refuses_wrong_usage_before_it_connects)
{
	expect_run("stats", 2, "no verb \"stats\"");
	expect_run("--jsno", 2, "no option --jsno");
	expect_run("status now", 2, "\"now\"");
	expect_run("hold both", 2, "\"charge\", \"discharge\"");
	expect_run("sim \xff", 2, "KEY=VALUE");
	expect_run("--help", 0, "Examples:");
}

Test(bmsctl, the_help_fits_a_terminal)
{
	launch("--help", true);
	cr_assert_eq(finish(), 0);
	cr_expect_leq(count_of(output, "\n"), 23, "%s", output);
	expect_has(output, "bmsctl --help | less");
}

Test(bmsctl, says_what_to_do_when_the_daemon_is_gone_or_silent)
{
	expect_run("", 1, "systemctl start bmsd");
	fixture_start();
	kill(fixture->pid, SIGSTOP);
	expect_run("hold", 1, "has not answered for 5 s");
	fixture_stop(SIGKILL);
	expect_run("", 1, "systemctl start bmsd");
}

Test(bmsctl, sends_each_verb)
{
	fixture_start();
	expect_run("--json", 0, "\"cells_v\":[3.7,3.701,");
	cr_expect_eq(count_of(output, "\n"), 1);
	expect_run("hold charge --json", 0, "\"held\":{\"charge\":true,\"discharge\":false}");
	static const char *const verbs[] = { [COMMAND_CLEAR] = "clear",
					     [COMMAND_HOLD] = "hold",
					     [COMMAND_RESUME] = "resume",
					     [COMMAND_LOCK] = "lock",
					     [COMMAND_UNLOCK] = "unlock" };
	for (size_t verb = 0; verb < COUNT_OF(verbs); verb++) {
		expect_run(verbs[verb], 0, "SIMULATED");
		cr_expect_eq(fixture->published.counters.bad_frames, verb);
	}
	expect_run("sim cell3_v=4.3 load_a=1", 0, "4.300");
	expect_run("sim", 0, "4.300");
	expect_run("sim cel3_v=4", 2, "cel3_v");
	fixture->commands_fail = true;
	expect_run("clear", 1, "the protector does not answer");
}

Test(bmsctl, shows_a_pack_in_fault_on_one_screen_of_plain_ascii)
{
	snprintf(fixture->settings.name, sizeof fixture->settings.name, "Süd\033[2J");
	fixture->status.reading.cell_uv[2] = 4262000;
	fixture->status.bleeding = 1 << 2;
	trip(FAULT_OVERVOLTAGE,
	     (struct event){ .cell = 3, .has_value = true, .value = 4262000, .limit = 4250000 });
	fixture_start();
	setenv("LC_ALL", "C", true);
	expect_run("status", 0, "SIMULATED");
	expect_has(output, "charge OFF   discharge on");
	expect_has(output, "cell 3 at 4.262 V");
	expect_has(output, "all cells are below");
	expect_has(output, " 3 4.262 ################## high bleed");
	expect_has(output, ". low");
	expect_has(output, "16 3.715 #");
	expect_has(output, "25.5 C");
	cr_expect_lt(count_of(output, "\n"), 24);
	for (const char *line = output; *line; line = strchr(line, '\n') + 1)
		cr_expect_lt(strcspn(line, "\n"), 80);
	for (const char *byte = output; *byte; byte++)
		cr_expect(*byte == '\n' || (*byte >= ' ' && *byte <= '~'));
}

Test(bmsctl, shows_old_and_missing_data_as_such)
{
	fixture->reading_stops = true;
	fixture->status.reading.time_us = monotonic_us() - 5 * MICRO;
	fixture_start();
	expect_run("", 0, "OLD DATA");
	fixture->status.has_reading = false;
	publish();
	expect_run("", 0, "NO READING");
	cr_expect_eq(count_of(output, " V"), 0);
}

Test(bmsctl, colours_a_terminal_unless_asked_not_to_and_fits_it)
{
	for (int i = 0; i < 20; i++)
		warning_list_add(&fixture->settings.warnings, "warning %d", i);
	fixture_start();
	unsetenv("NO_COLOR");
	launch("", true);
	cr_expect_eq(finish(), 0);
	expect_has(output, "\033[32mon");
	setenv("NO_COLOR", "1", true);
	launch("", true);
	cr_expect_eq(finish(), 0);
	cr_expect_eq(count_of(output, "\033"), 0);
	cr_expect_lt(count_of(output, "\n"), 24);
	expect_has(output, "not shown");
	expect_run("", 0, "warning 19");
}

Test(bmsctl, watch_prints_a_line_per_change_into_a_pipe)
{
	fixture_start();
	launch("watch", false);
	await(read_more() && count_of(output, "\n") == 1);
	fixture->status.reading.cell_uv[0] += 1000;
	publish();
	sleep_for_us(100 * MILLI);
	trip(FAULT_OVERVOLTAGE, (struct event){ 0 });
	await(read_more() && count_of(output, "charge OFF, discharge on; FAULT overvoltage"));
	cr_expect_eq(count_of(output, "\n"), 2);
	fixture_stop(SIGTERM);
	cr_expect_eq(finish(), 1);
	expect_has(output, "closed the connection");
}

Test(bmsctl, watch_redraws_a_terminal_and_disowns_the_last_screen)
{
	fixture_start();
	launch("watch", true);
	await(read_more() && count_of(output, "\033[H") >= 2);
	fixture_stop(SIGTERM);
	cr_expect_eq(finish(), 1);
	expect_has(output, "the screen above is OLD DATA");
}

Test(bmsctl, faults_come_first_on_a_crowded_screen)
{
	setenv("NO_COLOR", "1", true);
	warning_list_add(&fixture->settings.warnings, "a warning");
	fixture_start();
	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		trip(fault, (struct event){ 0 });
		launch("", true);
		cr_expect_eq(finish(), 0);
		cr_expect_lt(count_of(output, "\n"), 24, "%s", output);
		for (enum fault active = 0; active <= fault; active++)
			expect_has(output, fault_kinds[active].name);
		expect_has(output, "59.32 V");
		expect_has(output, "Cells");
		expect_has(output, "Warning");
	}
}

/* The test plays the daemon, and answers one call with these parameters. */
static void run_against(const char *arguments, bool terminal, json_t *parameters)
{
	struct sockaddr_un address;
	struct error error;
	int listener = socket(AF_UNIX, SOCK_STREAM, 0);
	json_t *reply = json_pack("{sO}", "parameters", parameters);

	snprintf(fixture->settings.socket_path, sizeof fixture->settings.socket_path, "%s/played.sock",
		 scratch_directory);
	cr_assert(varlink_address(&address, fixture->settings.socket_path, &error));
	cr_assert(bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
		  listen(listener, 1) == 0);
	launch(arguments, terminal);
	int fd = accept(listener, NULL, NULL);

	cr_assert(json_dumpfd(reply, fd, 0) == 0 && write(fd, "", 1) == 1);
	cr_expect_eq(finish(), 0, "%s", output);
	json_decref(reply);
	close(fd);
	close(listener);
	unlink(address.sun_path);
}

Test(bmsctl, why_ends_with_its_answer_on_a_terminal_and_begins_with_it_in_a_pipe)
{
	json_t *reply = json_pack("{s{ss ss} ss s[{si si si}] s[{si}] s[{ss}] s[]}", "trip", "fault",
				  "overvoltage", "message", "cell 3 is high", "releases_when",
				  "it comes down", "trace", "offset_s", -1, "measured_s", 1, "cell_max_v", 4,
				  "readings", "offset_s", 0, "sequel", "message", "charge off", "faults");

	for (int i = 0; i < 24; i++)
		json_array_append_new(json_object_get(reply, "faults"), json_pack("{ss}", "name", "other"));
	setenv("NO_COLOR", "1", true);
	run_against("why", true, reply);
	cr_expect_gt(count_of(output, "\n"), 24);
	cr_expect_str_eq(strstr(output, "Trip "), "Trip      cell 3 is high\r\n"
						  "Time      unknown\r\n"
						  "Profile   unknown\r\n"
						  "Lasts     until it comes down\r\n"
						  "Now       no longer active\r\n");
	expect_has(output, "^ trip");
	expect_has(output, "charge off");
	run_against("why", false, reply);
	cr_expect_eq(strstr(output, "Trip      cell 3 is high"), output);
	expect_has(output, "^ trip");
	json_decref(reply);
}

Test(bmsctl, a_list_of_names_tells_the_secondarys_faults_apart)
{
	json_t *status = json_pack("{s[]}", "faults");

	for (int i = 0; i < 12; i++)
		json_array_append_new(
			json_object_get(status, "faults"),
			json_pack("{ss ss}", "name", "lock", "source", i ? "rules" : "secondary"));
	setenv("NO_COLOR", "1", true);
	run_against("status", true, status);
	expect_has(output, "lock (secondary), lock, ");
	json_decref(status);
}

Test(bmsctl, fets_that_cannot_be_reached_are_unknown)
{
	json_t *status = json_pack("{s{sb sb} sb sb}", "gates", "charge", true, "discharge", true,
				   "gates_known", false, "fresh", true);

	setenv("NO_COLOR", "1", true);
	run_against("status", false, status);
	expect_has(output, "charge unknown   discharge unknown");
	json_decref(status);
}

Test(bmsctl, a_standing_warning_takes_one_line_of_a_terminal_below_the_live_ones)
{
	warning_list_add(&fixture->settings.warnings, "This warning describes the setup, and has far too "
						      "many words for a single line of the screen.");
	fixture->status.reading.cell_uv[0] = 4210000;
	fixture_start();
	expect_run("status", 0, "of the screen.");
	launch("status", true);
	cr_assert_eq(finish(), 0);
	const char *live = strstr(output, "near the overvoltage limit");
	cr_assert_not_null(live, "%s", output);
	expect_has(live, "This warning describes the setup, and has far too many words for ...");
	cr_expect_null(strstr(output, "screen."), "%s", output);
}

Test(bmsctl, check_gives_a_verdict_even_if_nobody_reads_it)
{
	int ends[2];

	cr_assert_eq(pipe(ends), 0);
	close(ends[0]);
	pid = fork();
	if (pid == 0) {
		signal(SIGPIPE, SIG_DFL);
		dup2(ends[1], STDOUT_FILENO);
		execl(BMSCTL, "bmsctl", "check", "--socket", fixture->settings.socket_path, NULL);
		_exit(127);
	}
	output_fd = ends[1];
	cr_expect_eq(finish(), 3);
}

Test(bmsctl, check_gives_a_monitor_its_verdict)
{
	expect_run("check", 3, "BMSD UNKNOWN - ");
	expect_run("check now", 3, "BMSD UNKNOWN - ");
	expect_run("check --jsno", 3, "BMSD UNKNOWN - there is no option --jsno");
	expect_run("--jsno check", 3, "BMSD UNKNOWN - there is no option --jsno");
	expect_run("--sokcet pack.sock check", 3, "BMSD UNKNOWN - there is no option --sokcet");
	expect_run("--socket= check", 3, "BMSD UNKNOWN - --socket needs a path");
	expect_run("hold check", 2, "hold takes");
	warning_list_add(&fixture->settings.warnings, "a standing warning");
	fixture->realtime = false;
	fixture_start();
	expect_run("check", 0, "BMSD OK - shed (SIMULATED): charge on, discharge on, 59.32 V | faults=0 ");
	expect_has(output, " cell_max_v=3.715 ");
	fixture->status.reading.cell_uv[0] = 4210000;
	publish();
	expect_run("check", 1, "near the overvoltage limit");
	trip(FAULT_OVERVOLTAGE, (struct event){ 0 });
	expect_run("check", 2, "BMSD CRITICAL - shed (SIMULATED): overvoltage tripped");
	cr_expect_eq(count_of(output, "\n"), 1);
	expect_run("check --json", 2, "\"faults\":[{");
}

Test(bmsctl, check_does_not_pass_old_readings_off_as_data)
{
	fixture->reading_stops = true;
	fixture->status.reading.time_us = monotonic_us() - 5 * MICRO;
	fixture_start();
	expect_run("check", 2, "no fresh reading");
	cr_expect_eq(count_of(output, "pack_v"), 0);
}

Test(bmsctl, history_takes_only_a_span_with_its_unit)
{
	static const char *const wrong[] = { "history 6", "history 0h", "history 1,5h", "history h",
					     "history 1h 2h" };

	for (size_t i = 0; i < COUNT_OF(wrong); i++)
		expect_run(wrong[i], 2, "such as 6h");
	fixture_start();
	expect_run("history 1.5h", 0, "No reading is on record");
	expect(request("{'method':'io.bmsd.GetHistory','parameters':{'points':0}}"), "parameters.parameter",
	       "'points'");
	expect(request("{'method':'io.bmsd.GetHistory','parameters':{'span_s':'1h'}}"),
	       "parameters.parameter", "'span_s'");
	expect(request("{'method':'io.bmsd.GetHistory','parameters':{'span_s':1e300}}"), "parameters.history",
	       "[]");
}
