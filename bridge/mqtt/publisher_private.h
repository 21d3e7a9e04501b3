/* What goes to a broker, and when. */
#pragma once

#include <mosquitto.h>

#include "core/event_queue.h"
#include "mqtt/topics_private.h"

struct publisher {
	struct site *site;
	struct mosquitto *client;
	struct event_queue events;
	uint64_t events_sent, events_confirmed;
	int last_event_mid;
	int failure; /* the first since publisher_begin(), as libmosquitto's code */
	struct published_device {
		struct device_info info;
		bool discovery_sent, availability_sent; /* the discovery, and the availability */
		bool available;
		fet_set conducting;
		fault_set faults;
		int64_t due_us;
	} devices[PACKS_MAX + 1]; /* after the packs, the battery */
};

/* With each new connection, and each new Home Assistant: everything is said again. */
void publisher_begin(struct publisher *publisher, struct mosquitto *client);
void publisher_republish(struct publisher *publisher);

/* Sends what is due. */
void publisher_step(struct publisher *publisher);

/* The broker has taken that message. */
void publisher_confirm(struct publisher *publisher, int mid);

/* Marks everything offline. */
void publisher_end(struct publisher *publisher);
