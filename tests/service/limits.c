/* Tests the socket's limits on messages and clients. */
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "service_fixture.h"
#include "varlink.h"

#define CLIENTS_MAX 256 /* as the manual states */

TestSuite(limits, .init = fixture_prepare_and_start, .fini = fixture_finish);

static void expect_hang_up(const char *message, const char *reason)
{
	int fd = open_client();

	send_call(fd, message);
	json_t *reply = receive(fd);
	expect(reply, "error", "'io.bmsd.BadMessage'");
	cr_expect(strstr(json_string_value(at(reply, "parameters.reason")), reason), "%s", reason);
	cr_expect_null(receive(fd));
	close(fd);
}

static void expect_served(int fd)
{
	send_call(fd, GET_STATUS);
	expect(receive(fd), "parameters.name", "'shed'");
}

Test(limits, says_why_a_message_is_no_call)
{
	expect_hang_up("", "not valid JSON");
	expect_hang_up("{'method':'\xff'}", "not valid JSON");
	expect_hang_up("{'method':'io.bmsd.Hold\\u0000'}", "not valid JSON");
	expect_hang_up("{'method':'io.bmsd.GetStatus','method':'io.bmsd.Hold'}", "duplicate");
	expect_hang_up("'\\", "not valid JSON");
	expect_hang_up("[]", "not a JSON object");
	expect_hang_up("{'method':7}", "needs \"method\"");
	expect_hang_up("{'method':'io.bmsd.Watch','more':1}", "true or false");
	expect_hang_up("{'method':'io.bmsd.Resume','params':{'gate':'charge'}}", "params");
	cr_expect_eq(fixture->commands, 0);
	expect(status_now(), "counters.dropped_clients", "9");
}

Test(limits, takes_a_call_up_to_the_size_limit)
{
	char call[VARLINK_CALL_MAX + 1];

	snprintf(call, sizeof call, "%*s", VARLINK_CALL_MAX - 1, GET_STATUS);
	expect(request(call), "parameters.name", "'shed'");
	snprintf(call, sizeof call, "%*s", VARLINK_CALL_MAX, GET_STATUS);
	expect_hang_up(call, "longer than 16384 bytes");
}

static const char *nested(int depth)
{
	static char call[256];

	snprintf(call, sizeof call, "{'method':'io.bmsd.GetStatus','parameters':{'[\\'[':%.*s%.*s}}",
		 depth - 2, "[[[[[[[[[[[[[[[[[[[[", depth - 2, "]]]]]]]]]]]]]]]]]]]]");
	return call;
}

Test(limits, takes_a_call_up_to_the_nesting_limit)
{
	expect(request(nested(VARLINK_DEPTH_MAX)), "error", "'org.varlink.service.InvalidParameter'");
	expect_hang_up(nested(VARLINK_DEPTH_MAX + 1), "deeper than 16");
}

Test(limits, the_longest_idle_makes_room_and_a_watcher_stays)
{
	int watcher = open_client(), idle[CLIENTS_MAX - 1];

	send_call(watcher, WATCH);
	cr_assert(receive(watcher));
	for (size_t i = 0; i < COUNT_OF(idle); i++)
		expect_served(idle[i] = open_client());
	expect_served(idle[0]);

	expect_served(open_client());
	for (size_t i = 0; i < COUNT_OF(idle); i++)
		cr_expect_eq(has_hung_up(idle[i]), i == 1, "client %zu", i);
	cr_expect_not(has_hung_up(watcher));
}

Test(limits, watchers_cannot_keep_an_operator_out)
{
	for (int i = 0; i < CLIENTS_MAX; i++) {
		int watcher = open_client();

		send_call(watcher, WATCH);
		cr_assert(receive(watcher));
	}
	int operator_fd = open_client();
	expect_served(open_client());
	expect_served(operator_fd);
}

Test(limits, makes_room_when_descriptors_run_out)
{
	cr_assert_eq(prlimit(fixture->pid, RLIMIT_NOFILE, &(struct rlimit){ 64, 64 }, NULL), 0);
	for (int i = 0; i < 100; i++)
		expect_served(open_client());
}

static void flood(int fd)
{
	static const char call[] = "{\"method\":\"io.bmsd.GetStatus\"}";

	while (send(fd, call, sizeof call, MSG_DONTWAIT | MSG_NOSIGNAL) > 0)
		continue;
}

Test(limits, drops_those_that_do_not_read_and_nobody_else)
{
	int idle = open_client(), deaf_watcher = open_client(), watcher = open_client(),
	    greedy = open_client();

	send_call(deaf_watcher, WATCH);
	send_call(watcher, WATCH);
	flood(greedy);
	for (int i = 0; i < 200; i++) {
		publish();
		cr_assert(receive(watcher));
	}
	expect_served(open_client());
	await(receive(watcher) && has_hung_up(greedy) && has_hung_up(deaf_watcher));
	expect_served(idle);
	expect(status_now(), "counters.dropped_clients", "2");
}

Test(limits, outlives_clients_that_leave_before_their_reply)
{
	for (int i = 0; i < 100; i++) {
		int fd = open_client();

		send_call(fd, i % 2 ? WATCH : GET_STATUS);
		close(fd);
	}
	expect_served(open_client());
}
