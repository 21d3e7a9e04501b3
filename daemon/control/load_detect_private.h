/* What is attached to the pack, from whatever the board can measure. */
#pragma once

#include "afe/afe.h"

struct load_detect_inputs {
	const struct afe_frame *frame;
	enum presence load_line, charger_line; /* unknown if not wired, or not settled since the move */
	fet_set conducting;
	int64_t moved_us; /* when a switch last moved; what was measured before that is void */
};

/* Sets the reading's load and charger. */
void load_detect(const struct board *board, const struct load_detect_inputs *inputs, struct reading *reading);
