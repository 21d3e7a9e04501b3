/* An event, as it appears in a timeline, in the journal and on the socket. */
#pragma once

#include "fault.h"
#include "model/reading.h"

enum event_kind {
	EVENT_TRIP,
	EVENT_RELEASE,
	EVENT_FETS,
	EVENT_BALANCE,
	EVENT_SLEEP,
	EVENT_WAKE,
	EVENT_RETRY,   /* The fault releases, although the board cannot tell whether its cause has gone. */
	EVENT_LOCKOUT, /* The fault now waits for `bmsctl clear`. */
	EVENT_CLEAR,   /* `bmsctl clear` has ended that wait. */
};

enum event_source { SOURCE_RULES, SOURCE_AFE, SOURCE_HOST, SOURCE_SECONDARY, SOURCE_COUNT };

/* The cross-checks that raise sensor_mismatch. Where several fail, the first one is named. */
enum cross_check {
	CHECK_NONE,
	CHECK_UNUSED_INPUT,
	CHECK_REFERENCE,
	CHECK_STACK_VOLTAGE,
	CHECK_COMPARATOR,
	CHECK_FROZEN_CELL,
	CHECK_SHUNT_REVERSED,
	CHECK_SHUNT_SHORTED,
	CHECK_COUNT,
};

struct event {
	int64_t time_us;
	enum event_kind kind;
	enum event_source source;
	enum fault fault; /* unused for EVENT_FETS, EVENT_BALANCE, EVENT_SLEEP and EVENT_WAKE */

	/* These describe a trip. For open_wire, the cell is the one below the wire. */
	int cell, sensor; /* from 1; 0 if none is singled out */
	bool has_value;
	int64_t value, limit; /* millionths of the fault's quantity; a discharge current is negative */

	enum cross_check check; /* for sensor_mismatch, the check that failed */
	int input;		/* the AFE input at fault, from 1; 0 if none */

	fet_set fets;	       /* for EVENT_FETS, those now on; for a trip of `manual`, those held off */
	struct cell_set cells; /* for EVENT_BALANCE, those now selected */
};

struct event_sink {
	void (*emit)(void *context, const struct event *event);
	void *context;
};
