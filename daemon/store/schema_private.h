/*
 * The database's tables and all of the SQL. The functions that take a database return an SQLite result code.
 */
#pragma once

#include <sqlite3.h>

#include "store/event_log_private.h"

#define SCHEMA_NEWER (-1)

int schema_version(void);

/* Creates or migrates the tables. Returns SCHEMA_NEWER if a later version of bmsd wrote them. */
int schema_prepare(sqlite3 *db);

int schema_check(sqlite3 *db);

/* An entry's id in the file is base_id plus its number. Reading sets base_id to the highest id so far. */
int schema_read(sqlite3 *db, int64_t *base_id, struct store_batch *batch);
int schema_write(sqlite3 *db, int64_t base_id, const struct store_batch *batch);
