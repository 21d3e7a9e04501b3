/*
 * Carries events and snapshots from the protector to the event log. The protector's side never waits for the
 * disk or allocates.
 */
#pragma once

#include <pthread.h>

#include "queue.h"
#include "store/event_log_private.h"

struct inbox {
	struct queue *queue;

	/* Only the protector's thread uses these. */
	struct pass_snapshot snapshot;
	uint64_t readings;
	bool started, had_event;
	int since_wake; /* snapshots queued since it last woke the writer */

	pthread_mutex_t lock; /* guards the members below */
	struct latches latches;
	bool latches_changed;
};

/* The inbox must be zeroed before this call. On failure it returns false and sets errno. */
bool inbox_init(struct inbox *inbox);

void inbox_event(struct inbox *inbox, const struct event *event);

/* Queues the pass's snapshot if it is worth keeping. Returns true if the writer should be woken. */
bool inbox_pass(struct inbox *inbox, const struct status *status);

/* Moves everything queued into the event log. The caller holds the store's lock. */
void inbox_drain(struct inbox *inbox, struct event_log *log);
