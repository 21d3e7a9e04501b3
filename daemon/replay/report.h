/* What a replay prints: its events as they come, and for people a summary. */
#pragma once

#include "gauge.h"
#include "log.h"
#include "rules.h"

/* How often and how long something was so. */
struct spell {
	int64_t count, total_us, since_us;
	bool active;
};

struct peak {
	int64_t value, time_us;
	int at; /* the cell or the sensor; 0 while there is no value */
};

struct range {
	struct peak lowest, highest;
};

enum { PRIMARY, SECONDARY, PROTECTOR_COUNT };

/* Starts as all zeros, but for `json`. */
struct report {
	bool json;
	bool lost_event; /* for lack of memory */
	struct spell faults[PROTECTOR_COUNT][RULE_COUNT];
	struct spell charge_on, discharge_on;
	struct range cells, current, sensors;
};

void report_event(struct report *report, const struct event *event);
void report_reading(struct report *report, int64_t time_us, const struct evidence *evidence);

void report_summary(const struct report *report, const struct log_facts *facts,
		    const struct profile *const profiles[PROTECTOR_COUNT]);
void report_gauge(const struct gauge *gauge);
