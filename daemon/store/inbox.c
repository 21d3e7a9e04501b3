/* The queue from the protector to the event log. Readings that repeat the last one are mostly left out. */
#include "store/inbox_private.h"

#include "lock.h"

#define INBOX_ITEMS 1024
#define STEADY_SNAPSHOT_US (250 * MILLI) /* how often an unchanged reading is still recorded */

struct inbox_item {
	bool is_event;
	union {
		struct event event;
		struct pass_snapshot snapshot;
	};
};

bool inbox_init(struct inbox *inbox)
{
	lock_init(&inbox->lock);
	inbox->queue = queue_new(sizeof(struct inbox_item), INBOX_ITEMS);
	return inbox->queue;
}

void inbox_event(struct inbox *inbox, const struct event *event)
{
	queue_push(inbox->queue, &(struct inbox_item){ true, .event = *event });
	inbox->had_event = true;
}

static bool latches_differ(const struct latches *latches, const struct status *status)
{
	bool differ = latches->faults != status->faults || latches->held != status->held ||
		      latches->locked_by_hand != status->locked_by_hand;

	for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
		differ |= latches->fault[fault].retries != status->fault[fault].retries ||
			  latches->fault[fault].locked_out != status->fault[fault].locked_out;
	return differ;
}

static void take_snapshot(struct inbox *inbox, const struct status *status)
{
	const struct inbox_item item = { .snapshot = snapshot_of(status) };
	bool overdue = status->readings != inbox->readings &&
		       status->time_us - inbox->snapshot.time_us >= STEADY_SNAPSHOT_US;

	inbox->readings = status->readings;
	if (!inbox->had_event && !overdue && snapshots_equal(&item.snapshot, &inbox->snapshot))
		return;
	inbox->snapshot = item.snapshot;
	inbox->since_wake++;
	queue_push(inbox->queue, &item);
}

bool inbox_pass(struct inbox *inbox, const struct status *status)
{
	bool urgent = inbox->had_event || !inbox->started || latches_differ(&inbox->latches, status);

	if (status->has_reading)
		take_snapshot(inbox, status);
	if (urgent) {
		pthread_mutex_lock(&inbox->lock);
		inbox->latches = latches_of(status);
		inbox->latches_changed = true;
		pthread_mutex_unlock(&inbox->lock);
	}
	inbox->started = true;
	inbox->had_event = false;
	if (!urgent && inbox->since_wake < INBOX_ITEMS / 4)
		return false;
	inbox->since_wake = 0;
	return true;
}

void inbox_drain(struct inbox *inbox, struct event_log *log)
{
	struct inbox_item item;

	/*
	 * The latches are copied before the queue is drained and applied after it, so that the log already
	 * has every event that led to them.
	 */
	pthread_mutex_lock(&inbox->lock);
	bool latched = inbox->latches_changed;
	const struct latches latches = inbox->latches;
	inbox->latches_changed = false;
	pthread_mutex_unlock(&inbox->lock);

	while (queue_pop(inbox->queue, &item)) {
		if (item.is_event)
			event_log_add(log, &item.event);
		else
			event_log_add_snapshot(log, &item.snapshot);
	}
	if (latched)
		event_log_set_latches(log, &latches);
}
