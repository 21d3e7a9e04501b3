/* Collects the packs' new events, and keeps them in a ring until the MQTT broker has acknowledged them. */
#pragma once

#include "core/site.h"

#define EVENTS_MAX 1024

struct event_queue {
	pthread_mutex_t lock;
	uint64_t count; /* of all events so far; the ring holds the newest */
	struct queued_event {
		int pack;
		json_t *event;
	} ring[EVENTS_MAX];
	struct event_poller {
		struct event_queue *queue;
		int pack;
		const char *path;
	} pollers[PACKS_MAX];
};

/* Starts a polling thread for each pack. The threads run until the process ends. */
bool event_queue_start(struct event_queue *queue, const struct bridge_config *config, struct error *error);

/*
 * Gets the event at the cursor, with a new reference, and advances the cursor. Returns false if there is
 * none.
 */
bool event_queue_next(struct event_queue *queue, uint64_t *cursor, struct queued_event *next);

/*
 * Returns the index of the first new event in a daemon's list: the one after `last` or, if `last` is not in
 * the list, the first with a later time.
 */
size_t events_first_new(const json_t *list, const json_t *last);
