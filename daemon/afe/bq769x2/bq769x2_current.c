/*
 * The ripple filter: finds the mean of a current that may ripple at twice the mains frequency, as an
 * inverter's does, without delaying a real step.
 *
 * The chip offers three currents (SLUUBY2B). CC2 is a single 3 ms conversion, which is prompt but catches the
 * ripple at an arbitrary phase. CC3 and CC1 are means over 42 ms and 250 ms, which are accurate but late.
 *
 * Each poll reads CC2. If it is further from the last mean than the known ripple explains, the filter reads a
 * burst of three conversions in a row, which spans most of a ripple period.
 *
 * - If they agree, the current has stepped, and CC2 is reported at once.
 * - If they differ, their spread is the ripple, called the swing. CC3 is then reported, clamped to within one
 *   swing of the burst in case it is out of date.
 *
 * While there is ripple, CC3 is read every 100 ms and the swing is measured every second. Just after the mean
 * has changed, both are read in every poll.
 *
 * The relaxed schedule polls too seldom to catch a step early, and reports CC3 for every current that
 * matters. CC3 costs three times as much bus time as CC2, so CC2 only decides whether it is needed. Bursts
 * then serve just to find the swing, and run with the read of the cells, where they delay no frame. A
 * large current needs CC3 in every poll, so while that stays the same, CC2 is read only with the cells.
 */
#include <stdlib.h>

#include "afe/bq769x2/bq769x2_private.h"

#define NOISE_COUNTS 2
#define BURST_PERIOD_US (CONVERSION_US / 2)
/* Ripple that has ended still fits the known swing, so only a new burst shows that it is gone. */
#define SWING_READ_US (1 * MICRO)
/* At the trough of 100 % ripple, one conversion still shows 13 % of the mean at 50 Hz, and more at 60 Hz. */
#define MEAN_PER_TROUGH_MAX 8
/* Up to this swing, is_same_mean() can tell the mean from no current at all. */
#define SWING_PER_MEAN_MAX 3
#define CC3_IN_DASTATUS5 20 /* its offset; CC1 follows it (SLUUBY2B) */

/* Two readings of a steady current are assumed to differ by at most two counts and 0.5 %. */
static int noise_counts(const struct ripple_filter *filter)
{
	return NOISE_COUNTS + abs(filter->mean) / 200;
}

static bool has_ripple(const struct ripple_filter *filter)
{
	return filter->swing > noise_counts(filter);
}

/* CC3 does not span whole periods, so up to a sixth of the swing is left between two of its results. */
static bool is_same_mean(const struct ripple_filter *filter, int a, int b)
{
	return abs(a - b) <= filter->swing / 6 + noise_counts(filter);
}

static int16_t word_at(const uint8_t *bytes)
{
	return (int16_t)little_endian(bytes, 2);
}

static bool read_means(struct bq769x2 *chip, bool with_cc1)
{
	int64_t now_us = afe_now_us(&chip->afe);
	struct ripple_filter *filter = &chip->run.current;
	uint8_t bytes[4];

	if (!bq769x2_query(&chip->link, DASTATUS5, CC3_IN_DASTATUS5, bytes, with_cc1 ? 4 : 2))
		return false;
	if (!is_same_mean(filter, word_at(bytes), filter->mean))
		filter->changing_until_us = now_us + 2 * CC3_US;
	filter->mean = word_at(bytes);
	if (with_cc1)
		filter->long_mean = word_at(bytes + 2);
	filter->means_read_us = now_us;
	return true;
}

bool bq769x2_read_mean_currents(struct bq769x2 *chip)
{
	return read_means(chip, true);
}

static bool read_sample(struct bq769x2 *chip)
{
	struct ripple_filter *filter = &chip->run.current;
	/* Under ripple the relaxed schedule reports only means, unless the sign of each sample matters. */
	bool is_only_a_hint = chip->afe.plan.is_relaxed && !chip->setpoints.sense_reversal;

	return bq769x2_read_rippling_adc(&chip->link, CC2_CURRENT, &filter->sample, 1,
					 is_only_a_hint ? filter->swing : 0);
}

/*
 * Reads a burst: the two conversions after the sample that has just been read. A conversion that was under
 * way at a step shows only part of it, so if all but the first agree, one more decides whether it was a step.
 * `levels` counts the distinct values seen, and exactly two mean a step.
 */
