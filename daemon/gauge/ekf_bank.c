/* The errors here and in guess.c were tuned on measured runs: check with scripts/bench-gauge. */
#include "gauge/ekf_bank_private.h"

#define SPREAD_GUESSES (GAUGE_GUESSES - 3) /* beside the one that is kept, a full one and an empty one */
#define LEAST_WEIGHT 1e-7
#define OFFSET_SD_C 0.01
#define CURVE_SD_PCT 0.7
#define SPARSE_S 9.0

#define FAMILIAR_SD_V 0.0006
#define LEAST_STEP_V 0.003
#define ENOUGH_STEPS_V 0.03
#define UNEXPLAINED_MAX 0.03
#define STEPS_REMEMBERED 500

#define LOST_SD 6.0
#define LOST_AFTER_S 12.0

#define IDLE_SD_C 0.0005
#define IDLE_TRUST 0.98 /* that nothing flows when neither load nor charger is seen */

void filter_recall(struct gauge_filter *filter, enum state state, double value, double sd)
{
	guess_set(&filter->guesses[0], state, value, sd);
	filter->mean[state] = value;
}

void filter_init(struct gauge_filter *filter)
{
	*filter = (struct gauge_filter){ .count = 1, .guesses[0].weight = 1, .idle_c = NAN, .last_v = NAN };
	filter_recall(filter, SOC_PCT, 50, 30);
	filter_recall(filter, OFFSET_C, 0, OFFSET_SD_C);
	filter_recall(filter, GAIN, 1, 0.06);
	filter_recall(filter, EXTRA_V_PER_C, 0, 0.1);
	filter_recall(filter, FAST_SCALE, 1, 0.5);
	filter_recall(filter, SLOW_SCALE, 1, 0.4);
	filter_recall(filter, HYSTERESIS_SCALE, 1, 0.7);
}

static double curve_sd_v(const struct gauge_filter *filter, const struct gauge_model *model)
{
	return filter->familiar ? FAMILIAR_SD_V : model->curve_sd_v;
}

static const struct gauge_guess *likeliest(const struct gauge_filter *filter)
{
	const struct gauge_guess *best = filter->guesses;

	for (int i = 1; i < filter->count; i++)
		if (filter->guesses[i].weight > best->weight)
			best = &filter->guesses[i];
	return best;
}

/* A copy of the first, but for where it is on the curve. */
static void add_guess(struct gauge_filter *filter, double weight, double soc_pct, double sd_pct,
		      double branch)
{
	struct gauge_guess *guess = &filter->guesses[filter->count++];

	*guess = filter->guesses[0];
	guess->weight = weight;
	guess->x[CURVE_V] = 0;
	guess_set(guess, SOC_PCT, soc_pct, sd_pct);
	guess_set(guess, HYSTERESIS, branch, 0.6 - 0.4 * fabs(branch));
	guess_set(guess, CURVE_PCT, 0, CURVE_SD_PCT);
}

void filter_restart(struct gauge_filter *filter, const struct gauge_model *model, double trust)
{
	const struct voltages at = model_voltages(model, model->term_c, 50, 0, 1);
	const double branch = bound(model->term_c[DIFFUSION_SLOW] * 10, -0.8, 0.8);
	const double spacing_pct = 100.0 / SPREAD_GUESSES;
	struct gauge_guess *kept = filter->guesses;

	*kept = *likeliest(filter);
	kept->weight = trust;
	guess_set(kept, CURVE_V, kept->x[CURVE_V], curve_sd_v(filter, model));
	guess_set(kept, FAST_ERROR_V, 0, 0.001 + 0.45 * fabs(at.fast_v));
	guess_set(kept, SLOW_ERROR_V, 0, 0.0045 + 0.6 * fabs(at.slow_v));
	filter->count = 1;
	for (int i = 0; i < SPREAD_GUESSES; i++)
		add_guess(filter, (1 - trust) * 0.85 / SPREAD_GUESSES, (i + 0.5) * spacing_pct,
			  0.6 * spacing_pct, branch);
	add_guess(filter, (1 - trust) * 0.14, 100, 0.5, 1); /* packs are often met straight off the charger */
	add_guess(filter, (1 - trust) * 0.01, 0, 0.5, -1);
	filter->fresh = true;
	filter->doubt_s = 0;
}

void filter_lose_count(struct gauge_filter *filter, double sd_pct)
{
	for (int i = 0; i < filter->count; i++) {
		struct gauge_guess *guess = &filter->guesses[i];

		guess->p[SOC_PCT][SOC_PCT] =
			bound(guess->p[SOC_PCT][SOC_PCT] + square(sd_pct), 0, square(50));
		guess->p[HYSTERESIS][HYSTERESIS] += bound(square(sd_pct / 5), 0, 0.5);
	}
}

static void fade(struct motion *motion, enum state state, double share, double sd)
{
	motion->keep[state] = decay(share);
	motion->variance[state] = square(sd) * (1 - square(motion->keep[state]));
}

