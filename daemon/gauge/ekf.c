#include "gauge/ekf_private.h"

#define OUTLIER_SD 4.0
#define VOLTMETER_SD_V 0.0008
#define BLIND_SD_V 0.05 /* the drop of a current that is not known */

const struct state_range state_ranges[STATES] = {
	[SOC_PCT] = { -1, 100.5 },     [OFFSET_C] = { -0.1, 0.1 },   [GAIN] = { 0.5, 3 },
	[EXTRA_V_PER_C] = { -1, 10 },  [FAST_SCALE] = { -0.5, 20 },  [SLOW_SCALE] = { -0.5, 20 },
	[HYSTERESIS_SCALE] = { 0, 3 }, [HYSTERESIS] = { -1.5, 1.5 }, [CURVE_V] = { -1, 1 },
	[CURVE_PCT] = { -10, 10 },     [FAST_ERROR_V] = { -2, 2 },   [SLOW_ERROR_V] = { -2, 2 },
};

void guess_set(struct gauge_guess *guess, enum state state, double value, double sd)
{
	for (int other = 0; other < STATES; other++)
		guess->p[state][other] = guess->p[other][state] = 0;
	guess->x[state] = value;
	guess->p[state][state] = square(sd);
}

void guess_predict(struct gauge_guess *restrict guess, const struct motion *restrict motion,
		   const struct gauge_block *block)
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

/* `ties` is the covariance of each state with the thing measured. */
static void update(struct gauge_guess *restrict guess, const double *restrict ties, double miss,
		   double variance)
{
	const double per_variance = 1 / variance;

	for (int i = 0; i < STATES; i++) {
		const double gain = ties[i] * per_variance;

		guess->x[i] = bound(guess->x[i] + gain * miss, state_ranges[i].low, state_ranges[i].high);
		for (int j = 0; j < STATES; j++)
			guess->p[i][j] -= gain * ties[j];
	}
}

struct surprise guess_correct(struct gauge_guess *guess, const struct gauge_model *model,
			      const struct gauge_block *block)
{
	const double *x = guess->x;
	const double span_pct = bound(0.75 + 0.8 * sqrt(guess->p[SOC_PCT][SOC_PCT]), 0.75, 20);
	const struct voltages at =
		model_voltages(model, block->term_c, x[SOC_PCT] + x[CURVE_PCT] - block->since_middle_pct,
			       x[HYSTERESIS] * x[HYSTERESIS_SCALE], span_pct);
	const double miss_v = block->cell_v - at.rested_v - at.ohmic_v -
			      x[EXTRA_V_PER_C] * block->term_c[OHMIC] - x[FAST_SCALE] * at.fast_v -
			      x[SLOW_SCALE] * at.slow_v - x[CURVE_V] - x[FAST_ERROR_V] - x[SLOW_ERROR_V];
	const double effects[STATES] = {
		[SOC_PCT] = at.slope_v_per_pct,
		[EXTRA_V_PER_C] = block->term_c[OHMIC],
		[FAST_SCALE] = at.fast_v,
		[SLOW_SCALE] = at.slow_v,
		[HYSTERESIS_SCALE] = at.hysteresis_v * x[HYSTERESIS],
		[HYSTERESIS] = at.hysteresis_v * x[HYSTERESIS_SCALE],
		[CURVE_V] = 1,
		[CURVE_PCT] = at.slope_v_per_pct,
		[FAST_ERROR_V] = 1,
		[SLOW_ERROR_V] = 1,
	};
	double ties[STATES] = { 0 }, spread = 0;

	for (int i = 0; i < STATES; i++)
		for (int j = 0; j < STATES; j++)
			ties[j] += guess->p[i][j] * effects[i];
	for (int i = 0; i < STATES; i++)
		spread += effects[i] * ties[i];

	/* The model's error grows with the overpotential. */
	const double variance =
		fabs(spread) + square(VOLTMETER_SD_V) + square(0.16 * at.fast_v) + square(0.02 * at.slow_v) +
		square(0.016 * model->v_per_c[KINETIC_AT_ONCE]) * block->current_c2 +
		square(0.13 * at.bend_v) + square(BLIND_SD_V * block->blind_s / block->seconds);
	const struct surprise surprise = { square(miss_v) / variance, variance };

	/* The wilder a miss, the less it moves. */
	update(guess, ties, miss_v, variance * (1 + square(surprise.sd2 / square(OUTLIER_SD))));
	return surprise;
}

struct surprise guess_observe(struct gauge_guess *guess, enum state state, double value, double sd)
{
	const double variance = fabs(guess->p[state][state]) + square(sd), miss = value - guess->x[state];
	double ties[STATES];

	memcpy(ties, guess->p[state], sizeof ties);
	update(guess, ties, miss, variance);
	return (struct surprise){ square(miss) / variance, variance };
}

bool guess_alike(const struct gauge_guess *a, const struct gauge_guess *b)
{
	const double a2 = a->p[SOC_PCT][SOC_PCT], b2 = b->p[SOC_PCT][SOC_PCT];

	return square(a->x[SOC_PCT] - b->x[SOC_PCT]) + fabs(a2 - b2) / 8 < (a2 + b2) / 16;
}

void guess_merge(struct gauge_guess *into, const struct gauge_guess *other)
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
