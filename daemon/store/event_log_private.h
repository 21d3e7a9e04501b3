/* All that the store holds, in memory and bounded. Nothing here touches the disk or takes a lock. */
#pragma once

#include <jansson.h>

#include "config/settings.h"
#include "store/blackbox_private.h"
#include "store/writeback_private.h"

#define TRIPS_IN_MEMORY 16

/* Each topic has room of its own, so that a flood of one pushes out no other. */
enum topic { TOPIC_FAULTS, TOPIC_GATES, TOPIC_OTHER, TOPIC_COUNT };
#define ENTRIES_MAX 2200

extern const struct topic_room {
	const char *name;
	int room;
} topics[TOPIC_COUNT];

enum topic topic_of(enum event_kind kind);

struct entry {
	int64_t number; /* from 1 in this run; those of earlier runs count back from 0 */
	int64_t unix_us;
	struct event event;
};

struct trip_record {
	struct entry entry;
	char profile[32], release[256];
	struct tape tape;
	bool recording, unsaved;
	int64_t cut_due_us;
};

/* What goes to the disk or comes from it. Owns all that it points to. */
struct batch {
	struct entry *entries;
	size_t entry_count;
	struct trip_record trips[TRIPS_IN_MEMORY];
	size_t trip_count;
	bool has_last_trip;
	int64_t last_trip; /* the number of the one that `why` explains */
	json_t *latches;   /* NULL: no news */
	struct ledger_batch ledger;
};

void batch_free(struct batch *batch);

struct logbook {
	struct profile profile, secondary;
	struct blackbox blackbox;
	struct ledger ledger;
	int64_t wall_offset_us;

	struct entry entries[ENTRIES_MAX];
	size_t entry_count;
	int topic_counts[TOPIC_COUNT];
	int64_t last_number, saved_number;

	struct trip_record trips[TRIPS_IN_MEMORY];
	size_t trip_count;
	bool has_last_trip;
	int64_t last_trip;

	fault_set faults;  /* the primary's and the host's, by the events so far */
	fet_set unblocked; /* on at the last snapshot, and not tripped since */
	int64_t tripped_unix_us[FAULT_COUNT];
	json_t *latches;
	bool latches_unsaved;
};

/* The book starts as all zeros. */
bool logbook_init(struct logbook *book, const struct settings *settings);
void logbook_free(struct logbook *book);

void logbook_add(struct logbook *book, const struct event *event);
void logbook_see(struct logbook *book, const struct snapshot *snapshot);
void logbook_latch(struct logbook *book, const struct latches *latches);

/* Brings the tapes of recent trips up to date where that is due, or all. */
void logbook_cut(struct logbook *book, int64_t now_us, bool all);
int64_t logbook_due_us(const struct logbook *book);

/* Puts what the disk held before what has happened since the start. */
void logbook_load(struct logbook *book, struct batch *batch);

/* The loaded latches, with their trips in monotonic time. Only before the first event. */
struct latches logbook_restore(struct logbook *book);

/* Copies what is unsaved, which then counts as saved. False if out of memory. */
bool logbook_take(struct logbook *book, struct batch *batch);

/* After a good write. It keeps the one that `why` explains. */
void logbook_forget_saved_trips(struct logbook *book);

/* After a failed write, or for a new file: all but the history's rows is to be written again. */
void logbook_unsave(struct logbook *book);

/* NULL if nothing has tripped. */
struct trip_record *logbook_last_trip(struct logbook *book);

/* explain.c, for store_events() and store_last_trip(). */
void explain_events(const struct logbook *book, size_t count, struct json_text *out);
void explain_trip(const struct logbook *book, const struct trip_record *trip, bool with_csv,
		  struct json_text *out);
