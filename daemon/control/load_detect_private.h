/* What is attached to the pack, from whatever the board can measure. */
#pragma once

#include "afe/afe.h"

struct terminal_evidence {
	const struct afe_frame *frame;
	enum presence load_line, charger_line; /* unknown if not wired, or not settled since the move */
	gate_set conducting;
	int64_t moved_us; /* when a switch last moved; what was measured before that is void */
};

/* Sets the reading's load and charger. */
void terminals_find(const struct board *board, const struct terminal_evidence *evidence,
		    struct reading *reading);
