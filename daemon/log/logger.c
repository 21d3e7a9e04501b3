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

struct logger {
	pthread_t thread;
	struct queue *queue;
	struct journal journal;
	int stop_fd, done_fd;
	atomic_uint unwritten;
	uint64_t drops_reported;
};

uint64_t logger_dropped(struct logger *logger)
{
	return queue_dropped(logger->queue) + logger->unwritten;
}

static void report_drops(struct logger *logger)
{
	uint64_t dropped = logger_dropped(logger);

	if (dropped == logger->drops_reported)
		return;
	struct log_record record = { .unix_us = wall_time_us(monotonic_us()), .priority = LOG_WARNING };
	snprintf(record.message.text, sizeof record.message.text,
		 "dropped %" PRIu64 " records, as the log did not take them in time",
		 dropped - logger->drops_reported);
	if (journal_write(&logger->journal, &record))
		logger->drops_reported = dropped;
}

static void *run(void *context)
{
	struct logger *logger = context;
	struct pollfd inputs[] = { { logger->stop_fd, POLLIN }, { queue_fd(logger->queue), POLLIN } };
	struct log_record record;

	while (!inputs[0].revents) {
		poll(inputs, COUNT_OF(inputs), -1);
		while (queue_pop(logger->queue, &record)) {
			if (record.is_name)
				logger->journal =
					journal_open(record.message.text, logger->journal.simulated);
			else if (!journal_write(&logger->journal, &record))
				logger->unwritten++;
		}
		report_drops(logger);
	}
	eventfd_write(logger->done_fd, 1);
	return NULL;
}

static void logger_free(struct logger *logger)
{
	if (logger->stop_fd >= 0)
		close(logger->stop_fd);
	if (logger->done_fd >= 0)
		close(logger->done_fd);
	queue_free(logger->queue);
	free(logger);
}

struct logger *logger_start(const struct settings *settings, struct error *error)
{
	struct logger *logger = calloc(1, sizeof *logger);

	if (!logger) {
		error_set(error, "cannot start the logger: out of memory");
		return NULL;
	}
	logger->journal = journal_open(settings->name, settings->board.simulated);
	logger->stop_fd = eventfd(0, EFD_CLOEXEC);
	logger->done_fd = eventfd(0, EFD_CLOEXEC);
	logger->queue = queue_new(sizeof(struct log_record), QUEUE_RECORDS);

	bool ready = logger->stop_fd >= 0 && logger->done_fd >= 0 && logger->queue;
	int cause = ready ? thread_start(&logger->thread, "logger", run, logger) : errno;
	if (ready && cause == 0)
		return logger;
	error_set(error, "cannot start the logger: %s", strerror(cause));
	logger_free(logger);
	return NULL;
}

void logger_stop(struct logger *logger)
{
	if (!logger)
		return;
	struct pollfd done = { logger->done_fd, POLLIN };

	eventfd_write(logger->stop_fd, 1);
	if (TEMP_FAILURE_RETRY(poll(&done, 1, STOP_WAIT_MS)) <= 0) {
		/* The thread is stuck in a write. That may still end, so its memory must not be freed. */
		pthread_detach(logger->thread);
		return;
	}
	pthread_join(logger->thread, NULL);
	logger_free(logger);
}

static void queue_event(void *context, const struct event *event)
{
	struct logger *logger = context;
	const struct log_record record = { .unix_us = wall_time_us(event->time_us),
					   .is_event = true,
					   .event = *event };

	queue_push(logger->queue, &record);
}

struct event_sink logger_sink(struct logger *logger)
{
	return (struct event_sink){ queue_event, logger };
}

void logger_log(struct logger *logger, int syslog_priority, const char *format, ...)
{
	struct log_record record = { .unix_us = wall_time_us(monotonic_us()), .priority = syslog_priority };
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(record.message.text, sizeof record.message.text, format, arguments);
	va_end(arguments);
	queue_push(logger->queue, &record);
}

void logger_rename(struct logger *logger, const char *pack)
{
	struct log_record record = { .is_name = true };

	snprintf(record.message.text, sizeof record.message.text, "%s", pack);
	queue_push(logger->queue, &record);
}
