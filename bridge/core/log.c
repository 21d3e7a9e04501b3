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
	static uint64_t told;
	struct error message;

	while (queue_pop(messages, &message))
		error_print(&message, 0);

	uint64_t dropped = queue_dropped(messages);

	if (dropped > told) {
		error_set(&message, "the log stalled, and %" PRIu64 " messages were dropped", dropped - told);
		error_print(&message, 0);
		told = dropped;
	}
}

void say(const char *format, ...)
{
	struct error raw, shown;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(raw.text, sizeof raw.text, format, arguments);
	va_end(arguments);
	text_printable(shown.text, sizeof shown.text, raw.text, strlen(raw.text));
	queue_push(messages, &shown);
}

void trouble_report(struct trouble *trouble, const struct error *error)
{
	if (strcmp(trouble->last.text, error->text) != 0)
		say("%s: %s", trouble->subject, error->text);
	trouble->last = *error;
}

void trouble_end(struct trouble *trouble)
{
	if (*trouble->last.text)
		say("%s: all is well again", trouble->subject);
	*trouble->last.text = '\0';
}
