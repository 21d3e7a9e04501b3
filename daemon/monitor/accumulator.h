/* Adds up the readings between two steps of the gauge, so that no charge or extreme is missed. */
#pragma once

#include <pthread.h>

#include "model/status.h"
#include "model/summary.h"

struct reading_sums {
	bool any;
	struct reading last;
	int64_t measured_us;
	double current_uas, cell_uvs[BOARD_CELLS_MAX];
	double extremes[SUMMARY_FIELDS];
};

struct accumulator {
	/* The protector's own. */
	uint64_t readings;
	int64_t counted_to_us; /* 0 after a gap */

	pthread_mutex_t lock; /* for the rest */
	struct reading_sums sums;
};

/* The readings of the measured_us before mean.time_us. */
struct interval {
	struct reading mean;
	int64_t measured_us;
	struct summary summary; /* with no time and no state of charge */
};

/* For the protector's thread. */
void accumulator_add(struct accumulator *accumulator, const struct status *status);

/* False if there has been no reading since the last call. */
bool accumulator_take(struct accumulator *accumulator, struct interval *interval);
