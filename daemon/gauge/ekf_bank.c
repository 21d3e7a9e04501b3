/*
 * A single EKF linearises the OCV curve around its own estimate. Where the curve is flat, as LFP's is, many
 * SoCs give nearly the same voltage, and a filter that starts at the wrong one may never recover. So the
 * gauge runs a bank of filters (a Gaussian sum), each with a weight:
 *
 *   1. For each kind of pack, bank_restart() spreads filters evenly over the SoC range, and adds some at
 *      full and at empty.
 *   2. For each window, every filter predicts and corrects, and its weight is multiplied by the likelihood
 *      of its innovation.
 *   3. Filters of negligible weight are dropped, and filters that agree are merged, so the bank shrinks. The
 *      best of each kind always stays, since a pack ages and a sensor drifts.
 *   4. The estimate is the weighted mean of those that remain. Its uncertainty includes their disagreement.
 */
#include "gauge/ekf_bank_private.h"

#include "gauge/pack_kinds_private.h"

#define SHARP_SD_PCT 4.0 /* Filters that are surer than this count as equally sharp. */
/* Beside these, each kind has the kept filter, two at full and one at empty. */
#define GRID_EKFS 16
_Static_assert((GRID_EKFS + 4) * PACK_KINDS == GAUGE_EKFS_MAX, "gauge_state.h sizes the arrays");

#define MIN_WEIGHT 1e-4 /* relative to the best filter; below it, a filter is dropped */
#define FIRST_RELAXATION_SD_V 0.005
#define SETTLED_WITHIN_SD 3.0 /* a filter that misses a known SoC by more was wrong, not merely inexact */

/* The bank has diverged once every filter's innovation has been this large in this many windows. */
#define DIVERGED_SD 6.0
#define DIVERGED_AFTER 4

/*
 * The filters are surer than they should be, so the uncertainty leaves out only this much of their
 * probability.
 */
#define OUTSIDE_PROBABILITY 0.015

void bank_init(struct ekf_bank *bank, const struct cell_model *model)
{
	memset(bank, 0, sizeof *bank);
	bank->count = PACK_KINDS;
	for (enum pack_kind kind = 0; kind < PACK_KINDS; kind++)
		pack_kind_prior(&bank->ekfs[kind], kind, model->table);
	memcpy(bank->mean, bank->ekfs[PACK_USUAL].x, sizeof bank->mean);
}

/* Returns the index of the likeliest filter of that kind. */
static int best_of_kind(const struct ekf_bank *bank, int kind)
{
	int best = -1;

	for (int i = 0; i < bank->count; i++)
		if (bank->ekfs[i].kind == kind &&
		    (best < 0 || bank->ekfs[i].weight > bank->ekfs[best].weight))
			best = i;
	return best;
}

const struct ekf *bank_kind(const struct ekf_bank *bank, int kind, double *weight)
{
	*weight = 0;
	for (int i = 0; i < bank->count; i++)
		*weight += bank->ekfs[i].kind == kind ? bank->ekfs[i].weight : 0;
	return &bank->ekfs[best_of_kind(bank, kind)];
}

/* Leaves one filter of each kind, the likeliest, with the weight of its whole kind. */
static void keep_best_of_each_kind(struct ekf_bank *bank)
{
	for (int kind = 0; kind < PACK_KINDS; kind++) {
		double weight;
		const ptrdiff_t best = bank_kind(bank, kind, &weight) - bank->ekfs;
		const struct ekf displaced = bank->ekfs[kind];

		bank->ekfs[kind] = bank->ekfs[best];
		bank->ekfs[best] = displaced;
		bank->ekfs[kind].weight = weight;
	}
	bank->count = PACK_KINDS;
}

/* Adds a copy of a filter, with a share of its weight, and another SoC and hysteresis state. */
static void add_ekf(struct ekf_bank *bank, const struct ekf *kept, double share, double soc_pct,
		    double sd_pct, double branch)
{
	struct ekf *ekf = &bank->ekfs[bank->count++];

	*ekf = *kept;
	ekf->weight *= share;
	ekf_set(ekf, SOC_PCT, soc_pct, sd_pct);
	ekf_set(ekf, HYSTERESIS, branch, 0.6 - 0.4 * fabs(branch));
}

