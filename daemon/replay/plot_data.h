/* A replay of any length in a fixed number of slots of time, each of which keeps its peaks. */
#pragma once

#include "replay/report.h"

#define SLOT_COUNT 2048
#define LINES_APART_MAX 16 /* of more cells or sensors, only the highest and the lowest are kept */
#define LINES_MAX (LINES_APART_MAX + 1)

/* Of one protector, a state is a fault being active, or one of these. */
enum { STATE_CHARGE_OFF = FAULT_COUNT, STATE_DISCHARGE_OFF, STATE_COUNT };
_Static_assert(STATE_COUNT <= 32, "each state has a bit");

/* What one value did in some time. It starts as all zeros; a number is NAN if it was not known. */
struct swing {
	bool has_reading;
	float lowest, highest, last;
};

struct marks {
	uint32_t states; /* those that held at any instant */
	fault_set trips;
};

/* A line of the picture. */
struct curve {
	char name[12];
	struct swing slots[SLOT_COUNT];
};

struct curves {
	int count;
	struct curve at[LINES_MAX];
};

struct trace {
	const struct log_facts *facts;
	int shift; /* a slot lasts 2^shift µs, and the first begins at the log's first row */
	uint32_t states[PROTECTOR_COUNT];
	int64_t since_us[PROTECTOR_COUNT]; /* from the first row */
	struct marks marks[PROTECTOR_COUNT][SLOT_COUNT];
	struct curves of[QUANTITY_COUNT];
};

/* The facts must outlive it, and free() ends it. NULL if out of memory. */
struct trace *trace_new(const struct log_facts *facts);

void trace_reading(struct trace *trace, const struct reading *reading, int64_t time_us);
void trace_event(struct trace *trace, const struct event *event);

/* Carries the states on to the log's last row. Returns how many slots are in use. */
int trace_finish(struct trace *trace);

void swing_append(struct swing *swing, struct swing later);
