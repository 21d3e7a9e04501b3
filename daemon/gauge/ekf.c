/* The arithmetic of one EKF. Its only measurement is a scalar, so no matrix is ever inverted. */
#include "gauge/ekf_private.h"

#define OUTLIER_SD 4.0 /* innovations beyond this many standard deviations are discounted */

/* Beside their lasting errors, the drop and the surface SoC have errors that change from window to window. */
#define DROP_NOISE_SHARE 0.4
#define SURFACE_NOISE_PCT 0.1

const double knot_pct[GAUGE_KNOTS] = { 0, 6, 13, 21, 30, 40, 50, 60, 70, 80, 90, 100 };

struct ekf_range ekf_range(enum ekf_state state)
{
	/*
	 * The count may run past 100 %, so that the next full charge shows how far it was out. A curve may
	 * lie far above the table's, as with a manganese blend. A voltage far below it is taken for lost
	 * capacity instead.
	 */
	static const struct ekf_range ranges[] = {
		[SOC_PCT] = { -1, 110 },    [OFFSET_C] = { -0.1, 0.1 },	   [GAIN] = { 0.88, 3 },
		[LOSS] = { -0.2, 0.2 },	    [HYSTERESIS_SCALE] = { 0, 3 }, [HYSTERESIS] = { -1.5, 1.5 },
		[DROP_ERROR] = { -30, 30 }, [RELAXATION_V] = { -1, 1 },	   [DETAIL_ERROR] = { -30, 30 },
		[FIRST_KNOT] = { -3, 30 },
	};

	return ranges[state < FIRST_KNOT ? state : FIRST_KNOT];
}

void ekf_set(struct ekf *ekf, enum ekf_state state, double value, double sd)
{
	for (int other = 0; other < STATES; other++)
		ekf->p[state][other] = ekf->p[other][state] = 0;
	ekf->x[state] = value;
	ekf->p[state][state] = square(sd);
}

void ekf_widen(struct ekf *restrict ekf, const double direction[restrict STATES], double variance)
{
	for (int i = 0; i < STATES; i++)
		for (int j = 0; j < STATES; j++)
			ekf->p[i][j] += variance * direction[i] * direction[j];
}

void ekf_predict(struct ekf *restrict ekf, const struct process_model *restrict process)
{
	double *x = ekf->x, (*p)[STATES] = ekf->p;
	const double d_gain = process->moved_pct - x[OFFSET_C] * process->pct_per_c;
	const double d_offset = -x[GAIN] * process->pct_per_c;
	const double d_loss = -process->either_way_pct;

	/*
	 * Count the charge. d_gain, d_offset and d_loss are the derivatives of the new SoC by those states,
	 * and carry their uncertainty into the SoC's row and column of the covariance.
	 */
	x[SOC_PCT] += x[GAIN] * d_gain + x[LOSS] * d_loss;
	for (int i = 0; i < STATES; i++)
		p[SOC_PCT][i] += d_offset * p[OFFSET_C][i] + d_gain * p[GAIN][i] + d_loss * p[LOSS][i];
	for (int i = 0; i < STATES; i++)
		p[i][SOC_PCT] += d_offset * p[i][OFFSET_C] + d_gain * p[i][GAIN] + d_loss * p[i][LOSS];
	for (int i = 0; i < STATES; i++) {
		for (int j = 0; process->transition[i] != 1 && j < STATES; j++) {
			p[i][j] *= process->transition[i];
			p[j][i] *= process->transition[i];
		}
		x[i] = process->transition[i] * x[i] + process->input[i];
		p[i][i] += process->variance[i] * (i < FIRST_KNOT ? 1 : square(ekf->curve_scale));
	}
}

/* The Kalman update. `cross_cov` is P H', the covariance of each state with the measured quantity. */
static void update(struct ekf *restrict ekf, const double *restrict cross_cov, double residual,
		   double variance)
{
	ekf_widen(ekf, cross_cov, -1 / variance);
	for (enum ekf_state i = 0; i < STATES; i++)
		ekf->x[i] = clamp(ekf->x[i] + cross_cov[i] * (residual / variance), ekf_range(i).low,
				  ekf_range(i).high);
}

/*
 * In the top knee, a small error in the curve looks like a large drift of the count. So the voltage there may
 * correct the SoC, but not the states that scale the count, as in a Schmidt-Kalman filter.
 */
