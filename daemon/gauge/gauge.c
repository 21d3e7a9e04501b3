/* Each reading is only counted and summed. Every few seconds, the filter weighs the means. */
#include "cells.h"
#include "filter.h"

#define BLOCK_S 4.99 /* five seconds, however the steps round */
#define PLACE_S 15.0
#define DEFAULT_GAP_S 300.0
#define CELL_MIN_UV 500000
#define CELL_MAX_UV 5000000
#define CURRENT_MAX_C 100.0

#define SETTLING_S 120.0 /* after a start, the estimate is shown as it is */
#define SLEW_PCT_PER_S 0.05
#define HURRY_PCT_PER_S 0.5 /* after the voltage has shown the estimate to be plain wrong */
#define SLEW_STEP_PCT 0.5

#define IDLE_MAX_C 0.02
#define IDLE_AFTER_S 60.0
#define RESTING_C 0.002
#define PINNED_V_PER_PCT 0.005
#define PINNED_SD_PCT 3.0
#define UNPINNED_MAX_S (14 * 86400.0)
#define UNSURE_PCT 10.0
#define KNOWN_GAIN_SD 0.02
#define KNOWN_OFFSET_SD_C 0.002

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

/* In points of one cell: what can be taken out before the emptiest is empty, and put in before the fullest is
 * full. */
struct room {
	double out_pct, in_pct;
};

static struct room room_of(const struct gauge *gauge)
{
	const double soc_pct = gauge->filter.mean[SOC_PCT];

	return (struct room){ bound(soc_pct + gauge->cells.lowest_pct, 0, 100),
			      bound(100 - soc_pct - gauge->cells.highest_pct, 0, 100) };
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
	*idle_c += (block->current_c - *idle_c) * (1 - decay(block->seconds / IDLE_AFTER_S));
}

static void keep_totals(struct gauge *gauge, const double *cell_v)
{
	const struct gauge_block *block = &gauge->block;
	const struct gauge_filter *filter = &gauge->filter;
	/* An offset that is still a guess would run up the meters of a pack at rest. */
	const double offset_c = filter->offset_sd_c < KNOWN_OFFSET_SD_C ? filter->mean[OFFSET_C] : 0;
	const double current_c = block->current_c - offset_c;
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

	const double current_a = block->current_c * gauge->capacity_ah;
	cells_learn_resistance(cells, cell_v, block->blind_s > 0 ? NAN : current_a, gauge->capacity_ah);
	cells->unplaced_s += block->seconds;
	if (cells->count > 1 && (cells->unplaced_s >= PLACE_S || !gauge->started)) {
		const bool at_rest = !gauge->started && fabs(block->current_c) < IDLE_MAX_C;

		cells_place(cells, &gauge->model, &gauge->filter, cell_v, current_a,
			    at_rest ? 1 : 1 - decay(cells->unplaced_s / 45));
		cells->unplaced_s = 0;
	}

	const struct room room = room_of(gauge);
	gauge->pending_pct =
		100 * room.out_pct / bound(room.out_pct + room.in_pct, 1, 100) - gauge->shown_pct;
	*block = (struct gauge_block){ 0 };
	take_temperature(&gauge->model, reading);
}

static void show(struct gauge *gauge, double seconds)
{
	const double rate = gauge->hurry_s > 0 ? HURRY_PCT_PER_S : SLEW_PCT_PER_S;
	const double most_pct = gauge->age_s < SETTLING_S ? 100 : bound(rate * seconds, 0, SLEW_STEP_PCT);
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
	gauge->cells.last_a = NAN;
	add_to_block(gauge, reading, current_c, 1e-6);
	end_block(gauge, reading);
	show(gauge, 0);
}

/* A pack of another size is another pack. */
static void forget_pack(struct gauge *gauge, int cell_count)
{
	memset(&gauge->cells, 0, sizeof gauge->cells);
	gauge->cells.count = cell_count;
	gauge->block = (struct gauge_block){ 0 };
	gauge->started = gauge->restored = false;
	gauge->age_s = 0;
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
	begin(gauge, reading, current_c, seconds < 60 ? 1 : unseen_pct < 10 ? 0.99 : 0.1);
	show(gauge, seconds);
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
		gauge->started = true;
	} else if (seconds > gauge->gap_s) {
		cross_gap(gauge, reading, current_c, before_c, seconds);
	} else if (seconds > 0) {
		model_advance(&gauge->model, current_c - mean[OFFSET_C], seconds);
		add_to_block(gauge, reading, current_c, seconds);
		gauge->shown_pct += (current_c - mean[OFFSET_C]) * mean[GAIN] * seconds * PCT_PER_CS;
		if (gauge->block.seconds >= BLOCK_S)
			end_block(gauge, reading);
		show(gauge, seconds);
	}
}

