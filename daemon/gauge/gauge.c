/*
 * The gauge combines coulomb counting, which is precise but drifts, with the cell voltage, which does not
 * drift but says little where the OCV curve is flat or the load is heavy.
 *
 * Each reading is handled cheaply: its charge is counted, the cell model's RC pairs are advanced, and it is
 * added to a block. Every 5 s the block's means go through these stages:
 *
 *   cell_model.c   predicts the voltage of one typical cell from an equivalent circuit
 *   ekf.c          corrects 12 states (enum ekf_state) by the error of that prediction
 *   ekf_bank.c     runs several such filters from different SoCs, and combines them
 *   cell_spread.c  estimates how far each real cell is from the typical one (only every 15 s)
 *
 * The pack's SoC follows from the emptiest and the fullest cell. The reported value, shown_pct, follows the
 * counted charge at once, but takes the filters' corrections at a limited rate so that it does not jump.
 */
#include "gauge/cell_spread_private.h"
#include "gauge/ekf_bank_private.h"

#define BLOCK_S 4.99 /* just under 5 s, so that rounding cannot add a reading to a block */
#define CELL_OFFSET_PERIOD_S 15.0
#define DEFAULT_GAP_S 300.0
#define CELL_MIN_UV 500000
#define CELL_MAX_UV 5000000
#define CURRENT_MAX_C 100.0

#define SETTLING_S 120.0 /* for this long after a start, corrections are not rate-limited */
#define RESUME_PCT 5.0	 /* a restored SoC that is this close to plausible skips the settling */
#define SLEW_PCT_PER_S 0.05
#define FAST_SLEW_PCT_PER_S 0.5 /* after the bank has diverged and restarted */
#define SLEW_STEP_PCT 0.5	/* the largest correction in one reading */

/* The probability that the old estimate still holds after a restart, and after a long gap. */
#define RESTORED_PRIOR 0.998
#define LONG_GAP_PRIOR 0.99
#define LONG_GAP_S 60

#define RECENT_TAU_S 30	     /* smooths the current for the time to empty or full */
#define CELL_OFFSET_TAU_S 45 /* smooths each cell's SoC offset */

#define IDLE_MAX_C 0.02 /* a larger current is never taken for the sensor's offset */
#define IDLE_AFTER_S 60.0
#define IDLE_TAU_S 600.0
/* The voltage counts as having corrected the SoC where the curve is this steep and the SoC this certain. */
#define CORRECTED_V_PER_PCT 0.005
#define CORRECTED_SD_PCT 3.0
#define FIRST_SD_PCT 10.0 /* the initial sd_floor_pct */

/* At the end of a charge, the estimate may lie this far from what the voltage says. */
#define FULL_TOLERANCE_PCT 3.0
#define FULL_SD_PCT 1.0
#define NEAR_FULL_PCT 99.0

bool gauge_init(struct gauge *gauge, const struct gauge_config *config)
{
	memset(gauge, 0, sizeof *gauge);
	if (config->chemistry == CHEMISTRY_UNKNOWN || config->capacity_uah <= 0)
		return false;
	gauge->chemistry = config->chemistry;
	gauge->capacity_ah = (double)config->capacity_uah * 1e-6;
	gauge->gap_s = config->gap_us > 0 ? (double)config->gap_us * 1e-6 : DEFAULT_GAP_S;
	gauge->since_correction_s = NAN;
	model_init(&gauge->model, config);
	bank_init(&gauge->bank);
	return true;
}

static bool is_usable(const struct reading *reading)
{
	bool sane = reading->open_wire != PRESENT && reading->cell_count > 0;

	for (int i = 0; i < reading->cell_count; i++)
		sane &= reading->cell_uv[i] >= CELL_MIN_UV && reading->cell_uv[i] <= CELL_MAX_UV;
	return sane;
}

/* Gives the model the mean of the working sensors. If there is none, it keeps its last temperature. */
static void update_temperature(struct cell_model *model, const struct reading *reading)
{
	double sum_udegc = 0;
	int count = 0;

	for (int i = 0; i < reading->sensor_count; i++) {
		if (reading->sensors[i].state == SENSOR_OK) {
			sum_udegc += reading->sensors[i].udegc;
			count++;
		}
	}
	if (count)
		model_set_temperature(model, sum_udegc * 1e-6 / count);
}

