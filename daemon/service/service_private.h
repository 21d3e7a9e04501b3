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
	uint64_t requested, finished;
	struct config_reader *reader; /* while the file is being read */
	sd_event_source *start, *done;
	int64_t deadline_us;

	struct settings settings;	   /* in force since the last good one */
	struct warning_list needs_restart; /* for a restart */
	struct error problem;		   /* why the last one failed; empty if it did not */
};

struct poweroff_request {
	enum { POWEROFF_IDLE, POWEROFF_SAVING, POWEROFF_REQUESTED } stage;
	char path[PATH_MAX]; /* of the file that asks for the power-off; empty if there is no place for it */
	int create_errno;    /* an errno from making it */
	int64_t save_until_us, next_dip_save_us;
};

/* The protector's status at one instant, with the monitor's state that belongs with it. */
struct status_snapshot {
	struct status status;
	int64_t now_us;
	struct monitor_state monitor;
};

/* The last reply to GetStatus, which also serves the calls that come straight after it. */
struct status_cache {
	char *text;
	int64_t expires_us;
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
	struct socket_listener listener;
	struct socket_clients clients;
	struct status_cache status_cache;
	struct notifier notifier;
	struct monitor monitor;
	struct inverter_limits published_limits;
	struct poweroff_request poweroff_request;
	fet_set resumed; /* by hand in this run, which a store that opens late must not undo */

	struct warning_list previous_warnings,
		logged_warnings; /* of the live warnings: those of the last tick, and those in the log */
};

/* service.c: updates the monitor, and sends the status to systemd and the watching clients. */
void service_refresh(struct service *service);

/* service.c: for when a watcher comes or the config changes, since glances stop while nothing needs them. */
void service_schedule_fast_tick(struct service *service);

/* service.c: for the methods that only read. It changes nothing. */
struct status_snapshot service_snapshot(const struct service *service);

/* service.c: for when monitor_reload() or monitor_restore() returns false. */
void service_log_gauge_restart(struct service *service);

/* supply.c */
void poweroff_request_init(struct service *service);
void poweroff_request_update(struct service *service, int64_t now_us);
void poweroff_request_add_warnings(const struct service *service, struct warning_list *warnings);

/* reload.c */
uint64_t reload_request(struct service *service); /* returns the ticket for clients_complete() */
void reload_advance(struct service *service);	  /* starts what has been asked for, and ends what hangs */
void reload_stop(struct reload *reload);

/* confirm.c: gives the ticket under which a command's reply follows its save, or else the reply at once. */
json_t *confirm_when_saved(struct service *service, uint64_t *ticket);

/* methods.c; the context is the service. */
method_handler methods_handle;

/* report.c: the parameters of replies, as new references. NULL if out of memory. */
json_t *status_to_json(const struct service *service, const struct status_snapshot *snapshot);
json_t *outcome_to_json(struct service *service);
json_t *sim_state_to_json(struct service *service);
json_t *warnings_to_json(const struct warning_list *warnings);
json_t *text_to_json(const char *text); /* any bytes as a JSON string */

/* report.c: the parameters of the long replies, as members of an object. */
void report_events(struct service *service, size_t count, struct json_text *out);
void report_last_trip(struct service *service, bool with_csv, struct json_text *out);
void report_history(struct service *service, int64_t span_us, size_t points, struct json_text *out);

/* warnings.c: what is wrong now, beside the faults and the config's own warnings. */
void status_warnings_list(const struct service *service, const struct status_snapshot *snapshot,
			  struct warning_list *warnings);
void status_warnings_log(struct service *service, const struct status_snapshot *snapshot);
/* How many of the status's warnings, from the last, only say how bmsd is set up. */
int status_warnings_standing_count(const struct service *service, const struct status_snapshot *snapshot);
