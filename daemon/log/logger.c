#include "log/logger.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <syslog.h>
#include <unistd.h>

#include "clock.h"
#include "log/journal_private.h"
#include "queue.h"
#include "thread.h"
#include "units.h"

#define QUEUE_RECORDS 512
#define STOP_WAIT_MS 1000

struct recorder {
	pthread_t thread;
	struct queue *queue;
	struct journal journal;
	int stop_fd, done_fd;
	atomic_uint unwritten;
	uint64_t drops_reported;
};

uint64_t recorder_dropped(struct recorder *recorder)
{
	return queue_dropped(recorder->queue) + recorder->unwritten;
}

static void report_drops(struct recorder *recorder)
{
	uint64_t dropped = recorder_dropped(recorder);

	if (dropped == recorder->drops_reported)
		return;
	struct record record = { .unix_us = wall_time_us(monotonic_us()), .priority = LOG_WARNING };
	snprintf(record.message.text, sizeof record.message.text,
		 "dropped %" PRIu64 " records, as the log did not take them in time",
		 dropped - recorder->drops_reported);
	if (journal_write(&recorder->journal, &record))
		recorder->drops_reported = dropped;
}

static void *run(void *context)
{
	struct recorder *recorder = context;
	struct pollfd inputs[] = { { recorder->stop_fd, POLLIN }, { queue_fd(recorder->queue), POLLIN } };
	struct record record;

	while (!inputs[0].revents) {
		poll(inputs, COUNT_OF(inputs), -1);
		while (queue_pop(recorder->queue, &record)) {
			if (record.is_name)
				recorder->journal =
					journal_open(record.message.text, recorder->journal.simulated);
			else if (!journal_write(&recorder->journal, &record))
				recorder->unwritten++;
		}
		report_drops(recorder);
	}
	eventfd_write(recorder->done_fd, 1);
	return NULL;
}

static void recorder_free(struct recorder *recorder)
{
	if (recorder->stop_fd >= 0)
		close(recorder->stop_fd);
	if (recorder->done_fd >= 0)
		close(recorder->done_fd);
	queue_free(recorder->queue);
	free(recorder);
}

struct recorder *recorder_start(const struct settings *settings, struct error *error)
{
	struct recorder *recorder = calloc(1, sizeof *recorder);

	if (!recorder) {
		fail(error, "cannot start the recorder: out of memory");
		return NULL;
	}
	recorder->journal = journal_open(settings->name, settings->board.simulated);
	recorder->stop_fd = eventfd(0, EFD_CLOEXEC);
	recorder->done_fd = eventfd(0, EFD_CLOEXEC);
	recorder->queue = queue_new(sizeof(struct record), QUEUE_RECORDS);

	bool equipped = recorder->stop_fd >= 0 && recorder->done_fd >= 0 && recorder->queue;
	int cause = equipped ? thread_start(&recorder->thread, "recorder", run, recorder) : errno;
	if (equipped && cause == 0)
		return recorder;
	fail(error, "cannot start the recorder: %s", strerror(cause));
	recorder_free(recorder);
	return NULL;
}

void recorder_stop(struct recorder *recorder)
{
	if (!recorder)
		return;
	struct pollfd done = { recorder->done_fd, POLLIN };

	eventfd_write(recorder->stop_fd, 1);
	if (TEMP_FAILURE_RETRY(poll(&done, 1, STOP_WAIT_MS)) <= 0) {
		/* It is stuck in a write, and keeps its memory in case that ends before the process does. */
		pthread_detach(recorder->thread);
		return;
	}
	pthread_join(recorder->thread, NULL);
	recorder_free(recorder);
}

static void queue_event(void *context, const struct event *event)
{
	struct recorder *recorder = context;
	const struct record record = { .unix_us = wall_time_us(event->time_us),
				       .is_event = true,
				       .event = *event };

	queue_push(recorder->queue, &record);
}

struct event_sink recorder_sink(struct recorder *recorder)
{
	return (struct event_sink){ queue_event, recorder };
}

void recorder_log(struct recorder *recorder, int syslog_priority, const char *format, ...)
{
	struct record record = { .unix_us = wall_time_us(monotonic_us()), .priority = syslog_priority };
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(record.message.text, sizeof record.message.text, format, arguments);
	va_end(arguments);
	queue_push(recorder->queue, &record);
}

void recorder_rename(struct recorder *recorder, const char *pack)
{
	struct record record = { .is_name = true };

	snprintf(record.message.text, sizeof record.message.text, "%s", pack);
	queue_push(recorder->queue, &record);
}
