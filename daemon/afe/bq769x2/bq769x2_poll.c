/*
 * The rota. Each tick reads the current and hands over a frame. A slower reading is a chore, done at the
 * start of the next tick, or else by a call of its own straight after the frame, so that it delays no
 * current.
 */
#include "afe/bq769x2/bq769x2_private.h"

enum { SLOW_CELLS = 1, SLOW_STATUS = 2, SLOW_THERMISTORS = 4, SLOW_HOUSEKEEPING = 8 };

/* Upkeeps take turns at the rarer readings. */
#define HOUSEKEEPING_TURNS 10
#define VERIFY_EVERY 5
#define STACK_EVERY 2
#define REFERENCE_TURN 3
#define MEANS_TURN 7

#define WAKE_MAX_US (2 * MICRO)
#define SCAN_WAIT_MAX_US (2 * MICRO)

static uint64_t ticks_in(const struct timing_plan *plan, enum quantity quantity)
{
	return (uint64_t)(plan->poll_us[quantity] / plan->poll_us[QUANTITY_CURRENT]);
}

/* The cells and the upkeep each have their place in a round. */
static unsigned fixed_slow_reads(const struct timing_plan *plan, uint64_t tick)
{
	uint64_t round = ticks_in(plan, QUANTITY_VOLTAGE);

	return (tick % round == 0 ? SLOW_STATUS | SLOW_CELLS : 0) |
	       (tick % round == round * 2 / 3 ? SLOW_HOUSEKEEPING : 0);
}

/* The thermistors take the last free tick that keeps their period. */
static unsigned next_slow_reads(struct bq769x2_run *run, const struct timing_plan *plan)
{
	uint64_t tick = run->ticks++;
	unsigned slow_reads = fixed_slow_reads(plan, tick);

	if (tick == 0 || tick < run->thermistor_tick)
		return slow_reads;
	run->thermistor_tick = tick + ticks_in(plan, QUANTITY_TEMPERATURE);
	while (run->thermistor_tick > tick + 1 && fixed_slow_reads(plan, run->thermistor_tick))
		run->thermistor_tick--;
	return slow_reads | SLOW_THERMISTORS;
}

static bool apply_sleep_setpoint(struct bq769x2 *chip)
{
	if (chip->setpoints.sleep == !!(chip->run.battery_status & BATTERY_SLEEP_EN))
		return true;
	return bq769x2_command(&chip->link, chip->setpoints.sleep ? SLEEP_ENABLE : SLEEP_DISABLE);
}

static bool housekeeping(struct bq769x2 *chip)
{
	uint64_t turn = chip->run.housekeeping_count++ % HOUSEKEEPING_TURNS;
	bool verifies = turn % VERIFY_EVERY == 0, resyncing = !chip->run.in_sync;

	return apply_sleep_setpoint(chip) &&
	       bq769x2_read_terminals(chip, turn % STACK_EVERY == 0 || resyncing) &&
	       bq769x2_update_bleeding(chip, !verifies) &&
	       (!verifies || (bq769x2_read_die(chip) && bq769x2_verify_next(chip))) &&
	       ((turn != REFERENCE_TURN && chip->run.frame.checks.has_reference) ||
		bq769x2_read_reference(chip)) &&
	       (turn != MEANS_TURN || bq769x2_read_mean_currents(chip));
}

static bool check_status(struct bq769x2 *chip)
{
	return bq769x2_check_alarms(chip) && bq769x2_apply_fet_setpoints(chip) && bq769x2_check_fets(chip);
}

static bool do_slow_reads(struct bq769x2 *chip, unsigned slow_reads)
{
	chip->run.slow_reads_due = 0;
	return (!(slow_reads & SLOW_STATUS) || check_status(chip)) &&
	       (!(slow_reads & SLOW_CELLS) || bq769x2_read_cells(chip)) &&
	       (!(slow_reads & SLOW_THERMISTORS) || bq769x2_read_thermistors(chip)) &&
	       (!(slow_reads & SLOW_HOUSEKEEPING) || housekeeping(chip));
}

/* The registers of a chip that has stopped converting keep their last values. */
static bool is_converting(const struct bq769x2 *chip, int64_t now_us)
{
	int64_t gap_us = SCAN_GAP_US + 2 * chip->afe.plan.poll_us[QUANTITY_NONE] +
			 (now_us < chip->run.slow_data_until_us ? SLEEP_SCAN_GAP_US : 0);

	return chip->run.scanned && now_us - chip->run.scanned_after_us <= gap_us;
}

