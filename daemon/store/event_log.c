/* Keeps the events, trips and latches in memory, and tracks which of them are still to be saved. */
#include "store/event_log_private.h"

#include <stdlib.h>

#include "clock.h"
#include "log/describe.h"
#include "store/serialize_private.h"

#define CLOCK_STEP_US (100 * MILLI)	 /* a smaller change of the wall clock's offset is only jitter */
#define EXTRACT_PERIOD_US (2600 * MILLI) /* a power cut loses at most this much of a trace */
#define PASS_WAIT_US (20 * MILLI)

const struct topic_info topics[TOPIC_COUNT] = {
	[TOPIC_FAULTS] = { "faults", 1000 },
	[TOPIC_FETS] = { "gates", 1000 },
	[TOPIC_OTHER] = { "other", ENTRIES_MAX - 2000 },
};

enum event_topic topic_of(enum event_kind kind)
{
	if (kind == EVENT_BALANCE || kind == EVENT_SLEEP || kind == EVENT_WAKE)
		return TOPIC_OTHER;
	return kind == EVENT_FETS ? TOPIC_FETS : TOPIC_FAULTS;
}

void store_batch_free(struct store_batch *batch)
{
	for (size_t i = 0; i < batch->trip_count; i++)
		free(batch->trips[i].trace.bytes);
	free(batch->entries);
	json_decref(batch->latches);
	writeback_batch_free(&batch->writeback);
	*batch = (struct store_batch){ 0 };
}

bool event_log_init(struct event_log *log, const struct settings *settings)
{
	log->profile = settings->profile;
	log->secondary = settings->secondary;
	return writeback_init(&log->writeback, monotonic_us()) &&
	       blackbox_init(&log->blackbox, settings->plan.poll_us[QUANTITY_CURRENT]);
}

void event_log_free(struct event_log *log)
{
	for (size_t i = 0; i < log->trip_count; i++)
		free(log->trips[i].trace.bytes);
	json_decref(log->latches);
	blackbox_free(&log->blackbox);
	writeback_free(&log->writeback);
}

static int64_t wall_offset_us(struct event_log *log)
{
	int64_t offset_us = wall_time_us(0);

	if (llabs(offset_us - log->wall_offset_us) > CLOCK_STEP_US)
		log->wall_offset_us = offset_us;
	return log->wall_offset_us;
}

static void append(struct event_log *log, const struct log_entry *entry)
{
	enum event_topic topic = topic_of(entry->event.kind);

	if (log->topic_counts[topic] == topics[topic].capacity) {
		struct log_entry *oldest = log->entries, *end = log->entries + --log->entry_count;

		while (topic_of(oldest->event.kind) != topic)
			oldest++;
		memmove(oldest, oldest + 1, (size_t)(end - oldest) * sizeof *oldest);
	} else {
		log->topic_counts[topic]++;
	}
	log->entries[log->entry_count++] = *entry;
}

struct trip_record *event_log_last_trip(struct event_log *log)
{
	for (size_t i = 0; log->has_last_trip && i < log->trip_count; i++)
		if (log->trips[i].entry.number == log->last_trip)
			return &log->trips[i];
	return NULL;
}

static void drop_trip(struct event_log *log, size_t index)
{
	free(log->trips[index].trace.bytes);
	memmove(&log->trips[index], &log->trips[index + 1], (--log->trip_count - index) * sizeof *log->trips);
}

static struct trip_record *new_record(struct event_log *log)
{
	if (log->trip_count == TRIPS_IN_MEMORY)
		drop_trip(log, event_log_last_trip(log) == log->trips ? 1 : 0);
	return &log->trips[log->trip_count++];
}

/* A broken sense wire gives false cell voltages, which trip these rules before the open-wire rule. */
static bool may_follow_from_wire(enum fault fault)
{
	return fault == FAULT_OVERVOLTAGE || fault == FAULT_UNDERVOLTAGE || fault == FAULT_LOW_CELL ||
	       fault == FAULT_SENSOR_MISMATCH;
}

