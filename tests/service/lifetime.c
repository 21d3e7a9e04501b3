/* The socket's file, the signals and what systemd hears. */
#include <fcntl.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "service/service.h"
#include "service_fixture.h"
#include "varlink.h"

TestSuite(lifetime, .init = fixture_prepare, .fini = fixture_finish);

static void expect_refusal(const char *reason)
{
	struct error error;

	cr_assert_null(service_open(&fixture->settings, &error));
	expect_has(error.text, reason);
}

Test(lifetime, the_socket_has_its_mode_under_any_umask_and_goes_at_exit)
{
	static const struct {
		mode_t mask;
		int signal;
	} runs[] = { { 0, SIGTERM }, { 0077, SIGINT } };
	struct stat file;

	for (size_t i = 0; i < COUNT_OF(runs); i++) {
		umask(runs[i].mask);
		fixture_start();
		cr_assert_eq(stat(fixture->settings.socket_path, &file), 0);
		cr_expect_eq(file.st_mode, S_IFSOCK | 0660);
		cr_expect_eq(fixture_stop(runs[i].signal), 0);
		cr_expect_neq(access(fixture->settings.socket_path, F_OK), 0);
	}
}

Test(lifetime, replaces_a_dead_socket_but_not_a_live_one)
{
	fixture_start();
	fixture_stop(SIGKILL);
	cr_assert_eq(access(fixture->settings.socket_path, F_OK), 0);
	fixture_start();
	expect_refusal("another daemon is running");
	expect(status_now(), "name", "'shed'");
}

Test(lifetime, leaves_alone_a_file_that_is_not_its_socket)
{
	fixture_start();
	unlink(fixture->settings.socket_path);
	close(creat(fixture->settings.socket_path, 0600));
	cr_expect_eq(fixture_stop(SIGTERM), 0);
	expect_refusal("is not a socket");
	cr_expect_eq(access(fixture->settings.socket_path, F_OK), 0);
}

Test(lifetime, refuses_an_unknown_group)
{
	snprintf(fixture->settings.control_group, sizeof fixture->settings.control_group,
		 "bmsd-no-such-group");
	expect_refusal("there is no group");
}

Test(lifetime, outlives_sighup_and_sigpipe)
{
	fixture_start();
	kill(fixture->pid, SIGPIPE);
	kill(fixture->pid, SIGHUP);
	await(strstr(read_text(fixture->log_path), "the running config stays in force"));
	expect(status_now(), "name", "'shed'");
}

Test(lifetime, a_late_store_holds_the_fets_that_nobody_has_resumed)
{
	struct latches none;
	struct error error;
	struct store *store = store_start(&fixture->settings, &none, &error);

	store_pass(store, &(struct status){ .held = FET_BOTH });
	cr_assert(store_stop(store));
	/* A link to itself cannot be opened. */
	cr_assert(unlink("simulated.lock") == 0);
	cr_assert_eq(symlink("simulated.lock", "simulated.lock"), 0);
	fixture_start();
	request("{'method':'io.bmsd.Resume','parameters':{'gate':'charge'}}");
	unlink("simulated.lock");
	await(fixture->commands == 2);
	cr_expect_eq(fixture->published.counters.bad_frames, COMMAND_HOLD);
	cr_expect_eq(fixture->published.held, FET_DISCHARGE);
}

static int mock_systemd(struct sockaddr_un *address)
{
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0);

	*address = (struct sockaddr_un){ AF_UNIX };
	snprintf(address->sun_path, sizeof address->sun_path, "%s/notify", scratch_directory);
	cr_assert_eq(bind(fd, (struct sockaddr *)address, sizeof *address), 0);
	setenv("NOTIFY_SOCKET", address->sun_path, true);
	setenv("WATCHDOG_USEC", "80000", true);
	unsetenv("WATCHDOG_PID");
	return fd;
}

static bool was_notified(int fd, const char *text)
{
	char message[1024];

	for (ssize_t size; (size = recv(fd, message, sizeof message, 0)) > 0;)
		if (memmem(message, size, text, strlen(text)))
			return true;
	return false;
}

static void let_ticks_pass(int count)
{
	int fd = open_client();

	send_call(fd, WATCH);
	for (int i = 0; i <= count; i++)
		cr_assert(receive(fd));
	close(fd);
}

Test(lifetime, feeds_the_watchdog_only_while_the_protector_advances)
{
	struct sockaddr_un address;
	int fd = mock_systemd(&address);

	fixture_start();
	await(was_notified(fd, "READY=1\nSTATUS=[simulated] charge on, discharge on"));
	trip(FAULT_OVERVOLTAGE, (struct event){ 0 });
	await(was_notified(fd, "STATUS=[simulated] charge off, discharge on; overvoltage"));

	fixture->protector_hangs = true;
	for (int i = 0; i < 2; i++) {
		let_ticks_pass(2);
		cr_expect_not(was_notified(fd, "READY"));
	}
	let_ticks_pass(10);
	cr_expect_not(was_notified(fd, "WATCHDOG"));
	fixture->protector_hangs = false;
	await(was_notified(fd, "WATCHDOG=1"));

	cr_expect_eq(fixture_stop(SIGTERM), 0);
	cr_expect(was_notified(fd, "STOPPING=1"));
}

Test(lifetime, serves_while_systemd_does_not_read_and_tells_it_later)
{
	struct sockaddr_un address;
	int fd = mock_systemd(&address);

	/* A sender's own buffer may fill first, so fresh ones send until the receiver's queue is full. */
	for (bool full = false; !full;) {
		int sender = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0);

		full = sendto(sender, "-", 1, 0, (struct sockaddr *)&address, sizeof address) < 0;
		close(sender);
	}
	fixture_start();
	let_ticks_pass(3);
	await(was_notified(fd, "READY=1"));
}
