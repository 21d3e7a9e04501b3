/*
 * A claim file lists what a daemon drives, so that it can be turned off after a crash. It is JSON, one per
 * AFE.
 */
#pragma once

#include <limits.h>
#include <stddef.h>

#include "error.h"
#include "model/board.h"

struct claim_file {
	char path[PATH_MAX]; /* empty if it comes from the config */
	struct board board;  /* only its chip, bus, address and output lines */
	bool live;	     /* For gates-off: a daemon had this AFE at the first check. */
};

struct claim_file_list {
	struct claim_file *items; /* the caller frees it */
	size_t count;
};

/* Replaces the AFE's claim file atomically. */
bool claim_file_write(const struct board *board, struct error *error);

/* Adds every claim file to the list. Returns false, and prints an error, if one cannot be read. */
bool claim_files_read(struct claim_file_list *files);
