#include "control/fault_timers_private.h"

#include "units.h"

#define GOOD_RUN_US (1 * MICRO)
#define START_UP_US (5 * MICRO) /* An AFE that answers may take this long over its first reading. */
#define STUCK_US (2 * MICRO)
#define STUCK_DECAY_DIVISOR 20 /* Pulses add up if they last over 5 % of the time. */

int64_t stale_timer_deadline_us(const struct stale_timer *timer, const struct policy *policy)
{
	if (timer->any_good)
		return timer->good_us + policy->stale_us + timer->slower_by_us;
	return timer->started_us + policy->stale_us + (timer->failing ? 0 : START_UP_US);
}

void stale_timer_update(struct stale_timer *timer, const struct sample *sample, const struct policy *policy)
{
	int64_t time_us = sample->frame.reading.time_us;

	timer->failing = sample->result == AFE_BUS_ERROR;
	if (sample->result != AFE_GOOD)
		return;
	if (!timer->any_good || time_us >= stale_timer_deadline_us(timer, policy))
		timer->good_since_us = time_us;
	timer->any_good = true;
	timer->good_us = time_us;
	timer->slower_by_us = sample->frame.slower_by_us;
}

bool stale_timer_has_recovered(const struct stale_timer *timer, const struct policy *policy, int64_t now_us)
{
	return timer->any_good && now_us < stale_timer_deadline_us(timer, policy) &&
	       timer->good_us - timer->good_since_us >= GOOD_RUN_US;
}

bool stuck_detector_update(struct stuck_detector *detector, fet_set fet, int64_t off_us,
			   const struct afe_frame *frame, int64_t limit_ua)
{
	const struct reading *reading = &frame->reading;
	int64_t blocked_way_ua = fet == FET_CHARGE ? reading->current_ua : -reading->current_ua;
	bool flows = reading->has_current && frame->current_began_us >= off_us && blocked_way_ua > limit_ua;

	int64_t elapsed_us = reading->time_us - detector->counted_us;

	/* A pulsed load must not hide a stuck FET, so the time adds up for as long as the FET stays off. */
	if (off_us != detector->off_us)
		*detector = (struct stuck_detector){ .off_us = off_us };
	if (flows && detector->flowing)
		detector->flowed_us += elapsed_us;
	else
		detector->flowed_us -= min64(detector->flowed_us, elapsed_us / STUCK_DECAY_DIVISOR);
	detector->flowing = flows;
	detector->counted_us = reading->time_us;
	return flows && detector->flowed_us >= STUCK_US;
}
