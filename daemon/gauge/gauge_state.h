/* The inside of a gauge. It is here only so that callers can hold one by value: use gauge.h. */
#pragma once

#include "model/chemistry.h"
#include "model/reading.h"

#define GAUGE_OCV_POINTS 101 /* one for each percent */
#define GAUGE_TERMS 6
#define GAUGE_STATES 12
#define GAUGE_EKFS_MAX 28

/* Currents are in C, which is configured capacities an hour, so that one model fits cells of any size. */
struct cell_model {
	const struct cell_table *table;
	double ocv_v[GAUGE_OCV_POINTS];
	double ocv_sd_v;
	bool measured; /* ocv_v is the table's own, and rests on a measured cell */
	double temp_c; /* the rest is worked out for this temperature */
	double v_per_c[GAUGE_TERMS], per_knee_c, per_slow_knee_c, depletion_pct_per_c, hysteresis_scale;
	double step_s, rc_alpha[GAUGE_TERMS]; /* how far each term follows the current in a step this long */
	double term_c[GAUGE_TERMS];
};

/* Sums over a few seconds of readings, each weighted by its duration. */
struct gauge_block {
	double seconds, no_current_s, idle_s;
	double cell_v, current_c, current_c2, term_c[GAUGE_TERMS];
	double since_middle_pct; /* the charge moved since the moment that the mean voltage stands for */
};

/* One Kalman filter. Several run until the voltage has told them apart. */
struct ekf {
	double weight;
	double x[GAUGE_STATES], p[GAUGE_STATES][GAUGE_STATES];
};

struct ekf_bank {
	int count;
	struct ekf ekfs[GAUGE_EKFS_MAX];
	bool first_update; /* no voltage has been weighed yet */
	double diverged_s; /* for this long no guess has explained the voltage */
	double idle_c;	   /* the steady reading with nothing attached, or NAN */
	double mean[GAUGE_STATES], soc_sd_pct, offset_sd_c, gain_sd;
	bool matched; /* the cells behave like the one that the table was fitted to */
	double last_v, last_drop_v;
	double measured_v2, modelled_v2,
		product_v2; /* sums of products of steps in voltage, which decide that */
	double overpotential_v, slope_v_per_pct;
};

struct cell_spread {
	int count;
	double sum_vs[CELLS_MAX], last_v[CELLS_MAX], last_a; /* this block's sums, and the last one's means */
	double ohm[CELLS_MAX], steps_c2;		     /* and the weight of the steps that gave them */
	double offset_pct[CELLS_MAX], lowest_pct, highest_pct;
	double since_offsets_s;
};

struct gauge {
	enum chemistry chemistry;
	double capacity_ah, gap_s;
	bool started, restored;
	int64_t time_us;
	double age_s, fast_slew_s, idle_s;
	double shown_pct, pending_pct; /* what is reported, and the correction that it has yet to take */
	double sd_floor_pct; /* the error of the table itself, which no number of readings averages out */
	double last_c, recent_c;
	double discharged_ah, energy_in_wh, energy_out_wh, since_correction_s;
	struct cell_model model;
	struct gauge_block block;
	struct ekf_bank bank;
	struct cell_spread cells;
};
