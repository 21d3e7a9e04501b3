/* Something that happened, as the timeline, the journal and the socket tell it. */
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
	EVENT_RETRY,   /* the fault may release though the board cannot tell that its cause has gone */
	EVENT_LOCKOUT, /* the fault now waits for `bmsctl clear` */
	EVENT_CLEAR,   /* which has come */
};

enum event_source { SOURCE_RULES, SOURCE_AFE, SOURCE_HOST, SOURCE_SECONDARY };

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
	enum fault fault; /* not for gates, balance, sleep and wake */

	/* A trip. For open_wire, the cell is the one below the wire. */
	int cell, sensor; /* from 1; 0 if none is to blame */
	bool has_value;
	int64_t value, limit; /* millionths of the fault's quantity; a discharge current is negative */

	enum cross_check check; /* sensor_mismatch: the one that failed */
	int input;		/* the AFE's input that it blames, from 1; 0 if none */

	fet_set fets;	       /* gates: those now on. A trip of manual: those held off */
	struct cell_set cells; /* balance: those now selected */
};

struct event_sink {
	void (*emit)(void *context, const struct event *event);
	void *context;
};
