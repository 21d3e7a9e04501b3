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
#define LOWER_BY_PCT 5.0 /* A charge that ends this far below the last full one may be an exception. */
#define SAME_TAPER_V 0.015

#define EMPTY_LOAD_MAX_C 0.25
#define EMPTY_AFTER_S 15.0
/* While the count is above this, a low cell is more likely a bad reading or contact, and must last longer. */
#define EXPECTED_EMPTY_PCT 25.0
#define UNEXPECTED_EMPTY_AFTER_S 120.0
#define BLOCKS_MIN 3 /* In a log, one bad row can span minutes. */

#define REST_MAX_C 0.03
#define REST_STEADY_SHARE 0.1
#define REST_MIN_S 240.0
#define REST_MIN_PCT 0.05 /* of apparent discharge */
#define RESOLUTION_MIN_V 0.0005
#define RESOLUTION_MAX_V 0.01
#define REST_PROOF_SD 3.0

void charge_ends_track_resolution(struct charge_ends *ends, double cell_v)
{
	const double step_v = fabs(cell_v - ends->last_v);

	if (step_v > 0 && (step_v < ends->resolution_v || ends->resolution_v == 0))
		ends->resolution_v = step_v;
	ends->last_v = cell_v;
}

static bool has_lasted(struct duration *duration, bool holds, double block_s, double least_s)
{
	*duration = holds ? (struct duration){ duration->seconds + block_s,
					       (int)fmin(duration->blocks + 1, BLOCKS_MIN) }
			  : (struct duration){ 0 };
	return duration->seconds >= least_s && duration->blocks == BLOCKS_MIN;
}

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
 * One charge to a lower voltage does not move the top of the scale. A second in a row shows the owner's
 * choice.
 */
static bool is_usual_taper(struct gauge *gauge, double highest_v)
{
	struct charge_ends *ends = &gauge->ends;

	if (model_soc_pct(&gauge->model, highest_v) > gauge->full_by_voltage_pct - LOWER_BY_PCT ||
	    fabs(highest_v - ends->lower_taper_v) < SAME_TAPER_V)
		return true;
	ends->lower_taper_v = highest_v;
	ends->held_first_c = 0; /* This taper must not count as the second too. */
	return false;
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
	const double sd_c = (fabs(block->cell_v - ends->rest_v) +
			     clamp(ends->resolution_v, RESOLUTION_MIN_V, RESOLUTION_MAX_V)) /
			    (slope * ends->rest_s * PCT_PER_CS);

	if (ends->rest_s >= REST_MIN_S && -ends->rest_c * ends->rest_s * PCT_PER_CS > REST_MIN_PCT &&
	    REST_PROOF_SD * sd_c < -ends->rest_c) {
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
	const struct resistance *resistance = &gauge->resistance;
	const double offset_c = gauge->bank.mean[OFFSET_C];
	const double drop_v = resistance_drop_v(resistance, resistance->part_v);
	const double drop_doubt_v = 2 * resistance_drop_sd_v(resistance, resistance->part_v);
	/* A cold cell's voltage rises further with the same current. */
	const double tail_c =
		TAIL_C * fmin(model->table->v_per_c[KINETIC_INSTANT] / model->v_per_c[KINETIC_INSTANT], 1);
	const double current_c = block->no_current_s > 0 ? NAN : block->current_c - offset_c;
	double highest_v = 0, lowest_v = INFINITY;

	for (int i = 0; i < gauge->cells.count; i++) {
		const double own_v =
			cells_excess_drop_v(&gauge->cells, i, block->current_c * gauge->capacity_ah);

		highest_v = fmax(highest_v, cell_v[i] - own_v - fmax(drop_v + drop_doubt_v, 0));
		lowest_v = fmin(lowest_v, cell_v[i] - own_v - fmin(drop_v, 0));
	}

	const bool looks_full = highest_v > model->full_v && current_c > -TAIL_C &&
				fmax(current_c, block->term_c[DIFFUSION_FAST]) < tail_c;
	const bool tapered = has_tapered(ends, block, current_c) && highest_v > model->lowest_full_v &&
			     is_usual_taper(gauge, highest_v);
	const bool looks_empty = lowest_v < model->empty_v && current_c < TAIL_C &&
				 fmin(current_c, block->term_c[DIFFUSION_FAST]) > -EMPTY_LOAD_MAX_C;

	/*
	 * The voltage stays near the top for the first part of a discharge, so a pack that shows nearly full
	 * becomes full only by being charged. At a start, its history is unknown, and the voltage alone
	 * decides.
	 */
	const bool was_charged =
		block->term_c[DIFFUSION_SLOW] - offset_c > CHARGING_C && (!gauge->near_full || current_c > 0);

	const bool stays_full = has_lasted(&ends->full, looks_full, block->seconds, FULL_AFTER_S);
	const double empty_after_s =
		gauge->shown_pct < EXPECTED_EMPTY_PCT ? EMPTY_AFTER_S : UNEXPECTED_EMPTY_AFTER_S;
	struct end_signs signs = {
		.is_full = gauge->started ? (was_charged || gauge->shown_pct < 100 - LOWER_BY_PCT) &&
						    (tapered || stays_full)
					  : looks_full,
		.is_empty = has_lasted(&ends->empty, looks_empty, block->seconds, empty_after_s),
		.highest_v = highest_v,
	};

	if (signs.is_full)
		ends->lower_taper_v = 0;
	measure_offset(ends, model, block, &signs);
	return signs;
}
