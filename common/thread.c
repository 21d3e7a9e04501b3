/* Starts named threads, and sets their scheduling policy. */
#include "thread.h"

/* The whole stack counts against the limit on locked memory, so keep it small. */
#define STACK_BYTES ((size_t)256 * 1024)

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *context)
{
	pthread_attr_t attributes;

	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	int cause = pthread_create(thread, &attributes, run, context);
	pthread_attr_destroy(&attributes);
	if (cause)
		return cause;
	pthread_setname_np(*thread, name);
	if (sched_getscheduler(0) != SCHED_OTHER)
		pthread_setschedparam(*thread, SCHED_OTHER, &(struct sched_param){ 0 });
	return 0;
}

bool thread_make_realtime(pthread_t thread, int priority)
{
	return pthread_setschedparam(thread, SCHED_FIFO, &(struct sched_param){ priority }) == 0;
}