static bool measure_swing(struct bq769x2 *chip)
{
	struct ripple_filter *filter = &chip->run.current;
	int64_t first_us = afe_now_us(&chip->afe), now_us = first_us, level_us = first_us,
		due_us = first_us + BURST_PERIOD_US / 2;
	int lowest = filter->sample, highest = lowest, level = lowest, levels = 1;

	while (now_us - (levels <= 2 ? level_us : first_us) < 2 * CONVERSION_US) {
		afe_pause(&chip->afe, max64(due_us - now_us, 0));
		due_us = max64(due_us, now_us) + BURST_PERIOD_US;
		if (!read_sample(chip))
			return false;
		now_us = afe_now_us(&chip->afe);
		lowest = (int)min64(lowest, filter->sample);
		highest = (int)max64(highest, filter->sample);
		if (abs(filter->sample - level) > noise_counts(filter)) {
			level = filter->sample;
			level_us = now_us;
			levels++;
		}
	}
	if (levels == 2)
		lowest = highest = filter->sample;

	int spread = highest - lowest;
	bool is_flat = spread <= noise_counts(filter);
	if ((!is_flat || has_ripple(filter)) && !bq769x2_read_mean_currents(chip))
		return false;
	/* A stalled ADC repeats one sample of the ripple, so the ripple has ended only if CC3 agrees. */
	if (is_flat && has_ripple(filter) && abs(filter->mean - filter->sample) > 2 * noise_counts(filter))
		spread = filter->swing;
	/* A late read can miss a conversion and most of the swing, so one flat burst does not end ripple. */
	filter->swing = (int)max64(spread, filter->last_spread);
	filter->last_spread = spread;
	filter->swing_read_us = first_us;
	/* Ripple lies on both sides of its mean. If this burst does not, the mean is changing or stale. */
	if (min64(filter->mean - lowest, highest - filter->mean) <= filter->swing / 8)
		filter->changing_until_us = first_us + 2 * CC3_US;
	filter->mean = (int)max64(lowest - filter->swing, min64(filter->mean, highest + filter->swing));
	return true;
}

static int64_t counts_ua(const struct board *board, int counts)
{
	return calibrated_current_ua(board, (int64_t)counts * CURRENT_COUNT_NV);
}

static void report(struct bq769x2 *chip, bool prefers_mean)
{
	const struct board *board = &chip->afe.board;
	const struct ripple_filter *filter = &chip->run.current;
	struct afe_frame *frame = &chip->run.frame;

	frame->reading.has_current = board->shunt_nohm > 0;
	if (!frame->reading.has_current)
		return;
	frame->reading.current_ua = frame->smooth_current_ua = frame->instant_current_ua =
		counts_ua(board, filter->sample);
	frame->swing_ua = 0;
	if (has_ripple(filter))
		frame->swing_ua = counts_ua(board, filter->swing) - counts_ua(board, 0);
	else if (!prefers_mean)
		return;
	frame->reading.current_ua = counts_ua(board, filter->mean);
	bool is_steady = has_ripple(filter) && is_same_mean(filter, filter->long_mean, filter->mean);
	frame->smooth_current_ua = counts_ua(board, is_steady ? filter->long_mean : filter->mean);
}

static bool is_unexplained(const struct ripple_filter *filter)
{
	return abs(filter->sample - filter->mean) > filter->swing + noise_counts(filter);
}

/* Tells whether this could be the trough of a current whose mean trips an urgent rule. */
static bool may_hide_overload(const struct afe *afe, int counts)
{
	int64_t current_ua = counts_ua(&afe->board, counts);
	int64_t level_ua = current_ua > 0 ? afe->plan.urgent_charge_ua : afe->plan.urgent_discharge_ua;

	return level_ua && MEAN_PER_TROUGH_MAX * llabs(current_ua) > level_ua;
}

bool bq769x2_refresh_current(struct bq769x2 *chip)
{
	struct ripple_filter *filter = &chip->run.current;
	int64_t now_us = afe_now_us(&chip->afe);
	bool swing_is_stale = has_ripple(filter) && now_us - filter->swing_read_us >= SWING_READ_US;

	if (filter->wants_burst || swing_is_stale) {
		if (!read_sample(chip) || !measure_swing(chip))
			return false;
		/* Ripple ends only after two flat bursts, so the second must follow soon. */
		filter->wants_burst = has_ripple(filter) && filter->last_spread <= noise_counts(filter);
	}
	if (now_us - filter->means_read_us > CC3_US / 2 && !bq769x2_read_mean_currents(chip))
		return false;
	filter->cells_mean = filter->mean;
	filter->has_new_cells = true;
	return true;
}

