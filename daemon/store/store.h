/*
 * What outlives the daemon: events, latches, a black box for each trip, the gauge and the history. See
 * docs/store.md. It is all kept in memory and written by a thread of its own, so only the start and the stop
 * wait for the disk, briefly.
 */
#pragma once

#include "config/settings.h"
#include "json_build.h"
#include "model/status.h"
#include "model/summary.h"

struct store;

/* Gives the last run's latches, or all zeros. A bad disk only warns: NULL means no memory or thread. */
struct store *store_start(const struct settings *settings, struct latches *latches, struct error *error);

/* Writes what is left, and frees it. False if something could not be saved. */
bool store_stop(struct store *store);

/* For the protector's thread: each pass's events, and then its status. Neither blocks nor allocates. */
void store_event(struct store *store, const struct event *event);
void store_pass(struct store *store, const struct status *status);

/* Call it twice a second, so that the memory stays current while the disk hangs. */
void store_tick(struct store *store);

/* The latest stretch of readings, and the gauge after it or NULL. They are written now and then. */
void store_add_summary(struct store *store, const struct summary *summary, const struct gauge_saved *gauge);

/* True once, when the last run's gauge has been read. `elapsed_s` since then may be NAN. */
bool store_take_saved_gauge(struct store *store, struct gauge_saved *gauge, double *elapsed_s);

/* Once, after a store that opened too late for store_start(): the gates that were held or locked out. */
fet_set store_take_saved_holds(struct store *store);

/* Has all that is unsaved written now, without waiting for it. */
void store_flush(struct store *store);
bool store_is_flushing(struct store *store);

/* Numbers a request for word of when the events and latches so far are on the disk. Neither call waits. */
uint64_t store_request_save(struct store *store);
enum save_state { SAVE_PENDING, SAVE_DONE, SAVE_FAILED };
enum save_state store_save_state(struct store *store, uint64_t request);

/* The profiles by which later trips are explained. */
void store_reload(struct store *store, const struct settings *settings);

void store_add_warnings(struct store *store, struct warning_list *warnings);

/* These add members to an object, as io.bmsd.varlink has them: `events`; `trip` to `csv`; `history`. */
void store_events(struct store *store, size_t count, struct json_text *out);
void store_last_trip(struct store *store, bool with_csv, struct json_text *out);
void store_history(struct store *store, int64_t span_us, size_t points, struct json_text *out);

/* To so many decimal places; null for NAN. */
json_t *json_rounded(double value, int places);
