/* The learnt state, as plain numbers that outlive the process. */
#include "gauge/cell_spread_private.h"
#include "gauge/ekf_bank_private.h"
#include "units.h"

#define FIELD(name) #name, offsetof(struct gauge_saved, name)
#define UNKNOWN_ABSENCE_SD_PCT 2.0
#define ABSENCE_SD_C 0.005 /* with the daemon gone the gates are off, and little flows */

/* clang-format off */
const struct gauge_field gauge_fields[] = {
	{ FIELD(chemistry) }, { FIELD(capacity_ah) }, { FIELD(cell_count) }, { FIELD(ocv_sum_v) },
	{ FIELD(soc_pct) }, { FIELD(soc_sd_pct) }, { FIELD(shown_pct) }, { FIELD(hysteresis) },
	{ FIELD(offset_a) }, { FIELD(offset_sd_a) }, { FIELD(gain) }, { FIELD(gain_sd) },
	{ FIELD(ohmic_mohm) }, { FIELD(fast_scale) }, { FIELD(slow_scale) }, { FIELD(hysteresis_scale) },
	{ FIELD(discharged_ah) }, { FIELD(energy_in_wh) }, { FIELD(energy_out_wh) },
	{ FIELD(since_correction_s) },
	{ FIELD(cell_offset_pct), true }, { FIELD(cell_mohm), true },
};
/* clang-format on */
const size_t gauge_field_count = COUNT_OF(gauge_fields);

static double curve_sum_v(const struct gauge_model *model)
{
	double sum_v = 0;

	for (int pct = 0; pct < GAUGE_CURVE_POINTS; pct++)
		sum_v += model->open_v[pct];
	return sum_v;
}

bool gauge_save(const struct gauge *gauge, struct gauge_saved *memory)
{
	const struct gauge_filter *filter = &gauge->filter;
	const struct gauge_cells *cells = &gauge->cells;

	if (!gauge->started)
		return false;
	*memory = (struct gauge_saved){
		.chemistry = gauge->chemistry,
		.capacity_ah = gauge->capacity_ah,
		.cell_count = cells->count,
		.ocv_sum_v = curve_sum_v(&gauge->model),
		.soc_pct = bound(filter->mean[SOC_PCT], 0, 100),
		.soc_sd_pct = fmax(filter->soc_sd_pct, gauge->least_sd_pct),
		.shown_pct = gauge->shown_pct,
		.hysteresis = filter->mean[HYSTERESIS],
		.offset_a = filter->mean[OFFSET_C] * gauge->capacity_ah,
		.offset_sd_a = filter->offset_sd_c * gauge->capacity_ah,
		.gain = filter->mean[GAIN],
		.gain_sd = filter->gain_sd,
		.ohmic_mohm = filter->mean[EXTRA_V_PER_C] / gauge->capacity_ah * 1e3,
		.fast_scale = filter->mean[FAST_SCALE],
		.slow_scale = filter->mean[SLOW_SCALE],
		.hysteresis_scale = filter->mean[HYSTERESIS_SCALE],
		.discharged_ah = gauge->discharged_ah,
		.energy_in_wh = gauge->energy_in_wh,
		.energy_out_wh = gauge->energy_out_wh,
		.since_correction_s = gauge->since_correction_s,
	};
	for (int i = 0; i < cells->count; i++) {
		memory->cell_offset_pct[i] = cells->offset_pct[i];
		memory->cell_mohm[i] = cells_know_resistance(cells) ? cells->ohm[i] * 1e3 : NAN;
	}
	return true;
}

static bool within(double value, double low, double high)
{
	return value >= low && value <= high;
}

static double total_of(double value)
{
	return within(value, 0, 1e15) ? value : 0;
}

static bool fits(const struct gauge *gauge, const struct gauge_saved *memory)
{
	return memory->chemistry == (double)gauge->chemistry &&
	       fabs(memory->capacity_ah / gauge->capacity_ah - 1) < 1e-4 &&
	       fabs(memory->ocv_sum_v - curve_sum_v(&gauge->model)) < 0.01 &&
	       within(memory->cell_count, 1, CELLS_MAX) && within(memory->soc_pct, 0, 100) &&
	       within(memory->soc_sd_pct, 0, 100);
}

/* A number that makes no sense is learnt afresh. */
static void recall(struct gauge_filter *filter, enum state state, double value, double sd)
{
	const double low = state_ranges[state].low, high = state_ranges[state].high;

	if (within(value, low, high) && within(sd, 0, high - low))
		filter_recall(filter, state, value, sd);
}

static void restore_cells(struct gauge_cells *cells, const struct gauge_saved *memory)
{
	bool measured = true;

	cells->count = (int)memory->cell_count;
	for (int i = 0; i < cells->count; i++) {
		cells->offset_pct[i] =
			within(memory->cell_offset_pct[i], -100, 100) ? memory->cell_offset_pct[i] : 0;
		measured &= within(memory->cell_mohm[i], -1e6, 1e6);
	}
	for (int i = 0; measured && i < cells->count; i++)
		cells->ohm[i] = memory->cell_mohm[i] * 1e-3;
	/* Lightly, since a restart is when bus bars get tightened. */
	cells->steps_c2 = measured ? 0.05 : 0;
}

bool gauge_restore(struct gauge *gauge, const struct gauge_saved *memory, double elapsed_s)
{
	struct gauge_filter *filter = &gauge->filter;
	const bool timed = within(elapsed_s, 0, 1e10);

	if (!gauge->model.table || gauge->started)
		return false;
	gauge->discharged_ah = total_of(memory->discharged_ah);
	gauge->energy_in_wh = total_of(memory->energy_in_wh);
	gauge->energy_out_wh = total_of(memory->energy_out_wh);
	if (!fits(gauge, memory))
		return false;

	const double per_ah = 1 / gauge->capacity_ah;
	const double absence_pct =
		timed ? 0.3 + ABSENCE_SD_C * elapsed_s * PCT_PER_CS : UNKNOWN_ABSENCE_SD_PCT;

	filter_recall(filter, SOC_PCT, memory->soc_pct, fmin(hypot(memory->soc_sd_pct, absence_pct), 30));
	recall(filter, HYSTERESIS, memory->hysteresis, 0.5);
	recall(filter, OFFSET_C, memory->offset_a * per_ah, memory->offset_sd_a * per_ah);
	recall(filter, GAIN, memory->gain, memory->gain_sd);
	recall(filter, EXTRA_V_PER_C, memory->ohmic_mohm * 1e-3 * gauge->capacity_ah, 0.02);
	recall(filter, FAST_SCALE, memory->fast_scale, 0.2);
	recall(filter, SLOW_SCALE, memory->slow_scale, 0.2);
	recall(filter, HYSTERESIS_SCALE, memory->hysteresis_scale, 0.3);
	gauge->least_sd_pct = memory->soc_sd_pct;
	restore_cells(&gauge->cells, memory);
	if (within(memory->since_correction_s, 0, 1e10))
		gauge->since_correction_s = memory->since_correction_s + (timed ? elapsed_s : 0);
	gauge->shown_pct = within(memory->shown_pct, 0, 100) ? memory->shown_pct : memory->soc_pct;
	gauge->restored = true;
	return true;
}
