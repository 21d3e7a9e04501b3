#include "core/site.h"

#include <string.h>

#include "clock.h"
#include "core/log.h"
#include "thread.h"
#include "varlink.h"

#define RETRY_US (250 * MILLI)

const char *const output_names[OUTPUT_COUNT] = { "can", "mqtt", "http", "modbus" };

void pause_us(int64_t duration_us)
{
	if (duration_us > 0)
		system_clock.sleep_us(&system_clock, duration_us);
}

bool start_detached(const char *name, void *(*run)(void *), void *context, struct error *error)
{
	pthread_t thread;
	int cause = thread_start(&thread, name, run, context);

	if (cause)
		return error_set(error, "cannot start a thread: %s", strerror(cause));
	pthread_detach(thread);
	return true;
}

json_t *receive_parameters(struct varlink *link, struct error *error)
{
	json_t *reply = varlink_receive(link, error), *parameters = json_object_get(reply, "parameters");
	const char *refusal = json_string_value(json_object_get(reply, "error"));

	if (reply && (refusal || !json_is_object(parameters))) {
		error_set(error, "bmsd answered %s", refusal ? refusal : "with no parameters");
		parameters = NULL;
	}
	json_incref(parameters);
	json_decref(reply);
	return parameters;
}

/* NULL: the daemon is gone. */
static void publish(struct watch *watch, json_t *status)
{
	/* Only this thread writes the pack, so it can work on a copy, outside the lock. */
	struct pack pack = watch->pack;
	json_t *old = json_incref(pack.status);

	if (status)
		pack_update(&pack, status);
	else
		pack_lose(&pack);
	pthread_mutex_lock(&watch->site->lock);
	watch->pack = pack;
	watch->heard_us = monotonic_us();
	pthread_mutex_unlock(&watch->site->lock);
	json_decref(old);
}

/* Returns when the daemon has died or gone silent. */
static void follow(struct watch *watch, struct trouble *trouble, struct error *error)
{
	struct varlink *link = varlink_connect(watch->path, SILENCE_US, error);

	if (link && varlink_call(link, "io.bmsd.Watch", NULL, true, error)) {
		for (json_t *status; (status = receive_parameters(link, error));) {
			publish(watch, status);
			trouble_end(trouble);
		}
	}
	varlink_close(link);
}

static void *watch_pack(void *context)
{
	struct watch *watch = context;
	struct error subject, error;
	struct trouble trouble = { subject.text };

	error_set(&subject, "pack %s", watch->pack.id);
	while (!watch->site->stopping) {
		follow(watch, &trouble, &error);
		publish(watch, NULL);
		trouble_report(&trouble, &error);
		pause_us(RETRY_US);
	}
	return NULL;
}

bool site_start(struct site *site, const struct setup *setup, struct error *error)
{
	site->setup = setup;
	pthread_mutex_init(&site->lock, NULL);
	for (int i = 0; i < setup->pack_count; i++) {
		site->watches[i] = (struct watch){ site, setup->packs[i].path, pack_new(setup->packs[i].id) };
		if (!start_detached("watch", watch_pack, &site->watches[i], error))
			return false;
	}
	return true;
}

void site_look(struct site *site, struct picture *picture)
{
	picture->pack_count = site->setup->pack_count;
	pthread_mutex_lock(&site->lock);

	int64_t now_us = monotonic_us();

	for (int i = 0; i < picture->pack_count; i++) {
		picture->packs[i] = site->watches[i].pack;
		json_incref(picture->packs[i].status);
		/* Its thread would say the same, but only if it gets to run. */
		if (now_us - site->watches[i].heard_us > SILENCE_US)
			pack_lose(&picture->packs[i]);
	}
	pthread_mutex_unlock(&site->lock);
	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		picture->outputs[output] = site->outputs[output];
	picture->battery = battery_combine(picture->packs, picture->pack_count,
					   (double)site->setup->site.imbalance_ratio.number / MICRO);
}

void picture_release(struct picture *picture)
{
	for (int i = 0; i < picture->pack_count; i++)
		json_decref(picture->packs[i].status);
}
