/* The cached queries, with the call and the lifetime of each. */
#include "core/reply_cache.h"

#include <string.h>

#include "clock.h"
#include "varlink.h"

#define TIME_LIMIT_US (3 * MICRO)

static const struct {
	const char *name, *method, *parameters;
	int64_t lifetime_us;
} kinds[QUERY_COUNT] = {
	{ "last-hour", "io.bmsd.GetHistory", "{\"span_s\":3600,\"points\":240}", 5 * MICRO },
	{ "last-day", "io.bmsd.GetHistory", "{\"span_s\":86400,\"points\":288}", 30 * MICRO },
	{ "last-trip", "io.bmsd.GetLastTrip", "{}", MICRO },
	{ "events", "io.bmsd.GetEvents", "{\"count\":50}", MICRO },
};

enum cached_query query_by_name(const char *name)
{
	enum cached_query query = 0;

	while (query < QUERY_COUNT && strcmp(kinds[query].name, name) != 0)
		query++;
	return query;
}

static json_t *fetch(const char *path, enum cached_query query)
{
	struct error ignored;
	struct varlink *link = varlink_connect(path, TIME_LIMIT_US, &ignored);
	json_t *reply =
		link ? call_daemon(link, kinds[query].method, json_loads(kinds[query].parameters, 0, NULL))
		     : NULL;

	varlink_close(link);
	return reply;
}

json_t *reply_cache_get(struct reply_cache *cache, enum cached_query query)
{
	pthread_mutex_lock(&cache->lock);
	if (monotonic_us() >= cache->entries[query].expires_us) {
		json_decref(cache->entries[query].reply);
		cache->entries[query].reply = fetch(cache->path, query);
		cache->entries[query].expires_us =
			monotonic_us() + (cache->entries[query].reply ? kinds[query].lifetime_us : MICRO);
	}

	json_t *reply = json_incref(cache->entries[query].reply);

	pthread_mutex_unlock(&cache->lock);
	return reply;
}
