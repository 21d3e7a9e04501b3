/* Each reading is only counted and summed. Every few seconds, the filter weighs the means. */
#include "gauge/cell_spread_private.h"
#include "gauge/ekf_bank_private.h"

#define BLOCK_S 4.99 /* five seconds, however the steps round */
#define PLACE_S 15.0
#define DEFAULT_GAP_S 300.0
#define CELL_MIN_UV 500000
#define CELL_MAX_UV 5000000
#define CURRENT_MAX_C 100.0

#define SETTLING_S 120.0 /* after a start, the estimate is shown as it is */
#define RESUME_PCT 5.0	 /* unless what was shown before a restart is this near to plausible */
#define SLEW_PCT_PER_S 0.05
#define HURRY_PCT_PER_S 0.5 /* after the voltage has shown the estimate to be plain wrong */
#define SLEW_STEP_PCT 0.5

#define IDLE_MAX_C 0.02
#define IDLE_AFTER_S 60.0
#define IDLE_MEMORY_S 600.0
#define PINNED_V_PER_PCT 0.005
#define PINNED_SD_PCT 3.0
#define FIRST_SD_PCT 10.0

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
	filter_init(&gauge->filter);
	return true;
}

static bool is_usable(const struct reading *reading)
{
	bool sane = reading->open_wire != PRESENT && reading->cell_count > 0;

	for (int i = 0; i < reading->cell_count; i++)
		sane &= reading->cell_uv[i] >= CELL_MIN_UV && reading->cell_uv[i] <= CELL_MAX_UV;
	return sane;
}

/* With no good sensor, the last temperature holds. */
static void take_temperature(struct gauge_model *model, const struct reading *reading)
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
	block->blind_s += isnan(gauge->last_c) ? seconds : 0;
	block->idle_s += reading->load == ABSENT && reading->charger == ABSENT ? seconds : 0;
	block->current_c += current_c * seconds;
	block->current_c2 += square(current_c) * seconds;
	for (int term = 0; term < GAUGE_TERMS; term++)
		block->term_c[term] += gauge->model.term_c[term] * seconds;
	for (int i = 0; i < reading->cell_count; i++)
		gauge->cells.sum_vs[i] += reading->cell_uv[i] * (seconds * 1e-6);
}

static void take_means(struct gauge *gauge, double *cell_v)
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

static void watch_idle(struct gauge *gauge)
{
	const struct gauge_block *block = &gauge->block;
	double *idle_c = &gauge->filter.idle_c;
	const bool idle = block->idle_s == block->seconds && block->blind_s == 0 &&
			  block->current_c2 < square(IDLE_MAX_C);

	gauge->idle_s = idle ? gauge->idle_s + block->seconds : 0;
	if (gauge->idle_s < IDLE_AFTER_S)
		return;
	if (isnan(*idle_c))
		*idle_c = block->current_c;
	*idle_c += (block->current_c - *idle_c) * (1 - decay(block->seconds / IDLE_MEMORY_S));
}

static void keep_totals(struct gauge *gauge, const double *cell_v)
{
	const struct gauge_block *block = &gauge->block;
	const struct gauge_filter *filter = &gauge->filter;
	const double current_c = filter_metered_c(filter, block->current_c);
	const double moved_ah = current_c * gauge->capacity_ah * (block->seconds - block->blind_s) / 3600;
	double pack_v = 0;

	for (int i = 0; i < gauge->cells.count; i++)
		pack_v += cell_v[i];
	if (moved_ah > 0) {
		gauge->energy_in_wh += moved_ah * pack_v;
	} else {
		gauge->energy_out_wh -= moved_ah * pack_v;
		gauge->discharged_ah -= moved_ah;
	}
	/* A plain change of load shows at once, and a ripple is smoothed. */
	const bool changed = fabs(current_c - gauge->recent_c) > 2 * fabs(gauge->recent_c);
	gauge->recent_c += (current_c - gauge->recent_c) * (changed ? 1 : 1 - decay(block->seconds / 30));
}

static void note_correction(struct gauge *gauge)
{
	const struct gauge_block *block = &gauge->block;
	const struct gauge_filter *filter = &gauge->filter;
	const double here_sd_pct = gauge->model.curve_sd_v / fmax(filter->slope_v_per_pct, 1e-4);
	const double moved_pct = fabs(block->current_c) * block->seconds * PCT_PER_CS;

	/* That of the steepest place lately passed. Familiar cells keep it, as a match may be chance. */
	gauge->least_sd_pct = fmin(gauge->least_sd_pct + 0.01 * moved_pct, here_sd_pct);
	gauge->since_correction_s += block->seconds;
	if (filter->slope_v_per_pct > PINNED_V_PER_PCT && filter->soc_sd_pct < PINNED_SD_PCT)
		gauge->since_correction_s = 0;
}

