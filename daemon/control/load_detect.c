#include "control/load_detect_private.h"

/*
 * Detects a load or a charger from the current, which is positive in its direction. No current shows that it
 * is absent only if its FET conducts. On a common port, a current in the other direction shows that too,
 * since both share one terminal.
 */
static enum presence by_current(const struct board *board, int64_t current_ua, bool fet_conducts)
{
	int64_t band_ua = idle_band_ua(board);

	if (current_ua > band_ua)
		return PRESENT;
	return fet_conducts || (current_ua < -band_ua && !board->split_port) ? ABSENT : UNKNOWN;
}

void load_detect(const struct board *board, const struct load_detect_inputs *inputs, struct reading *reading)
{
	const struct afe_frame *frame = inputs->frame;
	bool by_lines = board->sensing == SENSING_LINES;
	bool by_afe = board->sensing == SENSING_AFE && frame->sensing_began_us >= inputs->moved_us;
	bool current_is_newer = frame->reading.has_current && frame->current_began_us >= inputs->moved_us;
	int64_t current_ua = frame->reading.current_ua;

	reading->load = by_lines ? inputs->load_line : by_afe ? frame->reading.load : UNKNOWN;
	reading->charger = by_lines ? inputs->charger_line : by_afe ? frame->reading.charger : UNKNOWN;
	if (current_is_newer && reading->load == UNKNOWN)
		reading->load = by_current(board, -current_ua, inputs->conducting & FET_DISCHARGE);
	if (current_is_newer && reading->charger == UNKNOWN)
		reading->charger = by_current(board, current_ua, inputs->conducting & FET_CHARGE);
}
