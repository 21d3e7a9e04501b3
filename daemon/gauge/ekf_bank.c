/*
 * A single EKF linearises the OCV curve around its own estimate. Where the curve is flat, as LFP's is, many
 * SoCs give nearly the same voltage, and a filter that starts at the wrong one may never recover. So the
 * gauge runs a bank of filters (a Gaussian sum), each with a weight:
 *
 *   1. bank_restart() spreads 25 filters evenly over the SoC range, and adds one at full and one at empty.
 *   2. For each block, every filter predicts and corrects, and its weight is multiplied by the likelihood
 *      of its innovation.
 *   3. Filters of negligible weight are dropped, and filters that agree are merged, so the bank shrinks.
 *   4. The estimate is the weighted mean of those that remain. Its variance includes their disagreement.
 *
 * The bank has two sets of noise parameters. It starts by assuming that the cells are of another make than
 * the one in the table, and so relies mostly on coulomb counting. While matches_table() finds that they
 * behave like the measured cell, it is `matched` and trusts the OCV table to about a millivolt.
 *
 * The noise parameters here and in ekf.c are not derived: they were tuned on measured runs. After changing
 * one, check the accuracy with scripts/bench-gauge.
 */
#include "gauge/ekf_bank_private.h"

#define GRID_EKFS (GAUGE_EKFS_MAX - 3) /* the other three are the kept, the full and the empty one */
#define MIN_WEIGHT 1e-7		       /* relative to the best filter; below it, a filter is dropped */
#define OFFSET_SD_C 0.01	       /* the prior of the current sensor's offset */
#define OCV_SHIFT_SD_PCT 0.7	       /* the OCV table's error along the SoC axis */
#define SETTLED_WITHIN_SD 3.0	       /* bank_settle() replaces a SoC that is further off */
#define SPARSE_S 9.0		       /* a longer block means that the readings are far apart */

#define MATCHED_SD_V 0.0006  /* the OCV table's error for the make of cell that was measured */
#define MIN_STEP_V 0.003     /* matches_table() ignores smaller steps of the modelled drop */
#define ENOUGH_STEPS_V 0.03  /* the root sum of squares of the steps that it needs */
#define UNEXPLAINED_MAX 0.03 /* the share of the steps' variance that the model may miss */
#define STEPS_REMEMBERED 500

/* The bank has diverged once every filter's innovation has been this large for this long at rest. */
#define DIVERGED_SD 6.0
#define DIVERGED_AFTER_S 12.0

#define IDLE_SD_C 0.0005 /* the error of the idle reading as a measurement of the offset */
#define IDLE_PRIOR 0.98	 /* the probability that nothing flows while no load or charger is detected */

void bank_set_state(struct ekf_bank *bank, enum ekf_state state, double value, double sd)
{
	ekf_set(&bank->ekfs[0], state, value, sd);
	bank->mean[state] = value;
}

void bank_init(struct ekf_bank *bank)
{
	*bank = (struct ekf_bank){ .count = 1, .ekfs[0].weight = 1, .idle_c = NAN, .last_v = NAN };
	/*
	 * These are the priors: each state's mean and standard deviation when nothing is known about the
	 * pack.
	 */
	bank_set_state(bank, SOC_PCT, 50, 30);
	bank_set_state(bank, OFFSET_C, 0, OFFSET_SD_C);
	bank_set_state(bank, GAIN, 1, 0.06);
	bank_set_state(bank, EXTRA_V_PER_C, 0, 0.1);
	bank_set_state(bank, FAST_SCALE, 1, 0.5);
	bank_set_state(bank, SLOW_SCALE, 1, 0.4);
	bank_set_state(bank, HYSTERESIS_SCALE, 1, 0.7);
}

static double ocv_sd_v(const struct ekf_bank *bank, const struct cell_model *model)
{
	return bank->matched ? MATCHED_SD_V : model->ocv_sd_v;
}

static const struct ekf *likeliest(const struct ekf_bank *bank)
{
	const struct ekf *best = bank->ekfs;

	for (int i = 1; i < bank->count; i++)
		if (bank->ekfs[i].weight > best->weight)
			best = &bank->ekfs[i];
	return best;
}

