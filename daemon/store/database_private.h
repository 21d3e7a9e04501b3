/* The store's SQLite file: locking, opening and classifying errors. Any call may block indefinitely. */
#pragma once

#include "store/event_log_private.h"

enum disk_result {
	DISK_DONE,
	DISK_FAILED, /* an I/O error, which is worth a retry */
	DISK_CORRUPT,
	DISK_NEWER,  /* written by a newer version of bmsd */
	DISK_LOCKED, /* in use by another daemon */
};

struct database {
	char path[288], lock_path[288];
	int lock_fd;
	bool was_empty;	 /* the last call found the file missing or empty, and created it */
	int64_t base_id; /* an entry's id in the file is base_id plus its number */
	char cause[128]; /* why the last DISK_FAILED happened */
};

/* Only works out the paths; it does not touch the disk. */
struct database database_for(const struct settings *settings);
void database_release(struct database *database);

/*
 * Reads the events, latches, last trip, gauge and history. Repeat it until it succeeds before any write,
 * since it sets base_id.
 */
enum disk_result database_read(struct database *database, struct store_batch *batch);

/* Checks the whole file for corruption. */
enum disk_result database_check(struct database *database);

/* Writes the batch in one transaction. Writing the same data twice does not duplicate it. */
enum disk_result database_write(struct database *database, const struct store_batch *batch);

/* Renames a corrupt file out of the way, and returns its new name in `name`. */
enum disk_result database_set_aside(struct database *database, char *name, size_t size);
