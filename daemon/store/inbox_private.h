/* The way from the protector to the logbook. The protector's side neither blocks nor allocates. */
#pragma once

#include <pthread.h>

#include "queue.h"
#include "store/event_log_private.h"

struct inbox {
	struct queue *queue;

	/* The protector's own. */
	struct pass_snapshot snapshot;
	uint64_t readings;
	bool started, had_event;
	int since_wake; /* snapshots since it last asked to be filed */

	pthread_mutex_t lock; /* for the rest */
	struct latches latches;
	bool latches_changed;
};

/* The inbox starts as all zeros. False and errno on failure. */
bool inbox_init(struct inbox *inbox);

void inbox_event(struct inbox *inbox, const struct event *event);

/* True if it should be filed now. */
bool inbox_pass(struct inbox *inbox, const struct status *status);

void inbox_drain(struct inbox *inbox, struct event_log *log);
