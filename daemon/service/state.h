/* What the parts of the service share. Only its own thread touches any of it. */
#pragma once

#include "clients.h"
#include "listener.h"
#include "notifier.h"
#include "service.h"

#define PROTECTOR_SILENT_US (2 * MICRO) /* it makes a pass at least every 250 ms */

struct service {
	const struct settings *settings;
	struct control *control;
	struct recorder *recorder;
	struct sim *sim;

	struct listener listener;
	struct clients clients;
	struct notifier notifier;

	gate_set withheld[2];	   /* permitted but not conducting, at each of the last two ticks */
	struct notes seen, logged; /* of the live warnings: those of the last tick, and those in the log */
};

/* methods.c; the context is the service. */
answer_function methods_answer;

/* report.c: the parameters of replies, as new references. NULL if out of memory. */
json_t *report_status(struct service *service);
json_t *report_outcome(struct service *service);
json_t *report_world(struct service *service);
json_t *report_text(const char *text); /* any bytes as a JSON string */

/* warnings.c: what is wrong now, beside the faults and the config's own warnings. */
void warnings_list(const struct service *service, const struct status *status, struct notes *warnings);
void warnings_tick(struct service *service, const struct status *status);
