/*
 * The rota. Each tick reads the current and hands over a frame. A slower reading is a chore, done at the
 * start of the next tick, or else by a call of its own straight after the frame, so that it delays no
 * current.
 */
#include "afe/bq769x2/bq769x2_private.h"

enum { CHORE_CELLS = 1, CHORE_STATUS = 2, CHORE_THERMISTORS = 4, CHORE_UPKEEP = 8 };

/* Upkeeps take turns at the rarer readings. */
#define UPKEEP_TURNS 10
#define AUDIT_EVERY 5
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
static unsigned fixed_chores(const struct timing_plan *plan, uint64_t tick)
{
	uint64_t round = ticks_in(plan, QUANTITY_VOLTAGE);

	return (tick % round == 0 ? CHORE_STATUS | CHORE_CELLS : 0) |
	       (tick % round == round * 2 / 3 ? CHORE_UPKEEP : 0);
}

/* The thermistors take the last free tick that keeps their period. */
static unsigned next_chores(struct tracking *now, const struct timing_plan *plan)
{
	uint64_t tick = now->ticks++;
	unsigned slow_reads = fixed_chores(plan, tick);

	if (tick == 0 || tick < now->thermistor_tick)
		return slow_reads;
	now->thermistor_tick = tick + ticks_in(plan, QUANTITY_TEMPERATURE);
	while (now->thermistor_tick > tick + 1 && fixed_chores(plan, now->thermistor_tick))
		now->thermistor_tick--;
	return slow_reads | CHORE_THERMISTORS;
}

static bool follow_sleep_wish(struct bq *bq)
{
	if (bq->setpoints.sleep == !!(bq->now.battery_status & BATTERY_SLEEP_EN))
		return true;
	return link_command(&bq->link, bq->setpoints.sleep ? SLEEP_ENABLE : SLEEP_DISABLE);
}

static bool housekeeping(struct bq *bq)
{
	uint64_t turn = bq->now.upkeeps++ % UPKEEP_TURNS;
	bool audits = turn % AUDIT_EVERY == 0, starts = !bq->now.caught_up;

	return follow_sleep_wish(bq) && bq_read_terminals(bq, turn % STACK_EVERY == 0 || starts) &&
	       bq_tend_bleeding(bq, !audits) && (!audits || (bq_read_die(bq) && bq_audit(bq))) &&
	       ((turn != REFERENCE_TURN && bq->now.frame.checks.has_reference) || bq_read_reference(bq)) &&
	       (turn != MEANS_TURN || bq_read_mean_currents(bq));
}

static bool check_status(struct bq *bq)
{
	return bq_check_alarms(bq) && bq_follow_gate_wishes(bq) && bq_tend_gates(bq);
}

static bool do_chores(struct bq *bq, unsigned slow_reads)
{
	bq->now.chores_due = 0;
	return (!(slow_reads & CHORE_STATUS) || check_status(bq)) &&
	       (!(slow_reads & CHORE_CELLS) || bq_read_cells(bq)) &&
	       (!(slow_reads & CHORE_THERMISTORS) || bq_read_thermistors(bq)) &&
	       (!(slow_reads & CHORE_UPKEEP) || housekeeping(bq));
}

/* The registers of a chip that has stopped converting keep their last values. */
static bool is_converting(const struct bq *bq, int64_t now_us)
{
	int64_t gap_us = SCAN_GAP_US + 2 * bq->afe.plan.poll_us[QUANTITY_NONE] +
			 (now_us < bq->now.drowsy_until_us ? SLEEP_SCAN_GAP_US : 0);

	return bq->now.scanned && now_us - bq->now.scanned_after_us <= gap_us;
}

/* After a start, an error, a stall or a tick of sleep, all is read anew once the chip is seen to convert. */
static bool catch_up(struct bq *bq, int64_t now_us)
{
	struct tracking *now = &bq->now;

	if (!bq_check_mode(bq) || !check_status(bq))
		return false;
	if (!is_converting(bq, now_us)) {
		now->ticks_waited++;
		return now->ticks_waited * bq->afe.plan.poll_us[QUANTITY_CURRENT] < SCAN_WAIT_MAX_US ||
		       bq_fail(bq, "has stopped measuring");
	}
	now->ticks_waited = 0;
	now->gates_obeyed_us = now_us;
	now->caught_up = bq_read_current(bq) && do_chores(bq, CHORE_CELLS | CHORE_THERMISTORS | CHORE_UPKEEP);
	return now->caught_up;
}

