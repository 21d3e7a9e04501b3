/* Defines the tables, and reads and writes batches. docs/store.md describes the columns. */
#include "store/schema_private.h"

#include <math.h>
#include <stdarg.h>
#include <stdlib.h>

#include "log/describe.h"
#include "store/serialize_private.h"
#include "text.h"

#define TRIPS_ON_DISK 100
#define ID_MAX (INT64_C(1) << 53)
#define TRACE_BYTES_MAX (1 << 20)

/*
 * Step N migrates version N to N + 1. Never change a step that has been released; add another. A new fault or
 * event name also needs a step, even an empty one. Otherwise an older bmsd would take the unknown name for
 * corruption, instead of seeing that the file is newer.
 */
static const char *const migrations[] = {
	"PRAGMA application_id = 0x626d7364;" /* "bmsd" */
	"CREATE TABLE events (id INTEGER PRIMARY KEY, unix_us INTEGER NOT NULL, topic TEXT NOT NULL,"
	" event TEXT NOT NULL);"
	"CREATE TABLE black_boxes (event_id INTEGER PRIMARY KEY, unix_us INTEGER NOT NULL,"
	" event TEXT NOT NULL, profile TEXT NOT NULL, released_by TEXT NOT NULL, header TEXT NOT NULL,"
	" readings BLOB NOT NULL);"
	"CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;"
	"CREATE TABLE history (step_s INTEGER, slot INTEGER, unix_us INTEGER NOT NULL,"
	" measured_s REAL NOT NULL, pack_v REAL, current_a REAL, soc_pct REAL, cell_min_v REAL,"
	" cell_max_v REAL, temp_min_c REAL, temp_max_c REAL, current_min_a REAL, current_max_a REAL,"
	" PRIMARY KEY (step_s, slot)) WITHOUT ROWID;",
	"", /* the faults sensor_mismatch, body_diode and cell_damage */
};

_Static_assert(FAULT_COUNT == 24, "a new fault needs a step in migrations[]; add it, then raise this count");

int schema_version(void)
{
	return COUNT_OF(migrations);
}

/* A sequence of statements. After the first failure, `code` keeps it and later statements are skipped. */
struct sql_session {
	sqlite3 *db;
	int code;
};

typedef int row_reader(sqlite3_stmt *row, void *context);

static int bind_json(sqlite3_stmt *statement, int index, json_t *value)
{
	char *text = json_dumps(value, JSON_FLAGS);

	return text ? sqlite3_bind_text(statement, index, text, -1, free) : SQLITE_NOMEM;
}

/* SQLite stores a NAN as NULL. */
static int bind_summary(sqlite3_stmt *statement, int index, const struct summary *row)
{
	int code = sqlite3_bind_double(statement, index, row->measured_s);

	for (int i = 0; code == SQLITE_OK && i < SUMMARY_FIELDS; i++)
		code = sqlite3_bind_double(statement, ++index, row->values[i]);
	return code;
}

/*
 * Binds one argument for each letter of `types`: i is an int64_t, s a string, j a json_t *, t a struct trace
 * *, and r a struct summary *. An r fills several parameters, so it must come last.
 */
static int bind_all(sqlite3_stmt *statement, const char *types, va_list arguments)
{
	int code = SQLITE_OK;

	for (int index = 1; code == SQLITE_OK && *types; index++, types++) {
		if (*types == 'i') {
			code = sqlite3_bind_int64(statement, index, va_arg(arguments, int64_t));
		} else if (*types == 's') {
			code = sqlite3_bind_text(statement, index, va_arg(arguments, const char *), -1, NULL);
		} else if (*types == 'j') {
			code = bind_json(statement, index, va_arg(arguments, json_t *));
		} else if (*types == 'r') {
			code = bind_summary(statement, index, va_arg(arguments, const struct summary *));
		} else {
			const struct trace *trace = va_arg(arguments, const struct trace *);

			code = sqlite3_bind_blob64(statement, index, trace->size ? trace->bytes : "",
						   trace->size, NULL);
		}
	}
	return code;
}

static void query(struct sql_session *session, row_reader *reader, void *context, const char *sql,
		  const char *types, ...)
{
	sqlite3_stmt *statement = NULL;
	va_list arguments;

	if (session->code != SQLITE_OK)
		return;
	int code = sqlite3_prepare_v2(session->db, sql, -1, &statement, NULL);
	va_start(arguments, types);
	if (code == SQLITE_OK)
		code = bind_all(statement, types, arguments);
	va_end(arguments);
	while (code == SQLITE_OK && (code = sqlite3_step(statement)) == SQLITE_ROW)
		code = reader ? reader(statement, context) : SQLITE_OK;
	sqlite3_finalize(statement);
	session->code = code == SQLITE_DONE ? SQLITE_OK : code;
}

#define execute(session, ...) query(session, NULL, NULL, __VA_ARGS__)

