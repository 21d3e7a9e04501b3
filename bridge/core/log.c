/* Queues log messages from any thread, and prints them on the main thread. */
#include "core/log.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "queue.h"
#include "text.h"

#define MESSAGES_MAX 256

static struct queue *messages;

int log_open(void)
{
	messages = queue_new(sizeof(struct error), MESSAGES_MAX);
	return messages ? queue_fd(messages) : -1;
}

void log_flush(void)
{
	static uint64_t reported;
	struct error message;

	while (queue_pop(messages, &message))
		error_print(&message, 0);

	uint64_t dropped = queue_dropped(messages);

	if (dropped > reported) {
		error_set(&message, "the log stalled, and %" PRIu64 " messages were dropped",
			  dropped - reported);
		error_print(&message, 0);
		reported = dropped;
	}
}

void log_message(const char *format, ...)
{
	struct error message;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message.text, sizeof message.text, format, arguments);
	va_end(arguments);
	queue_push(messages, error_printable(&message));
}

void repeating_error_log(struct repeating_error *error, const char *text)
{
	if (strcmp(error->last.text, text) != 0)
		log_message("%s: %s", error->subject, text);
	error_set(&error->last, "%s", text);
}

void repeating_error_clear(struct repeating_error *error)
{
	if (*error->last.text)
		log_message("%s: recovered", error->subject);
	*error->last.text = '\0';
}
