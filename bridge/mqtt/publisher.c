#include "mqtt/publisher_private.h"

#include <stdlib.h>
#include <string.h>

#include "clock.h"
#include "json_build.h"

enum delivery { PASSING, RETAINED, ASSURED };

static void send_text(struct publisher *publisher, const char *topic, const char *text,
		      enum delivery delivery)
{
	bool assured = delivery == ASSURED;
	int result = text ? mosquitto_publish(publisher->client, assured ? &publisher->last_event_mid : NULL,
					      topic, (int)strlen(text), text, assured, delivery == RETAINED)
			  : MOSQ_ERR_NOMEM;

	if (!publisher->failure)
		publisher->failure = result;
}

static void send_json(struct publisher *publisher, const char *topic, const json_t *json,
		      enum delivery delivery)
{
	char *text = json_dumps(json, JSON_FLAGS);

	send_text(publisher, topic, text, delivery);
	free(text);
}

static void send_availability(struct publisher *publisher, const char *id, bool available)
{
	send_text(publisher, topic_of(publisher->site->setup, id, "availability").text,
		  available ? "online" : "offline", RETAINED);
}

static void announce(struct publisher *publisher, struct device *device, struct shape shape)
{
	const struct setup *setup = publisher->site->setup;

	if (!setup->mqtt.discovery.number || (device->announced && shapes_equal(&device->shape, &shape)))
		return;

	json_t *old = device->shape.id ? discovery_configs(setup, &device->shape) : NULL;
	json_t *config, *configs = discovery_configs(setup, &shape);
	const char *topic;

	json_object_foreach(old, topic, config)
		if (!json_object_get(configs, topic))
			send_text(publisher, topic, "", RETAINED);
	json_object_foreach(configs, topic, config)
		send_json(publisher, topic, config, RETAINED);
	json_decref(old);
	json_decref(configs);
	device->shape = shape;
	device->announced = true;
}

/* Sends a change of availability, and says whether the state is to follow. */
static bool state_is_due(struct publisher *publisher, struct device *device, const char *id, bool available,
			 fet_set open_to, fault_set faults)
{
	int64_t now_us = monotonic_us(), interval_us = publisher->site->setup->mqtt.interval_s.number * MICRO;
	bool flipped = !device->told || device->available != available;
	bool due =
		flipped || device->open_to != open_to || device->faults != faults || now_us >= device->due_us;

	if (flipped)
		send_availability(publisher, id, available);
	if (now_us >= device->due_us)
		device->due_us = now_us - now_us % interval_us + interval_us;
	device->told = true;
	device->available = available;
	device->open_to = open_to;
	device->faults = faults;
	return due;
}

/* Takes over the reference. A state is not retained, so that nobody is handed an old one. */
static void send_state(struct publisher *publisher, const char *id, json_t *state)
{
	send_json(publisher, topic_of(publisher->site->setup, id, "state").text, state, PASSING);
	json_decref(state);
}

static void step_pack(struct publisher *publisher, struct device *device, const struct pack *pack)
{
	if (pack->available)
		announce(publisher, device, pack_shape(pack));
	if (state_is_due(publisher, device, pack->id, pack->available, pack->open_to, pack->faults) &&
	    pack->status)
		send_state(publisher, pack->id, pack_to_json(pack));
}

static void step_battery(struct publisher *publisher, struct device *device, const struct battery *battery)
{
	if (battery->available_count > 0)
		announce(publisher, device, battery_shape(battery, publisher->site->setup));
	if (state_is_due(publisher, device, BATTERY_ID, battery->available_count > 0, battery->open_to,
			 battery->alarms | battery->warnings) &&
	    battery->known)
		send_state(publisher, BATTERY_ID, battery_to_json(battery));
}

/* A batch at a time, so that a broker that confirms nothing makes nothing pile up. */
static void step_events(struct publisher *publisher, const struct picture *picture)
{
	struct kept_event next;

	if (publisher->events_confirmed != publisher->events_sent)
		return;
	while (events_next(&publisher->events, &publisher->events_sent, &next)) {
		const struct pack *pack = &picture->packs[next.pack];
		json_t *event = json_pack("{ss ss sb}", "id", pack->id, "name", pack_name(pack), "simulated",
					  pack->simulated);

		json_object_update_new(event, next.event);
		send_json(publisher, topic_of(publisher->site->setup, pack->id, "event").text, event,
			  ASSURED);
		json_decref(event);
	}
}

void publisher_confirm(struct publisher *publisher, int mid)
{
	if (mid == publisher->last_event_mid)
		publisher->events_confirmed = publisher->events_sent;
}

void publisher_step(struct publisher *publisher)
{
	struct picture picture;

	site_look(publisher->site, &picture);
	for (int i = 0; i < picture.pack_count; i++)
		step_pack(publisher, &publisher->devices[i], &picture.packs[i]);
	if (picture.pack_count > 1)
		step_battery(publisher, &publisher->devices[picture.pack_count], &picture.battery);
	step_events(publisher, &picture);
	picture_release(&picture);
}

void publisher_repeat(struct publisher *publisher)
{
	for (size_t i = 0; i < COUNT_OF(publisher->devices); i++)
		publisher->devices[i].announced = publisher->devices[i].told = false;
}

void publisher_begin(struct publisher *publisher, struct mosquitto *client)
{
	publisher->client = client;
	publisher->failure = publisher->last_event_mid = 0;
	publisher->events_sent = publisher->events_confirmed;
	publisher_repeat(publisher);
	/* The packs come first: the broker may still hold an "online" of theirs from before a crash. */
	publisher_step(publisher);
	send_availability(publisher, NULL, true);
}

void publisher_end(struct publisher *publisher)
{
	const struct setup *setup = publisher->site->setup;

	send_availability(publisher, NULL, false);
	for (int i = 0; i < setup->pack_count; i++)
		send_availability(publisher, setup->packs[i].id, false);
	if (setup->pack_count > 1)
		send_availability(publisher, BATTERY_ID, false);
}
