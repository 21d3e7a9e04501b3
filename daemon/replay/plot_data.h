/* A replay of any length in a fixed number of slots of time, each of which keeps its peaks. */
#pragma once

#include "replay/report.h"

#define SLOT_COUNT 2048
#define SEPARATE_CURVES_MAX 16 /* of more cells or sensors, only the highest and the lowest are kept */
#define CURVES_MAX (SEPARATE_CURVES_MAX + 1)

/* Of one protector, a state is a fault being active, or one of these. */
enum { STATE_CHARGE_OFF = FAULT_COUNT, STATE_DISCHARGE_OFF, STATE_COUNT };
_Static_assert(STATE_COUNT <= 32, "each state has a bit");

/* What one value did in some time. It starts as all zeros; a number is NAN if it was not known. */
struct min_max {
	bool has_reading;
	float lowest, highest, last;
};

struct slot_marks {
	uint32_t states; /* those that held at any instant */
	fault_set trips;
};

/* A line of the picture. */
struct plot_curve {
	char name[12];
	struct min_max slots[SLOT_COUNT];
};

struct plot_curves {
	int count;
	struct plot_curve at[CURVES_MAX];
};

struct plot_data {
	const struct log_info *info;
	int shift; /* a slot lasts 2^shift µs, and the first begins at the log's first row */
	uint32_t states[PROTECTOR_COUNT];
	int64_t since_us[PROTECTOR_COUNT]; /* from the first row */
	struct slot_marks marks[PROTECTOR_COUNT][SLOT_COUNT];
	struct plot_curves of[QUANTITY_COUNT];
};

/* The facts must outlive it, and free() ends it. NULL if out of memory. */
struct plot_data *plot_new(const struct log_info *info);

void plot_add_reading(struct plot_data *plot, const struct reading *reading, int64_t time_us);
void plot_add_event(struct plot_data *plot, const struct event *event);

/* Carries the states on to the log's last row. Returns how many slots are in use. */
int plot_finish(struct plot_data *plot);

void min_max_add(struct min_max *min_max, struct min_max later);
