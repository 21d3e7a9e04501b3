/* Events, latches and the gauge as stored: in JSON, with faults, events and fields by name. */
#pragma once

#include <jansson.h>

#include "gauge/gauge.h"
#include "model/status.h"

/* The reverse of event_to_json(), with no time. False if it names something unknown. */
bool event_from_json(const json_t *object, struct event *event);

/* `unix_us` is the time of each fault's trip. A new reference; NULL if out of memory. */
json_t *latches_to_json(const struct latches *latches, const int64_t unix_us[FAULT_COUNT]);

/* Leaves out what it does not know. Each trip's time_us is Unix time. */
struct latches latches_from_json(const json_t *object);

/* A new reference; NULL if out of memory. */
json_t *gauge_to_json(const struct gauge_saved *saved, int64_t unix_us);

/* What it lacks is NAN. Returns when it was saved, or 0. */
int64_t gauge_from_json(const json_t *object, struct gauge_saved *saved);

/* A damaged time must not overflow a sum. */
static inline int64_t plausible_unix_us(int64_t unix_us)
{
	return unix_us > 0 && unix_us < INT64_C(1) << 57 ? unix_us : 0;
}