static double drop_v(const struct voltages *at)
{
	return at->ohmic_v + at->fast_v + at->slow_v;
}

static struct motion motion_of(const struct gauge_filter *filter, const struct gauge_model *model,
			       const struct gauge_block *block, const struct voltages *at)
{
	const double hours = block->seconds / 3600, slope = fabs(at->slope_v_per_pct);
	/* Net charge leaves out what flows to and fro within minutes. */
	const double net_pct = fabs(block->term_c[DIFFUSION_SLOW]) * block->seconds * PCT_PER_CS;
	const double gross_pct = sqrt(block->current_c2) * block->seconds * PCT_PER_CS;
	const bool familiar = filter->familiar;
	struct motion motion = { .keep = { 1, 1, 1, 1, 1, 1, 1 } };

	/* With no current reading, the charge may move at some tenths of a C for minutes on end. */
	motion.variance[SOC_PCT] = square(familiar ? 0.17 : 0.09) * gross_pct + 0.01 * block->blind_s;
	motion.variance[OFFSET_C] = square(2e-5) * hours;
	motion.variance[GAIN] = square(4e-4) * net_pct;
	motion.variance[EXTRA_V_PER_C] = square(7e-4) * gross_pct;
	motion.variance[FAST_SCALE] = square(0.02) * gross_pct;
	motion.variance[SLOW_SCALE] = square(familiar ? 0.004 : 0.017) * net_pct;
	fade(&motion, HYSTERESIS, net_pct / model->table->hysteresis_pct, familiar ? 0.08 : 0.2);
	motion.push[HYSTERESIS] = copysign(1 - motion.keep[HYSTERESIS], block->term_c[DIFFUSION_SLOW]);
	fade(&motion, CURVE_V, net_pct / 50 + hours / 100,
	     curve_sd_v(filter, model) + 0.5 * slope + 0.03 * at->hysteresis_v * model->hysteresis_scale);
	fade(&motion, CURVE_PCT, net_pct / 20 + hours / 100, CURVE_SD_PCT);
	fade(&motion, FAST_ERROR_V, block->seconds / 50,
	     0.0024 + 0.04 * slope + 0.3 * fabs(at->fast_v) + 0.15 * fabs(at->slow_v));
	fade(&motion, SLOW_ERROR_V, block->seconds / 160, 0.0004 + 0.35 * slope + 0.07 * fabs(at->slow_v));
	/* Between readings that are far apart, nobody knows when the current changed. */
	if (block->seconds > SPARSE_S)
		motion.variance[FAST_ERROR_V] += square(0.5 * (drop_v(at) - filter->last_drop_v));
	return motion;
}

/* Drops the guesses that have lost, and joins those that have come to agree. */
static void thin_out(struct gauge_filter *filter)
{
	const double best = likeliest(filter)->weight;
	int count = 0;

	for (int i = 0; i < filter->count; i++) {
		struct gauge_guess *guess = &filter->guesses[i];
		int twin = 0;

		guess->weight /= best;
		if (guess->weight < LEAST_WEIGHT)
			continue;
		while (twin < count && !guess_alike(&filter->guesses[twin], guess))
			twin++;
		if (twin < count)
			guess_merge(&filter->guesses[twin], guess);
		else if (count++ != i)
			filter->guesses[twin] = *guess;
	}
	filter->count = count;
}

/* By Student's t, so that one wild miss is not the end of a guess. One block's miss is much like the last
 * one's, so it is only partly new evidence, and a narrow forecast must not earn its reward over and over. */
static double likelihood(struct surprise surprise, bool new_evidence)
{
	/* A glitch that every guess misses by far says nothing about which is right. */
	const double sd2 = bound(surprise.sd2, 0, new_evidence ? 1e4 : 25);
	const double width = log(surprise.variance), miss = 21 * log(1 + sd2 / 20);

	return exp(new_evidence ? -(width + miss) / 2 : -(0.2 * width + miss) / 4);
}

/* The table's curve is good to a millivolt or so, but only for the make of cell that was measured. Cells are
 * taken to be of another make until their voltage has answered steps in the current as that cell's did. */
static bool seems_familiar(struct gauge_filter *filter, const struct gauge_block *block, double drop_now_v)
{
	const double cell_v = block->blind_s > 0 ? NAN : block->cell_v;
	const double seen_v = cell_v - filter->last_v, modelled_v = drop_now_v - filter->last_drop_v;
	const double most = filter->familiar ? 1.7 : 1.4;

	filter->last_v = cell_v;
	filter->last_drop_v = drop_now_v;
	if (fabs(modelled_v) > LEAST_STEP_V && !isnan(seen_v) && !filter->fresh) {
		filter->seen_v2 += square(seen_v) - filter->seen_v2 / STEPS_REMEMBERED;
		filter->modelled_v2 += square(modelled_v) - filter->modelled_v2 / STEPS_REMEMBERED;
		filter->both_v2 += seen_v * modelled_v - filter->both_v2 / STEPS_REMEMBERED;
	}
	if (filter->modelled_v2 < square(ENOUGH_STEPS_V) || filter->both_v2 <= 0)
		return false;

	const double size = filter->both_v2 / filter->modelled_v2;
	const double unexplained = 1 - size * filter->both_v2 / filter->seen_v2;
	return size < most && size > 1 / most && unexplained < UNEXPLAINED_MAX * most;
}

