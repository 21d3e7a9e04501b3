/* What the parts of the service share. Only its own thread touches any of it. */
#pragma once

#include "clients.h"
#include "listener.h"
#include "notifier.h"
#include "service.h"

#define PROTECTOR_SILENT_US (2 * MICRO) /* it makes a pass at least every 250 ms */

struct reload {
	struct config_source source;
	uint64_t asked, finished;
	struct config_reader *reader; /* while the file is being read */
	sd_event_source *start, *done;
	int64_t deadline_us;

	struct settings settings; /* in force since the last good one */
	struct notes waiting;	  /* for a restart */
	struct error problem;	  /* why the last one failed; empty if it did not */
};

struct service {
	const struct settings *settings;
	struct control *control;
	struct recorder *recorder;
	struct store *store;
	struct sim *sim;

	sd_event *loop;
	int64_t ticked_us;
	struct reload reload;
	struct listener listener;
	struct clients clients;
	struct notifier notifier;

	gate_set withheld[2];	   /* permitted but not conducting, at each of the last two ticks */
	struct notes seen, logged; /* of the live warnings: those of the last tick, and those in the log */
};

/* service.c: tells systemd and the watchers how things stand. */
void service_announce(struct service *service);

/* reload.c */
uint64_t reload_ask(struct service *service); /* returns the ticket for clients_answer() */
void reload_tend(struct service *service);    /* starts what has been asked for, and ends what hangs */
void reload_stop(struct reload *reload);

/* methods.c; the context is the service. */
answer_function methods_answer;

/* report.c: the parameters of replies, as new references. NULL if out of memory. */
json_t *report_status(struct service *service);
json_t *report_outcome(struct service *service);
json_t *report_world(struct service *service);
json_t *report_events(struct service *service, size_t count);
json_t *report_last_trip(struct service *service, bool with_csv);
json_t *report_notes(const struct notes *notes);
json_t *report_text(const char *text); /* any bytes as a JSON string */

/* warnings.c: what is wrong now, beside the faults and the config's own warnings. */
void warnings_list(const struct service *service, const struct status *status, struct notes *warnings);
void warnings_tick(struct service *service, const struct status *status);