/* After a start, an error, a stall or a tick of sleep, all is read anew once the chip is seen to convert. */
static bool resync(struct bq769x2 *chip, int64_t now_us)
{
	struct bq769x2_run *run = &chip->run;

	if (!bq769x2_check_mode(chip) || !check_status(chip))
		return false;
	if (!is_converting(chip, now_us)) {
		run->ticks_waited++;
		return run->ticks_waited * chip->afe.plan.poll_us[QUANTITY_CURRENT] < SCAN_WAIT_MAX_US ||
		       bq769x2_fail(chip, "has stopped measuring");
	}
	run->ticks_waited = 0;
	run->fets_matched_us = now_us;
	run->in_sync = bq769x2_read_current(chip) &&
		       do_slow_reads(chip, SLOW_CELLS | SLOW_THERMISTORS | SLOW_HOUSEKEEPING);
	return run->in_sync;
}

/* The mode is checked last, to vouch for all that was read before it. */
static bool complete_frame(struct bq769x2 *chip)
{
	if (!bq769x2_read_current(chip) || !bq769x2_check_mode(chip))
		return false;
	chip->run.frame.reading.time_us = afe_now_us(&chip->afe);
	return chip->safety || !(chip->run.battery_status & BATTERY_SS) || check_status(chip);
}

static bool is_asleep(const struct bq769x2 *chip)
{
	return chip->setpoints.sleep && chip->run.battery_status & BATTERY_SLEEP;
}

static void schedule_next_tick(struct bq769x2 *chip, int64_t now_us)
{
	struct bq769x2_run *run = &chip->run;
	int64_t tick_us = is_asleep(chip) ? SLEEP_TICK_US : chip->afe.plan.poll_us[QUANTITY_CURRENT];

	run->next_frame_us += tick_us;
	if (run->next_frame_us <= now_us)
		run->next_frame_us = now_us + tick_us;
	run->in_sync &= !is_asleep(chip);
	run->slow_reads_due = run->in_sync ? next_slow_reads(run, &chip->afe.plan) : 0;
}

static bool cycle(struct bq769x2 *chip, bool alerted, bool *has_frame)
{
	struct bq769x2_run *run = &chip->run;
	int64_t now_us = afe_now_us(&chip->afe);
	bool ticked = now_us >= run->next_frame_us;

	if (now_us - run->next_frame_us > chip->afe.plan.poll_us[QUANTITY_VOLTAGE] ||
	    !is_converting(chip, now_us))
		run->in_sync = false;
	if (chip->setpoints.sleep)
		run->may_sleep_until_us = now_us + WAKE_MAX_US;
	/* A reset brings back the part's own CRC mode. */
	if (!chip->crc_known && !bq769x2_detect_crc(&chip->link))
		return false;
	chip->crc_known = true;
	if (!bq769x2_apply_fet_setpoints(chip) || (alerted && !check_status(chip)))
		return false;
	if (run->in_sync && (ticked || !chip->afe.plan.joins_slow_reads) &&
	    !do_slow_reads(chip, run->slow_reads_due))
		return false;
	if (!ticked && !chip->unreported)
		return true;
	if ((!run->in_sync && !resync(chip, now_us)) || (run->in_sync && !complete_frame(chip)))
		return false;
	*has_frame = run->in_sync;
	if (ticked)
		schedule_next_tick(chip, now_us);
	return true;
}

static enum afe_result abort_cycle(struct bq769x2 *chip, bool answered)
{
	chip->run.in_sync = chip->crc_known = false;
	chip->afe.due_us = chip->run.next_frame_us =
		afe_now_us(&chip->afe) + chip->afe.plan.poll_us[QUANTITY_CURRENT];
	/* Any traffic feeds the watchdog, and brings back the gates that it has opened. */
	if (chip->failed || (answered && chip->setpoints.fets != FET_BOTH))
		bq769x2_allow_fets_unchecked(chip,
					     chip->failed ? 0 : chip->run.allowed & chip->setpoints.fets);
	return chip->failed ? AFE_FAILED : AFE_BUS_ERROR;
}

enum afe_result bq769x2_poll(struct afe *afe, const struct afe_setpoints *setpoints, bool alerted,
			     struct afe_frame *frame, struct error *error)
{
	struct bq769x2 *chip = (struct bq769x2 *)afe;
	int64_t answered_us = afe->answered_us;
	bool has_frame = false;

	chip->link.error = error;
	chip->setpoints = *setpoints;
	if (!chip->configured || chip->failed) {
		bq769x2_fail(chip, "is not configured");
		return AFE_FAILED;
	}
	if (!cycle(chip, alerted, &has_frame))
		return abort_cycle(chip, afe->answered_us != answered_us);
	afe->due_us = chip->run.in_sync && chip->run.slow_reads_due && !afe->plan.joins_slow_reads
			      ? afe_now_us(afe)
			      : chip->run.next_frame_us;
	if (!has_frame)
		return AFE_WAITING;
	*frame = chip->run.frame;
	frame->trips = chip->unreported;
	frame->reading.cells_age_us += frame->reading.current_age_us;
	frame->standing = bq769x2_standing_faults(chip);
	frame->lacks_crc = !chip->link.crc;
	frame->slower_by_us = is_asleep(chip) ? SLEEP_TICK_US : 0;
	chip->unreported = 0;
	return AFE_GOOD;
}
