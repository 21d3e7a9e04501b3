/* A daemon's history and last trip, fetched on demand, but too seldom for a crowd to burden it. */
#pragma once

#include "core/site.h"

enum record { RECORD_LAST_HOUR, RECORD_LAST_DAY, RECORD_LAST_TRIP, RECORD_EVENTS, RECORD_COUNT };

/* RECORD_COUNT if there is none of that name. */
enum record record_by_name(const char *name);

struct records {
	pthread_mutex_t lock;
	const char *path;
	struct {
		json_t *reply;
		int64_t expires_us;
	} kept[RECORD_COUNT];
};

/* A new reference; NULL if the daemon gives none. Blocks only those who ask about the same pack. */
json_t *records_get(struct records *records, enum record record);
