/*
 * Delays a command's reply until the store has saved its effect, so that a confirmed hold survives a crash. A
 * timer polls the store. If the save fails or takes too long, the reply says "saved": false.
 */
#include <stdlib.h>
#include <syslog.h>

#include "service/service_private.h"
#include "units.h"

#define POLL_US (5 * MILLI)
#define WAIT_LIMIT_US (2 * MICRO)
#define TICKET_FLAG (UINT64_C(1) << 63) /* keeps these tickets distinct from those of reloads */

struct confirmation {
	struct service *service;
	uint64_t save;
	int64_t deadline_us;
	json_t *outcome;
};

static void confirmation_free(void *context)
{
	struct confirmation *confirmation = context;

	json_decref(confirmation->outcome);
	free(confirmation);
}

static int on_poll(sd_event_source *timer, uint64_t due_us, void *context)
{
	struct confirmation *confirmation = context;
	struct service *service = confirmation->service;
	enum save_state state = store_save_state(service->store, confirmation->save);
	int64_t now_us = monotonic_us();

	if (state == SAVE_PENDING && now_us < confirmation->deadline_us &&
	    sd_event_source_set_time(timer, (uint64_t)(now_us + POLL_US)) >= 0)
		return 0;
	if (state != SAVE_DONE)
		logger_log(service->logger, LOG_WARNING,
			   "a command is in force but not saved, so a restart may undo it");
	json_put(&confirmation->outcome, "saved", json_boolean(state == SAVE_DONE));
	clients_complete(&service->clients, TICKET_FLAG | confirmation->save,
			 json_pack("{sO}", "parameters", confirmation->outcome));
	sd_event_source_disable_unref(timer);
	return 0;
}

json_t *confirm_when_saved(struct service *service, uint64_t *ticket)
{
	struct confirmation *confirmation = malloc(sizeof *confirmation);
	json_t *outcome = outcome_to_json(service);
	int64_t now_us = monotonic_us();
	sd_event_source *timer = NULL;

	json_put(&outcome, "saved", json_false());
	if (!confirmation || sd_event_add_time(service->loop, &timer, CLOCK_MONOTONIC, (uint64_t)now_us,
					       MILLI, on_poll, confirmation) < 0) {
		free(confirmation);
		return json_pack("{so}", "parameters", outcome);
	}
	*confirmation = (struct confirmation){ service, store_request_save(service->store),
					       now_us + WAIT_LIMIT_US, outcome };
	*ticket = TICKET_FLAG | confirmation->save;
	/* The loop owns the timer, and the timer owns the confirmation, so stopping the loop frees both. */
	sd_event_source_set_destroy_callback(timer, confirmation_free);
	sd_event_source_set_enabled(timer, SD_EVENT_ON);
	sd_event_source_set_floating(timer, true);
	sd_event_source_unref(timer);
	return NULL;
}
