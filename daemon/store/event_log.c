#include "store/event_log_private.h"

#include <stdlib.h>

#include "clock.h"
#include "log/describe.h"
#include "store/serialize_private.h"

#define CLOCK_STEP_US (100 * MILLI)  /* less is jitter between the readings of two clocks */
#define CUT_PERIOD_US (2600 * MILLI) /* of the readings after a trip, a power cut loses this much */
#define PASS_WAIT_US (20 * MILLI)

const struct topic_room topics[TOPIC_COUNT] = {
	[TOPIC_FAULTS] = { "faults", 1000 },
	[TOPIC_GATES] = { "gates", 1000 },
	[TOPIC_OTHER] = { "other", ENTRIES_MAX - 2000 },
};

enum topic topic_of(enum event_kind kind)
{
	if (kind == EVENT_BALANCE || kind == EVENT_SLEEP || kind == EVENT_WAKE)
		return TOPIC_OTHER;
	return kind == EVENT_FETS ? TOPIC_GATES : TOPIC_FAULTS;
}

void batch_free(struct batch *batch)
{
	for (size_t i = 0; i < batch->trip_count; i++)
		free(batch->trips[i].tape.bytes);
	free(batch->entries);
	json_decref(batch->latches);
	ledger_batch_free(&batch->ledger);
	*batch = (struct batch){ 0 };
}

bool logbook_init(struct logbook *book, const struct settings *settings)
{
	book->profile = settings->profile;
	book->secondary = settings->secondary;
	return ledger_init(&book->ledger, monotonic_us()) &&
	       blackbox_init(&book->blackbox, settings->plan.poll_us[QUANTITY_CURRENT]);
}

void logbook_free(struct logbook *book)
{
	for (size_t i = 0; i < book->trip_count; i++)
		free(book->trips[i].tape.bytes);
	json_decref(book->latches);
	blackbox_free(&book->blackbox);
	ledger_free(&book->ledger);
}

static int64_t wall_offset_us(struct logbook *book)
{
	int64_t offset_us = wall_time_us(0);

	if (llabs(offset_us - book->wall_offset_us) > CLOCK_STEP_US)
		book->wall_offset_us = offset_us;
	return book->wall_offset_us;
}

static void append(struct logbook *book, const struct entry *entry)
{
	enum topic topic = topic_of(entry->event.kind);

	if (book->topic_counts[topic] == topics[topic].room) {
		struct entry *oldest = book->entries, *end = book->entries + --book->entry_count;

		while (topic_of(oldest->event.kind) != topic)
			oldest++;
		memmove(oldest, oldest + 1, (size_t)(end - oldest) * sizeof *oldest);
	} else {
		book->topic_counts[topic]++;
	}
	book->entries[book->entry_count++] = *entry;
}

struct trip_record *logbook_last_trip(struct logbook *book)
{
	for (size_t i = 0; book->has_last_trip && i < book->trip_count; i++)
		if (book->trips[i].entry.number == book->last_trip)
			return &book->trips[i];
	return NULL;
}

static void forget_trip(struct logbook *book, size_t index)
{
	free(book->trips[index].tape.bytes);
	memmove(&book->trips[index], &book->trips[index + 1],
		(--book->trip_count - index) * sizeof *book->trips);
}

static struct trip_record *new_record(struct logbook *book)
{
	if (book->trip_count == TRIPS_IN_MEMORY)
		forget_trip(book, logbook_last_trip(book) == book->trips ? 1 : 0);
	return &book->trips[book->trip_count++];
}

/* A broken sense wire gives false cell voltages, whose rules are quicker than its own. */
static bool may_follow_from_wire(enum fault fault)
{
	return fault == FAULT_OVERVOLTAGE || fault == FAULT_UNDERVOLTAGE || fault == FAULT_LOW_CELL ||
	       fault == FAULT_SENSOR_MISMATCH;
}