/*
 * Decides whether a new trip becomes the one that `bmsctl why` explains, which should be the root cause of a
 * FET being off. A manual hold never replaces a real trip, and neither does a trip whose FETs an earlier,
 * still active fault has already turned off. There are two exceptions. An open wire is the likely cause of
 * the voltage trips around it. And cell damage is what keeps the FETs off after the first trip has released.
 */
static bool replaces_last_trip(struct event_log *log, const struct event *trip, bool turns_fet_off)
{
	const struct trip_record *record = event_log_last_trip(log);
	const struct event *last = record ? &record->entry.event : NULL;

	if (!last || last->fault == FAULT_MANUAL)
		return true;
	if (trip->fault == FAULT_MANUAL)
		return false;
	if (trip->fault == FAULT_CELL_DAMAGE)
		return true;
	if (last->fault == FAULT_OPEN_WIRE && may_follow_from_wire(trip->fault) &&
	    log->faults & FAULT_BIT(FAULT_OPEN_WIRE))
		return false;
	if (trip->fault == FAULT_OPEN_WIRE && may_follow_from_wire(last->fault) &&
	    trip->time_us + log->wall_offset_us - record->entry.unix_us < BEFORE_TRIP_US)
		return true;
	return turns_fet_off || last->source == SOURCE_SECONDARY || !(log->faults & FAULT_BIT(last->fault));
}

static void add_trip(struct event_log *log, const struct log_entry *entry)
{
	const struct event *trip = &entry->event;
	bool secondary = trip->source == SOURCE_SECONDARY;
	const struct profile *profile = secondary && log->secondary.part ? &log->secondary : &log->profile;
	fet_set blocks = trip->fault == FAULT_MANUAL ? trip->fets : profile_blocks(profile, trip->fault);

	if (replaces_last_trip(log, trip, secondary || blocks & log->fets_on)) {
		log->has_last_trip = true;
		log->last_trip = entry->number;
	}
	struct trip_record *record = new_record(log);
	*record = (struct trip_record){ *entry, .recording = true, .extract_due_us = trip->time_us };
	snprintf(record->profile, sizeof record->profile, "%s", profile->part->name);
	snprintf(record->release, sizeof record->release, "%s",
		 describe_live_release(profile, &(struct fault_status){ *trip }).text);
	if (secondary)
		return;
	log->faults |= FAULT_BIT(trip->fault);
	log->tripped_unix_us[trip->fault] = entry->unix_us;
	log->fets_on &= ~blocks;
	if (trip->fault < RULE_COUNT)
		blackbox_trip(&log->blackbox, trip, profile->rules[trip->fault].trip_delay.typical_us);
}

void event_log_add(struct event_log *log, const struct event *event)
{
	const struct log_entry entry = { ++log->last_number, event->time_us + wall_offset_us(log), *event };

	append(log, &entry);
	if (event->kind == EVENT_TRIP)
		add_trip(log, &entry);
	else if (event->kind == EVENT_RELEASE && event->source != SOURCE_SECONDARY)
		log->faults &= ~FAULT_BIT(event->fault);
}

void event_log_add_snapshot(struct event_log *log, const struct pass_snapshot *snapshot)
{
	blackbox_add(&log->blackbox, snapshot);
	log->fets_on = snapshot_fets(snapshot);
}

void event_log_set_latches(struct event_log *log, const struct latches *latches)
{
	json_t *object = latches_to_json(latches, log->tripped_unix_us);

	if (object && !json_equal(object, log->latches)) {
		json_decref(log->latches);
		log->latches = json_incref(object);
		log->latches_unsaved = true;
	}
	json_decref(object);
}

void event_log_update_traces(struct event_log *log, int64_t now_us, bool all)
{
	for (struct trip_record *record = log->trips; record < log->trips + log->trip_count; record++) {
		if (!record->recording || (now_us < record->extract_due_us && !all))
			continue;
		blackbox_extract(&log->blackbox, &record->entry.event, &record->trace);
		record->unsaved = true;
		record->recording = now_us < record->entry.event.time_us + AFTER_TRIP_US;
		/* If the snapshot of the trip's own pass has not arrived yet, try again very soon. */
		bool reaches_trip = blackbox_end_us(&log->blackbox) >= record->entry.event.time_us;
		record->extract_due_us = now_us + (reaches_trip ? EXTRACT_PERIOD_US : PASS_WAIT_US);
	}
}

