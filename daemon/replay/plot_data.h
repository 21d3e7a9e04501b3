/*
 * Collects the data for the plot in constant memory. Time is divided into SLOT_COUNT slots, each of which
 * keeps the lowest, highest and last value of every curve, so that no peak is lost. Whenever the run outgrows
 * the slots, neighbouring pairs are merged and the slot length doubles.
 */
#pragma once

#include "replay/report.h"

#define SLOT_COUNT 2048
#define SEPARATE_CURVES_MAX 16 /* with more cells or sensors, only their highest and lowest are drawn */
#define CURVES_MAX (SEPARATE_CURVES_MAX + 1)

/* Each protector has a bit for each state: first one for each fault, then these. */
enum { STATE_CHARGE_OFF = FAULT_COUNT, STATE_DISCHARGE_OFF, STATE_COUNT };
_Static_assert(STATE_COUNT <= 32, "each state has a bit");

/* One value's range over some time. It starts zeroed, and a member is NAN if the value was unknown. */
struct min_max {
	bool has_reading;
	float lowest, highest, last;
};

struct slot_marks {
	uint32_t states; /* the states that were true at any time in the slot */
	fault_set trips;
};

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
	int64_t since_us[PROTECTOR_COUNT]; /* up to when `states` has been marked, from the first row */
	struct slot_marks marks[PROTECTOR_COUNT][SLOT_COUNT];
	struct plot_curves of[QUANTITY_COUNT];
};

/* `info` must outlive the result, which is released with free(). Returns NULL if out of memory. */
struct plot_data *plot_new(const struct log_info *info);

void plot_add_reading(struct plot_data *plot, const struct reading *reading, int64_t time_us);
void plot_add_event(struct plot_data *plot, const struct event *event);

/* Extends the states to the log's last row. Returns the number of slots in use. */
int plot_finish(struct plot_data *plot);

void min_max_add(struct min_max *min_max, struct min_max later);
