/*
 * Caches a daemon's history, events and last trip. They are fetched on demand, and the cache keeps many HTTP
 * clients from loading the daemon.
 */
#pragma once

#include "core/site.h"

enum cached_query { QUERY_LAST_HOUR, QUERY_LAST_DAY, QUERY_LAST_TRIP, QUERY_EVENTS, QUERY_COUNT };

/* Returns QUERY_COUNT if there is no query of that name. */
enum cached_query query_by_name(const char *name);

struct reply_cache {
	pthread_mutex_t lock;
	const char *path;
	struct {
		json_t *reply;
		int64_t expires_us;
	} entries[QUERY_COUNT];
};

/*
 * Returns the reply as a new reference, or NULL if the daemon gives none. A slow daemon blocks only the
 * callers that ask about its own pack.
 */
json_t *reply_cache_get(struct reply_cache *cache, enum cached_query query);
