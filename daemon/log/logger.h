/* The thread that alone writes the journal, so that a stalled journal holds up nobody else. */
#pragma once

#include "config/settings.h"
#include "model/event.h"

struct recorder;

/* Copies what it needs of the settings. NULL on failure. */
struct recorder *recorder_start(const struct settings *settings, struct error *error);

/* Writes what is queued, waiting a bounded time for that, and frees it. */
void recorder_stop(struct recorder *recorder);

/* For any thread. Neither blocks nor allocates: what does not fit in the queue is counted. */
struct event_sink recorder_sink(struct recorder *recorder);
__attribute__((format(printf, 3, 4))) void recorder_log(struct recorder *recorder, int syslog_priority,
							const char *format, ...);

void recorder_rename(struct recorder *recorder, const char *pack);

uint64_t recorder_dropped(struct recorder *recorder);
