/* The arithmetic of one EKF. Its only measurement is a scalar, so no matrix is ever inverted. */
#include "gauge/ekf_private.h"

#define OUTLIER_SD 4.0 /* innovations beyond this many standard deviations are discounted */

/* Standard deviations of the measurement noise. They include the model's error, which grows with the load. */
#define VOLTMETER_SD_V 0.0008
#define NO_CURRENT_SD_V 0.05 /* the voltage drop of a current that was not measured */
#define FAST_SD_SHARE 0.16   /* of the charge-transfer drop */
#define SLOW_SD_SHARE 0.02   /* of the diffusion drop */
#define RMS_SD_SHARE 0.016   /* of the RMS current's drop across KINETIC_INSTANT */
#define BEND_SD_SHARE 0.13   /* of the error made by linearising the OCV curve */

const struct ekf_range state_ranges[STATES] = {
	[SOC_PCT] = { -1, 100.5 },     [OFFSET_C] = { -0.1, 0.1 },   [GAIN] = { 0.5, 3 },
	[EXTRA_V_PER_C] = { -1, 10 },  [FAST_SCALE] = { -0.5, 20 },  [SLOW_SCALE] = { -0.5, 20 },
	[HYSTERESIS_SCALE] = { 0, 3 }, [HYSTERESIS] = { -1.5, 1.5 }, [OCV_ERROR_V] = { -1, 1 },
	[OCV_SHIFT_PCT] = { -10, 10 }, [FAST_ERROR_V] = { -2, 2 },   [SLOW_ERROR_V] = { -2, 2 },
};

void ekf_set(struct ekf *ekf, enum ekf_state state, double value, double sd)
{
	for (int other = 0; other < STATES; other++)
		ekf->p[state][other] = ekf->p[other][state] = 0;
	ekf->x[state] = value;
	ekf->p[state][state] = square(sd);
}

void ekf_predict(struct ekf *restrict ekf, const struct process_model *restrict process,
		 const struct gauge_block *block)
{
	double *x = ekf->x, (*p)[STATES] = ekf->p;
	const double pct_per_c = (block->seconds - block->no_current_s) * PCT_PER_CS;
	const double d_gain = (block->current_c - x[OFFSET_C]) * pct_per_c;
	const double d_offset = -x[GAIN] * pct_per_c;

	/*
	 * Count the charge. d_gain and d_offset are the derivatives of the new SoC by those two states, and
	 * carry their uncertainty into the SoC's row and column of the covariance.
	 */
	x[SOC_PCT] += x[GAIN] * d_gain;
	for (int i = 0; i < STATES; i++)
		p[SOC_PCT][i] += d_offset * p[OFFSET_C][i] + d_gain * p[GAIN][i];
	for (int i = 0; i < STATES; i++)
		p[i][SOC_PCT] += d_offset * p[i][OFFSET_C] + d_gain * p[i][GAIN];
	for (int i = 0; i < STATES; i++) {
		for (int j = 0; j < STATES; j++)
			p[i][j] *= process->transition[i] * process->transition[j];
		x[i] = process->transition[i] * x[i] + process->input[i];
		p[i][i] += process->variance[i];
	}
}

/* The Kalman update. `cross_cov` is P H', the covariance of each state with the measured quantity. */
static void update(struct ekf *restrict ekf, const double *restrict cross_cov, double residual,
		   double variance)
{
	const double inv_variance = 1 / variance;

	for (int i = 0; i < STATES; i++) {
		const double gain = cross_cov[i] * inv_variance;

		ekf->x[i] = clamp(ekf->x[i] + gain * residual, state_ranges[i].low, state_ranges[i].high);
		for (int j = 0; j < STATES; j++)
			ekf->p[i][j] -= gain * cross_cov[j];
	}
}

