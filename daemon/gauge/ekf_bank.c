/* The errors here and in guess.c were tuned on measured runs: check with scripts/bench-gauge. */
#include "gauge/ekf_bank_private.h"

#define GRID_EKFS (GAUGE_EKFS_MAX - 3) /* beside the one that is kept, a full one and an empty one */
#define MIN_WEIGHT 1e-7
#define OFFSET_SD_C 0.01
#define OCV_SHIFT_SD_PCT 0.7
#define SPARSE_S 9.0

#define MATCHED_SD_V 0.0006
#define MIN_STEP_V 0.003
#define ENOUGH_STEPS_V 0.03
#define UNEXPLAINED_MAX 0.03
#define STEPS_REMEMBERED 500

#define DIVERGED_SD 6.0
#define DIVERGED_AFTER_S 12.0

#define IDLE_SD_C 0.0005
#define IDLE_PRIOR 0.98 /* that nothing flows when neither load nor charger is seen */

void bank_set_state(struct ekf_bank *bank, enum ekf_state state, double value, double sd)
{
	ekf_set(&bank->ekfs[0], state, value, sd);
	bank->mean[state] = value;
}

void bank_init(struct ekf_bank *bank)
{
	*bank = (struct ekf_bank){ .count = 1, .ekfs[0].weight = 1, .idle_c = NAN, .last_v = NAN };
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

/* A copy of the first, but for where it is on the curve. */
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
	const double branch = clamp(model->term_c[DIFFUSION_SLOW] * 10, -0.8, 0.8);
	const double spacing_pct = 100.0 / GRID_EKFS;
	struct ekf *kept = bank->ekfs;

	*kept = *likeliest(bank);
	kept->weight = prior;
	ekf_set(kept, OCV_ERROR_V, kept->x[OCV_ERROR_V], ocv_sd_v(bank, model));
	ekf_set(kept, FAST_ERROR_V, 0, 0.001 + 0.45 * fabs(at.fast_v));
	ekf_set(kept, SLOW_ERROR_V, 0, 0.0045 + 0.6 * fabs(at.slow_v));
	bank->count = 1;
	for (int i = 0; i < GRID_EKFS; i++)
		add_ekf(bank, (1 - prior) * 0.85 / GRID_EKFS, (i + 0.5) * spacing_pct, 0.6 * spacing_pct,
			branch);
	add_ekf(bank, (1 - prior) * 0.14, 100, 0.5, 1); /* packs are often met straight off the charger */
	add_ekf(bank, (1 - prior) * 0.01, 0, 0.5, -1);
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

static void set_gauss_markov(struct process_model *process, enum ekf_state state, double share, double sd)
{
	process->transition[state] = exp_decay(share);
	process->variance[state] = square(sd) * (1 - square(process->transition[state]));
}

static double drop_v(const struct voltage_parts *at)
{
	return at->ohmic_v + at->fast_v + at->slow_v;
}

static struct process_model build_process_model(const struct ekf_bank *bank, const struct cell_model *model,
						const struct gauge_block *block,
						const struct voltage_parts *at)
{
	const double hours = block->seconds / 3600, slope = fabs(at->slope_v_per_pct);
	/* Net charge leaves out what flows to and fro within minutes. */
	const double net_pct = fabs(block->term_c[DIFFUSION_SLOW]) * block->seconds * PCT_PER_CS;
	const double gross_pct = sqrt(block->current_c2) * block->seconds * PCT_PER_CS;
	const bool matched = bank->matched;
	struct process_model process = { .transition = { 1, 1, 1, 1, 1, 1, 1 } };

	/* With no current reading, the charge may move at some tenths of a C for minutes on end. */
	process.variance[SOC_PCT] = square(matched ? 0.17 : 0.09) * gross_pct + 0.01 * block->no_current_s;
	process.variance[OFFSET_C] = square(2e-5) * hours;
	process.variance[GAIN] = square(4e-4) * net_pct;
	process.variance[EXTRA_V_PER_C] = square(7e-4) * gross_pct;
	process.variance[FAST_SCALE] = square(0.02) * gross_pct;
	process.variance[SLOW_SCALE] = square(matched ? 0.004 : 0.017) * net_pct;
	set_gauss_markov(&process, HYSTERESIS, net_pct / model->table->hysteresis_pct, matched ? 0.08 : 0.2);
	process.input[HYSTERESIS] =
		copysign(1 - process.transition[HYSTERESIS], block->term_c[DIFFUSION_SLOW]);
	set_gauss_markov(&process, OCV_ERROR_V, net_pct / 50 + hours / 100,
			 ocv_sd_v(bank, model) + 0.5 * slope +
				 0.03 * at->hysteresis_v * model->hysteresis_scale);
	set_gauss_markov(&process, OCV_SHIFT_PCT, net_pct / 20 + hours / 100, OCV_SHIFT_SD_PCT);
	set_gauss_markov(&process, FAST_ERROR_V, block->seconds / 50,
			 0.0024 + 0.04 * slope + 0.3 * fabs(at->fast_v) + 0.15 * fabs(at->slow_v));
	set_gauss_markov(&process, SLOW_ERROR_V, block->seconds / 160,
			 0.0004 + 0.35 * slope + 0.07 * fabs(at->slow_v));
	/* Between readings that are far apart, nobody knows when the current changed. */
	if (block->seconds > SPARSE_S)
		process.variance[FAST_ERROR_V] += square(0.5 * (drop_v(at) - bank->last_drop_v));
	return process;
}

/* Drops the guesses that have lost, and joins those that have come to agree. */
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

/* By Student's t, so that one wild miss is not the end of a guess. One block's miss is much like the last
 * one's, so it is only partly new evidence, and a narrow forecast must not earn its reward over and over. */
static double likelihood(struct innovation innovation, bool new_evidence)
{
	/* A glitch that every guess misses by far says nothing about which is right. */
	const double nis = clamp(innovation.nis, 0, new_evidence ? 1e4 : 25);
	const double width = log(innovation.variance), residual = 21 * log(1 + nis / 20);

	return exp(new_evidence ? -(width + residual) / 2 : -(0.2 * width + residual) / 4);
}

/* The table's curve is good to a millivolt or so, but only for the make of cell that was measured. Cells are
 * taken to be of another make until their voltage has answered steps in the current as that cell's did. */
static bool matches_table(struct ekf_bank *bank, const struct gauge_block *block, double drop_now_v)
{
	const double cell_v = block->no_current_s > 0 ? NAN : block->cell_v;
	const double measured_v = cell_v - bank->last_v, modelled_v = drop_now_v - bank->last_drop_v;
	const double most = bank->matched ? 1.7 : 1.4;

	bank->last_v = cell_v;
	bank->last_drop_v = drop_now_v;
	if (fabs(modelled_v) > MIN_STEP_V && !isnan(measured_v) && !bank->first_update) {
		bank->measured_v2 += square(measured_v) - bank->measured_v2 / STEPS_REMEMBERED;
		bank->modelled_v2 += square(modelled_v) - bank->modelled_v2 / STEPS_REMEMBERED;
		bank->product_v2 += measured_v * modelled_v - bank->product_v2 / STEPS_REMEMBERED;
	}
	if (bank->modelled_v2 < square(ENOUGH_STEPS_V) || bank->product_v2 <= 0)
		return false;

	const double size = bank->product_v2 / bank->modelled_v2;
	const double unexplained = 1 - size * bank->product_v2 / bank->measured_v2;
	return size < most && size > 1 / most && unexplained < UNEXPLAINED_MAX * most;
}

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

struct ekf_moments {
	double weight, x[STATES], x2[GAIN + 1];
};

/* Adds a guess as it would be had the offset been measured, with this miss and 1 / variance. */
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

/* What the sensor reads with nothing attached is likely its offset, but may be a standby load. So it is kept
 * out of the guesses and weighs only on their summary, for as long as the voltage does not refute it. */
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
	/* Under load the model is often wrong for a while. At rest it is not. */
	bank->diverged_s += clamp(block->seconds, 0, 10) / (1 + bank->overpotential_v / 0.005);
	if (explained)
		bank->diverged_s = 0;
	return bank->diverged_s < DIVERGED_AFTER_S;
}
