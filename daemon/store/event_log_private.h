/* All that the store holds, in memory and bounded. Nothing here touches the disk or takes a lock. */
#pragma once

#include <jansson.h>

#include "config/settings.h"
#include "store/blackbox_private.h"
#include "store/writeback_private.h"

#define TRIPS_IN_MEMORY 16

/* Each topic has room of its own, so that a flood of one pushes out no other. */
enum event_topic { TOPIC_FAULTS, TOPIC_FETS, TOPIC_OTHER, TOPIC_COUNT };
#define ENTRIES_MAX 2200

extern const struct topic_info {
	const char *name;
	int capacity;
} topics[TOPIC_COUNT];

enum event_topic topic_of(enum event_kind kind);

struct log_entry {
	int64_t number; /* from 1 in this run; those of earlier runs count back from 0 */
	int64_t unix_us;
	struct event event;
};

struct trip_record {
	struct log_entry entry;
	char profile[32], release[256];
	struct trace trace;
	bool recording, unsaved;
	int64_t extract_due_us;
};

/* What goes to the disk or comes from it. Owns all that it points to. */
struct store_batch {
	struct log_entry *entries;
	size_t entry_count;
	struct trip_record trips[TRIPS_IN_MEMORY];
	size_t trip_count;
	bool has_last_trip;
	int64_t last_trip; /* the number of the one that `why` explains */
	json_t *latches;   /* NULL: no news */
	struct writeback_batch writeback;
};

void store_batch_free(struct store_batch *batch);

struct event_log {
	struct profile profile, secondary;
	struct blackbox blackbox;
	struct writeback writeback;
	int64_t wall_offset_us;

	struct log_entry entries[ENTRIES_MAX];
	size_t entry_count;
	int topic_counts[TOPIC_COUNT];
	int64_t last_number, saved_number;

	struct trip_record trips[TRIPS_IN_MEMORY];
	size_t trip_count;
	bool has_last_trip;
	int64_t last_trip;

	fault_set faults; /* the primary's and the host's, by the events so far */
	fet_set fets_on;  /* on at the last snapshot, and not tripped since */
	int64_t tripped_unix_us[FAULT_COUNT];
	json_t *latches;
	bool latches_unsaved;
};

/* The book starts as all zeros. */
bool event_log_init(struct event_log *log, const struct settings *settings);
void event_log_free(struct event_log *log);

void event_log_add(struct event_log *log, const struct event *event);
void event_log_add_snapshot(struct event_log *log, const struct pass_snapshot *snapshot);
void event_log_set_latches(struct event_log *log, const struct latches *latches);

/* Brings the tapes of recent trips up to date where that is due, or all. */
void event_log_update_traces(struct event_log *log, int64_t now_us, bool all);
int64_t event_log_due_us(const struct event_log *log);

/* Puts what the disk held before what has happened since the start. */
void event_log_load(struct event_log *log, struct store_batch *batch);

/* The loaded latches, with their trips in monotonic time. Only before the first event. */
struct latches event_log_restore(struct event_log *log);

/* Copies what is unsaved, which then counts as saved. False if out of memory. */
bool event_log_take(struct event_log *log, struct store_batch *batch);

/* After a good write. It keeps the one that `why` explains. */
void event_log_drop_saved_trips(struct event_log *log);

/* After a failed write, or for a new file: all but the history's rows is to be written again. */
void event_log_mark_unsaved(struct event_log *log);

/* NULL if nothing has tripped. */
struct trip_record *event_log_last_trip(struct event_log *log);

/* explain.c, for store_events() and store_last_trip(). */
void query_events(const struct event_log *log, size_t count, struct json_text *out);
void query_trip(const struct event_log *log, const struct trip_record *trip, bool with_csv,
		struct json_text *out);