/* Adds a copy of the first filter, with another SoC and hysteresis state. */
static void add_ekf(struct ekf_bank *bank, double weight, double soc_pct, double sd_pct, double branch)
{
	struct ekf *ekf = &bank->ekfs[bank->count++];

	*ekf = bank->ekfs[0];
	ekf->weight = weight;
	ekf->x[OCV_ERROR_V] = 0;
	ekf_set(ekf, SOC_PCT, soc_pct, sd_pct);
	ekf_set(ekf, HYSTERESIS, branch, 0.6 - 0.4 * fabs(branch));
	ekf_set(ekf, OCV_SHIFT_PCT, 0, OCV_SHIFT_SD_PCT);
}

void bank_restart(struct ekf_bank *bank, const struct cell_model *model, double prior)
{
	const struct voltage_parts at = model_voltages(model, model->term_c, 50, 0, 1);
	/* The sign of the slowly filtered current suggests which hysteresis branch the cell is on. */
	const double branch = clamp(model->term_c[DIFFUSION_SLOW] * 10, -0.8, 0.8);
	const double spacing_pct = 100.0 / GRID_EKFS;
	/* Full gets a large share of the prior, since a pack often comes straight off its charger. */
	const double grid_share = 0.85, full_share = 0.14, empty_share = 0.01;
	struct ekf *kept = bank->ekfs;

	*kept = *likeliest(bank);
	kept->weight = prior;
	ekf_set(kept, OCV_ERROR_V, kept->x[OCV_ERROR_V], ocv_sd_v(bank, model));
	/* The RC pairs' state is only a guess here, so much of their modelled drop may be wrong. */
	ekf_set(kept, FAST_ERROR_V, 0, 0.001 + 0.45 * fabs(at.fast_v));
	ekf_set(kept, SLOW_ERROR_V, 0, 0.0045 + 0.6 * fabs(at.slow_v));
	bank->count = 1;
	for (int i = 0; i < GRID_EKFS; i++)
		add_ekf(bank, (1 - prior) * grid_share / GRID_EKFS, (i + 0.5) * spacing_pct,
			0.6 * spacing_pct, branch);
	add_ekf(bank, (1 - prior) * full_share, 100, 0.5, 1);
	add_ekf(bank, (1 - prior) * empty_share, 0, 0.5, -1);
	bank->first_update = true;
	bank->diverged_s = 0;
}

void bank_add_uncounted(struct ekf_bank *bank, double sd_pct)
{
	for (int i = 0; i < bank->count; i++) {
		struct ekf *ekf = &bank->ekfs[i];

		ekf->p[SOC_PCT][SOC_PCT] = clamp(ekf->p[SOC_PCT][SOC_PCT] + square(sd_pct), 0, square(50));
		ekf->p[HYSTERESIS][HYSTERESIS] += clamp(square(sd_pct / 5), 0, 0.5);
	}
}

/*
 * Makes a state a first-order Gauss-Markov process: it decays towards 0 by exp(-time_constants), and gains
 * just enough noise to keep a long-run standard deviation of `sd`.
 */
static void set_gauss_markov(struct process_model *process, enum ekf_state state, double time_constants,
			     double sd)
{
	process->transition[state] = exp_decay(time_constants);
	process->variance[state] = square(sd) * (1 - square(process->transition[state]));
}

static double drop_v(const struct voltage_parts *at)
{
	return at->ohmic_v + at->fast_v + at->slow_v;
}

/*
 * Random walks. Each value is the standard deviation that a state gains, in its own unit, per square root of
 * the charge moved in percent, so these states stay put while the pack rests. Pairs are indexed by `matched`.
 * With a table that can be trusted, more noise on the SoC gives the voltage more weight against the coulomb
 * count, and the diffusion drop needs less rescaling.
 */
static const double soc_walk_pct[] = { 0.09, 0.17 }, slow_scale_walk[] = { 0.017, 0.004 };
static const double gain_walk = 4e-4, resistance_walk_v_per_c = 7e-4, fast_scale_walk = 0.02;

/* The current sensor's offset drifts with time instead, by this much per square root of an hour. */
static const double offset_walk_c = 2e-5;

/* Without a current reading, some tenths of a C may flow for minutes, so the SoC's variance grows quickly. */
static const double no_current_pct2_per_s = 0.01;

/* How far the hysteresis state strays from the modelled branch, again indexed by `matched`. */
static const double hysteresis_sd[] = { 0.2, 0.08 };

/*
 * The OCV table's errors belong to one place on the curve, so they are forgotten as charge moves, and very
 * slowly with time. These are their correlation lengths.
 */
static const double ocv_error_span_pct = 50, ocv_shift_span_pct = 20, ocv_error_tau_h = 100;

