/*
 * The file is opened anew for each call, so that every call notices if it has been deleted, replaced or
 * damaged. SQLite's write-ahead log is not used: its index is a memory-mapped file, and on a failing SD card
 * an access to that kills the process with SIGBUS.
 */
#include "store/database_private.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "clock.h"
#include "store/schema_private.h"

#define LOCK_WAIT_US (300 * MILLI) /* long enough for a daemon that is just exiting */
#define READER_WAIT_MS 1000
#define HEADER_VERSION_AT 60 /* the offset of user_version in SQLite's file header */

struct database database_for(const struct settings *settings)
{
	/* A simulation has a file of its own, so that its faults never reach a real pack. */
	const char *stem = settings->board.simulated ? "simulated" : "bmsd";
	struct database database = { .lock_fd = -1 };

	snprintf(database.path, sizeof database.path, "%s%s/%s.db",
		 *settings->store_directory == '/' ? "" : "./", settings->store_directory, stem);
	snprintf(database.lock_path, sizeof database.lock_path, "%.*s.lock",
		 (int)(strlen(database.path) - strlen(".db")), database.path);
	return database;
}

void database_release(struct database *database)
{
	if (database->lock_fd >= 0)
		close(database->lock_fd);
	database->lock_fd = -1;
}

static enum disk_result set_cause(struct database *database, enum disk_result result, const char *cause)
{
	snprintf(database->cause, sizeof database->cause, "%s", cause);
	return result;
}

static enum disk_result failed(struct database *database)
{
	return set_cause(database, DISK_FAILED, strerror(errno));
}

static bool make_directories(const char *file_path)
{
	char path[sizeof((struct database *)NULL)->path];

	snprintf(path, sizeof path, "%s", file_path);
	for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
		*slash = '\0';
		if (access(path, F_OK) < 0 && mkdir(path, 0750) < 0 && errno != EEXIST)
			return false;
		*slash = '/';
	}
	return true;
}

static enum disk_result take_lock(struct database *database)
{
	int64_t until_us = monotonic_us() + LOCK_WAIT_US;
	struct stat lock;

	if (database->lock_fd >= 0 && fstat(database->lock_fd, &lock) == 0 && lock.st_nlink > 0)
		return DISK_DONE;
	database_release(database);
	if (!make_directories(database->path))
		return failed(database);
	database->lock_fd = open(database->lock_path, O_RDONLY | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0640);
	if (database->lock_fd < 0)
		return failed(database);
	while (flock(database->lock_fd, LOCK_EX | LOCK_NB) < 0) {
		if (errno != EWOULDBLOCK || monotonic_us() > until_us) {
			enum disk_result result = errno == EWOULDBLOCK ? DISK_LOCKED : failed(database);

			database_release(database);
			return result;
		}
		system_clock.sleep_us(&system_clock, 20 * MILLI);
	}
	return DISK_DONE;
}

/*
 * Checks the header without SQLite, which might write to a newer version's file, or take a truncated file for
 * an empty one.
 */
static enum disk_result read_header(struct database *database)
{
	static const char magic[] = "SQLite format 3";
	unsigned char header[100];
	int fd = open(database->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

	database->was_empty = fd < 0;
	if (fd < 0)
		return errno == ENOENT ? DISK_DONE : failed(database);
	ssize_t size = pread(fd, header, sizeof header, 0);
	enum disk_result result = size < 0 ? failed(database) : DISK_DONE;
	close(fd);
	database->was_empty = size == 0;
	if (size <= 0)
		return result;
	if (size < (ssize_t)sizeof header || memcmp(header, magic, sizeof magic) != 0)
		return DISK_CORRUPT;

	uint32_t version = 0;
	for (int i = 0; i < 4; i++)
		version = version << 8 | header[HEADER_VERSION_AT + i];
	return version > (uint32_t)schema_version() ? DISK_NEWER : DISK_DONE;
}

static enum disk_result classify_result(struct database *database, sqlite3 *db, int code)
{
	int system_errno = db ? sqlite3_system_errno(db) : 0;

