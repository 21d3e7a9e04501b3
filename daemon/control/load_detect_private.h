/* Detects whether a load or a charger is attached, from whatever the board can measure. */
#pragma once

#include "afe/afe.h"

struct load_detect_inputs {
	const struct afe_frame *frame;
	enum presence load_line, charger_line; /* UNKNOWN if not wired, or not yet settled */
	fet_set conducting;
	int64_t moved_us; /* when a FET last switched; older measurements no longer apply */
};

/* Sets the reading's load and charger. */
void load_detect(const struct board *board, const struct load_detect_inputs *inputs, struct reading *reading);
