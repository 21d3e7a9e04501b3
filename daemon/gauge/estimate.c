/* Runs the filters on each window, and turns their estimate of the typical cell into the pack's SoC. */
#include "gauge/estimate_private.h"

#include "gauge/cell_spread_private.h"
#include "gauge/charge_ends_private.h"
#include "gauge/ekf_bank_private.h"
#include "gauge/resistance_private.h"
#include "gauge/window_private.h"

/* The probability that the old estimate still holds after the bank has diverged, and after a jump. */
#define DIVERGED_PRIOR 0.5
#define JUMPED_PRIOR 0.01
#define KNEE_COUNTING_MAX_S (3 * 3600.0) /* A pack that floats for days must not grow ever less sure. */
#define KNEE_MARGIN_V 0.05 /* A voltage this far below the knee shows that the estimate is too high. */

/*
 * At the end of a charge, the estimate may lie this far from what the voltage says, beside the curve's error.
 */
#define FULL_TOLERANCE_PCT 3.0
#define FULL_SD_PCT 1.0
#define NEAR_FULL_PCT 99.0
#define FULL_AGAIN_PCT 0.5 /* a charge that goes this much further ends anew */
#define ERROR_MIN_PCT 2.0  /* Full and empty are themselves no better defined. */
#define OVERRUN_SD_PCT 4.0
/*
 * A filter whose count runs into the top knee becomes surer than it should. So the uncertainty is at least
 * this much per square root of a point discharged since the pack was full or empty, up to a limit.
 */
#define DRIFT_PCT 0.6
#define DRIFT_MAX_PCT 8.0

#define EMPTY_SD_PCT 2.0
#define NEAR_EMPTY_PCT 1.0

static double curve_sd_pct(const struct cell_model *model, double soc_pct)
{
	return model_ocv_sd_v(model, soc_pct) / model_slope_v_per_pct(model, soc_pct, LOCAL_SPAN_PCT);
}

/*
 * Keeps the top of the scale where the last full charge ended. The estimate goes on settling after a charge,
 * and that must not move a full pack away from 100 %. So until a point has been counted out, the top of the
 * scale moves with the estimate, within the tolerance. It also moves up if a later charge goes further.
 */
static void track_full_level(struct gauge *gauge)
{
	struct cell_spread *cells = &gauge->cells;
	const double soc_pct = gauge->bank.mean[SOC_PCT], above_pct = 100 - soc_pct - cells->highest_pct;

	gauge->near_full &= gauge->shown_pct > NEAR_FULL_PCT;
	if (gauge->near_full) {
		const double in_pct = cells_headroom(cells, soc_pct).out_pct * (100 / gauge->shown_pct - 1);

		cells->unused_top_pct =
			fmin(above_pct - fmax(in_pct, 0),
			     100 - gauge->full_by_voltage_pct + FULL_TOLERANCE_PCT +
				     2 * curve_sd_pct(&gauge->model, gauge->full_by_voltage_pct));
	}
	cells->unused_top_pct = clamp(fmin(cells->unused_top_pct, above_pct), 0, 100 - FULL_MIN_PCT);
}

static double usable_pct(const struct gauge *gauge)
{
	const struct headroom headroom = cells_headroom(&gauge->cells, gauge->bank.mean[SOC_PCT]);

	return clamp(headroom.out_pct + headroom.in_pct, 1, 100);
}

static double pack_soc_pct(const struct gauge *gauge)
{
	return 100 * cells_headroom(&gauge->cells, gauge->bank.mean[SOC_PCT]).out_pct / usable_pct(gauge);
}

/*
 * The top of the scale is set to the estimate at a full charge, so both have the same error. The pack's SoC
 * is their ratio, in which that error cancels at 100 %, and remains in full at 0 %.
 */
static double pack_error_pct(const struct gauge *gauge)
{
	const double error_pct = gauge->bank.soc_error_pct,
		     shared_pct = fmin(error_pct, gauge->full_error_pct);
	const double variance =
		square(error_pct) - square(shared_pct) * (1 - square(1 - gauge->shown_pct / 100));
	const double cycled_pct =
		100 * fmax(gauge->discharged_ah - gauge->discharged_at_end_ah, 0) / gauge->capacity_ah;

	return fmax(hypot(sqrt(variance), ERROR_MIN_PCT) * 100 / usable_pct(gauge),
		    fmin(DRIFT_PCT * sqrt(cycled_pct), DRIFT_MAX_PCT));
}

/*
 * A knee that lies one point from the table's is wrong by a tenth of a volt, and a filter would take that for
 * a large error of the count. So while the estimate and the voltage are both up there, the filters only
 * count. A first reading is still used, to tell full from not full.
 */
static bool is_in_top_knee(const struct gauge *gauge, double lead_pct, double rested_v)
{
	const double knee_pct = gauge->model.table->knee_pct;

	return !gauge->bank.first_update && gauge->bank.mean[SOC_PCT] + fmax(lead_pct, 0) > knee_pct &&
	       rested_v > model_ocv_v(&gauge->model, knee_pct) - KNEE_MARGIN_V;
}

