/* From readings that a board's calibration has already corrected, to the calibration that it should have. */
#pragma once

#include "error.h"
#include "model/board.h"

#define SERIES_LENGTH 32

struct sample_series {
	double values[SERIES_LENGTH];
};

/* Each refuses a series that is not steady, and a result that no sound board has. */
bool calibrate_offset(const struct board *board, const struct sample_series *current_a, double *offset_a,
		      struct error *error);
bool calibrate_gain(const struct board *board, const struct sample_series *current_a, double true_a,
		    double *gain, struct error *error);
bool calibrate_thermistor(const struct board *board, int pin, const struct sample_series *temp_c,
			  double true_c, double *gain, struct error *error);

/* Below this, the converter's steps would show in the gain. */
double gain_min_current_a(const struct board *board);