static void keep_count_states(struct ekf *ekf, const struct ekf *before)
{
	for (int i = OFFSET_C; i <= LOSS; i++) {
		ekf->x[i] = before->x[i];
		for (int j = OFFSET_C; j <= LOSS; j++)
			ekf->p[i][j] = before->p[i][j];
	}
}

/* A place between two knots. `share` is the weight of the upper one. */
struct between_knots {
	int lower;
	double share;
};

static struct between_knots find_knots(double soc_pct)
{
	int knot = 0;

	while (knot < GAUGE_KNOTS - 2 && knot_pct[knot + 1] < soc_pct)
		knot++;

	const double share = (soc_pct - knot_pct[knot]) / (knot_pct[knot + 1] - knot_pct[knot]);
	return (struct between_knots){ FIRST_KNOT + knot, clamp(share, 0, 1) };
}

struct innovation ekf_correct(struct ekf *ekf, const struct cell_model *model,
			      const struct rested_voltage *rested)
{
	const double *x = ekf->x;
	const double surface_pct = x[SOC_PCT] + rested->surface_pct;
	const double branch = x[HYSTERESIS] * x[HYSTERESIS_SCALE];
	/*
	 * The curve is far from straight within the SoC's uncertainty. So its value and slope are means over
	 * three points of that distribution, as in an unscented filter.
	 */
	const double span_pct = ekf_span_pct(sqrt(fabs(ekf->p[SOC_PCT][SOC_PCT])));
	const double here_v = model_rested_v(model, surface_pct, branch);
	const double above_v = model_rested_v(model, surface_pct + span_pct, branch);
	const double below_v = model_rested_v(model, surface_pct - span_pct, branch);
	const struct between_knots at = find_knots(surface_pct);
	const double curve_sd_v = model_ocv_sd_v(model, surface_pct);
	const double hysteresis_v = model_hysteresis_v(model, surface_pct);
	const double error_v =
		curve_sd_v * ((1 - at.share) * x[at.lower] + at.share * x[at.lower + 1] + x[DETAIL_ERROR]);
	const double bend_v = (above_v + below_v - 2 * here_v) / 6;
	const double slope = (above_v - below_v) / (2 * span_pct);
	const double drop_sd_v = rested->drop_sd_v + fabs(slope) * rested->depletion_sd_pct;
	const double residual_v =
		rested->volts - here_v - bend_v - error_v - drop_sd_v * x[DROP_ERROR] - x[RELAXATION_V];
	double jacobian[STATES] = {
		[SOC_PCT] = slope,
		[HYSTERESIS_SCALE] = hysteresis_v * x[HYSTERESIS],
		[HYSTERESIS] = hysteresis_v * x[HYSTERESIS_SCALE],
		[DROP_ERROR] = drop_sd_v,
		[RELAXATION_V] = 1,
		[DETAIL_ERROR] = curve_sd_v,
	};
	double cross_cov[STATES] = { 0 }, state_variance = 0;

	jacobian[at.lower] = curve_sd_v * (1 - at.share);
	jacobian[at.lower + 1] = curve_sd_v * at.share;
	for (int i = 0; i < STATES; i++)
		for (int j = 0; jacobian[i] != 0 && j < STATES; j++)
			cross_cov[j] += ekf->p[i][j] * jacobian[i];
	for (int i = 0; i < STATES; i++)
		state_variance += jacobian[i] * cross_cov[i];

	/* The innovation's variance is H P H' plus the measurement noise. */
	const double variance = fabs(state_variance) + square(rested->noise_sd_v) +
				square(DROP_NOISE_SHARE * drop_sd_v) + square(SURFACE_NOISE_PCT * slope) +
				square(model->table->tuning.bend_share * bend_v);
	const struct innovation innovation = { square(residual_v) / variance, variance };
	const struct ekf before = *ekf;

	/* Inflating an outlier's variance keeps one bad reading from dragging the states along. */
	update(ekf, cross_cov, residual_v, variance * (1 + square(innovation.nis / square(OUTLIER_SD))));
	if (surface_pct + span_pct > model->table->knee_pct)
		keep_count_states(ekf, &before);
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

/* The means must be within half a standard deviation, or closer if the variances differ. */
bool ekf_can_merge(const struct ekf *a, const struct ekf *b)
{
	const double a2 = a->p[SOC_PCT][SOC_PCT], b2 = b->p[SOC_PCT][SOC_PCT];

	return a->kind == b->kind &&
	       square(a->x[SOC_PCT] - b->x[SOC_PCT]) + fabs(a2 - b2) / 8 < (a2 + b2) / 8;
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