double gauge_soc_pct(const struct gauge *gauge)
{
	return gauge->started ? gauge->shown_pct : NAN;
}

double gauge_uncertainty_pct(const struct gauge *gauge)
{
	return gauge->started ? bound(2 * gauge->filter.soc_sd_pct + fabs(gauge->pending_pct), 0.5, 100)
			      : NAN;
}

static double mean_open_v(const struct gauge_model *model, double from_pct, double span_pct)
{
	double sum_v = 0;

	for (int i = 0; i < 20; i++)
		sum_v += model_open_v(model, from_pct + span_pct * (i + 0.5) / 20);
	return sum_v / 20;
}

static void report_charge(const struct gauge *gauge, struct gauge_report *report)
{
	const struct room room = room_of(gauge);
	const double ah_per_pct = gauge->capacity_ah / gauge->filter.mean[GAIN] / 100;
	const double usable_pct = room.out_pct + room.in_pct, left_pct = usable_pct * gauge->shown_pct / 100;
	const double current_a = isnan(gauge->last_c) ? 0 : gauge->recent_c * gauge->capacity_ah;

	report->remaining_ah = left_pct * ah_per_pct;
	report->remaining_wh = report->remaining_ah * gauge->cells.count *
			       mean_open_v(&gauge->model, -gauge->cells.lowest_pct, left_pct);
	/* The average lags: once the current has stopped or turned, it says nothing. */
	const double now_c = gauge->last_c - gauge->filter.mean[OFFSET_C];
	if (gauge->recent_c < -RESTING_C && now_c < -RESTING_C && current_a < 0)
		report->time_to_empty_s = report->remaining_ah / -current_a * 3600;
	if (gauge->recent_c > RESTING_C && now_c > RESTING_C && current_a > 0)
		report->time_to_full_s = (usable_pct - left_pct) * ah_per_pct / current_a * 3600;
}

void gauge_report(const struct gauge *gauge, struct gauge_report *report)
{
	const struct gauge_filter *filter = &gauge->filter;
	const bool started = gauge->started, counting = started || gauge->restored;

	*report = (struct gauge_report){
		.soc_pct = gauge_soc_pct(gauge),
		.soc_uncertainty_pct = gauge_uncertainty_pct(gauge),
		.remaining_ah = NAN,
		.remaining_wh = NAN,
		.time_to_empty_s = NAN,
		.time_to_full_s = NAN,
		.health_pct = started && filter->gain_sd < KNOWN_GAIN_SD ? 100 / filter->mean[GAIN] : NAN,
		.cycles = counting ? gauge->discharged_ah / gauge->capacity_ah : NAN,
		.energy_in_wh = counting ? gauge->energy_in_wh : NAN,
		.energy_out_wh = counting ? gauge->energy_out_wh : NAN,
		.since_correction_s = started ? gauge->since_correction_s : NAN,
		.current_offset_a = started && filter->offset_sd_c < KNOWN_OFFSET_SD_C
					    ? filter->mean[OFFSET_C] * gauge->capacity_ah
					    : NAN,
	};
	if (!started)
		return;
	report_charge(gauge, report);
	/* A new gauge is unsure too, but a day's use may settle that. */
	const double unpinned_s = isnan(gauge->since_correction_s) ? gauge->age_s : gauge->since_correction_s;
	report->wants_full_charge =
		unpinned_s > UNPINNED_MAX_S || (unpinned_s > 86400 && 2 * filter->soc_sd_pct > UNSURE_PCT);
	report->cell_count = gauge->cells.count;
	for (int i = 0; i < gauge->cells.count; i++)
		report->cell_mohm[i] = cells_know_resistance(&gauge->cells) && gauge->cells.ohm[i] > 0
					       ? gauge->cells.ohm[i] * 1e3
					       : NAN;
	report->resistance_outlier = cells_resistance_outlier(&gauge->cells, gauge->capacity_ah);
}
