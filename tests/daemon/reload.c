/* Tests reloading the config of a running daemon. */
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "daemon_fixture.h"

TestSuite(reload, .init = fixture_prepare, .fini = fixture_finish);

#define LIMIT(volts) "limits = { overvoltage = { trip_v = " #volts "; release_v = 3.9; }; };\n"

Test(reload, takes_new_limits_and_switches_no_fet)
{
	daemon_start();
	bmsctl("sim load_a=20");
	await(status_has(BOTH_ON));
	int gate_events = count_of(bmsctl("events --json"), "\"gates\"");

	write_text("conf", CONFIG LIMIT(4.0));
	expect_has(bmsctl("reload"), "Needs a restart to take effect: the AFE's own limit for overvoltage");
	cr_expect_eq(exit_status, 0);
	cr_expect(status_has("\"overvoltage_v\":4.0") && status_has("until a restart") &&
		  status_has("\"shed\""));
	write_text("conf", CONFIG);
	kill(daemon_pid, SIGHUP);
	await(status_has("\"overvoltage_v\":4.25"));
	cr_expect_not(status_has("until a restart"));
	cr_expect_eq(count_of(bmsctl("events --json"), "\"gates\""), gate_events);

	write_text("conf", CONFIG LIMIT(4.1));
	bmsctl("reload");
	bmsctl("sim cell3_v=4.15 load_a=0"); /* a load would keep the charge FET on, for its body diode */
	await(conducts(false, true));
	expect_has(bmsctl("why"), "limit 4.1 V");
}

Test(reload, resets_no_timer)
{
	daemon_start();
	await(status_has(BOTH_ON));
	bmsctl("sim cell3_v=4.27");
	await((kill(daemon_pid, SIGHUP), status_has("overvoltage tripped")));
	cr_expect_gt(count_of(shell("cat log"), "reloaded the config"), 1);
}

static void expect_refused(void)
{
	const char *message = bmsctl("reload");

	cr_expect_eq(exit_status, 2, "%s", message);
	expect_has(message, "conf");
	cr_expect(status_has("The reload failed") && status_has("\"overvoltage_v\":4.25") &&
		  status_has(BOTH_ON));
}

Test(reload, a_bad_file_leaves_the_running_config_in_force)
{
	static const char *const traps[] = {
		"limits = { overvoltage = { trip_v = 4.25V; }; };",
		"limits = { overvoltage = { trip_v = 4,2; }; };",
		"secondary = { profile = CM1261; };",
		"afe = { inputs = [1, 2.5]; };",
		"retry = { count = 4294967297; };",
		"/* limits = { overvoltage = { trip_v = 4.2; }; };",
		"@include \"/tmp\"\n",
		"@include \"conf\"\n",
		"profile = \"CM1361-EAT\";",
		"limitz = 1;",
	};
	char text[512];

	daemon_start();
	await(status_has(BOTH_ON));
	for (size_t i = 0; i < COUNT_OF(traps); i++) {
		snprintf(text, sizeof text, CONFIG "%s", traps[i]);
		write_text("conf", text);
		expect_refused();
	}
	shell("(printf 'a = '; head -c 100000 /dev/zero | tr '\\0' '(') > conf");
	expect_refused();
	unlink("conf");
	expect_refused();
	cr_assert_eq(mkfifo("conf", 0600), 0);
	expect_refused();
	cr_assert(unlink("conf") == 0 && mkdir("conf", 0700) == 0);
	expect_refused();
	rmdir("conf");

	write_text("conf", "\xef\xbb\xbf" CONFIG "# \xe9\r\n" LIMIT(4));
	bmsctl("reload");
	cr_expect_eq(exit_status, 0);
	cr_expect(!status_has("The reload failed") && status_has("\"overvoltage_v\":4.0"));
}

static bool receives(int fd, const char *start)
{
	char text[1024];

	for (ssize_t size; (size = recv(fd, text, sizeof text, MSG_DONTWAIT)) > 0;)
		if ((size_t)size >= strlen(start) && memcmp(text, start, strlen(start)) == 0)
			return true;
	return false;
}

Test(reload, a_file_that_never_comes_starves_no_watchdog)
{
	struct sockaddr_un address = { AF_UNIX, "notify" };
	int systemd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	cr_assert_eq(bind(systemd, (struct sockaddr *)&address, sizeof address), 0);
	setenv("NOTIFY_SOCKET", "notify", true);
	setenv("WATCHDOG_USEC", "3000000", true);
	daemon_start();
	await(receives(systemd, "READY=1"));

	/* A read of a terminal on which nobody types hangs, as one of a dead disk does. */
	int terminal = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
	cr_assert(terminal >= 0 && unlockpt(terminal) == 0 && unlink("conf") == 0 &&
		  symlink(ptsname(terminal), "conf") == 0);
	kill(daemon_pid, SIGHUP);
	await(receives(systemd, "RELOADING=1\nMONOTONIC_USEC="));
	await(receives(systemd, "WATCHDOG=1"));
	await(receives(systemd, "READY=1"));
	cr_expect(status_has("takes too long"));

	unlink("conf");
	write_text("conf", CONFIG);
	bmsctl("reload");
	cr_expect_eq(exit_status, 0);
}