static void add_to_block(struct gauge *gauge, const struct reading *reading, double current_c, double seconds)
{
	struct gauge_block *block = &gauge->block;

	block->since_middle_pct += current_c * seconds * PCT_PER_CS * block->seconds;
	block->seconds += seconds;
	block->no_current_s += isnan(gauge->last_c) ? seconds : 0;
	block->idle_s += reading->load == ABSENT && reading->charger == ABSENT ? seconds : 0;
	block->current_c += current_c * seconds;
	block->current_c2 += square(current_c) * seconds;
	for (int term = 0; term < GAUGE_TERMS; term++)
		block->term_c[term] += gauge->model.term_c[term] * seconds;
	for (int i = 0; i < reading->cell_count; i++)
		gauge->cells.sum_vs[i] += reading->cell_uv[i] * (seconds * 1e-6);
}

static void average_block(struct gauge *gauge, double *cell_v)
{
	struct gauge_block *block = &gauge->block;
	const double per_s = 1 / block->seconds;

	block->since_middle_pct *= per_s;
	block->current_c *= per_s;
	block->current_c2 *= per_s;
	for (int term = 0; term < GAUGE_TERMS; term++)
		block->term_c[term] *= per_s;
	for (int i = 0; i < gauge->cells.count; i++) {
		cell_v[i] = gauge->cells.sum_vs[i] * per_s;
		gauge->cells.sum_vs[i] = 0;
	}
	block->cell_v = cells_typical_v(cell_v, gauge->cells.count);
}

/* Averages the current reading while no load or charger is attached, as evidence of the sensor's offset. */
static void track_idle_current(struct gauge *gauge)
{
	const struct gauge_block *block = &gauge->block;
	double *idle_c = &gauge->bank.idle_c;
	const bool idle = block->idle_s == block->seconds && block->no_current_s == 0 &&
			  block->current_c2 < square(IDLE_MAX_C);

	gauge->idle_s = idle ? gauge->idle_s + block->seconds : 0;
	if (gauge->idle_s < IDLE_AFTER_S)
		return;
	if (isnan(*idle_c))
		*idle_c = block->current_c;
	*idle_c += (block->current_c - *idle_c) * (1 - exp_decay(block->seconds / IDLE_TAU_S));
}

static void update_totals(struct gauge *gauge, const double *cell_v)
{
	const struct gauge_block *block = &gauge->block;
	const struct ekf_bank *bank = &gauge->bank;
	const double current_c = bank_metered_c(bank, block->current_c);
	const double moved_ah =
		current_c * gauge->capacity_ah * (block->seconds - block->no_current_s) / 3600;
	double pack_v = 0;

	for (int i = 0; i < gauge->cells.count; i++)
		pack_v += cell_v[i];
	if (moved_ah > 0) {
		gauge->energy_in_wh += moved_ah * pack_v;
	} else {
		gauge->energy_out_wh -= moved_ah * pack_v;
		gauge->discharged_ah -= moved_ah;
	}
	/* The average jumps to a current that differs from it by over twice its size, and else smooths it. */
	const bool changed = fabs(current_c - gauge->recent_c) > 2 * fabs(gauge->recent_c);
	gauge->recent_c +=
		(current_c - gauge->recent_c) * (changed ? 1 : 1 - exp_decay(block->seconds / RECENT_TAU_S));
}

static void track_ocv_correction(struct gauge *gauge)
{
	const struct gauge_block *block = &gauge->block;
	const struct ekf_bank *bank = &gauge->bank;
	const double here_sd_pct = gauge->model.ocv_sd_v / fmax(bank->slope_v_per_pct, 1e-4);
	const double moved_pct = fabs(block->current_c) * block->seconds * PCT_PER_CS;

	/*
	 * The OCV table's error limits how well the SoC can be known, and matters least where the curve is
	 * steep. So the floor is that of the steepest place passed lately, and rises as charge moves. It
	 * applies to matched cells too, since the match may be a coincidence.
	 */
	gauge->sd_floor_pct = fmin(gauge->sd_floor_pct + 0.01 * moved_pct, here_sd_pct);
	gauge->since_correction_s += block->seconds;
	if (bank->slope_v_per_pct > CORRECTED_V_PER_PCT && bank->soc_sd_pct < CORRECTED_SD_PCT)
		gauge->since_correction_s = 0;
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

		cells->unused_top_pct = fmin(above_pct - fmax(in_pct, 0),
					     100 - gauge->full_by_voltage_pct + FULL_TOLERANCE_PCT);
	}
	cells->unused_top_pct = clamp(fmin(cells->unused_top_pct, above_pct), 0, 100 - FULL_MIN_PCT);
}

