#include "core/reply_cache.h"

#include <string.h>

#include "clock.h"
#include "varlink.h"

#define TIME_LIMIT_US (3 * MICRO)

static const struct {
	const char *name, *method, *parameters;
	int64_t keep_us;
} kinds[RECORD_COUNT] = {
	{ "last-hour", "io.bmsd.GetHistory", "{\"span_s\":3600,\"points\":240}", 5 * MICRO },
	{ "last-day", "io.bmsd.GetHistory", "{\"span_s\":86400,\"points\":288}", 30 * MICRO },
	{ "last-trip", "io.bmsd.GetLastTrip", "{}", MICRO },
	{ "events", "io.bmsd.GetEvents", "{\"count\":50}", MICRO },
};

enum record record_by_name(const char *name)
{
	enum record record = 0;

	while (record < RECORD_COUNT && strcmp(kinds[record].name, name) != 0)
		record++;
	return record;
}

static json_t *fetch(const char *path, enum record record)
{
	struct error error; /* the pack's own thread logs why a daemon does not answer */
	struct varlink *link = varlink_connect(path, TIME_LIMIT_US, &error);
	json_t *reply = NULL;

	if (link && varlink_call(link, kinds[record].method, json_loads(kinds[record].parameters, 0, NULL),
				 false, &error))
		reply = receive_parameters(link, &error);
	varlink_close(link);
	return reply;
}

json_t *records_get(struct records *records, enum record record)
{
	pthread_mutex_lock(&records->lock);
	if (monotonic_us() >= records->kept[record].expires_us) {
		json_decref(records->kept[record].reply);
		records->kept[record].reply = fetch(records->path, record);
		records->kept[record].expires_us =
			monotonic_us() + (records->kept[record].reply ? kinds[record].keep_us : MICRO);
	}

	json_t *reply = json_incref(records->kept[record].reply);

	pthread_mutex_unlock(&records->lock);
	return reply;
}
