/*
 * Starts threads with small stacks. A new thread never inherits real-time priority, since most of them do
 * work that can block.
 */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* Returns 0 or an errno. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *context);

/* Gives the thread SCHED_FIFO priority. Returns false if the kernel refuses. */
bool thread_make_realtime(pthread_t thread, int priority);
