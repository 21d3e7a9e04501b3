#include <pthread.h>
#include <sys/socket.h>

#include "daemon_fixture.h"

TestSuite(crowd, .init = rig_prepare, .fini = rig_finish);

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
	int fd = dial();

	memset(oversized, 'x', sizeof oversized - 1);
	memset(nested, '[', sizeof nested - 1);
	for (size_t i = 0; !calm; i++) {
		int rude = dial();

		say(rude, i % 2 ? oversized : nested);
		close(rude);
		for (size_t j = 0; j < 16; j++)
			say(fd, calls[j % COUNT_OF(calls)]);
		recv(fd, reply, sizeof reply, MSG_DONTWAIT);
		usleep(1000);
	}
	return NULL;
}

Test(crowd, a_trip_lands_and_an_operator_gets_in)
{
	pthread_t thread;

	daemon_start();
	await(status_has(BOTH_ON));
	for (int i = 0; i < 200; i++)
		dial();
	for (int i = 0; i < 30; i++)
		say(dial(), "{\"method\":\"io.bmsd.Watch\",\"more\":true}");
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
