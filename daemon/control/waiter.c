/* The eventfd and the timer are edge-triggered and never read, so most waits take a single system call. */
#include "control/waiter_private.h"

#include <errno.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "clock.h"
#include "units.h"

#define EVENTS_MAX 8

static bool add(struct waiter *waiter, int fd, uint32_t events)
{
	return epoll_ctl(waiter->epoll_fd, EPOLL_CTL_ADD, fd, &(struct epoll_event){ events }) == 0;
}

bool waiter_open(struct waiter *waiter)
{
	*waiter = (struct waiter){ .epoll_fd = epoll_create1(EPOLL_CLOEXEC),
				   .wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
				   .timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC) };
	return add(waiter, waiter->wake_fd, EPOLLIN | EPOLLET) &&
	       add(waiter, waiter->timer_fd, EPOLLIN | EPOLLET);
}

void waiter_close(struct waiter *waiter)
{
	const int fds[] = { waiter->epoll_fd, waiter->wake_fd, waiter->timer_fd };

	for (size_t i = 0; i < COUNT_OF(fds); i++)
		if (fds[i] >= 0)
			close(fds[i]);
}

bool waiter_watch(struct waiter *waiter, int fd)
{
	return fd < 0 || add(waiter, fd, EPOLLIN) || errno == EEXIST;
}

void waiter_wake(struct waiter *waiter)
{
	eventfd_write(waiter->wake_fd, 1);
}

void waiter_set_alarm(struct waiter *waiter, int64_t time_us)
{
	int64_t due_us = max64(time_us, 1); /* A time of zero would disarm the timer. */
	const struct itimerspec when = { .it_value = { (time_t)(due_us / MICRO),
						       (long)(due_us % MICRO * 1000) } };

	/* An alarm that is still to come need not be set again. */
	if (due_us == waiter->alarm_us && due_us > monotonic_us())
		return;
	waiter->alarm_us = due_us;
	if (timerfd_settime(waiter->timer_fd, TFD_TIMER_ABSTIME, &when, NULL) < 0) {
		waiter->alarm_us = 0;
		waiter_wake(waiter);
	}
}

void waiter_wait(struct waiter *waiter)
{
	struct epoll_event events[EVENTS_MAX];

	epoll_wait(waiter->epoll_fd, events, EVENTS_MAX, -1);
}
