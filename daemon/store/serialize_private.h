/* Converts events, latches and the gauge's state to and from the JSON in which they are stored. */
#pragma once

#include <jansson.h>

#include "gauge/gauge.h"
#include "model/status.h"

/* The inverse of event_to_json(), without the time. Returns false for an unknown event or fault. */
bool event_from_json(const json_t *object, struct event *event);

/* `unix_us` has the time of each fault's trip. Returns a new reference, or NULL if out of memory. */
json_t *latches_to_json(const struct latches *latches, const int64_t unix_us[FAULT_COUNT]);

/* Skips faults that it does not know. In the result, each trip's time_us is Unix time. */
struct latches latches_from_json(const json_t *object);

/* Returns a new reference, or NULL if out of memory. */
json_t *gauge_to_json(const struct gauge_saved *saved, int64_t unix_us);

/* Missing values become NAN. Returns the Unix time of the save, or 0 if it is unknown. */
int64_t gauge_from_json(const json_t *object, struct gauge_saved *saved);

/* Turns an implausible stored time into 0, so that it cannot overflow later arithmetic. */
static inline int64_t plausible_unix_us(int64_t unix_us)
{
	return unix_us > 0 && unix_us < INT64_C(1) << 57 ? unix_us : 0;
}
