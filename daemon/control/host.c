#include "host.h"

#include "units.h"

#define GOOD_RUN_US (1 * MICRO)
#define START_UP_US (5 * MICRO) /* for a chip that answers to deliver its first reading */
#define LEAK_US (2 * MICRO)

int64_t freshness_deadline_us(const struct freshness *freshness, const struct policy *policy)
{
	if (freshness->any_good)
		return freshness->good_us + policy->stale_us + freshness->slower_by_us;
	return freshness->started_us + policy->stale_us + (freshness->failing ? 0 : START_UP_US);
}

void freshness_take(struct freshness *freshness, const struct sample *sample, const struct policy *policy)
{
	int64_t time_us = sample->frame.reading.time_us;

	freshness->failing = sample->result == AFE_BUS_ERROR;
	if (sample->result != AFE_GOOD)
		return;
	if (!freshness->any_good || time_us >= freshness_deadline_us(freshness, policy))
		freshness->good_since_us = time_us;
	freshness->any_good = true;
	freshness->good_us = time_us;
	freshness->slower_by_us = sample->frame.slower_by_us;
}

bool freshness_restored(const struct freshness *freshness, const struct policy *policy, int64_t now_us)
{
	return freshness->any_good && now_us < freshness_deadline_us(freshness, policy) &&
	       freshness->good_us - freshness->good_since_us >= GOOD_RUN_US;
}

bool leak_persists(struct leak *leak, gate_set gate, int64_t off_us, const struct afe_frame *frame,
		   int64_t limit_ua)
{
	const struct reading *reading = &frame->reading;
	int64_t blocked_way_ua = gate == GATE_CHARGE ? reading->current_ua : -reading->current_ua;
	bool flows = reading->has_current && frame->current_began_us >= off_us && blocked_way_ua > limit_ua;

	if (!leak->flowing)
		leak->since_us = reading->time_us;
	leak->flowing = flows;
	return flows && reading->time_us - leak->since_us >= LEAK_US;
}
