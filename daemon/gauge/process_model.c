/* Says how the filters' states evolve during one window. */
#include "gauge/ekf_private.h"

/*
 * Random walks. Each value is the standard deviation that a state gains, in its own unit, per square root of
 * the charge moved in percent, so these states stay put while the pack rests.
 */
static const double gain_walk = 2e-4, loss_walk = 2e-4;

/* The current sensor's offset drifts with time instead, by this much per square root of an hour. */
static const double offset_walk_c = 2e-5;

/* Without a current reading, some tenths of a C may flow for minutes, so the SoC's variance grows quickly. */
static const double no_current_pct2_per_s = 0.01;

/* An error that belongs to a place on the curve fades as charge moves, and otherwise only slowly. */
static const double detail_span_pct = 8, detail_tau_h = 100, drop_span_pct = 50, drop_tau_h = 2;

/*
 * The learnt curve fades over dozens of cycles, or it could stretch without limit together with the capacity.
 */
static const double knot_span_pct = 10000;

static const double relaxation_tau_h = 2;

/*
 * Makes a state a first-order Gauss-Markov process: it decays towards 0 by exp(-time_constants), and gains
 * just enough noise to keep a long-run standard deviation of `sd`.
 */
static void set_gauss_markov(struct process_model *process, enum ekf_state state, double time_constants,
			     double sd)
{
	process->transition[state] = exp(-time_constants);
	process->variance[state] = square(sd) * (1 - square(process->transition[state]));
}

struct process_model process_model(const struct cell_model *model, const struct gauge_window *window)
{
	const struct gauge_tuning *tuning = &model->table->tuning;
	const double hours = window->seconds / 3600, net_pct = fabs(window->net_pct);
	struct process_model process = {
		.transition = { [SOC_PCT] = 1, [OFFSET_C] = 1, [GAIN] = 1, [LOSS] = 1, [HYSTERESIS_SCALE] = 1 },
		.variance = {
			[SOC_PCT] = square(tuning->count_pct) * window->gross_pct + no_current_pct2_per_s * window->no_current_s,
			[OFFSET_C] = square(offset_walk_c) * hours,
			[GAIN] = square(gain_walk) * net_pct,
			[LOSS] = square(loss_walk) * net_pct,
		},
		.moved_pct = window->moved_pct,
		.either_way_pct = window->either_way_pct,
		.pct_per_c = (window->seconds - window->no_current_s) * PCT_PER_CS,
	};

	set_gauss_markov(&process, HYSTERESIS, net_pct / model->table->hysteresis_pct, tuning->hysteresis);
	/* This input makes the hysteresis approach 1 while charging and -1 while discharging. */
	process.input[HYSTERESIS] = copysign(1 - process.transition[HYSTERESIS], window->net_pct);
	set_gauss_markov(&process, DROP_ERROR, net_pct / drop_span_pct + hours / drop_tau_h, 1);
	set_gauss_markov(&process, RELAXATION_V, hours / relaxation_tau_h, tuning->relaxation_v);
	set_gauss_markov(&process, DETAIL_ERROR, net_pct / detail_span_pct + hours / detail_tau_h,
			 tuning->detail_share);
	for (enum ekf_state knot = FIRST_KNOT; knot < STATES; knot++)
		set_gauss_markov(&process, knot, net_pct / knot_span_pct, 1);
	return process;
}