static void change_familiarity(struct gauge_filter *filter, const struct gauge_model *model)
{
	filter->familiar = !filter->familiar;
	for (int i = 0; i < filter->count; i++) {
		struct gauge_guess *guess = &filter->guesses[i];

		if (filter->familiar) {
			guess->weight *= likelihood(guess_observe(guess, CURVE_V, 0, FAMILIAR_SD_V), true);
			guess->weight *= likelihood(guess_observe(guess, SLOW_SCALE, 1, 0.05), true);
			guess->weight *= likelihood(guess_observe(guess, HYSTERESIS_SCALE, 1, 0.02), true);
		} else {
			guess->p[CURVE_V][CURVE_V] += square(model->curve_sd_v);
			guess->p[SLOW_SCALE][SLOW_SCALE] += square(0.3);
			guess->p[HYSTERESIS_SCALE][HYSTERESIS_SCALE] += square(0.3);
		}
	}
}

struct moments {
	double weight, x[STATES], x2[GAIN + 1];
};

/* Adds a guess as it would be had the offset been measured, with this miss and 1 / variance. */
static void gather(struct moments *sum, const struct gauge_guess *guess, double weight, double miss_c,
		   double per_variance)
{
	sum->weight += weight;
	for (int i = 0; i < STATES; i++) {
		const double tie = guess->p[OFFSET_C][i];
		const double x = guess->x[i] + tie * per_variance * miss_c;

		sum->x[i] += weight * x;
		if (i <= GAIN)
			sum->x2[i] += weight * (square(x) + guess->p[i][i] - square(tie) * per_variance);
	}
}

static double spread_of(const struct moments *sum, enum state state)
{
	return sqrt(bound(sum->x2[state] / sum->weight - square(sum->x[state] / sum->weight), 0, INFINITY));
}

/* What the sensor reads with nothing attached is likely its offset, but may be a standby load. So it is kept
 * out of the guesses and weighs only on their summary, for as long as the voltage does not refute it. */
static void summarise(struct gauge_filter *filter)
{
	struct moments sum = { 0 };

	for (int i = 0; i < filter->count; i++) {
		const struct gauge_guess *guess = &filter->guesses[i];
		const double miss_c = filter->idle_c - guess->x[OFFSET_C];
		const double per_variance = 1 / (guess->p[OFFSET_C][OFFSET_C] + square(IDLE_SD_C));

		gather(&sum, guess, guess->weight * (1 - IDLE_TRUST), 0, 0);
		if (isnan(miss_c))
			continue;
		const double odds =
			OFFSET_SD_C * sqrt(per_variance) *
			exp((square(filter->idle_c / OFFSET_SD_C) - square(miss_c) * per_variance) / 2);
		gather(&sum, guess, guess->weight * IDLE_TRUST * odds, miss_c, per_variance);
	}
	for (int i = 0; i < STATES; i++)
		filter->mean[i] = bound(sum.x[i] / sum.weight, state_ranges[i].low, state_ranges[i].high);
	filter->soc_sd_pct = spread_of(&sum, SOC_PCT);
	filter->offset_sd_c = spread_of(&sum, OFFSET_C);
	filter->gain_sd = spread_of(&sum, GAIN);
}

bool filter_step(struct gauge_filter *filter, const struct gauge_model *model,
		 const struct gauge_block *block)
{
	const struct voltages at = model_voltages(model, block->term_c, filter->mean[SOC_PCT], 0, 1);
	const struct motion motion = motion_of(filter, model, block, &at);
	bool explained = false;

	for (int i = 0; i < filter->count; i++) {
		struct gauge_guess *guess = &filter->guesses[i];

		guess_predict(guess, &motion, block);
		const struct surprise surprise = guess_correct(guess, model, block);
		explained |= surprise.sd2 < square(LOST_SD);
		if (filter->count > 1)
			guess->weight *= likelihood(surprise, filter->fresh);
	}
	if ((seems_familiar(filter, block, drop_v(&at)) && model->measured) != filter->familiar)
		change_familiarity(filter, model);
	thin_out(filter);
	summarise(filter);
	filter->slope_v_per_pct =
		filter->fresh
			? model_voltages(model, block->term_c, filter->mean[SOC_PCT], 0, 1).slope_v_per_pct
			: at.slope_v_per_pct;
	filter->overpotential_v = fabs(at.fast_v) + fabs(at.slow_v);
	filter->fresh = false;
	/* Under load the model is often wrong for a while. At rest it is not. */
	filter->doubt_s += bound(block->seconds, 0, 10) / (1 + filter->overpotential_v / 0.005);
	if (explained)
		filter->doubt_s = 0;
	return filter->doubt_s < LOST_AFTER_S;
}
