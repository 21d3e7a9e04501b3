/*
 * The gauge's internal state. It is public only so that callers can hold a struct gauge by value; use it
 * through gauge.h.
 *
 * Currents whose names end in _c are C-rates (1 C moves the configured capacity in an hour), so that one
 * model fits cells of any size, and _v_per_c is a resistance in volts per C. Only temp_c is in °C. `sd` is a
 * standard deviation.
 */
#pragma once

#include "model/chemistry.h"
#include "model/reading.h"

#define GAUGE_OCV_POINTS 101 /* one for each percent */
#define GAUGE_TERMS 6	     /* see enum model_term */
#define GAUGE_STATES 12	     /* see enum ekf_state */
#define GAUGE_EKFS_MAX 28

/* The equivalent-circuit model of one cell. See cell_model.c. */
struct cell_model {
	const struct cell_table *table;
	double ocv_v[GAUGE_OCV_POINTS];
	double ocv_sd_v;
	bool measured; /* ocv_v is the built-in curve, and was fitted to a measured cell */
	double temp_c; /* the temperature for which the next line's parameters were computed */
	double v_per_c[GAUGE_TERMS], per_knee_c, per_slow_knee_c, depletion_pct_per_c, hysteresis_scale;
	double step_s, rc_alpha[GAUGE_TERMS]; /* each RC pair's smoothing factor for a step of step_s */
	double term_c[GAUGE_TERMS];	      /* the current through each term's resistor */
};

/*
 * The readings of one filter period. While they are collected, the voltage and the currents are sums weighted
 * by duration; average_block() turns them into means.
 */
struct gauge_block {
	double seconds, no_current_s, idle_s; /* in all; with no current reading; with no load or charger */
	double cell_v, current_c, current_c2, term_c[GAUGE_TERMS];
	double since_middle_pct; /* the charge moved between the block's middle and its end */
};

/* One extended Kalman filter, which is one hypothesis about the SoC. */
struct ekf {
	double weight; /* its probability, relative to the others in the bank */
	double x[GAUGE_STATES], p[GAUGE_STATES][GAUGE_STATES]; /* the state vector and its covariance */
};

/* The filters that are still plausible, and their combined estimate. See ekf_bank.c. */
struct ekf_bank {
	int count;
	struct ekf ekfs[GAUGE_EKFS_MAX];
	bool first_update; /* no voltage has been processed since the last restart */
	double diverged_s; /* how long no filter has predicted the voltage */
	double idle_c;	   /* the current sensor's steady reading with nothing attached, or NAN */
	double mean[GAUGE_STATES], soc_sd_pct, offset_sd_c, gain_sd; /* the combined estimate */
	bool matched;		    /* the cells behave like the cell that the table was fitted to */
	double last_v, last_drop_v; /* the previous block's measured voltage and modelled drop */
	double measured_v2, modelled_v2, product_v2; /* running sums for matches_table() */
	double overpotential_v, slope_v_per_pct;     /* of the model, in the last block */
};

/* How each cell differs from the typical cell. See cell_spread.c. */
struct cell_spread {
	int count;
	/* These are this block's voltage sums, and the previous block's mean voltages and current. */
	double sum_vs[CELLS_MAX], last_v[CELLS_MAX], last_a;
	double ohm[CELLS_MAX], steps_c2; /* resistances; the sum of the squared current steps behind them */
	double offset_pct[CELLS_MAX], lowest_pct, highest_pct; /* each cell's SoC minus the typical cell's */
	double unused_top_pct;	/* the top of a cell's range that a full charge leaves unused */
	double since_offsets_s; /* since offset_pct was updated */
};

struct gauge {
	enum chemistry chemistry;
	double capacity_ah, gap_s;
	bool started, restored;
	int64_t time_us;
	double age_s, fast_slew_s, idle_s; /* time run; time left at the fast slew rate; time idle */
	double shown_pct, pending_pct; /* the reported SoC, and the correction still to be slewed into it */
	double sd_floor_pct;	       /* the OCV table's own error, which more readings do not average out */
	bool near_full;		       /* Hardly any charge has been taken out since gauge_set_full(). */
	double full_by_voltage_pct;    /* the fullest cell's SoC then, from the OCV table */
	double last_c, recent_c;       /* the last current (NAN if unknown), and its moving average */
	double discharged_ah, energy_in_wh, energy_out_wh, since_correction_s;
	struct cell_model model;
	struct gauge_block block;
	struct ekf_bank bank;
	struct cell_spread cells;
};
