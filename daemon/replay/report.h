/* What a replay or a simulation prints: its events as they come, and for people a summary. */
#pragma once

#include "gauge/gauge.h"
#include "model/status.h"
#include "protect/rules.h"
#include "replay/log_reader.h"

#define REPORT_LABEL "%-13s" /* begins a line of the summary */

/* How often and how long something was so. */
struct active_time {
	int64_t count, total_us, since_us;
	bool active;
};

struct report_peak {
	int64_t value, time_us;
	int at; /* the cell or the sensor; 0 while there is no value */
};

struct peak_range {
	struct report_peak lowest, highest;
};

static inline void range_widen(struct peak_range *range, struct report_peak peak)
{
	if (!range->lowest.at || peak.value < range->lowest.value)
		range->lowest = peak;
	if (!range->highest.at || peak.value > range->highest.value)
		range->highest = peak;
}

/* A line of the timeline that does not come from the protector. */
struct timeline_notice {
	const char *event, *warning; /* in JSON; `warning` may be NULL */
	const char *lead;	     /* before the message, for people */
	const char *message;
};

enum { PRIMARY, SECONDARY, PROTECTOR_COUNT };

/* Starts as all zeros, but for `json`. */
struct run_report {
	bool json;
	bool lost_event; /* for lack of memory */
	struct active_time faults[PROTECTOR_COUNT][FAULT_COUNT];
	struct active_time charge_on, discharge_on;
	struct peak_range cells, current, sensors;
	struct latches
		at_end; /* of a simulation, where what releases a fault depends on more than its rule */
};

void report_event(struct run_report *report, const struct event *event);
void report_notice(struct run_report *report, int64_t time_us, const struct timeline_notice *notice);
void report_reading(struct run_report *report, int64_t time_us, const struct rule_inputs *inputs);

void report_summary(const struct run_report *report, const struct log_info *info,
		    const struct profile *const profiles[PROTECTOR_COUNT]);
void report_gauge(const struct gauge *gauge);

/* `noun` is what a peak's number counts, or NULL. */
void report_range(const char *label, const struct peak_range *range, const char *unit, const char *noun);
