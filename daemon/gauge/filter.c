#include "filter.h"

#define STATES GAUGE_STATES
#define GUESS_SPACING_PCT 4.0
#define FAST_ERROR_S 60
#define SLOW_ERROR_S 900
#define CURVE_SPAN_PCT 15 /* the table's error is a new one after this much charge */
#define OUTLIER_SD 4.0
#define LOST_SD 6.0
#define IDLE_SD_C 0.0005
#define IDLE_TRUST 0.9 /* that nothing flows when neither load nor charger is seen */

/* Forgets how a state was tied to the others. */
static void set_state(struct gauge_guess *guess, enum state state, double value, double sd)
{
	for (int other = 0; other < STATES; other++)
		guess->p[state][other] = guess->p[other][state] = 0;
	guess->x[state] = value;
	guess->p[state][state] = square(sd);
}

void filter_recall(struct gauge_filter *filter, enum state state, double value, double sd)
{
	set_state(&filter->guesses[0], state, value, sd);
	filter->mean[state] = value;
}

void filter_init(struct gauge_filter *filter)
{
	*filter = (struct gauge_filter){ .count = 1, .guesses[0].weight = 1, .idle_c = NAN };
	filter_recall(filter, SOC_PCT, 50, 30);
	filter_recall(filter, OFFSET_C, 0, OFFSET_SD_C);
	filter_recall(filter, GAIN, 1, GAIN_SD);
	filter_recall(filter, EXTRA_V_PER_C, 0, 0.04);
	filter_recall(filter, FAST_SCALE, 1, 0.3);
	filter_recall(filter, SLOW_SCALE, 1, 0.2);
}

/* A cell whose resistance is unlike the measured one's is of another make, and so will its curve be. */
static double curve_sd_v(const struct gauge_filter *filter, const struct gauge_model *model)
{
	const double unlike = square((filter->mean[FAST_SCALE] - 1) / 1.0) +
			      square(filter->mean[EXTRA_V_PER_C] / (model->v_per_c[KINETIC_AT_ONCE] + 0.08));

	return model->curve_sd_v * 1 + bound(square(unlike), 0, 1) * model->table->stranger_sd_v;
}

static const struct gauge_guess *likeliest(const struct gauge_filter *filter)
{
	const struct gauge_guess *best = filter->guesses;

	for (int i = 1; i < filter->count; i++)
		if (filter->guesses[i].weight > best->weight)
			best = &filter->guesses[i];
	return best;
}

static void add_guess(struct gauge_filter *filter, double weight, double soc_pct, double sd_pct,
		      double branch, double branch_sd)
{
	struct gauge_guess *guess = &filter->guesses[filter->count++];

	*guess = filter->guesses[0];
	guess->weight = weight;
	set_state(guess, SOC_PCT, soc_pct, sd_pct);
	set_state(guess, HYSTERESIS, branch, branch_sd);
	set_state(guess, CURVE_V, 0, 0);
}

