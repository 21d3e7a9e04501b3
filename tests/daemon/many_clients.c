/* Tests the daemon while clients flood its socket. */
#include <pthread.h>
#include <sys/socket.h>

#include "daemon_fixture.h"

TestSuite(many_clients, .init = fixture_prepare, .fini = fixture_finish);

static atomic_bool calm;

static void *flood(void *unused)
{
	static const char *const calls[] = {
		"{\"method\":\"io.bmsd.GetStatus\"}",
		"{\"method\":\"io.bmsd.GetEvents\"}",
		"{\"method\":\"io.bmsd.GetLastTrip\",\"parameters\":{\"csv\":true}}",
		"{\"method\":\"io.bmsd.Reload\"}",
	};
	static char oversized[100000], nested[10000], reply[65536];
	int fd = open_client();

	memset(oversized, 'x', sizeof oversized - 1);
	memset(nested, '[', sizeof nested - 1);
	for (size_t i = 0; !calm; i++) {
		int rude = open_client();

		send_call(rude, i % 2 ? oversized : nested);
		close(rude);
		for (size_t j = 0; j < 16; j++)
			send_call(fd, calls[j % COUNT_OF(calls)]);
		recv(fd, reply, sizeof reply, MSG_DONTWAIT);
		usleep(1000);
	}
	return NULL;
}

Test(many_clients, a_trip_lands_and_an_operator_gets_in)
{
	pthread_t thread;

	daemon_start();
	await(status_has(BOTH_ON));
	for (int i = 0; i < 200; i++)
		open_client();
	for (int i = 0; i < 30; i++)
		send_call(open_client(), "{\"method\":\"io.bmsd.Watch\",\"more\":true}");
	cr_assert_eq(pthread_create(&thread, NULL, flood, NULL), 0);

	bmsctl("sim cell3_v=4.3");
	cr_expect_eq(exit_status, 0);
	await(conducts(false, true));
	expect_has(bmsctl("why"), "overvoltage tripped: cell 3");
	expect_has(bmsctl("reload"), "Reloaded");
	bmsctl("hold");
	cr_expect_eq(exit_status, 0);
	cr_expect(conducts(false, false));
	calm = true;
	pthread_join(thread, NULL);
}