static void end_window(struct gauge *gauge, bool trusts_voltage)
{
	struct ekf_bank *bank = &gauge->bank;

	if (gauge->window.seconds == 0)
		return;

	const struct process_model process = process_model(&gauge->model, &gauge->window);
	const struct rested_voltage rested = window_rested_voltage(gauge);
	const double error_before_pct = bank->soc_error_pct;

	bank_predict(bank, &process);
	gauge->knee_s = is_in_top_knee(gauge, rested.surface_pct, rested.volts)
				? gauge->knee_s + gauge->window.seconds
				: 0;
	if (!trusts_voltage || (gauge->knee_s > 0 && gauge->knee_s < KNEE_COUNTING_MAX_S)) {
		bank_combine(bank);
	} else if (!bank_correct(bank, &gauge->model, &rested)) {
		bank_restart(bank, &gauge->model, DIVERGED_PRIOR);
		bank_correct(bank, &gauge->model, &rested);
	}
	/*
	 * What the voltage has corrected since the full charge is no longer shared with the top of the scale.
	 */
	gauge->full_error_pct *= clamp(bank->soc_error_pct / error_before_pct, 0, 1);
	gauge->window = (struct gauge_window){ 0 };
}

void estimate_catch_up(struct gauge *gauge)
{
	end_window(gauge, true);
}

bool estimate_add_block(struct gauge *gauge)
{
	struct ekf_bank *bank = &gauge->bank;
	const struct gauge_block *block = &gauge->block;
	const double moved_pct = (block->current_c - bank->mean[OFFSET_C]) *
				 (bank->mean[GAIN] - copysign(1, block->current_c) * bank->mean[LOSS]) *
				 block->seconds * PCT_PER_CS;
	const double soc_pct = bank->mean[SOC_PCT] + moved_pct / 2;
	const struct voltage_drops drops = model_drops(&gauge->model, block->term_c, soc_pct);
	/* A full pack's voltage falls a long way when its charger changes to float. */
	const bool has_jumped =
		resistance_update(&gauge->resistance, &gauge->model, block, &drops, moved_pct, soc_pct) &&
		!is_in_top_knee(gauge, 0, block->cell_v);

	if (has_jumped) {
		end_window(gauge, false);
		bank_restart(bank, &gauge->model, JUMPED_PRIOR);
	}
	window_add(&gauge->window, block, &drops, resistance_drop_v(&gauge->resistance, drops.part_v));
	/* Until the window ends, the estimate only counts. */
	bank->mean[SOC_PCT] += moved_pct;
	if (bank->first_update || window_is_complete(&gauge->window, gauge->age_s))
		estimate_catch_up(gauge);
	return has_jumped;
}

/*
 * The further a cell is from the others, the less it says about the typical one. Its learnt offset lags
 * behind a sudden fault, so the typical cell's voltage is consulted too.
 */
static double distance_from_typical_pct(const struct gauge *gauge, double cell_pct, double offset_pct)
{
	const struct resistance *resistance = &gauge->resistance;
	const double rested_v = resistance->cell_v - resistance_drop_v(resistance, resistance->part_v);

	return fmax(fabs(offset_pct), fabs(cell_pct - model_soc_pct(&gauge->model, rested_v)));
}

void estimate_set_full(struct gauge *gauge, double highest_v)
{
	const struct cell_model *model = &gauge->model;
	const double full_pct = model_soc_pct(model, highest_v);

	/* The same voltage must not count as new evidence again and again. */
	if (!gauge->near_full || full_pct > gauge->full_by_voltage_pct + FULL_AGAIN_PCT) {
		const double sd_pct = FULL_SD_PCT +
				      distance_from_typical_pct(gauge, full_pct, gauge->cells.highest_pct) +
				      curve_sd_pct(model, full_pct);

		estimate_catch_up(gauge);
		bank_settle(&gauge->bank, clamp(full_pct - gauge->cells.highest_pct, 0, 100), sd_pct);
		gauge->full_by_voltage_pct = full_pct;
		gauge->full_error_pct = gauge->bank.soc_error_pct;
	}
	gauge->shown_pct = 100;
	gauge->pending_pct = gauge->since_correction_s = 0;
	gauge->near_full = true;
	gauge->discharged_at_end_ah = gauge->discharged_ah;
	track_full_level(gauge);
}

static void set_empty(struct gauge *gauge)
{
	if (!gauge->near_empty) {
		estimate_catch_up(gauge);
		bank_settle(&gauge->bank, -gauge->cells.lowest_pct,
			    EMPTY_SD_PCT + distance_from_typical_pct(gauge, 0, gauge->cells.lowest_pct));
	}
	gauge->shown_pct = gauge->pending_pct = gauge->since_correction_s = 0;
	gauge->near_empty = true;
	gauge->discharged_at_end_ah = gauge->discharged_ah;
}

void estimate_pack_soc(struct gauge *gauge, const double *cell_v)
{
	const struct end_signs signs = charge_ends_step(gauge, cell_v);

	track_full_level(gauge);
	gauge->near_empty &= gauge->shown_pct < NEAR_EMPTY_PCT;
	if (signs.offset_sd_c > 0) {
		estimate_catch_up(gauge);
		bank_observe_offset(&gauge->bank, signs.offset_c, signs.offset_sd_c);
	}
	/*
	 * The count has run past full, but the charge has ended without showing how full the pack really is.
	 */
	if (gauge->bank.mean[SOC_PCT] > 100 + FULL_SD_PCT && gauge->block.term_c[DIFFUSION_FAST] < 0) {
		estimate_catch_up(gauge);
		bank_settle(&gauge->bank, 100 - OVERRUN_SD_PCT / 2, OVERRUN_SD_PCT);
	}
	if (signs.is_full)
		estimate_set_full(gauge, signs.highest_v);
	else if (signs.is_empty)
		set_empty(gauge);
	else
		gauge->pending_pct = pack_soc_pct(gauge) - gauge->shown_pct;
	gauge->estimate_error_pct = pack_error_pct(gauge);
}