static void script(struct sql_session *session, const char *sql)
{
	if (session->code == SQLITE_OK)
		session->code = sqlite3_exec(session->db, sql, NULL, NULL, NULL);
}

static int read_integer(sqlite3_stmt *row, void *integer)
{
	*(int64_t *)integer = sqlite3_column_int64(row, 0);
	return SQLITE_OK;
}

int schema_prepare(sqlite3 *db)
{
	struct sql_session session = { db };
	int64_t version = 0;
	char stamp[64];

	query(&session, read_integer, &version, "PRAGMA user_version", "");
	if (version > schema_version() || version < 0)
		return SCHEMA_NEWER;
	script(&session, "PRAGMA synchronous = EXTRA; PRAGMA secure_delete = OFF; PRAGMA temp_store = MEMORY;"
			 "PRAGMA cache_size = -128");
	if (version == schema_version())
		return session.code;
	script(&session, "BEGIN IMMEDIATE");
	while (version < schema_version())
		script(&session, migrations[version++]);
	snprintf(stamp, sizeof stamp, "PRAGMA user_version = %d; COMMIT", schema_version());
	script(&session, stamp);
	return session.code;
}

int schema_check(sqlite3 *db)
{
	struct sql_session session = { db };
	int64_t intact = false;

	/* The pragma gets no argument, since newer versions of SQLite would take it for a table's name. */
	query(&session, read_integer, &intact, "SELECT quick_check = 'ok' FROM pragma_quick_check LIMIT 1",
	      "");
	return session.code == SQLITE_OK && !intact ? SQLITE_CORRUPT : session.code;
}

static json_t *column_json(sqlite3_stmt *row, int column)
{
	const char *text = (const char *)sqlite3_column_text(row, column);

	return text ? json_loads(text, 0, NULL) : NULL;
}

static void column_text(sqlite3_stmt *row, int column, char *out, size_t size)
{
	const char *text = (const char *)sqlite3_column_text(row, column);

	text_printable(out, size, text ? text : "", text ? strlen(text) : 0);
}

/* Reads an entry from the row's first three columns: number, time and event. */
static bool read_entry(sqlite3_stmt *row, struct log_entry *entry)
{
	json_t *event = column_json(row, 2);
	bool known = event_from_json(event, &entry->event);

	entry->number = sqlite3_column_int64(row, 0);
	entry->unix_us = plausible_unix_us(sqlite3_column_int64(row, 1));
	json_decref(event);
	return known;
}

static int read_event(sqlite3_stmt *row, void *context)
{
	struct store_batch *batch = context;

	if (batch->entry_count == ENTRIES_MAX || !read_entry(row, &batch->entries[batch->entry_count]))
		return SQLITE_CORRUPT;
	batch->entry_count++;
	return SQLITE_OK;
}

static int read_trip(sqlite3_stmt *row, void *context)
{
	struct store_batch *batch = context;
	struct trip_record *record = &batch->trips[0];
	const void *bytes = sqlite3_column_blob(row, 6);
	size_t size = (size_t)sqlite3_column_bytes(row, 6);

	if (batch->trip_count || size > TRACE_BYTES_MAX || !read_entry(row, &record->entry))
		return SQLITE_CORRUPT;
	column_text(row, 3, record->profile, sizeof record->profile);
	column_text(row, 4, record->release, sizeof record->release);
	column_text(row, 5, record->trace.columns, sizeof record->trace.columns);
	if (!trace_set_bytes(&record->trace, bytes, size))
		return SQLITE_NOMEM;
	batch->trip_count = 1;
	return SQLITE_OK;
}

static int read_state(sqlite3_stmt *row, void *context)
{
	json_t **value = context;

	json_decref(*value);
	*value = column_json(row, 0);
	return *value ? SQLITE_OK : SQLITE_CORRUPT;
}

static int read_summary(sqlite3_stmt *row, void *context)
{
	struct tier_batch *tier = context;
	struct summary summary = { plausible_unix_us(sqlite3_column_int64(row, 2)),
				   sqlite3_column_double(row, 3) };

	if (!summary.unix_us || !isfinite(summary.measured_s) || summary.measured_s <= 0)
		return SQLITE_CORRUPT;
	for (int i = 0; i < SUMMARY_FIELDS; i++)
		summary.values[i] = sqlite3_column_type(row, 4 + i) == SQLITE_NULL
					    ? NAN
					    : sqlite3_column_double(row, 4 + i);
	tier->rows[tier->count++] = summary;
	return SQLITE_OK;
}

static void read_writeback(struct sql_session *session, struct writeback_batch *batch)
{
	query(session, read_state, &batch->gauge, "SELECT value FROM state WHERE name = 'gauge'", "");
	for (int i = FIRST_SAVED_TIER; i < TIER_COUNT; i++) {
		batch->tiers[i].rows = calloc(tier_shapes[i].capacity, sizeof(struct summary));
		if (!batch->tiers[i].rows)
			session->code = SQLITE_NOMEM;
		query(session, read_summary, &batch->tiers[i],
		      "SELECT * FROM history WHERE step_s = ? ORDER BY slot LIMIT ?", "ii",
		      tier_shapes[i].step_s, (int64_t)tier_shapes[i].capacity);
	}
}

