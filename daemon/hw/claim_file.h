/* What a daemon drives, written down for when it has died: a JSON file for each chip. */
#pragma once

#include <limits.h>
#include <stddef.h>

#include "error.h"
#include "model/board.h"

struct claim_file {
	char path[PATH_MAX]; /* empty if it comes from the config */
	struct board board;  /* only its chip, bus, address and output lines */
	bool live;	     /* for gates-off: a daemon had the chip at the first look */
};

struct claim_file_list {
	struct claim_file *items; /* the caller frees it */
	size_t count;
};

/* Replaces the chip's record atomically. */
bool claim_file_write(const struct board *board, struct error *error);

/* Adds every record. One that cannot be read is reported on standard error, and makes this false. */
bool claim_files_read(struct claim_file_list *files);