static void end_block(struct gauge *gauge, const struct reading *reading)
{
	struct gauge_block *block = &gauge->block;
	struct cell_spread *cells = &gauge->cells;
	double cell_v[CELLS_MAX];

	average_block(gauge, cell_v);
	track_idle_current(gauge);
	if (!bank_step(&gauge->bank, &gauge->model, block)) {
		bank_restart(&gauge->bank, &gauge->model, 0);
		bank_step(&gauge->bank, &gauge->model, block);
		gauge->fast_slew_s = 100 / FAST_SLEW_PCT_PER_S;
	}
	update_totals(gauge, cell_v);
	track_ocv_correction(gauge);

	const double current_a = block->current_c * gauge->capacity_ah;
	cells_learn_resistance(cells, cell_v, block->no_current_s > 0 ? NAN : current_a, gauge->capacity_ah);
	cells->since_offsets_s += block->seconds;
	if (cells->count > 1 && (cells->since_offsets_s >= CELL_OFFSET_PERIOD_S || !gauge->started)) {
		const bool at_rest = !gauge->started && fabs(block->current_c) < IDLE_MAX_C;

		cells_update_offsets(cells, &gauge->model, &gauge->bank, cell_v, current_a,
				     at_rest ? 1 : 1 - exp_decay(cells->since_offsets_s / CELL_OFFSET_TAU_S));
		cells->since_offsets_s = 0;
	}

	track_full_level(gauge);

	const struct headroom headroom = cells_headroom(&gauge->cells, gauge->bank.mean[SOC_PCT]);
	gauge->pending_pct =
		100 * headroom.out_pct / clamp(headroom.out_pct + headroom.in_pct, 1, 100) - gauge->shown_pct;
	*block = (struct gauge_block){ 0 };
	update_temperature(&gauge->model, reading);
}

/*
 * Moves part of the pending correction into the reported SoC: what the slew rate allows, plus the charge that
 * may have flowed uncounted during a gap.
 */
static void slew_shown_soc(struct gauge *gauge, double seconds, double uncounted_pct)
{
	const double rate = gauge->fast_slew_s > 0 ? FAST_SLEW_PCT_PER_S : SLEW_PCT_PER_S;
	const double max_step_pct =
		gauge->age_s < SETTLING_S ? 100 : clamp(rate * seconds, 0, SLEW_STEP_PCT) + uncounted_pct;
	const double step_pct = clamp(gauge->pending_pct, -max_step_pct, max_step_pct);

	gauge->shown_pct = clamp(gauge->shown_pct + step_pct, 0, 100);
	gauge->pending_pct -= step_pct;
	gauge->age_s += seconds;
	gauge->fast_slew_s -= seconds;
}

/*
 * Processes the first reading, or the first after a gap, as a block of its own that takes almost no time.
 * `prior` is the probability that the existing estimate still holds; below 1, the bank is restarted.
 */
static void start_from_voltage(struct gauge *gauge, const struct reading *reading, double current_c,
			       double prior)
{
	update_temperature(&gauge->model, reading);
	if (prior < 1) {
		model_seed_rc(&gauge->model, current_c - gauge->bank.mean[OFFSET_C]);
		bank_restart(&gauge->bank, &gauge->model, prior);
	}
	gauge->cells.last_a = gauge->bank.last_v = NAN;
	add_to_block(gauge, reading, current_c, 1e-6);
	end_block(gauge, reading);
}