bool bq769x2_confirm_current(struct bq769x2 *chip, bool *is_steady)
{
	struct ripple_filter *filter = &chip->run.current;
	int before = filter->mean, peak = before + (before < 0 ? -filter->swing : filter->swing) / 2;

	*is_steady = false;
	if (!chip->afe.plan.is_relaxed || chip->setpoints.sense_reversal || filter->has_new_cells ||
	    filter->means_read_us < filter->changing_until_us ||
	    filter->swing > SWING_PER_MEAN_MAX * abs(before) || !may_hide_overload(&chip->afe, peak))
		return true;
	if (!read_means(chip, false))
		return false;
	*is_steady = is_same_mean(filter, before, filter->mean);
	if (*is_steady) {
		chip->run.frame.current_began_us = filter->means_read_us - 2 * CC3_US;
		report(chip, true);
	}
	return true;
}

static bool read_current_relaxed(struct bq769x2 *chip)
{
	struct ripple_filter *filter = &chip->run.current;
	struct afe_frame *frame = &chip->run.frame;
	const struct afe *afe = &chip->afe;
	int64_t began_us = bq769x2_sampled_us(chip, 2 * CONVERSION_US);

	if (!read_sample(chip))
		return false;

	bool needs_mean = is_unexplained(filter) || filter->means_read_us < filter->changing_until_us ||
			  may_hide_overload(afe, filter->sample) || may_hide_overload(afe, filter->mean) ||
			  !chip->run.in_sync;
	if (needs_mean && !bq769x2_read_mean_currents(chip))
		return false;
	filter->wants_burst |= is_unexplained(filter);
	/* A sample well away from the mean shows that the ripple goes on, which saves a burst. */
	if (abs(filter->sample - filter->mean) > filter->swing / 4)
		filter->swing_read_us = afe_now_us(afe);
	frame->current_began_us = needs_mean || has_ripple(filter)
					  ? min64(began_us, filter->means_read_us - 2 * CC3_US)
					  : began_us;
	report(chip, needs_mean);
	/* A pulse between two polls may have moved the cells, so report it as a swing along with them. */
	if (filter->has_new_cells && frame->reading.has_current &&
	    !is_same_mean(filter, filter->cells_mean, filter->mean))
		frame->swing_ua = max64(frame->swing_ua, llabs(counts_ua(&afe->board, filter->cells_mean) -
							       frame->reading.current_ua));
	filter->has_new_cells = false;
	return true;
}

static bool read_current_promptly(struct bq769x2 *chip)
{
	struct ripple_filter *filter = &chip->run.current;
	struct afe_frame *frame = &chip->run.frame;
	int64_t began_us = bq769x2_sampled_us(chip, 2 * CONVERSION_US);

	if (!read_sample(chip))
		return false;

	int64_t now_us = afe_now_us(&chip->afe);
	bool unexplained = is_unexplained(filter);
	bool reversed = unexplained && filter->sample * filter->mean < 0 && abs(filter->mean) > NOISE_COUNTS;
	bool swing_is_stale = has_ripple(filter) && (now_us < filter->changing_until_us ||
						     now_us - filter->swing_read_us >= SWING_READ_US);
	bool mean_is_due = has_ripple(filter) && now_us - filter->means_read_us >= RIPPLE_READ_US;

	/*
	 * A FET that is on to protect its body diode must go off as soon as the current reverses. So a
	 * reversal is reported at once, and the burst waits for the next poll.
	 */
	filter->postponed = reversed && !filter->postponed;
	if (!filter->postponed &&
	    (unexplained || swing_is_stale ? !measure_swing(chip)
					   : mean_is_due && !bq769x2_read_mean_currents(chip)))
		return false;
	frame->reading.current_age_us = min64(afe_now_us(&chip->afe) - now_us, BURST_US);
	frame->current_began_us =
		has_ripple(filter) ? min64(began_us, filter->means_read_us - 2 * CC3_US) : began_us;
	report(chip, false);
	return true;
}

bool bq769x2_read_current(struct bq769x2 *chip)
{
	return chip->afe.plan.is_relaxed ? read_current_relaxed(chip) : read_current_promptly(chip);
}
