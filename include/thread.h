/* Threads with small stacks. None inherits real-time priority, since most are for work that can block. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* Returns 0 or an errno. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *context);

/* False if the kernel refuses. */
bool thread_make_realtime(pthread_t thread, int priority);