void filter_restart(struct gauge_filter *filter, const struct gauge_model *model, double trust)
{
	const double lasting_c = model->term_c[DIFFUSION_SLOW];
	const struct voltages at = model_voltages(model, model->term_c, 50, 1);
	const double branch = bound(lasting_c * 10, -0.6, 0.6);
	const int spread = (int)(100 / GUESS_SPACING_PCT);
	struct gauge_guess *kept = filter->guesses;

	*kept = *likeliest(filter);
	kept->weight = trust;
	set_state(kept, FAST_ERROR_V, 0, 0.001 + 0.5 * fabs(at.fast_v));
	set_state(kept, SLOW_ERROR_V, 0, 0.002 + 0.5 * fabs(at.slow_v));
	filter->count = 1;
	for (int i = 0; i < spread; i++)
		add_guess(filter, (1 - trust) * 0.85 / spread, (i + 0.5) * GUESS_SPACING_PCT,
			  0.6 * GUESS_SPACING_PCT, branch, 0.7 * sqrt(1 - square(branch)));
	/* Packs are often met straight off the charger. */
	add_guess(filter, (1 - trust) * 0.14, 100, 0.3, 1, 0.3);
	add_guess(filter, (1 - trust) * 0.01, 0, 0.5, -1, 0.3);
	for (int i = 0; i < filter->count; i++)
		set_state(&filter->guesses[i], CURVE_V, filter->guesses[i].x[CURVE_V],
			  curve_sd_v(filter, model));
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

/* What a block does to each state, whichever the guess: x = keep * x + push, with this much new variance. */
struct motion {
	double keep[STATES], push[STATES], variance[STATES];
};

static void fade(struct motion *motion, enum state state, double share, double sd)
{
	motion->keep[state] = decay(share);
	motion->variance[state] = square(sd) * (1 - square(motion->keep[state]));
}

static struct motion motion_of(const struct gauge_filter *filter, const struct gauge_model *model,
			       const struct gauge_block *block)
{
	const struct voltages at = model_voltages(model, block->term_c, filter->mean[SOC_PCT], 1);
	const double hours = block->seconds / 3600;
	const double lasting_pct = block->term_c[DIFFUSION_SLOW] * block->seconds * PCT_PER_CS;
	const double moved_pct = fabs(lasting_pct);
	const double hot_pct = sqrt(block->current_c2) * block->seconds * PCT_PER_CS;
	struct motion motion = { .keep = { 1, 1, 1, 1, 1, 1 } };

	/* With no current reading, the charge may move at some tenths of a C for minutes on end. */
	motion.variance[SOC_PCT] = square(0.03) * hot_pct + 0.01 * block->blind_s;
	motion.variance[OFFSET_C] = square(2e-5) * hours;
	motion.variance[GAIN] = square(2e-4) * moved_pct;
	motion.variance[EXTRA_V_PER_C] = square(5e-4) * hot_pct;
	motion.variance[FAST_SCALE] = square(0.01) * hot_pct;
	motion.variance[SLOW_SCALE] = square(0.01) * moved_pct;
	fade(&motion, HYSTERESIS, moved_pct / model->table->hysteresis_pct, 0.05);
	motion.push[HYSTERESIS] = copysign(1 - motion.keep[HYSTERESIS], lasting_pct);
	fade(&motion, CURVE_V, moved_pct / CURVE_SPAN_PCT + hours / 100,
	     curve_sd_v(filter, model) + 0.2 * filter->slope_v_per_pct +
		     0.05 * at.hysteresis_v * model->hysteresis_scale);
	fade(&motion, FAST_ERROR_V, block->seconds / FAST_ERROR_S,
	     0.0005 + 0.1 * fabs(at.fast_v) + 0.1 * fabs(at.slow_v));
	fade(&motion, SLOW_ERROR_V, block->seconds / SLOW_ERROR_S, 0.0005 + 0.15 * fabs(at.slow_v));
	return motion;
}

static void predict(struct gauge_guess *guess, const struct motion *motion, const struct gauge_block *block)
{
	double *x = guess->x, (*p)[STATES] = guess->p;
	const double pct_per_c = (block->seconds - block->blind_s) * PCT_PER_CS;
	const double by_gain = (block->current_c - x[OFFSET_C]) * pct_per_c;
	const double by_offset = -x[GAIN] * pct_per_c;

	x[SOC_PCT] += x[GAIN] * by_gain;
	for (int i = 0; i < STATES; i++)
		p[SOC_PCT][i] += by_offset * p[OFFSET_C][i] + by_gain * p[GAIN][i];
	for (int i = 0; i < STATES; i++)
		p[i][SOC_PCT] += by_offset * p[i][OFFSET_C] + by_gain * p[i][GAIN];
	for (int i = 0; i < STATES; i++) {
		for (int j = 0; j < STATES; j++)
			p[i][j] *= motion->keep[i] * motion->keep[j];
		x[i] = motion->keep[i] * x[i] + motion->push[i];
		p[i][i] += motion->variance[i];
	}
}

static void keep_physical(double *x)
{
	x[SOC_PCT] = bound(x[SOC_PCT], -1, 100.5);
	x[OFFSET_C] = bound(x[OFFSET_C], -0.1, 0.1);
	x[GAIN] = bound(x[GAIN], GAIN_MIN, GAIN_MAX);
	x[EXTRA_V_PER_C] = bound(x[EXTRA_V_PER_C], -1, 10);
	x[FAST_SCALE] = bound(x[FAST_SCALE], -0.5, 20);
	x[SLOW_SCALE] = bound(x[SLOW_SCALE], -0.5, 20);
	x[HYSTERESIS] = bound(x[HYSTERESIS], -1.5, 1.5);
}

struct surprise {
	double sd2;	 /* the miss, squared, in standard deviations */
	double variance; /* of the miss */
};

static struct surprise correct(struct gauge_guess *guess, const struct gauge_model *model,
			       const struct gauge_block *block)
{
	double *x = guess->x, (*p)[STATES] = guess->p;
	const double current_c = block->term_c[OHMIC];
	const struct voltages at = model_voltages(model, block->term_c, x[SOC_PCT] - block->since_middle_pct,
						  bound(1.5 * sqrt(p[SOC_PCT][SOC_PCT]), 0.3, 20));
	const double h[STATES] = {
		[SOC_PCT] = at.slope_v_per_pct,
		[EXTRA_V_PER_C] = current_c,
		[FAST_SCALE] = at.fast_v,
		[SLOW_SCALE] = at.slow_v,
		[HYSTERESIS] = at.hysteresis_v,
		[CURVE_V] = 1,
		[FAST_ERROR_V] = 1,
		[SLOW_ERROR_V] = 1,
	};
	double miss_v = block->cell_v - at.open_v - at.ohmic_v;
	double ph[STATES] = { 0 };
	double variance = square(0.001) + square(0.05 * at.fast_v) + square(0.05 * at.slow_v) +
			  square(0.03 * model->v_per_c[KINETIC_AT_ONCE]) * block->current_c2 +
			  square(1 * at.bend_v) + square(0.05 * block->blind_s / block->seconds);

	for (int i = 0; i < STATES; i++) {
		miss_v -= i == SOC_PCT ? 0 : h[i] * x[i];
		for (int j = 0; j < STATES; j++)
			ph[j] += p[i][j] * h[i];
	}
	for (int i = 0; i < STATES; i++)
		variance += h[i] * ph[i];

	const struct surprise surprise = { square(miss_v) / variance, variance };
	/* The wilder a miss, the less it moves. */
	const double per_variance = 1 / (variance * (1 + square(surprise.sd2 / square(OUTLIER_SD))));
	for (int i = 0; i < STATES; i++) {
		x[i] += ph[i] * per_variance * miss_v;
		for (int j = 0; j < STATES; j++)
			p[i][j] -= ph[i] * ph[j] * per_variance;
	}
	keep_physical(x);
	return surprise;
}

static void merge(struct gauge_guess *into, const struct gauge_guess *other)
{
	const double share = other->weight / (into->weight + other->weight);
	double apart[STATES];

	for (int i = 0; i < STATES; i++)
		apart[i] = other->x[i] - into->x[i];
	for (int i = 0; i < STATES; i++) {
		into->x[i] += share * apart[i];
		for (int j = 0; j < STATES; j++)
			into->p[i][j] +=
				share * (other->p[i][j] - into->p[i][j] + (1 - share) * apart[i] * apart[j]);
	}
	into->weight += other->weight;
}

static bool alike(const struct gauge_guess *a, const struct gauge_guess *b)
{
	const double a2 = a->p[SOC_PCT][SOC_PCT], b2 = b->p[SOC_PCT][SOC_PCT];

	return square(a->x[SOC_PCT] - b->x[SOC_PCT]) + fabs(a2 - b2) / 8 < 0.1 * (a2 + b2);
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
		if (guess->weight < 1e-7)
			continue;
		while (twin < count && !alike(&filter->guesses[twin], guess))
			twin++;
		if (twin < count)
			merge(&filter->guesses[twin], guess);
		else if (count++ != i)
			filter->guesses[twin] = *guess;
	}
	filter->count = count;
}

