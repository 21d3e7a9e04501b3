/*
 * Accumulates the readings between two steps of the gauge, so that no charge and no peak is missed. The
 * protector's thread adds readings about 50 times a second, and the monitor takes their mean about once.
 */
#pragma once

#include <pthread.h>

#include "model/status.h"
#include "model/summary.h"

struct reading_sums {
	bool any; /* at least one reading has been added */
	struct reading last;
	int64_t measured_us;
	/* The current and each cell's voltage, integrated over time. */
	double current_uas, cell_uvs[BOARD_CELLS_MAX];
	double extremes[SUMMARY_FIELDS];
};

struct accumulator {
	/* Only the protector's thread uses these two. */
	uint64_t readings;     /* status.readings at the last call, to tell a new reading from a repeat */
	int64_t counted_to_us; /* the time of the last reading that was added; 0 after a gap */

	pthread_mutex_t lock; /* protects `sums` */
	struct reading_sums sums;
};

/* The result for one interval, which lasted measured_us and ended at mean.time_us. */
struct interval {
	struct reading mean;
	int64_t measured_us;
	struct summary summary; /* its time and its state of charge are left for the caller to set */
};

/* The protector's thread calls this after each pass. Time without valid readings is not counted. */
void accumulator_add(struct accumulator *accumulator, const struct status *status);

/* Ends the interval and starts the next. Returns false if no reading has come since the last call. */
bool accumulator_take(struct accumulator *accumulator, struct interval *interval);
