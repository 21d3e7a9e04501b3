/* Events and faults in words and in JSON. A replay, the journal and the socket all use these. */
#pragma once

#include "json_build.h"
#include "model/event.h"
#include "protect/profile.h"

struct fault_status;

struct sentence {
	char text[256];
};

/* The names in JSON. The store holds them too, so they never change. */
extern const char *const event_source_names[SOURCE_COUNT], *const fet_set_names[FET_BOTH + 1];

const char *event_kind_name(enum event_kind kind);

/* As JSON gives it: "stack_voltage". CHECK_NONE has the empty name. */
const char *cross_check_name(enum cross_check check);

/* {"event":"trip","fault":"overvoltage","cell":3,…}, with no time. A new reference; NULL if out of memory. */
json_t *event_to_json(const struct event *event);

/* "overvoltage tripped: cell 3 at 4.262 V, limit 4.25 V", with no time. */
struct sentence describe_event(const struct event *event);

/* Says what releases the fault, as a clause to follow "until": "all cells are above 3 V with no load". */
struct sentence describe_release(const struct profile *profile, enum fault fault);

/* The same for a fault that is active in the daemon, including what `bmsctl clear` would do. */
struct sentence describe_live_release(const struct profile *profile, const struct fault_status *state);