void bank_restart(struct ekf_bank *bank, const struct cell_model *model, double prior)
{
	/* The sign of the slowly filtered current suggests which hysteresis branch the cell is on. */
	const double branch = clamp(model->term_c[DIFFUSION_SLOW] * 10, -0.8, 0.8);
	const double spacing_pct = 100.0 / GRID_EKFS;
	/* Full gets a large share of the prior, since a pack often comes straight off its charger. */
	const double grid_share = 0.85 * (1 - prior), full_share = 0.14 * (1 - prior),
		     empty_share = 0.01 * (1 - prior);

	keep_best_of_each_kind(bank);
	for (struct ekf *kept = bank->ekfs; kept < bank->ekfs + PACK_KINDS; kept++) {
		ekf_set(kept, DROP_ERROR, 0, 1);
		ekf_set(kept, RELAXATION_V, 0, FIRST_RELAXATION_SD_V);
		ekf_set(kept, DETAIL_ERROR, 0, model->table->tuning.detail_share);
		for (int i = 0; i < GRID_EKFS; i++)
			add_ekf(bank, kept, grid_share / GRID_EKFS, (i + 0.5) * spacing_pct, spacing_pct / 2,
				branch);
		add_ekf(bank, kept, full_share / 2, 100, 0.5, 1);
		/*
		 * A full LFP cell that has rested or floated has sunk to the voltage at the foot of the knee.
		 */
		add_ekf(bank, kept, full_share / 2, model->table->knee_pct, 1, 0);
		add_ekf(bank, kept, empty_share, 0, 1, -1);
		kept->weight *= prior;
	}
	bank->first_update = true;
	bank->misses = 0;
}

void bank_add_uncounted(struct ekf_bank *bank, double sd_pct)
{
	for (int i = 0; i < bank->count; i++) {
		struct ekf *ekf = &bank->ekfs[i];

		ekf->p[SOC_PCT][SOC_PCT] +=
			clamp(square(sd_pct), 0, fmax(square(50) - ekf->p[SOC_PCT][SOC_PCT], 0));
		ekf->p[HYSTERESIS][HYSTERESIS] += clamp(square(sd_pct / 5), 0, 0.5);
	}
}

