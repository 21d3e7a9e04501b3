/* The store's file. Any call can block for any length of time. */
#pragma once

#include "store/event_log_private.h"

enum disk_result {
	DISK_DONE,
	DISK_FAILED, /* it is worth trying again */
	DISK_CORRUPT,
	DISK_NEWER,
	DISK_LOCKED, /* by another daemon */
};

struct database {
	char path[288], lock_path[288];
	int lock_fd;
	bool was_empty;	 /* the last call found no file, and began one */
	int64_t base_id; /* an entry's id is this and its number */
	char cause[128]; /* of the last result that was not DISK_DONE */
};

/* Touches nothing. */
struct database database_for(const struct settings *settings);
void database_release(struct database *database);

/* Gives the events, the latches and the last trip. Call it until it is done, and before any write. */
enum disk_result database_read(struct database *database, struct store_batch *batch);

/* Looks through the whole file for damage. */
enum disk_result database_check(struct database *database);

/* All or nothing. What is written twice is there once. */
enum disk_result database_write(struct database *database, const struct store_batch *batch);

/* Renames the file, and gives its new name. */
enum disk_result database_set_aside(struct database *database, char *name, size_t size);
