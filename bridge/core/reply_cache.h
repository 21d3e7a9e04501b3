/* A daemon's history and last trip, fetched on demand, but too seldom for a crowd to burden it. */
#pragma once

#include "core/site.h"

enum cached_query { QUERY_LAST_HOUR, QUERY_LAST_DAY, QUERY_LAST_TRIP, QUERY_EVENTS, QUERY_COUNT };

/* QUERY_COUNT if there is none of that name. */
enum cached_query query_by_name(const char *name);

struct reply_cache {
	pthread_mutex_t lock;
	const char *path;
	struct {
		json_t *reply;
		int64_t expires_us;
	} entries[QUERY_COUNT];
};

/* A new reference; NULL if the daemon gives none. Blocks only those who ask about the same pack. */
json_t *reply_cache_get(struct reply_cache *cache, enum cached_query query);
