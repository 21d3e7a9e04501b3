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
	struct error raw, shown;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(raw.text, sizeof raw.text, format, arguments);
	va_end(arguments);
	text_printable(shown.text, sizeof shown.text, raw.text, strlen(raw.text));
	queue_push(messages, &shown);
}

void repeating_error_log(struct repeating_error *last_error, const struct error *error)
{
	if (strcmp(last_error->last.text, error->text) != 0)
		log_message("%s: %s", last_error->subject, error->text);
	last_error->last = *error;
}

void repeating_error_clear(struct repeating_error *last_error)
{
	if (*last_error->last.text)
		log_message("%s: all is well again", last_error->subject);
	*last_error->last.text = '\0';
}
