#include "control/line_cache_private.h"

struct line_cache line_cache_make(const struct board *board, struct lines *lines)
{
	struct line_cache cache = { board, lines };

	for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++)
		cache.active[role] = is_secondary_line(role);
	return cache;
}

bool line_cache_write(struct line_cache *cache, enum line_role role, bool active)
{
	if (cache->board->lines[role].wired && (cache->active[role] != active || cache->error[role]))
		cache->error[role] = -cache->lines->set(cache->lines, role, active);
	if (cache->error[role])
		return false;
	cache->active[role] = active;
	return true;
}

enum presence line_cache_read(struct line_cache *cache, enum line_role role)
{
	if (!cache->board->lines[role].wired)
		return UNKNOWN;
	int level = cache->lines->get(cache->lines, role);
	cache->error[role] = level < 0 ? -level : 0;
	return level < 0 ? UNKNOWN : presence_of(level);
}

enum line_role line_cache_first_failed(const struct line_cache *cache)
{
	enum line_role role = 0;

	while (role < LINE_COUNT && !cache->error[role])
		role++;
	return role;
}
