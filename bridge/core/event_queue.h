/* The packs' events as they happen, kept until the broker has them. */
#pragma once

#include "core/site.h"

#define EVENTS_MAX 1024

struct event_queue {
	pthread_mutex_t lock;
	uint64_t count; /* ever, of which the ring holds the newest */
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

/* Starts a thread for each pack, for as long as the process lives. */
bool event_queue_start(struct event_queue *queue, const struct bridge_config *config, struct error *error);

/* The event at the cursor, with a new reference, and moves on; false if there is none yet. */
bool event_queue_next(struct event_queue *queue, uint64_t *cursor, struct queued_event *next);

/* Where the news start in a daemon's list: after `last`, or if that is not in it, after its time. Pure. */
size_t events_first_new(const json_t *list, const json_t *last);
