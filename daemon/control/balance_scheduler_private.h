/*
 * Decides which of the cells that are selected for balancing bleed now. The AFE must not bleed two neighbours
 * at once, so the odd and the even cells take turns, and within a turn the highest go first.
 */
#pragma once

#include "afe/afe.h"
#include "model/policy.h"

/* It starts as all zeros. */
struct balance_scheduler {
	uint16_t cells; /* bit 0 is cell 1 */
	bool odd_turn;
	int64_t turn_ends_us;
};

void balance_scheduler_step(struct balance_scheduler *scheduler, const struct policy *policy,
			    const struct cell_set *selected, const struct afe_frame *frame, int64_t now_us);