static void end_block(struct gauge *gauge, const struct reading *reading)
{
	struct gauge_block *block = &gauge->block;
	struct gauge_cells *cells = &gauge->cells;
	double cell_v[CELLS_MAX];

	take_means(gauge, cell_v);
	watch_idle(gauge);
	if (!filter_step(&gauge->filter, &gauge->model, block)) {
		filter_restart(&gauge->filter, &gauge->model, 0);
		filter_step(&gauge->filter, &gauge->model, block);
		gauge->hurry_s = 100 / HURRY_PCT_PER_S;
	}
	keep_totals(gauge, cell_v);
	note_correction(gauge);

	const double current_a = block->current_c * gauge->capacity_ah;
	cells_learn_resistance(cells, cell_v, block->blind_s > 0 ? NAN : current_a, gauge->capacity_ah);
	cells->unplaced_s += block->seconds;
	if (cells->count > 1 && (cells->unplaced_s >= PLACE_S || !gauge->started)) {
		const bool at_rest = !gauge->started && fabs(block->current_c) < IDLE_MAX_C;

		cells_place(cells, &gauge->model, &gauge->filter, cell_v, current_a,
			    at_rest ? 1 : 1 - decay(cells->unplaced_s / 45));
		cells->unplaced_s = 0;
	}

	const struct room room = cells_room(&gauge->cells, gauge->filter.mean[SOC_PCT]);
	gauge->pending_pct =
		100 * room.out_pct / bound(room.out_pct + room.in_pct, 1, 100) - gauge->shown_pct;
	*block = (struct gauge_block){ 0 };
	take_temperature(&gauge->model, reading);
}

/* Lets the shown value take some of its correction: a little, and whatever may have moved unseen. */
static void show(struct gauge *gauge, double seconds, double unseen_pct)
{
	const double rate = gauge->hurry_s > 0 ? HURRY_PCT_PER_S : SLEW_PCT_PER_S;
	const double most_pct =
		gauge->age_s < SETTLING_S ? 100 : bound(rate * seconds, 0, SLEW_STEP_PCT) + unseen_pct;
	const double step_pct = bound(gauge->pending_pct, -most_pct, most_pct);

	gauge->shown_pct = bound(gauge->shown_pct + step_pct, 0, 100);
	gauge->pending_pct -= step_pct;
	gauge->age_s += seconds;
	gauge->hurry_s -= seconds;
}

/* The first reading, or the first after a gap, is a block of its own in which no time passes. */
static void begin(struct gauge *gauge, const struct reading *reading, double current_c, double trust)
{
	take_temperature(&gauge->model, reading);
	if (trust < 1) {
		model_assume(&gauge->model, current_c - gauge->filter.mean[OFFSET_C]);
		filter_restart(&gauge->filter, &gauge->model, trust);
	}
	gauge->cells.last_a = gauge->filter.last_v = NAN;
	add_to_block(gauge, reading, current_c, 1e-6);
	end_block(gauge, reading);
}

/* A pack of another size is another pack. */
static void forget_pack(struct gauge *gauge, int cell_count)
{
	memset(&gauge->cells, 0, sizeof gauge->cells);
	gauge->cells.count = cell_count;
	gauge->block = (struct gauge_block){ 0 };
	gauge->started = gauge->restored = false;
	gauge->age_s = 0;
	gauge->least_sd_pct = FIRST_SD_PCT;
	gauge->since_correction_s = NAN;
	filter_init(&gauge->filter);
}

static void cross_gap(struct gauge *gauge, const struct reading *reading, double current_c, double before_c,
		      double seconds)
{
	const double unseen_c = fmax(fmax(fabs(current_c), fabs(before_c)), 0.01);
	const double unseen_pct = unseen_c * seconds * PCT_PER_CS;

	if (gauge->block.seconds > 0)
		end_block(gauge, reading);
	model_advance(&gauge->model, current_c, seconds);
	filter_lose_count(&gauge->filter, unseen_pct);
	gauge->since_correction_s += seconds;
	begin(gauge, reading, current_c, seconds < 60 ? 1 : 0.99);
	show(gauge, seconds, unseen_pct);
}

/* On a plateau the estimate is loose, and moves by several points without ruling out what was shown. */
static bool can_resume(const struct gauge *gauge)
{
	const double sd_pct = fmax(gauge->filter.soc_sd_pct, gauge->least_sd_pct);

	return gauge->restored && fabs(gauge->pending_pct) < RESUME_PCT + 2 * sd_pct;
}

void gauge_step(struct gauge *gauge, const struct reading *reading)
{
	if (!gauge->model.table || !is_usable(reading) ||
	    (gauge->started && reading->time_us <= gauge->time_us))
		return;
	if (reading->cell_count != gauge->cells.count)
		forget_pack(gauge, reading->cell_count);

	const double *mean = gauge->filter.mean;
	const double seconds = ((double)reading->time_us - (double)gauge->time_us) * 1e-6;
	const double read_c = (double)reading->current_ua * 1e-6 / gauge->capacity_ah;
	const bool known = reading->has_current && fabs(read_c) < CURRENT_MAX_C;
	const double current_c = known ? read_c : mean[OFFSET_C], before_c = gauge->last_c;

	gauge->time_us = reading->time_us;
	gauge->last_c = known ? current_c : NAN;
	if (!gauge->started) {
		begin(gauge, reading, current_c, gauge->restored ? 0.998 : 0);
		if (can_resume(gauge))
			gauge->age_s = SETTLING_S;
		show(gauge, 0, 0);
		gauge->started = true;
	} else if (seconds > gauge->gap_s) {
		cross_gap(gauge, reading, current_c, before_c, seconds);
	} else if (seconds > 0) {
		model_advance(&gauge->model, current_c - mean[OFFSET_C], seconds);
		add_to_block(gauge, reading, current_c, seconds);
		gauge->shown_pct += (current_c - mean[OFFSET_C]) * mean[GAIN] * seconds * PCT_PER_CS;
		if (gauge->block.seconds >= BLOCK_S)
			end_block(gauge, reading);
		show(gauge, seconds, 0);
	}
}
