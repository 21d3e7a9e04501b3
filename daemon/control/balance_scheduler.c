#include "control/balance_scheduler_private.h"

#define ODD_CELLS 0x5555 /* Bit 0 is cell 1, so these are cells 1, 3, 5 and so on. */

static bool too_hot(struct sensor sensor, const struct policy *policy)
{
	return sensor.state == SENSOR_OK && sensor.udegc > policy->bleed_max_udegc;
}

static bool any_too_hot(const struct afe_frame *frame, const struct policy *policy)
{
	bool hot = too_hot(frame->die, policy) || too_hot(frame->reading.board, policy);

	for (int i = 0; i < frame->reading.sensor_count; i++)
		hot |= too_hot(frame->reading.sensors[i], policy);
	return hot;
}

/* Returns the `count` highest of the cells. */
static uint16_t highest(uint16_t cells, int count, const struct reading *reading)
{
	while (__builtin_popcount(cells) > count) {
		int lowest = __builtin_ctz(cells);

		for (int i = lowest; i < reading->cell_count; i++)
			if ((cells >> i & 1) && reading->cell_uv[i] <= reading->cell_uv[lowest])
				lowest = i;
		cells ^= (uint16_t)(1U << lowest);
	}
	return cells;
}

void balance_scheduler_step(struct balance_scheduler *scheduler, const struct policy *policy,
			    const struct cell_set *selected, const struct afe_frame *frame, int64_t now_us)
{
	uint16_t wanted = any_too_hot(frame, policy) ? 0 : (uint16_t)selected->words[0];

	scheduler->cells &= wanted;
	if (!wanted)
		scheduler->odd_turn = false;
	if (!wanted || (scheduler->cells && now_us < scheduler->turn_ends_us))
		return;

	uint16_t odd = wanted & ODD_CELLS;
	uint16_t even = wanted ^ odd;
	scheduler->odd_turn = odd && (!even || !scheduler->odd_turn);
	scheduler->cells =
		highest(scheduler->odd_turn ? odd : even, policy->bleed_cells_max, &frame->reading);
	scheduler->turn_ends_us = now_us + policy->bleed_turn_us;
}