/* A different cell count means a different pack, so all that was learnt is dropped. The totals stay. */
static void reset_for_pack(struct gauge *gauge, int cell_count)
{
	memset(&gauge->cells, 0, sizeof gauge->cells);
	gauge->cells.count = cell_count;
	gauge->block = (struct gauge_block){ 0 };
	gauge->started = gauge->restored = gauge->near_full = false;
	gauge->age_s = 0;
	gauge->sd_floor_pct = FIRST_SD_PCT;
	gauge->since_correction_s = NAN;
	bank_init(&gauge->bank);
}

/*
 * No charge is counted across a gap. The uncertainty grows as if the larger of the currents before and after
 * it had flowed throughout.
 */
static void handle_gap(struct gauge *gauge, const struct reading *reading, double current_c, double before_c,
		       double seconds)
{
	const double gap_c = fmax(fmax(fabs(current_c), fabs(before_c)), 0.01);
	const double uncounted_pct = gap_c * seconds * PCT_PER_CS;

	if (gauge->block.seconds > 0)
		end_block(gauge, reading);
	model_advance(&gauge->model, current_c, seconds);
	bank_add_uncounted(&gauge->bank, uncounted_pct);
	gauge->since_correction_s += seconds;
	start_from_voltage(gauge, reading, current_c, seconds < LONG_GAP_S ? 1 : LONG_GAP_PRIOR);
	slew_shown_soc(gauge, seconds, uncounted_pct);
}

/*
 * Decides whether to carry on smoothly from the SoC that was reported before the restart. On a plateau the
 * new estimate can differ by several points without disproving it, so its uncertainty is allowed for.
 */
static bool can_resume(const struct gauge *gauge)
{
	const double sd_pct = fmax(gauge->bank.soc_sd_pct, gauge->sd_floor_pct);

	return gauge->restored && fabs(gauge->pending_pct) < RESUME_PCT + 2 * sd_pct;
}

void gauge_step(struct gauge *gauge, const struct reading *reading)
{
	if (!gauge->model.table || !is_usable(reading) ||
	    (gauge->started && reading->time_us <= gauge->time_us))
		return;
	if (reading->cell_count != gauge->cells.count)
		reset_for_pack(gauge, reading->cell_count);

	const double *mean = gauge->bank.mean;
	const double seconds = ((double)reading->time_us - (double)gauge->time_us) * 1e-6;
	const double read_c = (double)reading->current_ua * 1e-6 / gauge->capacity_ah;
	const bool known = reading->has_current && fabs(read_c) < CURRENT_MAX_C;
	const double current_c = known ? read_c : mean[OFFSET_C], before_c = gauge->last_c;

	gauge->time_us = reading->time_us;
	gauge->last_c = known ? current_c : NAN;
	if (!gauge->started) {
		start_from_voltage(gauge, reading, current_c, gauge->restored ? RESTORED_PRIOR : 0);
		if (can_resume(gauge))
			gauge->age_s = SETTLING_S;
		slew_shown_soc(gauge, 0, 0);
		gauge->started = true;
	} else if (seconds > gauge->gap_s) {
		handle_gap(gauge, reading, current_c, before_c, seconds);
	} else if (seconds > 0) {
		model_advance(&gauge->model, current_c - mean[OFFSET_C], seconds);
		add_to_block(gauge, reading, current_c, seconds);
		gauge->shown_pct += (current_c - mean[OFFSET_C]) * mean[GAIN] * seconds * PCT_PER_CS;
		if (gauge->block.seconds >= BLOCK_S)
			end_block(gauge, reading);
		slew_shown_soc(gauge, seconds, 0);
	}
}

void gauge_set_full(struct gauge *gauge, int64_t highest_cell_uv)
{
	if (!gauge->started)
		return;

	gauge->full_by_voltage_pct = model_soc_pct(&gauge->model, (double)highest_cell_uv * 1e-6);
	/* The further the highest cell is ahead, the less it says about the typical one. */
	bank_settle(&gauge->bank, &gauge->model,
		    clamp(gauge->full_by_voltage_pct - gauge->cells.highest_pct, 0, 100),
		    FULL_SD_PCT + gauge->cells.highest_pct);
	gauge->shown_pct = 100;
	gauge->pending_pct = gauge->since_correction_s = 0;
	gauge->near_full = true;
	track_full_level(gauge);
}