/* The table's voltage error also includes its slope over this much SoC, and this share of the hysteresis. */
static const double ocv_error_slope_pct = 0.5, ocv_error_hysteresis_share = 0.03;

/*
 * The polarisation that the model misses fades with the time constant tau_s. Its standard deviation is a
 * floor, plus the OCV's slope over slope_pct, plus shares of the modelled fast and slow drops.
 */
static const struct {
	double tau_s, floor_v, slope_pct, fast_share, slow_share;
} fast_error = { 50, 0.0024, 0.04, 0.3, 0.15 }, slow_error = { 160, 0.0004, 0.35, 0, 0.07 };

/* When readings are far apart, this share of a step in the modelled drop is uncertain. */
static const double sparse_step_share = 0.5;

static struct process_model build_process_model(const struct ekf_bank *bank, const struct cell_model *model,
						const struct gauge_block *block,
						const struct voltage_parts *at)
{
	const double hours = block->seconds / 3600, slope = fabs(at->slope_v_per_pct);
	/* Gross charge counts all current. Net charge leaves out what flows to and fro within minutes. */
	const double net_pct = fabs(block->term_c[DIFFUSION_SLOW]) * block->seconds * PCT_PER_CS;
	const double gross_pct = sqrt(block->current_c2) * block->seconds * PCT_PER_CS;
	const bool matched = bank->matched;
	struct process_model process = { .transition = { 1, 1, 1, 1, 1, 1, 1 } };

	/* The states before HYSTERESIS_SCALE are random walks. That one is constant, and the rest decay. */
	process.variance[SOC_PCT] =
		square(soc_walk_pct[matched]) * gross_pct + no_current_pct2_per_s * block->no_current_s;
	process.variance[OFFSET_C] = square(offset_walk_c) * hours;
	process.variance[GAIN] = square(gain_walk) * net_pct;
	process.variance[EXTRA_V_PER_C] = square(resistance_walk_v_per_c) * gross_pct;
	process.variance[FAST_SCALE] = square(fast_scale_walk) * gross_pct;
	process.variance[SLOW_SCALE] = square(slow_scale_walk[matched]) * net_pct;
	set_gauss_markov(&process, HYSTERESIS, net_pct / model->table->hysteresis_pct,
			 hysteresis_sd[matched]);
	/* This input makes the hysteresis approach 1 while charging and -1 while discharging. */
	process.input[HYSTERESIS] =
		copysign(1 - process.transition[HYSTERESIS], block->term_c[DIFFUSION_SLOW]);
	set_gauss_markov(&process, OCV_ERROR_V, net_pct / ocv_error_span_pct + hours / ocv_error_tau_h,
			 ocv_sd_v(bank, model) + ocv_error_slope_pct * slope +
				 ocv_error_hysteresis_share * at->hysteresis_v * model->hysteresis_scale);
	set_gauss_markov(&process, OCV_SHIFT_PCT, net_pct / ocv_shift_span_pct + hours / ocv_error_tau_h,
			 OCV_SHIFT_SD_PCT);
	set_gauss_markov(&process, FAST_ERROR_V, block->seconds / fast_error.tau_s,
			 fast_error.floor_v + fast_error.slope_pct * slope +
				 fast_error.fast_share * fabs(at->fast_v) +
				 fast_error.slow_share * fabs(at->slow_v));
	set_gauss_markov(&process, SLOW_ERROR_V, block->seconds / slow_error.tau_s,
			 slow_error.floor_v + slow_error.slope_pct * slope +
				 slow_error.slow_share * fabs(at->slow_v));
	/* Between readings that are far apart, the current may have changed at any moment. */
	if (block->seconds > SPARSE_S)
		process.variance[FAST_ERROR_V] +=
			square(sparse_step_share * (drop_v(at) - bank->last_drop_v));
	return process;
}

/* Scales the weights so that the best is 1, drops the negligible filters, and merges those that agree. */
static void prune_and_merge(struct ekf_bank *bank)
{
	const double best = likeliest(bank)->weight;
	int count = 0;

	for (int i = 0; i < bank->count; i++) {
		struct ekf *ekf = &bank->ekfs[i];
		int similar = 0;

		ekf->weight /= best;
		if (ekf->weight < MIN_WEIGHT)
			continue;
		while (similar < count && !ekf_can_merge(&bank->ekfs[similar], ekf))
			similar++;
		if (similar < count)
			ekf_merge(&bank->ekfs[similar], ekf);
		else if (count++ != i)
			bank->ekfs[similar] = *ekf;
	}
	bank->count = count;
}