int64_t event_log_due_us(const struct event_log *log)
{
	int64_t due_us = NEVER;

	for (size_t i = 0; i < log->trip_count; i++)
		if (log->trips[i].recording)
			due_us = min64(due_us, log->trips[i].extract_due_us);
	return due_us;
}

static void load_last_trip(struct event_log *log, struct trip_record *loaded)
{
	const struct trip_record *last = event_log_last_trip(log);

	if (last && (last->entry.event.fault != FAULT_MANUAL || loaded->entry.event.fault == FAULT_MANUAL))
		return;
	*new_record(log) = *loaded;
	loaded->trace.bytes = NULL;
	log->has_last_trip = true;
	log->last_trip = loaded->entry.number;
}

void event_log_load(struct event_log *log, struct store_batch *batch)
{
	size_t total = batch->entry_count + log->entry_count;
	struct log_entry *all = reallocarray(batch->entries, total + 1, sizeof *all);

	if (all) {
		batch->entries = all;
		memcpy(all + batch->entry_count, log->entries, log->entry_count * sizeof *all);
		log->entry_count = 0;
		memset(log->topic_counts, 0, sizeof log->topic_counts);
		for (size_t i = 0; i < total; i++)
			append(log, &all[i]);
	}
	writeback_load(&log->writeback, &batch->writeback);
	if (batch->trip_count)
		load_last_trip(log, &batch->trips[0]);
	if (!log->latches)
		log->latches = json_deep_copy(batch->latches);
}

struct latches event_log_restore(struct event_log *log)
{
	struct latches latches = latches_from_json(log->latches);

	log->faults = latches.faults;
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
		log->tripped_unix_us[fault] = latches.fault[fault].trip.time_us;
		latches.fault[fault].trip.time_us -= wall_offset_us(log);
	}
	return latches;
}

static bool take_trip(struct store_batch *batch, const struct trip_record *record)
{
	struct trip_record *copy = &batch->trips[batch->trip_count++];

	*copy = *record;
	return trace_set_bytes(&copy->trace, record->trace.bytes, record->trace.size);
}

bool event_log_take(struct event_log *log, struct store_batch *batch)
{
	size_t first = log->entry_count;

	while (first > 0 && log->entries[first - 1].number > log->saved_number)
		first--;
	*batch = (struct store_batch){ .entry_count = log->entry_count - first,
				       .has_last_trip = log->has_last_trip,
				       .last_trip = log->last_trip };
	batch->entries = calloc(batch->entry_count + 1, sizeof *batch->entries);
	if (!batch->entries)
		return false;
	memcpy(batch->entries, log->entries + first, batch->entry_count * sizeof *batch->entries);
	log->saved_number = log->last_number;
	for (size_t i = 0; i < log->trip_count; i++) {
		if (log->trips[i].unsaved && !take_trip(batch, &log->trips[i]))
			return false;
		log->trips[i].unsaved = false;
	}
	if (!log->latches_unsaved)
		return true;
	log->latches_unsaved = false;
	batch->latches = json_deep_copy(log->latches);
	return batch->latches;
}

void event_log_drop_saved_trips(struct event_log *log)
{
	for (size_t i = log->trip_count; i-- > 0;) {
		const struct trip_record *record = &log->trips[i];

		if (!record->recording && !record->unsaved && record != event_log_last_trip(log))
			drop_trip(log, i);
	}
}

void event_log_mark_unsaved(struct event_log *log)
{
	writeback_mark_unsaved(&log->writeback);
	log->saved_number = INT64_MIN;
	log->latches_unsaved = log->latches;
	for (size_t i = 0; i < log->trip_count; i++)
		log->trips[i].unsaved = true;
}
