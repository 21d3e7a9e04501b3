/* Messages go through a queue to the main thread, so that a stalled log holds up no output. */
#pragma once

#include "error.h"

/* Returns a descriptor that is readable while there is something to flush, or -1. */
int log_open(void);
void log_flush(void);

__attribute__((format(printf, 1, 2))) void log_message(const char *format, ...);

/* Something that may fail again and again, and is logged only when it changes. Belongs to one thread. */
struct repeating_error {
	const char *subject;
	struct error last;
};

void repeating_error_log(struct repeating_error *last_error, const struct error *error);
void repeating_error_clear(struct repeating_error *last_error);
