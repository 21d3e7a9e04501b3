/*
 * A pack is full once the current is small and its highest cell is at the top of the curve. An owner may
 * charge to less than that, so it is also full once the current has tapered away under a constant voltage. It
 * is empty once its lowest cell is at the bottom of the curve, and the load is too small to explain that.
 */
#include "gauge/charge_ends_private.h"

#include "gauge/cell_spread_private.h"
#include "gauge/ekf_private.h"
#include "gauge/resistance_private.h"

#define TAIL_C 0.05 /* most chargers end a charge at this current */
#define CHARGING_C 0.002
#define FULL_AFTER_S 60.0

/*
 * The voltage can also hold still by chance, while the sun sets and the SoC still rises. A charger's constant
 * voltage is therefore told by a long, close hold, in which the current falls a long way.
 */
#define HELD_WITHIN_V 0.004
#define HELD_MIN_S 600.0
#define TAPER_RATIO 3.0
#define TAPERED_C 0.025

#define EMPTY_LOAD_MAX_C 0.25
#define EMPTY_AFTER_S 15.0

#define REST_MAX_C 0.03
#define REST_STEADY_SHARE 0.1
#define REST_MIN_S 240.0
#define REST_VOLTMETER_V 0.0003
#define REST_PROOF_SD 3.0

static bool has_tapered(struct charge_ends *ends, const struct gauge_block *block, double current_c)
{
	if (fabs(block->cell_v - ends->held_v) > HELD_WITHIN_V || !(current_c > 0)) {
		ends->held_v = block->cell_v;
		ends->held_first_c = current_c;
		ends->held_s = 0;
		return false;
	}
	ends->held_s += block->seconds;
	return ends->held_s >= HELD_MIN_S && ends->held_first_c > TAIL_C && current_c < TAPERED_C &&
	       current_c * TAPER_RATIO < ends->held_first_c;
}

/*
 * At the top of the curve, the least discharge lowers the voltage at once, and relaxation can only lower it
 * further. So if the voltage holds while the sensor shows a steady discharge, that reading is the sensor's
 * offset. The reverse does not hold, since a full pack does take in a small current, for example to bleed it.
 */
static void measure_offset(struct charge_ends *ends, const struct cell_model *model,
			   const struct gauge_block *block, struct end_signs *signs)
{
	if (block->cell_v < model->full_v || block->no_current_s > 0 || block->current_c < -REST_MAX_C ||
	    !(fabs(block->current_c - ends->rest_c) < -REST_STEADY_SHARE * ends->rest_c)) {
		ends->rest_v = block->cell_v;
		ends->rest_c = block->current_c;
		ends->rest_s = 0;
		return;
	}
	if (ends->rest_s == INFINITY)
		return;
	ends->rest_s += block->seconds;

	/* Another make's curve may be only half as steep as the table's. */
	const double slope =
		model_slope_v_per_pct(model, model_soc_pct(model, block->cell_v), LOCAL_SPAN_PCT) / 2;
	const double sd_c =
		(fabs(block->cell_v - ends->rest_v) + REST_VOLTMETER_V) / (slope * ends->rest_s * PCT_PER_CS);

	if (ends->rest_s >= REST_MIN_S && REST_PROOF_SD * sd_c < -ends->rest_c) {
		signs->offset_c = block->current_c;
		signs->offset_sd_c = sd_c;
		ends->rest_s = INFINITY; /* One rest counts once. */
	}
}

struct end_signs charge_ends_step(struct gauge *gauge, const double *cell_v)
{
	struct charge_ends *ends = &gauge->ends;
	const struct cell_model *model = &gauge->model;
	const struct gauge_block *block = &gauge->block;
	const double offset_c = gauge->bank.mean[OFFSET_C],
		     drop_v = resistance_drop_v(&gauge->resistance, gauge->resistance.part_v);
	const double current_c = block->no_current_s > 0 ? NAN : block->current_c - offset_c;
	double highest_v = 0, lowest_v = INFINITY;

	for (int i = 0; i < gauge->cells.count; i++) {
		const double own_v =
			cells_excess_drop_v(&gauge->cells, i, block->current_c * gauge->capacity_ah);

		highest_v = fmax(highest_v, cell_v[i] - own_v - fmax(drop_v, 0));
		lowest_v = fmin(lowest_v, cell_v[i] - own_v - fmin(drop_v, 0));
	}

	const bool is_gentle = fabs(current_c) < TAIL_C && block->term_c[DIFFUSION_FAST] < TAIL_C;
	const bool tapered = has_tapered(ends, block, current_c) && highest_v > model->lowest_full_v;
	const bool looks_empty = lowest_v < model->empty_v && current_c < TAIL_C &&
				 fmin(current_c, block->term_c[DIFFUSION_FAST]) > -EMPTY_LOAD_MAX_C;

	/*
	 * The voltage stays near the top for the first part of a discharge, so a pack becomes full only by
	 * being charged. At a start, its history is unknown, and the voltage alone decides.
	 */
	const bool was_charged =
		block->term_c[DIFFUSION_SLOW] - offset_c > CHARGING_C && (!gauge->near_full || current_c > 0);

	ends->full_s = is_gentle && highest_v > model->full_v ? ends->full_s + block->seconds : 0;
	ends->empty_s = looks_empty ? ends->empty_s + block->seconds : 0;

	struct end_signs signs = {
		.is_full = gauge->started ? was_charged && (tapered || ends->full_s >= FULL_AFTER_S)
					  : ends->full_s > 0,
		.is_empty = ends->empty_s >= EMPTY_AFTER_S,
		.highest_v = highest_v,
	};

	measure_offset(ends, model, block, &signs);
	return signs;
}
