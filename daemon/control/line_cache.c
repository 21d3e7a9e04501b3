#include "control/line_cache_private.h"

struct line_cache line_cache_make(const struct board *board, struct lines *lines)
{
	struct line_cache cache = { board, lines };

	for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++)
		cache.active[role] = is_secondary_line(role);
	return cache;
}

bool line_cache_write(struct line_cache *pins, enum line_role role, bool active)
{
	if (pins->board->lines[role].wired && (pins->active[role] != active || pins->error[role]))
		pins->error[role] = -pins->lines->set(pins->lines, role, active);
	if (pins->error[role])
		return false;
	pins->active[role] = active;
	return true;
}

enum presence line_cache_read(struct line_cache *pins, enum line_role role)
{
	if (!pins->board->lines[role].wired)
		return UNKNOWN;
	int level = pins->lines->get(pins->lines, role);
	pins->error[role] = level < 0 ? -level : 0;
	return level < 0 ? UNKNOWN : presence_of(level);
}

enum line_role line_cache_first_failed(const struct line_cache *pins)
{
	enum line_role role = 0;

	while (role < LINE_COUNT && !pins->error[role])
		role++;
	return role;
}
