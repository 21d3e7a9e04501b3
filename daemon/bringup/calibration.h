/*
 * Computes new calibration values. The readings passed in have already been corrected by the board's present
 * calibration, which these functions take into account.
 */
#pragma once

#include "error.h"
#include "model/board.h"

#define SERIES_LENGTH 32

struct sample_series {
	double values[SERIES_LENGTH];
};

/* Each fails if the readings are not steady, or if the result is implausible for a working board. */
bool calibrate_offset(const struct board *board, const struct sample_series *current_a, double *offset_a,
		      struct error *error);
bool calibrate_gain(const struct board *board, const struct sample_series *current_a, double true_a,
		    double *gain, struct error *error);
bool calibrate_thermistor(const struct board *board, int pin, const struct sample_series *temp_c,
			  double true_c, double *gain, struct error *error);

/*
 * Returns the smallest current for calibrating the gain. Below it, the ADC's resolution would distort the
 * result.
 */
double gain_min_current_a(const struct board *board);
