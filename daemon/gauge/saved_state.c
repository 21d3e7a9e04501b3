/* Saves what the gauge has learnt as plain numbers, and validates and restores them after a restart. */
#include "gauge/cell_spread_private.h"
#include "gauge/ekf_bank_private.h"
#include "units.h"

#define FIELD(name) #name, offsetof(struct gauge_saved, name)
#define UNKNOWN_DOWNTIME_SD_PCT 2.0
#define DOWNTIME_SD_C 0.005 /* the FETs are off while the daemon is down, so little current flows */

/* clang-format off */
const struct gauge_field gauge_fields[] = {
	{ FIELD(chemistry) }, { FIELD(capacity_ah) }, { FIELD(cell_count) }, { FIELD(ocv_sum_v) },
	{ FIELD(soc_pct) }, { FIELD(soc_sd_pct) }, { FIELD(shown_pct) }, { FIELD(hysteresis) },
	{ FIELD(offset_a) }, { FIELD(offset_sd_a) }, { FIELD(gain) }, { FIELD(gain_sd) },
	{ FIELD(ohmic_mohm) }, { FIELD(fast_scale) }, { FIELD(slow_scale) }, { FIELD(hysteresis_scale) },
	{ FIELD(discharged_ah) }, { FIELD(energy_in_wh) }, { FIELD(energy_out_wh) },
	{ FIELD(since_correction_s) }, { FIELD(full_pct) },
	{ FIELD(charge_stage) }, { FIELD(absorbed_s) }, { FIELD(since_full_s) },
	{ FIELD(cell_offset_pct), true }, { FIELD(cell_mohm), true },
};
/* clang-format on */
const size_t gauge_field_count = COUNT_OF(gauge_fields);

/* Serves as a checksum, to notice that the OCV curve has changed since the save. */
static double ocv_sum_v(const struct cell_model *model)
{
	double sum_v = 0;

	for (int pct = 0; pct < GAUGE_OCV_POINTS; pct++)
		sum_v += model->ocv_v[pct];
	return sum_v;
}

bool gauge_save(const struct gauge *gauge, struct gauge_saved *saved)
{
	const struct ekf_bank *bank = &gauge->bank;
	const struct cell_spread *cells = &gauge->cells;

	if (!gauge->started)
		return false;
	*saved = (struct gauge_saved){
		.chemistry = gauge->chemistry,
		.capacity_ah = gauge->capacity_ah,
		.cell_count = cells->count,
		.ocv_sum_v = ocv_sum_v(&gauge->model),
		.soc_pct = clamp(bank->mean[SOC_PCT], 0, 100),
		.soc_sd_pct = fmax(bank->soc_sd_pct, gauge->sd_floor_pct),
		.shown_pct = gauge->shown_pct,
		.hysteresis = bank->mean[HYSTERESIS],
		.offset_a = bank->mean[OFFSET_C] * gauge->capacity_ah,
		.offset_sd_a = bank->offset_sd_c * gauge->capacity_ah,
		.gain = bank->mean[GAIN],
		.gain_sd = bank->gain_sd,
		.ohmic_mohm = bank->mean[EXTRA_V_PER_C] / gauge->capacity_ah * 1e3,
		.fast_scale = bank->mean[FAST_SCALE],
		.slow_scale = bank->mean[SLOW_SCALE],
		.hysteresis_scale = bank->mean[HYSTERESIS_SCALE],
		.discharged_ah = gauge->discharged_ah,
		.energy_in_wh = gauge->energy_in_wh,
		.energy_out_wh = gauge->energy_out_wh,
		.since_correction_s = gauge->since_correction_s,
		.full_pct = 100 - cells->unused_top_pct,
	};
	for (int i = 0; i < cells->count; i++) {
		saved->cell_offset_pct[i] = cells->offset_pct[i];
		saved->cell_mohm[i] = cells_know_resistance(cells) ? cells->ohm[i] * 1e3 : NAN;
	}
	return true;
}

static bool within(double value, double low, double high)
{
	return value >= low && value <= high;
}

