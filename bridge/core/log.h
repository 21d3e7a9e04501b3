/* Messages go through a queue to the main thread, so that a stalled log holds up no output. */
#pragma once

#include "error.h"

/* Returns a descriptor that is readable while there is something to flush, or -1. */
int log_open(void);
void log_flush(void);

__attribute__((format(printf, 1, 2))) void say(const char *format, ...);

/* Something that may fail again and again, and is logged only when it changes. Belongs to one thread. */
struct trouble {
	const char *subject;
	struct error last;
};

void trouble_report(struct trouble *trouble, const struct error *error);
void trouble_end(struct trouble *trouble);
