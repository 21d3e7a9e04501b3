/* Saves what the gauge has learnt as plain numbers, and validates and restores them after a restart. */
#include "gauge/cell_spread_private.h"
#include "gauge/ekf_bank_private.h"
#include "units.h"

#define ARRAY(name, count) #name, offsetof(struct gauge_saved, name), count
#define FIELD(name) ARRAY(name, 1)
#define KINDS(name) ARRAY(name, GAUGE_PACK_KINDS)
#define UNKNOWN_DOWNTIME_SD_PCT 2.0
#define DOWNTIME_SD_C 0.005    /* the FETs are off while the daemon is down, so little current flows */
#define OTHER_MODEL_SD_PCT 5.0 /* the least doubt about a SoC that was estimated with another curve */
#define SEEN_KNOT_SD 0.5       /* of the knot nearest to the saved SoC */

/* clang-format off */
const struct gauge_field gauge_fields[] = {
	{ FIELD(chemistry) }, { FIELD(capacity_ah) }, { FIELD(cell_count) }, { FIELD(ocv_sum_v) },
	{ FIELD(soc_pct) }, { FIELD(soc_sd_pct) }, { FIELD(shown_pct) }, { FIELD(hysteresis) },
	{ KINDS(kind_weight) }, { KINDS(kind_offset_a) }, { KINDS(kind_offset_sd_a) },
	{ KINDS(kind_gain) }, { KINDS(kind_gain_sd) }, { KINDS(kind_loss) }, { KINDS(kind_loss_sd) },
	{ FIELD(ohmic_mohm) }, { FIELD(fast_scale) }, { FIELD(slow_scale) }, { FIELD(hysteresis_scale) },
	{ FIELD(discharged_ah) }, { FIELD(energy_in_wh) }, { FIELD(energy_out_wh) },
	{ FIELD(since_correction_s) }, { FIELD(full_pct) },
	{ FIELD(discharged_at_end_ah) }, { ARRAY(curve_error, GAUGE_KNOTS) },
	{ FIELD(charge_stage) }, { FIELD(absorbed_s) }, { FIELD(since_full_s) },
	{ ARRAY(cell_offset_pct, CELLS_MAX), true }, { ARRAY(cell_mohm, CELLS_MAX), true },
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

static void save_kind(const struct gauge *gauge, int kind, struct gauge_saved *saved)
{
	const struct ekf *ekf = bank_kind(&gauge->bank, kind, &saved->kind_weight[kind]);

	saved->kind_offset_a[kind] = ekf->x[OFFSET_C] * gauge->capacity_ah;
	saved->kind_offset_sd_a[kind] = sqrt(ekf->p[OFFSET_C][OFFSET_C]) * gauge->capacity_ah;
	saved->kind_gain[kind] = ekf->x[GAIN];
	saved->kind_gain_sd[kind] = sqrt(ekf->p[GAIN][GAIN]);
	saved->kind_loss[kind] = ekf->x[LOSS];
	saved->kind_loss_sd[kind] = sqrt(ekf->p[LOSS][LOSS]);
}

bool gauge_save(const struct gauge *gauge, struct gauge_saved *saved)
{
	const struct ekf_bank *bank = &gauge->bank;
	const struct cell_spread *cells = &gauge->cells;
	const double *scale = gauge->resistance.scale;

	if (!gauge->started)
		return false;
	*saved = (struct gauge_saved){
		.chemistry = gauge->chemistry,
		.capacity_ah = gauge->capacity_ah,
		.cell_count = cells->count,
		.ocv_sum_v = ocv_sum_v(&gauge->model),
		.soc_pct = clamp(bank->mean[SOC_PCT], 0, 100),
		.soc_sd_pct = bank->soc_sd_pct,
		.shown_pct = gauge->shown_pct,
		.hysteresis = bank->mean[HYSTERESIS],
		.ohmic_mohm = (scale[DROP_OHMIC] - 1) * gauge->model.table->v_per_c[OHMIC] /
			      gauge->capacity_ah * 1e3,
		.fast_scale = scale[DROP_FAST],
		.slow_scale = scale[DROP_SLOW],
		.hysteresis_scale = bank->mean[HYSTERESIS_SCALE],
		.discharged_ah = gauge->discharged_ah,
		.discharged_at_end_ah = gauge->discharged_at_end_ah,
		.energy_in_wh = gauge->energy_in_wh,
		.energy_out_wh = gauge->energy_out_wh,
		.since_correction_s = gauge->since_correction_s,
		.full_pct = 100 - cells->unused_top_pct,
	};
	for (int kind = 0; kind < GAUGE_PACK_KINDS; kind++)
		save_kind(gauge, kind, saved);
	memcpy(saved->curve_error, &bank->mean[FIRST_KNOT], sizeof saved->curve_error);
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

static bool has_usable_soc(const struct gauge *gauge, const struct gauge_saved *saved)
{
	return saved->chemistry == (double)gauge->chemistry && within(saved->cell_count, 1, CELLS_MAX) &&
	       within(saved->soc_pct, 0, 100) && within(saved->soc_sd_pct, 0, 100);
}

/*
 * What a filter learns depends on the curve that it used. The first release saved no kinds, and its gauge
 * could be sure of a wrong offset and capacity.
 */
static bool has_same_model(const struct gauge *gauge, const struct gauge_saved *saved)
{
	return fabs(saved->ocv_sum_v - ocv_sum_v(&gauge->model)) < 0.01 && !isnan(saved->kind_weight[0]);
}

static bool is_in_range(enum ekf_state state, double value)
{
	return within(value, ekf_range(state).low, ekf_range(state).high);
}

/* An out-of-range value is ignored, so that state keeps its prior and is learnt again. */
static void restore_mean(struct ekf *ekf, enum ekf_state state, double value)
{
	if (is_in_range(state, value))
		ekf->x[state] = value;
}

static void restore_learnt(struct ekf *ekf, enum ekf_state state, double value, double sd)
{
	if (is_in_range(state, value) && within(sd, 1e-9, 1))
		ekf_set(ekf, state, value, sd);
}

static void restore_filter(struct ekf *ekf, const struct gauge *gauge, const struct gauge_saved *saved,
			   double downtime_sd_pct)
{
	const struct cell_model *model = &gauge->model;
	const double capacity_change = clamp(fabs(saved->capacity_ah / gauge->capacity_ah - 1), 0, 1);
	/* If the old capacity was wrong, so was the charge counted out since full. */
	const double recount_sd_pct = hypot(downtime_sd_pct, capacity_change * (100 - saved->soc_pct));
	double unseen[STATES] = { [SOC_PCT] = 1 };
	enum ekf_state nearest_knot = FIRST_KNOT;

	ekf_set(ekf, SOC_PCT, saved->soc_pct, fmin(recount_sd_pct, 30));
	ekf_set(ekf, HYSTERESIS, 0, 0.5);
	restore_mean(ekf, HYSTERESIS, saved->hysteresis);
	if (!has_same_model(gauge, saved)) {
		ekf_widen(ekf, unseen, square(fmax(saved->soc_sd_pct, OTHER_MODEL_SD_PCT)));
		return;
	}
	restore_learnt(ekf, OFFSET_C, saved->kind_offset_a[ekf->kind] / gauge->capacity_ah,
		       saved->kind_offset_sd_a[ekf->kind] / gauge->capacity_ah);
	restore_learnt(ekf, LOSS, saved->kind_loss[ekf->kind], saved->kind_loss_sd[ekf->kind]);
	/* An owner who edits the capacity may have added cells, so it is measured anew. */
	if (capacity_change < 1e-4 && within(saved->kind_weight[ekf->kind], 1e-9, GAUGE_EKFS_MAX)) {
		ekf->weight = saved->kind_weight[ekf->kind];
		restore_learnt(ekf, GAIN, saved->kind_gain[ekf->kind], saved->kind_gain_sd[ekf->kind]);
	}
	restore_mean(ekf, HYSTERESIS_SCALE, saved->hysteresis_scale);
	/*
	 * A SoC that is too high, with a curve that is too low by as much, gives the same voltage. The saved
	 * doubt is of that kind, so it is restored along that direction. Otherwise the same voltage would
	 * count as new evidence after each restart.
	 */
	for (int knot = 0; knot < GAUGE_KNOTS; knot++) {
		restore_mean(ekf, FIRST_KNOT + knot, saved->curve_error[knot]);
		if (knot > 0 && knot_pct[knot - 1] + knot_pct[knot] < 2 * saved->soc_pct)
			nearest_knot = FIRST_KNOT + knot;
		unseen[FIRST_KNOT + knot] =
			-model_slope_v_per_pct(model, saved->soc_pct, ekf_span_pct(saved->soc_sd_pct)) /
			model_ocv_sd_v(model, saved->soc_pct);
	}
	/*
	 * The voltage at the saved SoC has been read before, so the knot there is better known than its prior
	 * says.
	 */
	ekf_observe(ekf, nearest_knot, ekf->x[nearest_knot], SEEN_KNOT_SD);
	ekf_widen(ekf, unseen, square(fmin(saved->soc_sd_pct, 30)));
}

static void restore_resistance(struct resistance *resistance, const struct gauge *gauge,
			       const struct gauge_saved *saved)
{
	const double scale[DROP_PARTS] = {
		[DROP_OHMIC] = 1 + saved->ohmic_mohm * 1e-3 * gauge->capacity_ah /
					   gauge->model.table->v_per_c[OHMIC],
		[DROP_FAST] = saved->fast_scale,
		[DROP_SLOW] = saved->slow_scale,
	};

	/* The scales keep the prior's doubt, so that the first steps correct them if the pack has changed. */
	for (int part = 0; part < DROP_PARTS; part++)
		if (within(scale[part], -1, 1000))
			resistance->scale[part] = scale[part];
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
	cells->typical_ohm = cells_typical_v(cells->ohm, cells->count);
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
	gauge->discharged_at_end_ah = valid_total(saved->discharged_at_end_ah);
	gauge->energy_in_wh = valid_total(saved->energy_in_wh);
	gauge->energy_out_wh = valid_total(saved->energy_out_wh);
	if (!has_usable_soc(gauge, saved))
		return false;

	const double downtime_sd_pct =
		timed ? 0.3 + DOWNTIME_SD_C * elapsed_s * PCT_PER_CS : UNKNOWN_DOWNTIME_SD_PCT;

	for (int i = 0; i < bank->count; i++)
		restore_filter(&bank->ekfs[i], gauge, saved, downtime_sd_pct);
	bank_combine(bank);
	if (has_same_model(gauge, saved))
		restore_resistance(&gauge->resistance, gauge, saved);
	restore_cells(&gauge->cells, saved);
	if (within(saved->since_correction_s, 0, 1e10))
		gauge->since_correction_s = saved->since_correction_s + (timed ? elapsed_s : 0);
	gauge->shown_pct = within(saved->shown_pct, 0, 100) ? saved->shown_pct : saved->soc_pct;
	gauge->restored = true;
	return true;
}