int schema_read(sqlite3 *db, int64_t *base_id, struct store_batch *batch)
{
	struct sql_session session = { db };
	int64_t highest = 0;

	batch->entries = calloc(ENTRIES_MAX, sizeof *batch->entries);
	if (!batch->entries)
		return SQLITE_NOMEM;
	/* The latches are read first, so that they are recovered even if the file is damaged elsewhere. */
	query(&session, read_state, &batch->latches, "SELECT value FROM state WHERE name = 'latches'", "");
	query(&session, read_integer, &highest, "SELECT max(id) FROM events", "");
	if (highest < 0 || highest > ID_MAX)
		return SQLITE_CORRUPT;
	*base_id = highest;
	query(&session, read_event, batch,
	      "SELECT * FROM (SELECT id - ?1 AS number, unix_us, event FROM events ORDER BY id DESC LIMIT ?2)"
	      " ORDER BY number",
	      "ii", highest, (int64_t)ENTRIES_MAX);
	query(&session, read_trip, batch,
	      "SELECT event_id - ?, unix_us, event, profile, released_by, header, readings FROM black_boxes"
	      " WHERE event_id = (SELECT CAST(value AS INTEGER) FROM state WHERE name = 'last_trip')",
	      "i", highest);
	read_writeback(&session, &batch->writeback);
	return session.code;
}

static void write_events(struct sql_session *session, int64_t base_id, const struct store_batch *batch)
{
	bool grown[TOPIC_COUNT] = { false };

	for (const struct log_entry *entry = batch->entries; entry < batch->entries + batch->entry_count;
	     entry++) {
		json_t *event = event_to_json(&entry->event);
		enum event_topic topic = topic_of(entry->event.kind);

		execute(session, "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?)", "iisj",
			base_id + entry->number, entry->unix_us, topics[topic].name, event);
		json_decref(event);
		grown[topic] = true;
	}
	for (enum event_topic topic = 0; topic < TOPIC_COUNT; topic++)
		if (grown[topic])
			execute(session,
				"DELETE FROM events WHERE topic = ?1 AND id <= (SELECT id FROM events"
				" WHERE topic = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2)",
				"si", topics[topic].name, (int64_t)topics[topic].capacity);
}

static void write_trips(struct sql_session *session, int64_t base_id, const struct store_batch *batch)
{
	for (const struct trip_record *trip = batch->trips; trip < batch->trips + batch->trip_count; trip++) {
		json_t *event = event_to_json(&trip->entry.event);

		execute(session, "REPLACE INTO black_boxes VALUES (?, ?, ?, ?, ?, ?, ?)", "iijssst",
			base_id + trip->entry.number, trip->entry.unix_us, event, trip->profile,
			trip->release, trip->trace.columns, &trip->trace);
		json_decref(event);
	}
	if (!batch->trip_count || !batch->has_last_trip)
		return;
	execute(session, "REPLACE INTO state VALUES ('last_trip', ?)", "i", base_id + batch->last_trip);
	execute(session,
		"DELETE FROM black_boxes WHERE event_id != ? AND event_id <="
		" (SELECT event_id FROM black_boxes ORDER BY event_id DESC LIMIT 1 OFFSET ?)",
		"ii", base_id + batch->last_trip, (int64_t)TRIPS_ON_DISK);
}

static void write_writeback(struct sql_session *session, const struct writeback_batch *batch)
{
	if (batch->gauge)
		execute(session, "REPLACE INTO state VALUES ('gauge', ?)", "j", batch->gauge);
	for (int i = FIRST_SAVED_TIER; i < TIER_COUNT; i++) {
		const struct tier_batch *tier = &batch->tiers[i];
		int64_t step_s = tier_shapes[i].step_s, step_us = step_s * MICRO;

		if (!tier->count)
			continue;
		execute(session, "DELETE FROM history WHERE step_s = ? AND slot NOT BETWEEN ? AND ?", "iii",
			step_s, tier->first_us / step_us, tier->last_us / step_us);
		for (const struct summary *row = tier->rows; row < tier->rows + tier->count; row++)
			execute(session,
				"REPLACE INTO history VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", "iiir",
				step_s, row->unix_us / step_us, row->unix_us, row);
	}
}

int schema_write(sqlite3 *db, int64_t base_id, const struct store_batch *batch)
{
	struct sql_session session = { db };

	script(&session, "BEGIN IMMEDIATE");
	write_events(&session, base_id, batch);
	write_trips(&session, base_id, batch);
	write_writeback(&session, &batch->writeback);
	if (batch->latches)
		execute(&session, "REPLACE INTO state VALUES ('latches', ?)", "j", batch->latches);
	script(&session, "COMMIT");
	return session.code;
}
