#pragma once

#include "core/site.h"
#include "test_files.h"
#include "test_text.h"

extern struct bridge_config config;
extern struct site_snapshot snapshot;

/* Loads KEY=VALUE words, with spaces between them, into `setup`. Returns the error, or "". */
const char *configure(const char *words);

/* JSON with ' for ". The test keeps the reference. */
json_t *parse(const char *text);

/* A healthy pack at rest, whose status is changed by these fields. It joins `picture`. */
__attribute__((format(printf, 1, 2))) struct pack *add_pack(const char *format, ...);
void change_pack(struct pack *pack, const char *fields);
void clear_packs(void);

/* The packs so far, combined with the default imbalance. */
const struct battery *combined(void);
