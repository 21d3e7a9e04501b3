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

#define GAUGE_OCV_POINTS 101	       /* one for each percent */
#define GAUGE_TERMS 6		       /* see enum model_term */
#define GAUGE_KNOTS 12		       /* the places at which the OCV curve's error is learnt */
#define GAUGE_STATES (9 + GAUGE_KNOTS) /* see enum ekf_state */
#define GAUGE_DROP_PARTS 3	       /* see enum drop_part */
#define GAUGE_STEPS 8		       /* the blocks in which a jump of the voltage is looked for */
#define GAUGE_PACK_KINDS 4	       /* see enum pack_kind */
#define GAUGE_EKFS_MAX (20 * GAUGE_PACK_KINDS)

/* The equivalent-circuit model of one cell. See cell_model.c. */
struct cell_model {
	const struct cell_table *table;
	double ocv_v[GAUGE_OCV_POINTS];
	double ocv_sd_v[GAUGE_OCV_POINTS];     /* how far another make's curve typically lies from ocv_v */
	double full_v, lowest_full_v, empty_v; /* as in struct cell_table */
	double temp_c; /* the temperature for which the next line's parameters were computed */
	double v_per_c[GAUGE_TERMS], per_knee_c, per_slow_knee_c, depletion_pct_per_c, hysteresis_scale;
	double step_s, rc_alpha[GAUGE_TERMS]; /* each RC pair's smoothing factor for a step of step_s */
	double term_c[GAUGE_TERMS];	      /* the current through each term's resistor */
};

/*
 * The readings of 5 s. While they are collected, the voltage and the currents are sums weighted
 * by duration; average_block() turns them into means.
 */
struct gauge_block {
	double seconds, no_current_s; /* in all, and with no current reading */
	double cell_v, current_c, current_c2, term_c[GAUGE_TERMS];
};

/* The learnt size of each part of the voltage drop. See resistance.c. */
struct resistance {
	double scale[GAUGE_DROP_PARTS], p[GAUGE_DROP_PARTS][GAUGE_DROP_PARTS]; /* and their covariance */
	double part_v[GAUGE_DROP_PARTS]; /* the table's drops in the last block */
	double cell_v, depletion_pct;	 /* in that block too; cell_v is NAN if there was none */
	struct block_step {
		double unexplained_v, modelled_v;
	} steps[GAUGE_STEPS]; /* between the last blocks, newest first */
};

/* The blocks that the filters have not yet seen. See window.c. */
struct gauge_window {
	double seconds, no_current_s, moved_pct, either_way_pct, net_pct, gross_pct;
	/* These are sums weighted by duration. */
	double cell_v, part_v[GAUGE_DROP_PARTS], depletion_pct, drop_v2;
	double since_middle_pct; /* the charge moved between the window's middle and its end */
};

/* One extended Kalman filter, which is one hypothesis about the SoC and the kind of pack. */
struct ekf {
	int kind;	    /* an enum pack_kind */
	double weight;	    /* its probability, relative to the others in the bank */
	double curve_scale; /* the standard deviation of the knots in its prior */
	double x[GAUGE_STATES], p[GAUGE_STATES][GAUGE_STATES]; /* the state vector and its covariance */
};

/* The filters that are still plausible, and their combined estimate. See ekf_bank.c. */
struct ekf_bank {
	int count;
	struct ekf ekfs[GAUGE_EKFS_MAX];
	bool first_update; /* no voltage has been processed since the last restart */
	int misses;	   /* the windows in a row whose voltage no filter has predicted */
	double mean[GAUGE_STATES], soc_sd_pct; /* the combined estimate */
	double soc_error_pct;		       /* how far the true SoC may lie from it */
	double offset_sd_c, gain_sd;	       /* how well these states have been measured */
};

/* What charge_ends.c remembers of the last minutes. */
struct charge_ends {
	struct duration {
		double seconds;
		int blocks;
	} full, empty;	      /* how long the pack has looked full, and empty */
	double lower_taper_v; /* where the last charge ended, if that was well below the top of the scale */
	double last_v, resolution_v; /* the first cell's last reading, and its smallest step so far or 0 */
	/* A steady charge voltage, its duration, and the current at its start. */
	double held_v, held_s, held_first_c;
	double rest_v, rest_s, rest_c; /* a steady reading at full: its first voltage, duration and current */
};

/* How each cell differs from the typical cell. See cell_spread.c. */
struct cell_spread {
	int count;
	/* These are this block's voltage sums, and the previous block's mean voltages and current. */
	double sum_vs[CELLS_MAX], last_v[CELLS_MAX], last_a;
	double ohm[CELLS_MAX], steps_c2; /* resistances; the sum of the squared current steps behind them */
	double typical_ohm;
	double offset_pct[CELLS_MAX], lowest_pct, highest_pct; /* each cell's SoC minus the typical cell's */
	double unused_top_pct;	/* the top of a cell's range that a full charge leaves unused */
	double since_offsets_s; /* since offset_pct was updated */
};

struct gauge {
	enum chemistry chemistry;
	double capacity_ah, gap_s;
	bool started, restored;
	int64_t time_us;
	double knee_s;		       /* how long the estimate has been in the top knee */
	double age_s, fast_slew_s;     /* time run; time left at the fast slew rate */
	double shown_pct, pending_pct; /* the reported SoC, and the correction still to be slewed into it */
	double estimate_error_pct;     /* how far the truth may lie from shown_pct + pending_pct */
	bool near_full;		       /* Hardly any charge has been taken out since the pack was full. */
	bool near_empty;	       /* Hardly any charge has been put in since the pack was empty. */
	double full_error_pct;	       /* what is left of the bank's soc_error_pct at the last full charge */
	double full_by_voltage_pct;    /* the fullest cell's SoC at the last full charge, by its voltage */
	double last_c, recent_c;       /* the last current (NAN if unknown), and its moving average */
	double discharged_ah, energy_in_wh, energy_out_wh, since_correction_s;
	double discharged_at_end_ah; /* discharged_ah when the pack was last full or empty */
	struct cell_model model;
	struct gauge_block block;
	struct resistance resistance;
	struct gauge_window window;
	struct ekf_bank bank;
	struct cell_spread cells;
	struct charge_ends ends;
};
