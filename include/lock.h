/*
 * Creates a mutex with priority inheritance, so that a real-time thread may share it with ordinary threads.
 * Never block while holding one.
 */
#pragma once

#include <pthread.h>

static inline void lock_init(pthread_mutex_t *lock)
{
	pthread_mutexattr_t attributes;

	pthread_mutexattr_init(&attributes);
	pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
	/* A kernel without priority inheritance still gets a working lock. */
	if (pthread_mutex_init(lock, &attributes) != 0)
		pthread_mutex_init(lock, NULL);
	pthread_mutexattr_destroy(&attributes);
}
