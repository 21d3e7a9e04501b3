/* The state of charge, and what follows from it. Pure: no I/O, clock or heap. See docs/gauge.md. */
#pragma once

#include <stddef.h>

#include "gauge/gauge_state.h"
#include "model/chemistry.h"
#include "model/reading.h"

#define GAUGE_OCV_POINTS_MAX 51

struct gauge_config {
	enum chemistry chemistry;
	int64_t capacity_uah;
	int64_t gap_us; /* readings further apart are a gap, and no charge is counted across it; 0: 5 min */
	int ocv_count;	/* 0 for the chemistry's own table, or at least 2 */
	int32_t ocv_uv[GAUGE_OCV_POINTS_MAX]; /* rested voltages that rise, evenly spaced from 0 to 100 % */
};

/* A number is NAN where there is too little to go on. */
struct gauge_report {
	double soc_pct;		    /* 0 when the emptiest cell is empty, 100 when the fullest is full */
	double soc_uncertainty_pct; /* two standard deviations, in points */
	double remaining_ah, remaining_wh;
	double time_to_empty_s, time_to_full_s; /* at the recent current */
	double health_pct;			/* the learnt capacity, of the configured one */
	double cycles;				/* charge taken out, in configured capacities */
	double energy_in_wh, energy_out_wh;
	double since_correction_s; /* since the voltage last pinned the state of charge down */
	bool wants_full_charge;
	double current_offset_a; /* what the sensor reads when nothing flows */
	int resistance_outlier;	 /* a cell, from 1, with far more than the others; 0 if none */
	int cell_count;
	double cell_mohm[CELLS_MAX];
};

/* What is kept over a restart. Any number may be NAN, as is one that the store lacks. */
struct gauge_saved {
	double chemistry, capacity_ah, cell_count, ocv_sum_v; /* the config that it was learnt under */
	double soc_pct, soc_sd_pct, shown_pct, hysteresis;
	double offset_a, offset_sd_a, gain, gain_sd;
	double ohmic_mohm, fast_scale, slow_scale, hysteresis_scale;
	double discharged_ah, energy_in_wh, energy_out_wh, since_correction_s;
	double cell_offset_pct[CELLS_MAX], cell_mohm[CELLS_MAX]; /* the first cell_count of each */
};

/* Names every member of struct gauge_saved, so that a store need not. */
struct gauge_field {
	const char *name;
	size_t offset; /* of a double, or of the first of CELLS_MAX */
	bool per_cell;
};

extern const struct gauge_field gauge_fields[];
extern const size_t gauge_field_count;

/* False without a chemistry and a capacity. Such a gauge can still be called, and reports only NAN. */
bool gauge_init(struct gauge *gauge, const struct gauge_config *config);

/* Between gauge_init() and the first reading. `elapsed_s` since the save is NAN if not known. Safe with any
 * numbers. False if only the totals were taken, since the config has changed or the rest makes no sense. */
bool gauge_restore(struct gauge *gauge, const struct gauge_saved *saved, double elapsed_s);

/* The current stands for the time since the reading before. A reading is ignored if it is no later than that
 * one, has an open wire, or has a cell at a voltage that no cell has. */
void gauge_step(struct gauge *gauge, const struct reading *reading);

/* The report's soc_pct and soc_uncertainty_pct alone, at next to no cost. */
double gauge_soc_pct(const struct gauge *gauge);
double gauge_uncertainty_pct(const struct gauge *gauge);

void gauge_report(const struct gauge *gauge, struct gauge_report *report);

/* The state of charge of a cell that rests at this voltage, by the curve alone. It needs a chemistry. */
double gauge_rested_soc_pct(const struct gauge_config *config, int64_t cell_uv);

/* False while there is nothing to keep: before the first reading. */
bool gauge_save(const struct gauge *gauge, struct gauge_saved *saved);
