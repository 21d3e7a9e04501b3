/*
 * The bridge's log. Messages go through a queue to the main thread, so that a stalled log delays no output.
 */
#pragma once

#include "error.h"

/* Returns a descriptor that is readable while there is something to flush, or -1. */
int log_open(void);
void log_flush(void);

__attribute__((format(printf, 1, 2))) void log_message(const char *format, ...);

/*
 * An error that may repeat at every retry, and so is logged only when its text changes. Only one thread may
 * use each of these.
 */
struct repeating_error {
	const char *subject;
	struct error last;
};

void repeating_error_log(struct repeating_error *last_error, const char *text);

/* Logs the recovery, if there was an error. */
void repeating_error_clear(struct repeating_error *last_error);