/* The mode is checked last, to vouch for all that was read before it. */
static bool complete_frame(struct bq *bq)
{
	if (!bq_read_current(bq) || !bq_check_mode(bq))
		return false;
	bq->now.frame.reading.time_us = afe_now_us(&bq->afe);
	return bq->safety || !(bq->now.battery_status & BATTERY_SS) || check_status(bq);
}

static bool is_asleep(const struct bq *bq)
{
	return bq->setpoints.sleep && bq->now.battery_status & BATTERY_SLEEP;
}

static void schedule_next_tick(struct bq *bq, int64_t now_us)
{
	struct tracking *now = &bq->now;
	int64_t tick_us = is_asleep(bq) ? SLEEP_TICK_US : bq->afe.plan.poll_us[QUANTITY_CURRENT];

	now->next_frame_us += tick_us;
	if (now->next_frame_us <= now_us)
		now->next_frame_us = now_us + tick_us;
	now->caught_up &= !is_asleep(bq);
	now->chores_due = now->caught_up ? next_chores(now, &bq->afe.plan) : 0;
}

static bool cycle(struct bq *bq, bool alerted, bool *whole)
{
	struct tracking *now = &bq->now;
	int64_t now_us = afe_now_us(&bq->afe);
	bool ticked = now_us >= now->next_frame_us;

	if (now_us - now->next_frame_us > bq->afe.plan.poll_us[QUANTITY_VOLTAGE] ||
	    !is_converting(bq, now_us))
		now->caught_up = false;
	if (bq->setpoints.sleep)
		now->may_sleep_until_us = now_us + WAKE_MAX_US;
	/* A reset brings back the part's own CRC mode. */
	if (!bq->probed && !link_probe(&bq->link))
		return false;
	bq->probed = true;
	if (!bq_follow_gate_wishes(bq) || (alerted && !check_status(bq)))
		return false;
	if (now->caught_up && (ticked || !bq->afe.plan.joins_slow_reads) && !do_chores(bq, now->chores_due))
		return false;
	if (!ticked && !bq->unreported)
		return true;
	if ((!now->caught_up && !catch_up(bq, now_us)) || (now->caught_up && !complete_frame(bq)))
		return false;
	*whole = now->caught_up;
	if (ticked)
		schedule_next_tick(bq, now_us);
	return true;
}

static enum afe_result give_up_cycle(struct bq *bq, bool answered)
{
	bq->now.caught_up = bq->probed = false;
	bq->afe.due_us = bq->now.next_frame_us =
		afe_now_us(&bq->afe) + bq->afe.plan.poll_us[QUANTITY_CURRENT];
	/* Any traffic feeds the watchdog, and brings back the gates that it has opened. */
	if (bq->failed || (answered && bq->setpoints.fets != FET_BOTH))
		bq_hold_gates_unseen(bq, bq->failed ? 0 : bq->now.allowed & bq->setpoints.fets);
	return bq->failed ? AFE_FAILED : AFE_BUS_ERROR;
}

enum afe_result bq_poll(struct afe *afe, const struct afe_setpoints *setpoints, bool alerted,
			struct afe_frame *frame, struct error *error)
{
	struct bq *bq = (struct bq *)afe;
	int64_t answered_us = afe->answered_us;
	bool whole = false;

	bq->link.error = error;
	bq->setpoints = *setpoints;
	if (!bq->configured || bq->failed) {
		bq_fail(bq, "is not configured");
		return AFE_FAILED;
	}
	if (!cycle(bq, alerted, &whole))
		return give_up_cycle(bq, afe->answered_us != answered_us);
	afe->due_us = bq->now.caught_up && bq->now.chores_due && !afe->plan.joins_slow_reads
			      ? afe_now_us(afe)
			      : bq->now.next_frame_us;
	if (!whole)
		return AFE_WAITING;
	*frame = bq->now.frame;
	frame->trips = bq->unreported;
	frame->reading.cells_age_us += frame->reading.current_age_us;
	frame->standing = bq_standing_faults(bq);
	frame->lacks_crc = !bq->link.crc;
	frame->slower_by_us = is_asleep(bq) ? SLEEP_TICK_US : 0;
	bq->unreported = 0;
	return AFE_GOOD;
}