/*
 * Neither a hold, nor a trip behind a gate that an earlier one holds off, says why the gate opened. But a
 * broken wire explains the trips around it, and a damaged cell is why the gates stay off after its first trip
 * has ended.
 */
static bool explains_more(struct logbook *book, const struct event *trip, bool opens_gate)
{
	const struct trip_record *record = logbook_last_trip(book);
	const struct event *last = record ? &record->entry.event : NULL;

	if (!last || last->fault == FAULT_MANUAL)
		return true;
	if (trip->fault == FAULT_MANUAL)
		return false;
	if (trip->fault == FAULT_CELL_DAMAGE)
		return true;
	if (last->fault == FAULT_OPEN_WIRE && may_follow_from_wire(trip->fault) &&
	    book->faults & FAULT_BIT(FAULT_OPEN_WIRE))
		return false;
	if (trip->fault == FAULT_OPEN_WIRE && may_follow_from_wire(last->fault) &&
	    trip->time_us + book->wall_offset_us - record->entry.unix_us < BEFORE_TRIP_US)
		return true;
	return opens_gate || last->source == SOURCE_SECONDARY || !(book->faults & FAULT_BIT(last->fault));
}

static void add_trip(struct logbook *book, const struct entry *entry)
{
	const struct event *trip = &entry->event;
	bool secondary = trip->source == SOURCE_SECONDARY;
	const struct profile *profile = secondary && book->secondary.part ? &book->secondary : &book->profile;
	fet_set blocks = trip->fault == FAULT_MANUAL ? trip->fets : profile_blocks(profile, trip->fault);

	if (explains_more(book, trip, secondary || blocks & book->unblocked)) {
		book->has_last_trip = true;
		book->last_trip = entry->number;
	}
	struct trip_record *record = new_record(book);
	*record = (struct trip_record){ *entry, .recording = true, .cut_due_us = trip->time_us };
	snprintf(record->profile, sizeof record->profile, "%s", profile->part->name);
	snprintf(record->release, sizeof record->release, "%s",
		 describe_live_release(profile, &(struct fault_status){ *trip }).text);
	if (secondary)
		return;
	book->faults |= FAULT_BIT(trip->fault);
	book->tripped_unix_us[trip->fault] = entry->unix_us;
	book->unblocked &= ~blocks;
	if (trip->fault < RULE_COUNT)
		blackbox_trip(&book->blackbox, trip, profile->rules[trip->fault].trip_delay.typical_us);
}

void logbook_add(struct logbook *book, const struct event *event)
{
	const struct entry entry = { ++book->last_number, event->time_us + wall_offset_us(book), *event };

	append(book, &entry);
	if (event->kind == EVENT_TRIP)
		add_trip(book, &entry);
	else if (event->kind == EVENT_RELEASE && event->source != SOURCE_SECONDARY)
		book->faults &= ~FAULT_BIT(event->fault);
}

void logbook_see(struct logbook *book, const struct snapshot *snapshot)
{
	blackbox_add(&book->blackbox, snapshot);
	book->unblocked = snapshot_gates(snapshot);
}

void logbook_latch(struct logbook *book, const struct latches *latches)
{
	json_t *object = latches_to_json(latches, book->tripped_unix_us);

	if (object && !json_equal(object, book->latches)) {
		json_decref(book->latches);
		book->latches = json_incref(object);
		book->latches_unsaved = true;
	}
	json_decref(object);
}

void logbook_cut(struct logbook *book, int64_t now_us, bool all)
{
	for (struct trip_record *record = book->trips; record < book->trips + book->trip_count; record++) {
		if (!record->recording || (now_us < record->cut_due_us && !all))
			continue;
		blackbox_cut(&book->blackbox, &record->entry.event, &record->tape);
		record->unsaved = true;
		record->recording = now_us < record->entry.event.time_us + AFTER_TRIP_US;
		/* A tape that ends before its trip waits only for the snapshot of that pass. */
		bool reaches_trip = blackbox_end_us(&book->blackbox) >= record->entry.event.time_us;
		record->cut_due_us = now_us + (reaches_trip ? CUT_PERIOD_US : PASS_WAIT_US);
	}
}

