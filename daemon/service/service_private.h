/* What the parts of the service share. Only its own thread touches any of it, but for monitor_pass(). */
#pragma once

#include <limits.h>

#include "monitor/monitor.h"
#include "service/clients_private.h"
#include "service/notifier_private.h"
#include "service/service.h"
#include "service/socket_listener_private.h"

struct reload {
	struct config_source source;
	uint64_t asked, finished;
	struct config_reader *reader; /* while the file is being read */
	sd_event_source *start, *done;
	int64_t deadline_us;

	struct settings settings;    /* in force since the last good one */
	struct warning_list waiting; /* for a restart */
	struct error problem;	     /* why the last one failed; empty if it did not */
};

struct supply {
	enum { SUPPLY_WATCHING, SUPPLY_SAVING, SUPPLY_ASKED } stage;
	char path[PATH_MAX]; /* of the file that asks for the power-off; empty if there is no place for it */
	int failure;	     /* an errno from making it */
	int64_t save_until_us, next_dip_save_us;
};

/* The pack as the service sees it, at one instant. */
struct view {
	struct status status;
	int64_t now_us;
};

/* The last reply to GetStatus, which also serves the calls that come straight after it. */
struct recent_status {
	char *text;
	int64_t good_until_us;
};

struct service {
	const struct settings *settings;
	struct control *control;
	struct logger *logger;
	struct store *store;
	struct sim *sim;

	sd_event *loop;
	sd_event_source *timer; /* for the ticks, and the glances between them */
	int64_t timer_due_us, tick_due_us, ticked_us;
	struct reload reload;
	struct listener listener;
	struct clients clients;
	struct recent_status recent;
	struct notifier notifier;
	struct monitor monitor;
	struct inverter_limits announced;
	struct supply supply;
	fet_set resumed; /* by hand in this run, which a store that opens late must not undo */

	struct warning_list seen,
		logged; /* of the live warnings: those of the last tick, and those in the log */
};

/* service.c: tells systemd and the watchers how things stand. */
void service_announce(struct service *service);

/* service.c: for when a watcher comes or the config changes, since glances stop while nothing needs them. */
void service_glance_soon(struct service *service);

/* service.c: also brings the monitor up to date, so that it never lags what the view shows. */
void service_look(struct service *service, struct view *view);

/* service.c: for when monitor_reload() or monitor_restore() returns false. */
void service_log_gauge_restart(struct service *service);

/* supply.c */
void supply_start(struct service *service);
void supply_update(struct service *service, int64_t now_us);
void supply_add_problems(const struct service *service, struct warning_list *warnings);

/* reload.c */
uint64_t reload_ask(struct service *service); /* returns the ticket for clients_answer() */
void reload_tend(struct service *service);    /* starts what has been asked for, and ends what hangs */
void reload_stop(struct reload *reload);

/* confirm.c: gives the ticket under which a command's reply follows its save, or else the reply at once. */
json_t *confirm_when_saved(struct service *service, uint64_t *ticket);

/* methods.c; the context is the service. */
answer_function methods_answer;

/* report.c: the parameters of replies, as new references. NULL if out of memory. */
json_t *report_status(struct service *service);
json_t *report_outcome(struct service *service);
json_t *report_world(struct service *service);
json_t *report_notes(const struct warning_list *warnings);
json_t *report_text(const char *text); /* any bytes as a JSON string */

/* report.c: the parameters of the long replies, as members of an object. */
void report_events(struct service *service, size_t count, struct json_text *out);
void report_last_trip(struct service *service, bool with_csv, struct json_text *out);
void report_history(struct service *service, int64_t span_us, size_t points, struct json_text *out);

/* warnings.c: what is wrong now, beside the faults and the config's own warnings. */
void warnings_list(const struct service *service, const struct view *view, struct warning_list *warnings);
void warnings_tick(struct service *service, const struct view *view);
/* How many of the status's warnings, from the last, only say how bmsd is set up. */
int warnings_standing(const struct service *service, const struct view *view);