static double valid_total(double value)
{
	return within(value, 0, 1e15) ? value : 0;
}

static bool matches_config(const struct gauge *gauge, const struct gauge_saved *saved)
{
	return saved->chemistry == (double)gauge->chemistry &&
	       fabs(saved->capacity_ah / gauge->capacity_ah - 1) < 1e-4 &&
	       fabs(saved->ocv_sum_v - ocv_sum_v(&gauge->model)) < 0.01 &&
	       within(saved->cell_count, 1, CELLS_MAX) && within(saved->soc_pct, 0, 100) &&
	       within(saved->soc_sd_pct, 0, 100);
}

/* An out-of-range value is ignored, so that state keeps its prior and is learnt again. */
static void restore_state(struct ekf_bank *bank, enum ekf_state state, double value, double sd)
{
	const double low = state_ranges[state].low, high = state_ranges[state].high;

	if (within(value, low, high) && within(sd, 0, high - low))
		bank_set_state(bank, state, value, sd);
}

static void restore_cells(struct cell_spread *cells, const struct gauge_saved *saved)
{
	bool measured = true;

	cells->count = (int)saved->cell_count;
	cells->unused_top_pct = within(saved->full_pct, FULL_MIN_PCT, 100) ? 100 - saved->full_pct : 0;
	for (int i = 0; i < cells->count; i++) {
		cells->offset_pct[i] =
			within(saved->cell_offset_pct[i], -100, 100) ? saved->cell_offset_pct[i] : 0;
		measured &= within(saved->cell_mohm[i], -1e6, 1e6);
	}
	for (int i = 0; measured && i < cells->count; i++)
		cells->ohm[i] = saved->cell_mohm[i] * 1e-3;
	/* The saved resistances get little weight, since bus bars may have been tightened during the stop. */
	cells->steps_c2 = measured ? 0.05 : 0;
}

bool gauge_restore(struct gauge *gauge, const struct gauge_saved *saved, double elapsed_s)
{
	struct ekf_bank *bank = &gauge->bank;
	const bool timed = within(elapsed_s, 0, 1e10);

	if (!gauge->model.table || gauge->started)
		return false;
	gauge->discharged_ah = valid_total(saved->discharged_ah);
	gauge->energy_in_wh = valid_total(saved->energy_in_wh);
	gauge->energy_out_wh = valid_total(saved->energy_out_wh);
	if (!matches_config(gauge, saved))
		return false;

	const double per_ah = 1 / gauge->capacity_ah;
	const double downtime_sd_pct =
		timed ? 0.3 + DOWNTIME_SD_C * elapsed_s * PCT_PER_CS : UNKNOWN_DOWNTIME_SD_PCT;

	bank_set_state(bank, SOC_PCT, saved->soc_pct, fmin(hypot(saved->soc_sd_pct, downtime_sd_pct), 30));
	/* Only some standard deviations are saved. The other states get fixed ones. */
	restore_state(bank, HYSTERESIS, saved->hysteresis, 0.5);
	restore_state(bank, OFFSET_C, saved->offset_a * per_ah, saved->offset_sd_a * per_ah);
	restore_state(bank, GAIN, saved->gain, saved->gain_sd);
	restore_state(bank, EXTRA_V_PER_C, saved->ohmic_mohm * 1e-3 * gauge->capacity_ah, 0.02);
	restore_state(bank, FAST_SCALE, saved->fast_scale, 0.2);
	restore_state(bank, SLOW_SCALE, saved->slow_scale, 0.2);
	restore_state(bank, HYSTERESIS_SCALE, saved->hysteresis_scale, 0.3);
	gauge->sd_floor_pct = saved->soc_sd_pct;
	restore_cells(&gauge->cells, saved);
	if (within(saved->since_correction_s, 0, 1e10))
		gauge->since_correction_s = saved->since_correction_s + (timed ? elapsed_s : 0);
	gauge->shown_pct = within(saved->shown_pct, 0, 100) ? saved->shown_pct : saved->soc_pct;
	gauge->restored = true;
	return true;
}
