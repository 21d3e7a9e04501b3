/* Lets a thread wait for a deadline, a wake-up from another thread, or an input. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct waiter {
	int epoll_fd, wake_fd, timer_fd;
	int64_t alarm_us;
};

/* It must be closed even if this fails. */
bool waiter_open(struct waiter *waiter);
void waiter_close(struct waiter *waiter);

/* Ends every wait while this descriptor is readable. A negative descriptor is ignored. */
bool waiter_watch(struct waiter *waiter, int fd);

/* Ends the present wait, or else the next one. Any thread may call this. */
void waiter_wake(struct waiter *waiter);

/*
 * Ends the wait at that time, or at once if it has passed. This replaces the last alarm. Only one thread at a
 * time may call it.
 */
void waiter_set_alarm(struct waiter *waiter, int64_t time_us);

/* Any failure only ends the wait early. */
void waiter_wait(struct waiter *waiter);
