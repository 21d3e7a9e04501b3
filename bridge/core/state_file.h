/*
 * Keeps what the bridge must still know after its own restart: which packs had a fault that needs repair,
 * how far each energy total is ahead of its daemon's, and the caps. docs/bridge.md describes the file.
 */
#pragma once

#include "core/battery.h"
#include "error.h"

struct state_file {
	const char *path; /* NULL if nothing is kept */
	json_t *saved;
	double caps[CAP_COUNT]; /* as they were loaded, or are to be saved */
};

/* A file that does not exist is no error. One of a newer version is, and is then never written. */
bool state_file_load(struct state_file *file, struct pack *packs, int count, struct error *error);

/* Writes the file only if its content would change, which is rare. */
bool state_file_save(struct state_file *file, const struct pack *packs, int count, struct error *error);
