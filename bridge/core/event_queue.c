#include "core/event_queue.h"

#include <inttypes.h>

#include "clock.h"
#include "core/log.h"
#include "varlink.h"

#define POLL_US (500 * MILLI)
#define TIME_LIMIT_US (5 * MICRO)
#define BATCH_MAX 256

size_t events_first_new(const json_t *list, const json_t *last)
{
	size_t first = json_array_size(list);

	/* The wall clock can jump, so the event itself is a better mark than its time. */
	for (size_t i = first; i > 0; i--)
		if (json_equal(json_array_get(list, i - 1), last))
			return i;
	while (first > 0 && number_of(json_object_get(json_array_get(list, first - 1), "time_s")) >
				    number_of(json_object_get(last, "time_s")))
		first--;
	return first;
}

static void keep(struct events *events, int pack, json_t *event)
{
	pthread_mutex_lock(&events->lock);

	struct kept_event *place = &events->ring[events->count++ % EVENTS_MAX];

	json_decref(place->event);
	*place = (struct kept_event){ pack, json_incref(event) };
	pthread_mutex_unlock(&events->lock);
}

bool events_next(struct events *events, uint64_t *cursor, struct kept_event *next)
{
	pthread_mutex_lock(&events->lock);

	bool found = *cursor < events->count;

	if (events->count - *cursor > EVENTS_MAX) {
		say("mqtt: %" PRIu64 " events were dropped while the broker was away; bmsd still has them",
		    events->count - *cursor - EVENTS_MAX);
		*cursor = events->count - EVENTS_MAX;
	}
	if (found) {
		*next = events->ring[(*cursor)++ % EVENTS_MAX];
		json_incref(next->event);
	}
	pthread_mutex_unlock(&events->lock);
	return found;
}

/* NULL if the daemon gave none. The pack's own thread logs why. */
static json_t *fetch(struct varlink *link, int count)
{
	struct error error;

	if (!varlink_call(link, "io.bmsd.GetEvents", json_pack("{si}", "count", count), false, &error))
		return NULL;

	json_t *reply = receive_parameters(link, &error),
	       *list = json_incref(json_object_get(reply, "events"));

	json_decref(reply);
	return list;
}

static bool catch_up(const struct reader *reader, struct varlink *link, json_t **last)
{
	json_t *list = fetch(link, 1);

	if (json_array_size(list) > 0 && !json_equal(json_array_get(list, 0), *last)) {
		json_decref(list);
		list = fetch(link, BATCH_MAX);
		for (size_t i = events_first_new(list, *last); i < json_array_size(list); i++)
			keep(reader->events, reader->pack, json_array_get(list, i));
		if (json_array_size(list) > 0) {
			json_decref(*last);
			*last = json_incref(json_array_get(list, json_array_size(list) - 1));
		}
	}

	bool answered = list != NULL;

	json_decref(list);
	return answered;
}

static void *read_events(void *context)
{
	const struct reader *reader = context;
	json_t *last = json_pack("{sf}", "time_s", (double)wall_time_us(monotonic_us()) / MICRO);
	struct error error;

	for (;; pause_us(POLL_US)) {
		struct varlink *link = varlink_connect(reader->path, TIME_LIMIT_US, &error);

		while (link && catch_up(reader, link, &last))
			pause_us(POLL_US);
		varlink_close(link);
	}
	return NULL;
}

bool events_start(struct events *events, const struct setup *setup, struct error *error)
{
	pthread_mutex_init(&events->lock, NULL);
	for (int i = 0; i < setup->pack_count; i++) {
		events->readers[i] = (struct reader){ events, i, setup->packs[i].path };
		if (!start_detached("events", read_events, &events->readers[i], error))
			return false;
	}
	return true;
}