/*
 * Returns the factor for a filter's weight. It uses Student's t distribution with 20 degrees of freedom,
 * whose heavy tails keep one outlier from eliminating a good filter.
 *
 * The errors of successive blocks are strongly correlated, so unless `new_evidence` is set, the likelihood is
 * tempered. Its variance term is tempered most, or a filter with a narrow prediction would be rewarded for
 * that again in every block.
 */
static double likelihood(struct innovation innovation, bool new_evidence)
{
	/* The cap keeps a glitch that every filter misses by far from deciding between them. */
	const double nis = clamp(innovation.nis, 0, new_evidence ? 1e4 : 25);
	const double log_variance = log(innovation.variance), misfit = 21 * log(1 + nis / 20);

	return exp(new_evidence ? -(log_variance + misfit) / 2 : -(0.2 * log_variance + misfit) / 4);
}

/*
 * The OCV table is accurate to about a millivolt, but only for the make of cell that was measured. To
 * recognise that make, regress the measured voltage steps between blocks on the modelled ones. The cells
 * match if the slope is near 1 and little is left unexplained. The tolerance is wider once they match, so
 * that the answer does not flap.
 */
static bool matches_table(struct ekf_bank *bank, const struct gauge_block *block, double drop_now_v)
{
	const double cell_v = block->no_current_s > 0 ? NAN : block->cell_v;
	const double measured_v = cell_v - bank->last_v, modelled_v = drop_now_v - bank->last_drop_v;
	const double tolerance = bank->matched ? 1.7 : 1.4;

	bank->last_v = cell_v;
	bank->last_drop_v = drop_now_v;
	if (fabs(modelled_v) > MIN_STEP_V && !isnan(measured_v) && !bank->first_update) {
		bank->measured_v2 += square(measured_v) - bank->measured_v2 / STEPS_REMEMBERED;
		bank->modelled_v2 += square(modelled_v) - bank->modelled_v2 / STEPS_REMEMBERED;
		bank->product_v2 += measured_v * modelled_v - bank->product_v2 / STEPS_REMEMBERED;
	}
	if (bank->modelled_v2 < square(ENOUGH_STEPS_V) || bank->product_v2 <= 0)
		return false;

	const double slope = bank->product_v2 / bank->modelled_v2;
	const double unexplained = 1 - slope * bank->product_v2 / bank->measured_v2;
	return slope < tolerance && slope > 1 / tolerance && unexplained < UNEXPLAINED_MAX * tolerance;
}

/*
 * When the cells begin to match, each filter is told that the table has no error and needs no scaling, and is
 * weighted by how well that fits it. When they stop matching, those states become uncertain again.
 */
static void toggle_matched(struct ekf_bank *bank, const struct cell_model *model)
{
	bank->matched = !bank->matched;
	for (int i = 0; i < bank->count; i++) {
		struct ekf *ekf = &bank->ekfs[i];

		if (bank->matched) {
			ekf->weight *= likelihood(ekf_observe(ekf, OCV_ERROR_V, 0, MATCHED_SD_V), true);
			ekf->weight *= likelihood(ekf_observe(ekf, SLOW_SCALE, 1, 0.05), true);
			ekf->weight *= likelihood(ekf_observe(ekf, HYSTERESIS_SCALE, 1, 0.02), true);
		} else {
			ekf->p[OCV_ERROR_V][OCV_ERROR_V] += square(model->ocv_sd_v);
			ekf->p[SLOW_SCALE][SLOW_SCALE] += square(0.3);
			ekf->p[HYSTERESIS_SCALE][HYSTERESIS_SCALE] += square(0.3);
		}
	}
}

/* Weighted sums over the bank. Second moments are needed only for SOC_PCT, OFFSET_C and GAIN. */
struct ekf_moments {
	double weight, x[STATES], x2[GAIN + 1];
};

/*
 * Adds one filter to the sums, as it would be after a measurement of the sensor's offset with this residual
 * and inverse variance. Zeros for both add the filter as it is.
 */
static void add_moments(struct ekf_moments *sum, const struct ekf *ekf, double weight, double residual_c,
			double inv_variance)
{
	sum->weight += weight;
	for (int i = 0; i < STATES; i++) {
		const double cross_cov = ekf->p[OFFSET_C][i];
		const double x = ekf->x[i] + cross_cov * inv_variance * residual_c;

		sum->x[i] += weight * x;
		if (i <= GAIN)
			sum->x2[i] += weight * (square(x) + ekf->p[i][i] - square(cross_cov) * inv_variance);
	}
}

