/* The in-memory copy of all that the store holds, with a bounded size. Nothing here does I/O or locks. */
#pragma once

#include <jansson.h>

#include "config/settings.h"
#include "store/blackbox_private.h"
#include "store/writeback_private.h"

#define TRIPS_IN_MEMORY 16

/* Each topic has its own capacity, so that a flood of one kind of event cannot push out the others. */
enum event_topic { TOPIC_FAULTS, TOPIC_FETS, TOPIC_OTHER, TOPIC_COUNT };
#define ENTRIES_MAX 2200

extern const struct topic_info {
	const char *name;
	int capacity;
} topics[TOPIC_COUNT];

enum event_topic topic_of(enum event_kind kind);

struct log_entry {
	int64_t number; /* counts from 1 in this run; entries of earlier runs count back from 0 */
	int64_t unix_us;
	struct event event;
};

/* A trip with its black box. It is `recording` until its trace reaches AFTER_TRIP_US past the trip. */
struct trip_record {
	struct log_entry entry;
	char profile[32], release[256]; /* the profile's name, and a sentence on what releases the fault */
	struct trace trace;
	bool recording, unsaved;
	int64_t extract_due_us;
};

/* The data of one write to the disk, or of one read. It owns everything that it points to. */
struct store_batch {
	struct log_entry *entries;
	size_t entry_count;
	struct trip_record trips[TRIPS_IN_MEMORY];
	size_t trip_count;
	bool has_last_trip;
	int64_t last_trip; /* the entry number of the trip that `bmsctl why` explains */
	json_t *latches;   /* NULL if unchanged */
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

	fault_set faults; /* the active faults of the primary and the host, going by the events */
	fet_set fets_on;  /* the FETs that were on at the last snapshot and have not tripped since */
	int64_t tripped_unix_us[FAULT_COUNT];
	json_t *latches;
	bool latches_unsaved;
};

/* The log must be zeroed before this call. */
bool event_log_init(struct event_log *log, const struct settings *settings);
void event_log_free(struct event_log *log);

void event_log_add(struct event_log *log, const struct event *event);
void event_log_add_snapshot(struct event_log *log, const struct pass_snapshot *snapshot);
void event_log_set_latches(struct event_log *log, const struct latches *latches);

/* Extracts the traces of the trips that are still recording: those that are due, or all of them. */
void event_log_update_traces(struct event_log *log, int64_t now_us, bool all);
int64_t event_log_due_us(const struct event_log *log);

/* Merges in what was read from the disk, placing it before the events of this run. */
void event_log_load(struct event_log *log, struct store_batch *batch);

/* Returns the loaded latches, with trip times converted to monotonic time. Call it before the first event. */
struct latches event_log_restore(struct event_log *log);

/* Copies what is unsaved into the batch and marks it as saved. Returns false if out of memory. */
bool event_log_take(struct event_log *log, struct store_batch *batch);

/* Frees the finished trips after a successful write, except the one that `bmsctl why` explains. */
void event_log_drop_saved_trips(struct event_log *log);

/* Marks everything but the history's rows as unsaved, after a failed write or for a new file. */
void event_log_mark_unsaved(struct event_log *log);

/* Returns the trip that `bmsctl why` explains, or NULL if nothing has tripped. */
struct trip_record *event_log_last_trip(struct event_log *log);

/* These are in query.c. They produce the JSON for store_events() and store_last_trip(). */
void query_events(const struct event_log *log, size_t count, struct json_text *out);
void query_trip(const struct event_log *log, const struct trip_record *trip, bool with_csv,
		struct json_text *out);
