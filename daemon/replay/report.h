/* What a replay or a simulation prints: a timeline of events and, unless that is JSON, a summary. */
#pragma once

#include "gauge/gauge.h"
#include "model/status.h"
#include "protect/rules.h"
#include "replay/log_reader.h"

#define REPORT_LABEL "%-13s" /* begins a line of the summary */

/* How often and for how long a fault was active or a FET was on. */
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

/* A line of the timeline that is not a protector's event, such as a warning. */
struct timeline_notice {
	const char *event, *warning; /* in JSON; `warning` may be NULL */
	const char *lead;	     /* printed before the message in text output */
	const char *message;
	const char *stage;  /* in JSON; may be NULL */
	const char *output; /* the output that has switched, or NULL */
	bool on;
};

enum { PRIMARY, SECONDARY, PROTECTOR_COUNT };

/* Set the first three members and zero the rest. */
struct run_report {
	const struct log_info *info;
	const struct profile *profiles[PROTECTOR_COUNT];
	bool json;
	bool fets_unknown; /* in a simulation, the AFE that drives them cannot be reached */
	bool lost_event;   /* an event was not printed, for lack of memory */
	struct active_time faults[PROTECTOR_COUNT][FAULT_COUNT];
	struct active_time charge_on, discharge_on;
	struct peak_range cells, current, sensors;
	/* The state at the end of a simulation. Retries and lock-outs affect what would release a fault. */
	struct latches at_end;
};

void report_event(struct run_report *report, const struct event *event);
void report_notice(struct run_report *report, int64_t time_us, const struct timeline_notice *notice);
void report_reading(struct run_report *report, int64_t time_us, const struct rule_inputs *inputs);

/* The gauge's lines are left out if it has no SoC, as when it is all zeros. */
void report_summary(const struct run_report *report, const struct gauge *gauge);

/* Prints one line of the summary. `noun` is "cell" or "sensor", or NULL if the peaks have no number. */
void report_range(const char *label, const struct peak_range *range, const char *unit, const char *noun);