int64_t logbook_due_us(const struct logbook *book)
{
	int64_t due_us = NEVER;

	for (size_t i = 0; i < book->trip_count; i++)
		if (book->trips[i].recording)
			due_us = min64(due_us, book->trips[i].cut_due_us);
	return due_us;
}

static void load_last_trip(struct logbook *book, struct trip_record *loaded)
{
	const struct trip_record *last = logbook_last_trip(book);

	if (last && (last->entry.event.fault != FAULT_MANUAL || loaded->entry.event.fault == FAULT_MANUAL))
		return;
	*new_record(book) = *loaded;
	loaded->tape.bytes = NULL;
	book->has_last_trip = true;
	book->last_trip = loaded->entry.number;
}

void logbook_load(struct logbook *book, struct batch *batch)
{
	size_t total = batch->entry_count + book->entry_count;
	struct entry *all = reallocarray(batch->entries, total + 1, sizeof *all);

	if (all) {
		batch->entries = all;
		memcpy(all + batch->entry_count, book->entries, book->entry_count * sizeof *all);
		book->entry_count = 0;
		memset(book->topic_counts, 0, sizeof book->topic_counts);
		for (size_t i = 0; i < total; i++)
			append(book, &all[i]);
	}
	ledger_load(&book->ledger, &batch->ledger);
	if (batch->trip_count)
		load_last_trip(book, &batch->trips[0]);
	if (!book->latches)
		book->latches = json_deep_copy(batch->latches);
}

struct latches logbook_restore(struct logbook *book)
{
	struct latches latches = latches_from_json(book->latches);

	book->faults = latches.faults;
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
		book->tripped_unix_us[fault] = latches.fault[fault].trip.time_us;
		latches.fault[fault].trip.time_us -= wall_offset_us(book);
	}
	return latches;
}

static bool take_trip(struct batch *batch, const struct trip_record *record)
{
	char *bytes = malloc(record->tape.size + 1);

	if (!bytes)
		return false;
	if (record->tape.size)
		memcpy(bytes, record->tape.bytes, record->tape.size);
	batch->trips[batch->trip_count] = *record;
	batch->trips[batch->trip_count++].tape.bytes = bytes;
	return true;
}

bool logbook_take(struct logbook *book, struct batch *batch)
{
	size_t first = book->entry_count;

	while (first > 0 && book->entries[first - 1].number > book->saved_number)
		first--;
	*batch = (struct batch){ .entry_count = book->entry_count - first,
				 .has_last_trip = book->has_last_trip,
				 .last_trip = book->last_trip };
	batch->entries = calloc(batch->entry_count + 1, sizeof *batch->entries);
	if (!batch->entries)
		return false;
	memcpy(batch->entries, book->entries + first, batch->entry_count * sizeof *batch->entries);
	book->saved_number = book->last_number;
	for (size_t i = 0; i < book->trip_count; i++) {
		if (book->trips[i].unsaved && !take_trip(batch, &book->trips[i]))
			return false;
		book->trips[i].unsaved = false;
	}
	if (!book->latches_unsaved)
		return true;
	book->latches_unsaved = false;
	batch->latches = json_deep_copy(book->latches);
	return batch->latches;
}

void logbook_forget_saved_trips(struct logbook *book)
{
	for (size_t i = book->trip_count; i-- > 0;) {
		const struct trip_record *record = &book->trips[i];

		if (!record->recording && !record->unsaved && record != logbook_last_trip(book))
			forget_trip(book, i);
	}
}

void logbook_unsave(struct logbook *book)
{
	ledger_unsave(&book->ledger);
	book->saved_number = INT64_MIN;
	book->latches_unsaved = book->latches;
	for (size_t i = 0; i < book->trip_count; i++)
		book->trips[i].unsaved = true;
}
