/* The logger is the only thread that writes to the journal, so that a stalled journal holds up no other. */
#pragma once

#include "config/settings.h"
#include "model/event.h"

struct logger;

/* Copies what it needs of the settings. NULL on failure. */
struct logger *logger_start(const struct settings *settings, struct error *error);

/* Writes what is queued, waiting a bounded time for that, and frees it. */
void logger_stop(struct logger *logger);

/* Any thread may use these. They neither block nor allocate, and a record that does not fit is counted. */
struct event_sink logger_sink(struct logger *logger);
__attribute__((format(printf, 3, 4))) void logger_log(struct logger *logger, int syslog_priority,
						      const char *format, ...);

void logger_rename(struct logger *logger, const char *pack);

uint64_t logger_dropped(struct logger *logger);
