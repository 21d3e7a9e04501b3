/* Recognises a full and an empty pack from its voltage and current alone, as is necessary in a log. */
#pragma once

#include "gauge/cell_model_private.h"

struct end_signs {
	bool is_full, is_empty;
	double highest_v; /* of the fullest cell, without the drop */
	double offset_c,
		offset_sd_c; /* a measurement of the sensor's offset; the second is 0 if there is none */
};

/*
 * Takes gauge->block once the bank has processed it, with each cell's mean voltage. Changes only gauge->ends.
 */
struct end_signs charge_ends_step(struct gauge *gauge, const double *cell_v);

/*
 * Call this with each reading. Logs are often rounded, and a rounded voltage seems to hold when it does not.
 */
void charge_ends_track_resolution(struct charge_ends *ends, double cell_v);
