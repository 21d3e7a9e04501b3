/* Where a thread waits for a deadline, a ring from another thread, or an input. */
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

/* No wait lasts while this is readable. A negative descriptor is ignored. */
bool waiter_watch(struct waiter *waiter, int fd);

/* For any thread: ends the wait, or else the next one. */
void waiter_wake(struct waiter *waiter);

/* For one thread at a time: rings at that time, or at once if it has passed. It replaces the last alarm. */
void waiter_set_alarm(struct waiter *waiter, int64_t time_us);

/* Any failure only ends the wait early. */
void waiter_wait(struct waiter *waiter);