struct innovation ekf_correct(struct ekf *ekf, const struct cell_model *model,
			      const struct gauge_block *block)
{
	const double *x = ekf->x;
	/* The less certain the SoC, the wider the span over which the OCV curve is linearised. */
	const double span_pct = clamp(0.75 + 0.8 * sqrt(ekf->p[SOC_PCT][SOC_PCT]), 0.75, 20);
	const struct voltage_parts at =
		model_voltages(model, block->term_c, x[SOC_PCT] + x[OCV_SHIFT_PCT] - block->since_middle_pct,
			       x[HYSTERESIS] * x[HYSTERESIS_SCALE], span_pct);
	const double residual_v = block->cell_v - at.rested_v - at.ohmic_v -
				  x[EXTRA_V_PER_C] * block->term_c[OHMIC] - x[FAST_SCALE] * at.fast_v -
				  x[SLOW_SCALE] * at.slow_v - x[OCV_ERROR_V] - x[FAST_ERROR_V] -
				  x[SLOW_ERROR_V];
	const double jacobian[STATES] = {
		[SOC_PCT] = at.slope_v_per_pct,
		[EXTRA_V_PER_C] = block->term_c[OHMIC],
		[FAST_SCALE] = at.fast_v,
		[SLOW_SCALE] = at.slow_v,
		[HYSTERESIS_SCALE] = at.hysteresis_v * x[HYSTERESIS],
		[HYSTERESIS] = at.hysteresis_v * x[HYSTERESIS_SCALE],
		[OCV_ERROR_V] = 1,
		[OCV_SHIFT_PCT] = at.slope_v_per_pct,
		[FAST_ERROR_V] = 1,
		[SLOW_ERROR_V] = 1,
	};
	double cross_cov[STATES] = { 0 }, state_variance = 0;

	for (int i = 0; i < STATES; i++)
		for (int j = 0; j < STATES; j++)
			cross_cov[j] += ekf->p[i][j] * jacobian[i];
	for (int i = 0; i < STATES; i++)
		state_variance += jacobian[i] * cross_cov[i];

	/* The innovation's variance is H P H' plus the measurement noise. */
	const double variance = fabs(state_variance) + square(VOLTMETER_SD_V) +
				square(FAST_SD_SHARE * at.fast_v) + square(SLOW_SD_SHARE * at.slow_v) +
				square(RMS_SD_SHARE * model->v_per_c[KINETIC_INSTANT]) * block->current_c2 +
				square(BEND_SD_SHARE * at.bend_v) +
				square(NO_CURRENT_SD_V * block->no_current_s / block->seconds);
	const struct innovation innovation = { square(residual_v) / variance, variance };

	/* Inflating an outlier's variance keeps one bad reading from dragging the states along. */
	update(ekf, cross_cov, residual_v, variance * (1 + square(innovation.nis / square(OUTLIER_SD))));
	return innovation;
}

struct innovation ekf_observe(struct ekf *ekf, enum ekf_state state, double value, double sd)
{
	const double variance = fabs(ekf->p[state][state]) + square(sd), residual = value - ekf->x[state];
	double cross_cov[STATES];

	memcpy(cross_cov, ekf->p[state], sizeof cross_cov);
	update(ekf, cross_cov, residual, variance);
	return (struct innovation){ square(residual) / variance, variance };
}

bool ekf_can_merge(const struct ekf *a, const struct ekf *b)
{
	const double a2 = a->p[SOC_PCT][SOC_PCT], b2 = b->p[SOC_PCT][SOC_PCT];

	return square(a->x[SOC_PCT] - b->x[SOC_PCT]) + fabs(a2 - b2) / 8 < (a2 + b2) / 16;
}

void ekf_merge(struct ekf *into, const struct ekf *other)
{
	const double share = other->weight / (into->weight + other->weight);
	double delta[STATES];

	for (int i = 0; i < STATES; i++)
		delta[i] = other->x[i] - into->x[i];
	for (int i = 0; i < STATES; i++) {
		into->x[i] += share * delta[i];
		for (int j = 0; j < STATES; j++)
			into->p[i][j] +=
				share * (other->p[i][j] - into->p[i][j] + (1 - share) * delta[i] * delta[j]);
	}
	into->weight += other->weight;
}