static double mixture_sd(const struct ekf_moments *sum, enum ekf_state state)
{
	return sqrt(clamp(sum->x2[state] / sum->weight - square(sum->x[state] / sum->weight), 0, INFINITY));
}

/*
 * Combines the filters into one estimate.
 *
 * What the current sensor reads with nothing attached is probably its offset, but it may be a real standby
 * load. It is therefore never fed into the filters, where a mistake would be permanent. Instead each filter
 * is counted twice, once as it is and once as if that reading were the offset. The second copy loses its
 * weight if the offset that the filter learns from the voltage disagrees.
 */
static void combine_estimates(struct ekf_bank *bank)
{
	struct ekf_moments sum = { 0 };

	for (int i = 0; i < bank->count; i++) {
		const struct ekf *ekf = &bank->ekfs[i];
		const double residual_c = bank->idle_c - ekf->x[OFFSET_C];
		const double inv_variance = 1 / (ekf->p[OFFSET_C][OFFSET_C] + square(IDLE_SD_C));

		add_moments(&sum, ekf, ekf->weight * (1 - IDLE_PRIOR), 0, 0);
		if (isnan(residual_c))
			continue;
		const double odds =
			OFFSET_SD_C * sqrt(inv_variance) *
			exp((square(bank->idle_c / OFFSET_SD_C) - square(residual_c) * inv_variance) / 2);
		add_moments(&sum, ekf, ekf->weight * IDLE_PRIOR * odds, residual_c, inv_variance);
	}
	for (int i = 0; i < STATES; i++)
		bank->mean[i] = clamp(sum.x[i] / sum.weight, state_ranges[i].low, state_ranges[i].high);
	bank->soc_sd_pct = mixture_sd(&sum, SOC_PCT);
	bank->offset_sd_c = mixture_sd(&sum, OFFSET_C);
	bank->gain_sd = mixture_sd(&sum, GAIN);
}

void bank_settle(struct ekf_bank *bank, const struct cell_model *model, double soc_pct, double sd_pct)
{
	struct ekf *kept = bank->ekfs;

	*kept = *likeliest(bank);
	kept->weight = 1;
	bank->count = 1;
	if (fabs(kept->x[SOC_PCT] - soc_pct) > SETTLED_WITHIN_SD * sd_pct) {
		/* The table's errors were learnt for the wrong place on the curve. */
		ekf_set(kept, OCV_ERROR_V, 0, ocv_sd_v(bank, model));
		ekf_set(kept, OCV_SHIFT_PCT, 0, OCV_SHIFT_SD_PCT);
		ekf_set(kept, SOC_PCT, soc_pct, sd_pct);
	} else {
		ekf_observe(kept, SOC_PCT, soc_pct, sd_pct);
	}
	combine_estimates(bank);
}

bool bank_step(struct ekf_bank *bank, const struct cell_model *model, const struct gauge_block *block)
{
	const struct voltage_parts at = model_voltages(model, block->term_c, bank->mean[SOC_PCT], 0, 1);
	const struct process_model process = build_process_model(bank, model, block, &at);
	bool explained = false;

	for (int i = 0; i < bank->count; i++) {
		struct ekf *ekf = &bank->ekfs[i];

		ekf_predict(ekf, &process, block);
		const struct innovation innovation = ekf_correct(ekf, model, block);
		explained |= innovation.nis < square(DIVERGED_SD);
		if (bank->count > 1)
			ekf->weight *= likelihood(innovation, bank->first_update);
	}
	if ((matches_table(bank, block, drop_v(&at)) && model->measured) != bank->matched)
		toggle_matched(bank, model);
	prune_and_merge(bank);
	combine_estimates(bank);
	bank->slope_v_per_pct =
		bank->first_update
			? model_voltages(model, block->term_c, bank->mean[SOC_PCT], 0, 1).slope_v_per_pct
			: at.slope_v_per_pct;
	bank->overpotential_v = fabs(at.fast_v) + fabs(at.slow_v);
	bank->first_update = false;
	/*
	 * The model is often wrong for a while under load, so time counts less the larger the overpotential.
	 */
	bank->diverged_s += clamp(block->seconds, 0, 10) / (1 + bank->overpotential_v / 0.005);
	if (explained)
		bank->diverged_s = 0;
	return bank->diverged_s < DIVERGED_AFTER_S;
}
