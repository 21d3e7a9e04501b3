#include "control/line_cache_private.h"

struct pins pins_make(const struct board *board, struct lines *lines)
{
	return (struct pins){ board,
			      lines,
			      { [LINE_SECONDARY_CHARGE] = true, [LINE_SECONDARY_DISCHARGE] = true } };
}

bool pins_write(struct pins *pins, enum line_role role, bool active)
{
	if (pins->board->lines[role].wired && (pins->active[role] != active || pins->error[role]))
		pins->error[role] = -pins->lines->set(pins->lines, role, active);
	if (pins->error[role])
		return false;
	pins->active[role] = active;
	return true;
}

enum presence pins_read(struct pins *pins, enum line_role role)
{
	if (!pins->board->lines[role].wired)
		return UNKNOWN;
	int level = pins->lines->get(pins->lines, role);
	pins->error[role] = level < 0 ? -level : 0;
	return level < 0 ? UNKNOWN : presence_of(level);
}

enum line_role pins_first_failed(const struct pins *pins)
{
	enum line_role role = 0;

	while (role < LINE_COUNT && !pins->error[role])
		role++;
	return role;
}
