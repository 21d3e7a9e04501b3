/* Simulates an inverter that receives limits from the BMS, and applies them after an assumed delay. */
#include <string.h>

#include "sim/sim_state_private.h"

#define RESPONSE_US (3 * MICRO)

static struct pending_limits *pending(struct sim_inverter *inverter, unsigned index)
{
	return &inverter->queue[(inverter->first + index) % COUNT_OF(inverter->queue)];
}

int64_t sim_inverter_apply_due(struct sim_inverter *inverter, int64_t now_us)
{
	for (; inverter->count > 0; inverter->count--, inverter->first++) {
		const struct pending_limits *oldest = pending(inverter, 0);

		if (oldest->due_us > now_us)
			return oldest->due_us;
		inverter->limits = oldest->limits;
	}
	return NEVER;
}

bool sim_inverter_send(struct sim_inverter *inverter, const struct sim_limits *limits, int64_t now_us)
{
	const struct sim_limits *last =
		inverter->count > 0 ? &pending(inverter, inverter->count - 1)->limits : &inverter->limits;

	if (memcmp(last, limits, sizeof *limits) == 0)
		return false;
	/* Messages that come faster than the queue can hold replace the newest, as in a receive buffer. */
	if (inverter->count < COUNT_OF(inverter->queue))
		inverter->count++;
	*pending(inverter, inverter->count - 1) = (struct pending_limits){ now_us + RESPONSE_US, *limits };
	return inverter->count == 1;
}