/* Scales the weights so that the best is 1, drops the negligible filters, and merges those that agree. */
static void prune_and_merge(struct ekf_bank *bank)
{
	struct ekf *bests[PACK_KINDS];
	double best_weight = 0;
	int count = 0;

	for (int kind = 0; kind < PACK_KINDS; kind++) {
		bests[kind] = &bank->ekfs[best_of_kind(bank, kind)];
		best_weight = fmax(best_weight, bests[kind]->weight);
	}
	for (int i = 0; i < bank->count; i++) {
		struct ekf *ekf = &bank->ekfs[i];
		int similar = 0;

		ekf->weight /= best_weight;
		if (ekf->weight < MIN_WEIGHT && ekf != bests[ekf->kind])
			continue;
		ekf->weight = fmax(ekf->weight, MIN_WEIGHT);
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
 * The errors of successive windows are not independent, so with `tempering` only a share of the evidence
 * counts. The variance term is tempered most, or a filter with a narrow prediction would be rewarded for that
 * again in every window.
 */
static double likelihood(struct innovation innovation, const struct gauge_tuning *tempering)
{
	/* The cap keeps a glitch that every filter misses by far from deciding between them. */
	const double misfit = 21 * log(1 + clamp(innovation.nis, 0, tempering ? 25 : 1e4) / 20);
	const double log_variance = log(innovation.variance);

	if (!tempering)
		return exp(-(log_variance + misfit) / 2);
	return exp(-tempering->evidence_share * (tempering->variance_share * log_variance + misfit) / 2);
}

static double total_weight(const struct ekf_bank *bank)
{
	double sum = 0;

	for (int i = 0; i < bank->count; i++)
		sum += bank->ekfs[i].weight;
	return sum;
}

static double mixture_sd(const struct ekf_bank *bank, enum ekf_state state)
{
	double sum = 0;

	for (const struct ekf *ekf = bank->ekfs; ekf < bank->ekfs + bank->count; ekf++)
		sum += ekf->weight * (square(ekf->x[state] - bank->mean[state]) + fabs(ekf->p[state][state]));
	return sqrt(sum / total_weight(bank));
}

/*
 * Most kinds are sure of a state from the start. Only the kind that doubts it shows what has been measured.
 * If it disagrees with the estimate, the truth may lie anywhere between the two.
 */
static double measured_sd(const struct ekf_bank *bank, enum ekf_state state, enum pack_kind doubter)
{
	const struct ekf *ekf = &bank->ekfs[best_of_kind(bank, doubter)];

	return fmax(mixture_sd(bank, state),
		    sqrt(fabs(ekf->p[state][state]) + square((ekf->x[state] - bank->mean[state]) / 2)));
}

/* Finds, by bisection, the interval around the estimate that holds nearly all of the filters' probability. */
static double soc_error_pct(const struct ekf_bank *bank)
{
	const double allowed = OUTSIDE_PROBABILITY * total_weight(bank);
	double low_pct = bank->soc_sd_pct, high_pct = 4 * bank->soc_sd_pct;

	for (int halvings = 0; halvings < 6; halvings++) {
		const double error_pct = (low_pct + high_pct) / 2;
		double outside = 0;

		for (const struct ekf *ekf = bank->ekfs; ekf < bank->ekfs + bank->count; ekf++) {
			const double away_pct = ekf->x[SOC_PCT] - bank->mean[SOC_PCT];
			const double per_pct = 1 / sqrt(2 * fabs(ekf->p[SOC_PCT][SOC_PCT]));

			outside += ekf->weight / 2 *
				   (erfc((error_pct - away_pct) * per_pct) +
				    erfc((error_pct + away_pct) * per_pct));
		}
		*(outside > allowed ? &low_pct : &high_pct) = error_pct;
	}
	return high_pct;
}

void bank_combine(struct ekf_bank *bank)
{
	prune_and_merge(bank);

	double sum[STATES] = { 0 }, total = 0;

	/*
	 * A vague filter follows every error of the model, and would drag a plain mean far along with it. So
	 * the estimate leans towards the sharp filters, where the probability is densest.
	 */
	for (const struct ekf *ekf = bank->ekfs; ekf < bank->ekfs + bank->count; ekf++) {
		const double weight = ekf->weight / (fabs(ekf->p[SOC_PCT][SOC_PCT]) + square(SHARP_SD_PCT));

		total += weight;
		for (int i = 0; i < STATES; i++)
			sum[i] += weight * ekf->x[i];
	}
	for (int i = 0; i < STATES; i++)
		bank->mean[i] = sum[i] / total;
	bank->soc_sd_pct = mixture_sd(bank, SOC_PCT);
	bank->soc_error_pct = soc_error_pct(bank);
	bank->offset_sd_c = measured_sd(bank, OFFSET_C, PACK_POOR_SENSOR);
	bank->gain_sd = measured_sd(bank, GAIN, PACK_OTHER_CAPACITY);
}

void bank_settle(struct ekf_bank *bank, double soc_pct, double sd_pct)
{
	for (struct ekf *ekf = bank->ekfs; ekf < bank->ekfs + bank->count; ekf++) {
		const double miss_pct2 = square(ekf->x[SOC_PCT] - soc_pct);
		const double variance = fabs(ekf->p[SOC_PCT][SOC_PCT]) + square(sd_pct);

		ekf->weight *= likelihood((struct innovation){ miss_pct2 / variance, variance }, NULL);
		/*
		 * A miss this large must move the SoC, and not the capacity and the offset that go with it.
		 */
		if (miss_pct2 > square(SETTLED_WITHIN_SD) * variance)
			ekf->p[SOC_PCT][SOC_PCT] += miss_pct2;
		ekf_observe(ekf, SOC_PCT, soc_pct, sd_pct);
	}
	bank_combine(bank);
}

void bank_observe_offset(struct ekf_bank *bank, double offset_c, double sd_c)
{
	for (struct ekf *ekf = bank->ekfs; ekf < bank->ekfs + bank->count; ekf++)
		ekf->weight *= likelihood(ekf_observe(ekf, OFFSET_C, offset_c, sd_c), NULL);
	bank_combine(bank);
}

void bank_predict(struct ekf_bank *bank, const struct process_model *process)
{
	for (int i = 0; i < bank->count; i++)
		ekf_predict(&bank->ekfs[i], process);
}

bool bank_correct(struct ekf_bank *bank, const struct cell_model *model, const struct rested_voltage *rested)
{
	bank->misses++;
	for (struct ekf *ekf = bank->ekfs; ekf < bank->ekfs + bank->count; ekf++) {
		const struct innovation innovation = ekf_correct(ekf, model, rested);

		if (innovation.nis < square(DIVERGED_SD))
			bank->misses = 0;
		ekf->weight *= likelihood(innovation, bank->first_update ? NULL : &model->table->tuning);
	}
	bank_combine(bank);
	bank->first_update = false;
	return bank->misses < DIVERGED_AFTER;
}