	if (code == SQLITE_OK)
		return DISK_DONE;
	if (code == SCHEMA_NEWER)
		return DISK_NEWER;
	/* With these fixed statements, SQLITE_ERROR means that a table or a column is missing. */
	if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR)
		return DISK_CORRUPT;
	bool has_errno = system_errno && (code == SQLITE_IOERR || code == SQLITE_CANTOPEN);
	return set_cause(database, DISK_FAILED, has_errno ? strerror(system_errno) : sqlite3_errstr(code));
}

/*
 * A power cut can leave the first page half written. If the header looks bad and a journal exists, let SQLite
 * roll the write back, which it does before its first read, and then check the header again.
 */
static enum disk_result read_header_after_rollback(struct database *database)
{
	enum disk_result result = read_header(database);
	char journal[sizeof database->path + sizeof "-journal"];
	sqlite3 *db = NULL;

	snprintf(journal, sizeof journal, "%s-journal", database->path);
	if ((result != DISK_CORRUPT && result != DISK_NEWER) || access(journal, F_OK) < 0)
		return result;

	int code = sqlite3_open_v2(database->path, &db, SQLITE_OPEN_READWRITE, NULL);
	if (code == SQLITE_OK) {
		sqlite3_busy_timeout(db, READER_WAIT_MS);
		code = sqlite3_exec(db, "PRAGMA user_version", NULL, NULL, NULL);
	}
	result = classify_result(database, db, code);
	sqlite3_close(db);
	return result == DISK_FAILED ? result : read_header(database);
}

enum database_job { READ, CHECK, WRITE };

static enum disk_result run_job(struct database *database, enum database_job job, struct store_batch *in,
				const struct store_batch *out)
{
	enum disk_result result = take_lock(database);
	sqlite3 *db = NULL;

	if (result == DISK_DONE)
		result = read_header_after_rollback(database);
	if (result != DISK_DONE)
		return result;

	int code = sqlite3_open_v2(database->path, &db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, NULL);
	if (code == SQLITE_OK) {
		sqlite3_busy_timeout(db, READER_WAIT_MS);
		sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
		code = schema_prepare(db);
	}
	if (code == SQLITE_OK)
		code = job == READ    ? schema_read(db, &database->base_id, in)
		       : job == WRITE ? schema_write(db, database->base_id, out)
				      : schema_check(db);
	result = classify_result(database, db, code);
	sqlite3_close(db);
	return result;
}

enum disk_result database_read(struct database *database, struct store_batch *batch)
{
	return run_job(database, READ, batch, NULL);
}

enum disk_result database_check(struct database *database)
{
	return run_job(database, CHECK, NULL, NULL);
}

enum disk_result database_write(struct database *database, const struct store_batch *batch)
{
	return run_job(database, WRITE, NULL, batch);
}

enum disk_result database_set_aside(struct database *database, char *name, size_t size)
{
	/* The database is renamed last, so that its journal can never be rolled back into a new file. */
	static const char *const suffixes[] = { "-journal", "-wal", "-shm", "" };
	char aside[sizeof database->path + 32], from[sizeof aside], to[sizeof aside + 16];
	int number = 0;

	do
		snprintf(aside, sizeof aside, "%s.corrupt-%d", database->path, ++number);
	while (access(aside, F_OK) == 0);
	for (size_t i = 0; i < COUNT_OF(suffixes); i++) {
		snprintf(from, sizeof from, "%s%s", database->path, suffixes[i]);
		snprintf(to, sizeof to, "%s%s", aside, suffixes[i]);
		if (rename(from, to) < 0 && errno != ENOENT)
			return failed(database);
	}
	snprintf(name, size, "%s", strrchr(aside, '/') + 1);
	return DISK_DONE;
}
