/*
 * What follows from the protector's status: the gauge, the inverter's limits, the host's power-off and the
 * warnings. It does no I/O and is handed the time, so the service and `bmsd simulate` run the same one. No
 * FET depends on it.
 */
#pragma once

#include "config/settings.h"
#include "monitor/accumulator.h"
#include "monitor/cell_health.h"

#define PROTECTOR_SILENT_US (2 * MICRO) /* it makes a pass at least every 250 ms */

/* How often the owner calls monitor_update(): always, and while a client watches or the pack feeds the host.
 */
#define MONITOR_TICK_US (500 * MILLI)
#define MONITOR_FAST_TICK_US (100 * MILLI)

enum warning_kind {
	/* These come and go with the load, and would fill the log. */
	WARNING_HOST_SUPPLY,
	WARNING_NEAR, /* plus a rule's fault */
	WARNING_FIRST_LOGGED = WARNING_NEAR + RULE_COUNT,

	WARNING_AFE_READ = WARNING_FIRST_LOGGED,
	WARNING_FETS_UNKNOWN,
	WARNING_LINE,
	WARNING_CHARGE_WITHHELD,
	WARNING_DISCHARGE_WITHHELD,
	WARNING_CELL_LOW,
	WARNING_CELL_FALLING,
	WARNING_TEMPERATURE_RISING,
	WARNING_TEMPERATURE_APART,
	WARNING_RESISTANCE,
	WARNING_GAUGE_DRIFT,
	WARNING_COUNT,
};

struct warning {
	bool active;
	char text[256];
	int64_t seen_us; /* when its cause last showed */
	int onsets;	 /* in quick succession */
};

struct poweroff_policy {
	bool wanted;
	char reason[128];
	int64_t under_limit_us; /* when a cell was last under the undervoltage limit; 0 if never */

	bool was_clear; /* of that limit, at some time in this run */
	int64_t low_since_us;
};

/* Hears of each step of the gauge. `gauge` is NULL while there is nothing to keep. */
struct monitor_listener {
	void (*stepped)(void *context, int64_t start_us, const struct summary *summary,
			const struct gauge_saved *gauge);
	void *context;
};

/* Everything that the monitor derives from a status. It is plain data, so that a reader can work on a copy.
 */
struct monitor_state {
	const struct settings *settings;
	bool fresh;	/* the reading is recent enough to describe the pack */
	fault_set near; /* the rules that are close to tripping, and not active */
	struct gauge_report gauge_report;
	struct cell_health health;
	struct inverter_limits limits;
	struct poweroff_policy poweroff;
	struct warning warnings[WARNING_COUNT];

	/* True until the charge FET first conducts or the first fault trips. */
	bool starting;
	/* Since when each FET (charge, discharge) has been permitted but not conducting; NEVER if it is not.
	 */
	int64_t withheld_since_us[2];
};

/* One thread owns the monitor. Only monitor_pass() may be called from another. */
struct monitor {
	struct monitor_state state; /* as of the last monitor_update() */
	struct gauge gauge;
	struct monitor_listener listener;
	struct accumulator accumulator;
	int64_t stepped_us; /* the time of the gauge's last step; 0 before the first */
	bool has_saved_gauge;
	struct gauge_saved saved_gauge;
};

/* The settings must last until the next reload. The listener may be NULL. */
void monitor_init(struct monitor *monitor, const struct settings *settings,
		  const struct monitor_listener *listener);

/*
 * `was` is the gauge's config until now. These two return false if the saved state of charge does not fit the
 * config, so that the gauge starts from the voltage.
 */
bool monitor_reload(struct monitor *monitor, const struct settings *settings, const struct gauge_config *old);
bool monitor_restore(struct monitor *monitor, const struct gauge_saved *saved_gauge, double elapsed_s);

/* For the protector's thread, after each pass. It neither blocks nor allocates. */
void monitor_pass(struct monitor *monitor, const struct status *status);

/* Steps the gauge if a step is due, and updates the limits, the power-off decision and the warnings. */
void monitor_update(struct monitor *monitor, const struct status *status, int64_t now_us);

/*
 * Returns the state that belongs with a status which is newer than the last update, and changes nothing.
 * Freshness, the limits and the warnings are derived from that status, so that they agree with its readings
 * and faults. The gauge, the cells' health and the power-off decision stay as of the last update.
 */
struct monitor_state monitor_preview(const struct monitor *monitor, const struct status *status,
				     int64_t now_us);

/* Whether the status's reading still tells how the pack is. */
bool status_is_fresh(const struct settings *settings, const struct status *status, int64_t now_us);

/* The ways in which current may not flow, whatever a gate does meanwhile to spare its body diode. */
fet_set status_blocked(const struct status *status, const struct profile *profile);

/* Takes the readings so far into the gauge, though no step is due. */
void monitor_flush(struct monitor *monitor, int64_t now_us);

/* Whether a limit has tightened by so much that the inverter should hear of it before the next tick. */
bool monitor_limits_tightened(const struct monitor *monitor, const struct inverter_limits *announced);

/* As JSON gives it: "cell_low". All warnings of a near limit are "near_limit". */
const char *warning_name(enum warning_kind kind);