/* Returns the smallest miss, squared, in standard deviations. */
static double weigh(struct gauge_filter *filter, const struct surprise *surprises)
{
	/* One block's miss is much like the last one's, so it is only partly new evidence. */
	const double novelty = filter->fresh ? 1 : 0.3;
	double least = INFINITY;

	for (int i = 0; i < filter->count; i++)
		least = surprises[i].sd2 < least ? surprises[i].sd2 : least;
	if (filter->count == 1)
		return least;
	for (int i = 0; i < filter->count; i++)
		filter->guesses[i].weight *= exp(
			-novelty / 2 * (log(surprises[i].variance) + 21 * log(1 + surprises[i].sd2 / 20)));
	thin_out(filter);
	return least;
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
		const double odds = OFFSET_SD_C * sqrt(per_variance) *
				    decay(square(miss_c) * per_variance / 2) /
				    decay(square(filter->idle_c / OFFSET_SD_C) / 2);
		gather(&sum, guess, guess->weight * IDLE_TRUST * odds, miss_c, per_variance);
	}
	for (int i = 0; i < STATES; i++)
		filter->mean[i] = sum.x[i] / sum.weight;
	keep_physical(filter->mean);
	filter->soc_sd_pct = spread_of(&sum, SOC_PCT);
	filter->offset_sd_c = spread_of(&sum, OFFSET_C);
	filter->gain_sd = spread_of(&sum, GAIN);
}

bool filter_step(struct gauge_filter *filter, const struct gauge_model *model,
		 const struct gauge_block *block)
{
	const struct motion motion = motion_of(filter, model, block);
	struct surprise surprises[GAUGE_GUESSES];

	for (int i = 0; i < filter->count; i++) {
		predict(&filter->guesses[i], &motion, block);
		surprises[i] = correct(&filter->guesses[i], model, block);
	}
	const bool explained = weigh(filter, surprises) < square(LOST_SD);

	summarise(filter);
	const struct voltages at = model_voltages(model, block->term_c, filter->mean[SOC_PCT], 1);
	filter->slope_v_per_pct = at.slope_v_per_pct;
	filter->overpotential_v = fabs(at.fast_v) + fabs(at.slow_v);
	filter->fresh = false;
	/* Under load the model is often wrong for a while. At rest it is not. */
	filter->doubt_s = explained ? 0
				    : filter->doubt_s + bound(block->seconds, 0, 10) /
								(1 + filter->overpotential_v / 0.005);
	return filter->doubt_s < 12;
}
