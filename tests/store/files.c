/* The store on real files, below a protector that the test plays. */
#include <signal.h>
#include <sqlite3.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../replay/replay_fixture.h"
#include "await.h"
#include "json_reply.h"
#include "rng.h"
#include "store/database_private.h"
#include "store/store.h"
#include "test_settings.h"

#define FILE_NAME "simulated.db"

static struct settings settings;
static struct status status;
static struct latches restored;

static void prepare(void)
{
	enter_scratch();
	load_sets(&settings, "profile=CM1361-DAT pack.cells=6 pack.shunt_mohm=1 afe.chip=bq76952 "
			     "afe.bus=sim store.directory=.");
}

TestSuite(files, .init = prepare, .fini = remove_scratch);

static struct store *start(void)
{
	struct error error;
	struct store *store = store_start(&settings, &restored, &error);

	cr_assert(store);
	return store;
}

static void trip(struct store *store, enum fault fault)
{
	status.time_us = monotonic_us();
	status.faults |= FAULT_BIT(fault);
	status.fault[fault].trip =
		(struct event){ status.time_us, EVENT_TRIP,	   SOURCE_AFE,	      fault,
				.cell = 3,	.has_value = true, .value = -4262001, .limit = 4250000 };
	store_event(store, &status.fault[fault].trip);
	store_pass(store, &status);
}

static void run_once_with(enum fault fault)
{
	struct store *store = start();

	trip(store, fault);
	cr_assert(store_stop(store));
}

static bool warns(struct store *store, const char *words)
{
	struct warning_list warnings = { 0 };

	store_add_warnings(store, &warnings);
	return has_warning(&warnings, words);
}

static size_t event_count(struct store *store)
{
	struct json_text text = open_object();

	store_events(store, SIZE_MAX, &text);
	json_t *events = written_member(&text, "events");
	size_t count = json_array_size(events);
	json_decref(events);
	return count;
}

/* The first value that it gives. */
static int64_t sql(const char *text)
{
	sqlite3 *db;
	sqlite3_stmt *statement;

	cr_assert_eq(sqlite3_open(FILE_NAME, &db), SQLITE_OK);
	sqlite3_busy_timeout(db, 10000);
	cr_assert_eq(sqlite3_prepare_v2(db, text, -1, &statement, NULL), SQLITE_OK, "%s", sqlite3_errmsg(db));
	int64_t value = sqlite3_step(statement) == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;
	sqlite3_finalize(statement);
	sqlite3_close(db);
	return value;
}

static uint64_t digest(const char *path)
{
	FILE *file = fopen(path, "r");
	uint64_t sum = 0;

	cr_assert(file, "no %s", path);
	for (int byte; (byte = getc(file)) != EOF;)
		sum = sum * 1099511628211U + (unsigned)byte + 1;
	fclose(file);
	return sum;
}

Test(files, faults_lock_outs_and_holds_outlive_the_daemon)
{
	status.held = FET_CHARGE;
	status.locked_by_hand = true;
	status.fault[FAULT_SHORT_CIRCUIT] = (struct fault_status){ .retries = 2, .locked_out = true };
	run_once_with(FAULT_SHORT_CIRCUIT);

	struct store *store = start();
	const struct fault_status *state = &restored.fault[FAULT_SHORT_CIRCUIT];
	cr_expect_eq(restored.faults, FAULT_BIT(FAULT_SHORT_CIRCUIT));
	cr_expect(restored.held == FET_CHARGE && restored.locked_by_hand);
	cr_expect(state->locked_out && state->retries == 2);
	cr_expect(state->trip.value == -4262001 && state->trip.cell == 3 && state->trip.source == SOURCE_AFE);
	cr_expect_lt(llabs(state->trip.time_us - status.time_us), MICRO);
	cr_expect_eq(event_count(store), 1);
	cr_expect_eq(store_take_saved_holds(store), 0);
	store_stop(store);
}

Test(files, a_late_store_gives_its_holds_and_lock_outs_once)
{
	status.held = FET_CHARGE;
	status.fault[FAULT_SHORT_CIRCUIT].locked_out = true;
	run_once_with(FAULT_SHORT_CIRCUIT);
	/* A link to itself cannot be opened. */
	cr_assert(unlink("simulated.lock") == 0 && symlink("simulated.lock", "simulated.lock") == 0);

	struct store *store = start();
	cr_expect_eq(restored.faults, 0);
	cr_expect_eq(store_take_saved_holds(store), 0);
	unlink("simulated.lock");
	store_flush(store);
	await(warns(store, "too late"));
	cr_expect_eq(store_take_saved_holds(store), FET_BOTH);
	cr_expect_eq(store_take_saved_holds(store), 0);
	store_stop(store);
}

Test(files, a_quiet_run_writes_nothing)
{
	run_once_with(FAULT_OVERVOLTAGE);
	uint64_t before = digest(FILE_NAME);
	struct store *store = start();

	status.has_reading = true;
	for (int i = 0; i < 5000; i++) {
		status.reading.cell_count = 1;
		status.reading.cell_uv[0] = i;
		store_pass(store, &status);
		store_tick(store);
	}
	cr_assert(store_stop(store));
	cr_expect_eq(digest(FILE_NAME), before);
}

Test(files, a_flood_is_bounded_and_pushes_out_no_trip)
{
	struct store *store = start();

	trip(store, FAULT_OVERVOLTAGE);
	for (int i = 0; i < 20000; i++) {
		store_event(store, &(struct event){ monotonic_us(), i % 2 ? EVENT_FETS : EVENT_BALANCE });
		store_pass(store, &status);
		store_tick(store);
	}
	cr_expect_eq(event_count(store), 1201);
	cr_assert(store_stop(store));
	cr_expect_eq(sql("SELECT count(*) FROM events"), 1201);
	cr_expect_eq(sql("SELECT count(*) FROM events WHERE event LIKE '%overvoltage%'"), 1);
}

Test(files, black_boxes_are_bounded_but_the_last_real_trip_stays)
{
	run_once_with(FAULT_OVERVOLTAGE);
	for (int run = 0; run < 12; run++) {
		struct store *store = start();

		for (int i = 0; i < 10; i++)
			trip(store, FAULT_MANUAL);
		cr_assert(store_stop(store));
	}
	cr_expect_eq(sql("SELECT count(*) FROM black_boxes"), 101);
	cr_expect_eq(sql("SELECT count(*) FROM black_boxes WHERE event LIKE '%overvoltage%'"), 1);
}

Test(files, a_real_pack_never_gets_a_simulations_faults)
{
	run_once_with(FAULT_SHORT_CIRCUIT);
	settings.board.simulated = false;
	struct store *store = start();

	cr_expect_eq(restored.faults, 0);
	cr_expect_eq(event_count(store), 0);
	store_stop(store);
}

Test(files, a_second_daemon_runs_without)
{
	run_once_with(FAULT_SHORT_CIRCUIT);
	struct store *first = start(), *second = start();

	cr_expect_eq(restored.faults, 0);
	await(warns(second, "another bmsd"));
	trip(second, FAULT_OVERVOLTAGE);
	cr_expect_eq(event_count(second), 1);
	cr_expect_not(store_stop(second));
	cr_expect(store_stop(first));
	cr_expect_eq(sql("SELECT count(*) FROM events"), 1);
}

Test(files, a_newer_versions_file_is_untouched)
{
	run_once_with(FAULT_SHORT_CIRCUIT);
	sql("PRAGMA user_version = 99");
	uint64_t before = digest(FILE_NAME);
	struct store *store = start();

	trip(store, FAULT_OVERVOLTAGE);
	await(warns(store, "newer version"));
	store_stop(store);
	cr_expect_eq(digest(FILE_NAME), before);
}

static void damage(int way)
{
	FILE *file = fopen(FILE_NAME, "r+");

	if (way == 0)
		fputs("this is no database", file);
	if (way == 1 && fseek(file, 4096, SEEK_SET) == 0)
		fprintf(file, "%12288s", "garbage");
	fclose(file);
	if (way == 2 || way == 3)
		cr_assert_eq(truncate(FILE_NAME, way == 2 ? 1 : 6000), 0);
	if (way == 4)
		sql("DROP TABLE events");
}

Test(files, a_corrupt_file_is_set_aside_whenever_it_is_found)
{
	for (int i = 0; i < 10; i++) {
		bool later = i % 2;
		char aside[64];

		run_once_with(FAULT_SHORT_CIRCUIT);
		struct store *store = later ? start() : NULL;
		usleep(later * 50000);
		damage(i / 2);
		uint64_t damaged = digest(FILE_NAME);
		store = later ? store : start();
		trip(store, FAULT_OVERVOLTAGE);
		await(warns(store, "was corrupt"));
		size_t count = event_count(store);
		cr_assert(store_stop(store));

		snprintf(aside, sizeof aside, FILE_NAME ".corrupt-%d", i + 1);
		cr_expect_eq(digest(aside), damaged, "case %d", i);
		cr_expect_eq(sql("SELECT count(*) FROM events"), (int64_t)count, "case %d", i);
	}
}

/* The writer dies with its journal on the disk, once SQLite has had to spill pages into the file. */
static void leave_hot_journal(void)
{
	pid_t pid = fork();
	sqlite3 *db;
	int ending;

	cr_assert_geq(pid, 0);
	if (pid == 0)
		_exit(sqlite3_open(FILE_NAME, &db) ||
		      sqlite3_exec(db,
				   "PRAGMA cache_size = 1; BEGIN; PRAGMA user_version = 7; DELETE FROM state;"
				   "INSERT INTO state VALUES ('filler', zeroblob(200000))",
				   NULL, NULL, NULL));
	cr_assert(waitpid(pid, &ending, 0) == pid && ending == 0);
	cr_assert_eq(access(FILE_NAME "-journal", F_OK), 0);
}

Test(files, a_torn_first_page_is_rolled_back_and_the_hold_stays)
{
	/* The whole page, the signature alone, and the part with the schema's version. */
	static const int tears[][2] = { { 0, 4096 }, { 0, 16 }, { 32, 480 } };

	status.held = FET_BOTH;
	run_once_with(FAULT_MANUAL);
	for (size_t i = 0; i < COUNT_OF(tears); i++) {
		leave_hot_journal();
		FILE *file = fopen(FILE_NAME, "r+");
		cr_assert(file && fseek(file, tears[i][0], SEEK_SET) == 0);
		fprintf(file, "%*s", tears[i][1], "torn");
		fclose(file);

		struct store *store = start();
		cr_expect_eq(restored.held, FET_BOTH, "tear %zu", i);
		cr_expect(store_stop(store));
		cr_expect_neq(access(FILE_NAME ".corrupt-1", F_OK), 0);
	}
}

static void expect_why(struct store *store, const char *fault)
{
	struct json_text text = open_object();

	store_last_trip(store, false, &text);
	json_t *last = written_member(&text, "trip");
	cr_expect_str_eq(json_string_value(json_object_get(last, "fault")), fault);
	json_decref(last);
}

Test(files, why_names_a_broken_wire_before_the_false_voltages_around_it)
{
	struct store *store = start();

	trip(store, FAULT_UNDERVOLTAGE);
	trip(store, FAULT_OVERVOLTAGE);
	expect_why(store, "undervoltage");
	trip(store, FAULT_OPEN_WIRE);
	store_event(store,
		    &(struct event){ monotonic_us(), EVENT_TRIP, SOURCE_SECONDARY, FAULT_UNDERVOLTAGE });
	expect_why(store, "open_wire");
	store_stop(store);
}

Test(files, why_keeps_an_undervoltage_from_long_before_a_broken_wire)
{
	struct store *store = start();

	trip(store, FAULT_UNDERVOLTAGE);
	store_event(store, &(struct event){ monotonic_us() + 60 * MICRO, EVENT_TRIP, SOURCE_RULES,
					    FAULT_OPEN_WIRE });
	expect_why(store, "undervoltage");
	store_stop(store);
}

Test(files, cell_damage_and_a_failed_cross_check_outlive_the_daemon)
{
	struct store *store = start();
	struct event *mismatch = &status.fault[FAULT_SENSOR_MISMATCH].trip;

	*mismatch = (struct event){
		monotonic_us(), EVENT_TRIP, SOURCE_HOST, FAULT_SENSOR_MISMATCH, .check = CHECK_UNUSED_INPUT,
		.input = 16
	};
	status.faults = FAULT_BIT(FAULT_SENSOR_MISMATCH);
	store_event(store, mismatch);
	trip(store, FAULT_CELL_DAMAGE);
	trip(store, FAULT_BODY_DIODE);
	cr_assert(store_stop(store));

	store = start();
	mismatch = &restored.fault[FAULT_SENSOR_MISMATCH].trip;
	cr_expect_eq(restored.faults, status.faults);
	cr_expect(mismatch->check == CHECK_UNUSED_INPUT && mismatch->input == 16);
	expect_why(store, "cell_damage");
	store_stop(store);
}

static void note_a_minute(struct store *store, int minute)
{
	store_add_summary(store, &(struct summary){ (INT64_C(30000000) + minute) * 60 * MICRO, 60 }, NULL);
	store_flush(store);
	await(!store_is_flushing(store));
}

Test(files, a_failed_write_of_the_history_is_made_up_for)
{
	struct store *store = start();

	note_a_minute(store, 0);
	cr_assert(unlink("simulated.lock") == 0 && symlink("simulated.lock", "simulated.lock") == 0);
	note_a_minute(store, 1);
	cr_expect(warns(store, "the store failed"));
	unlink("simulated.lock");
	note_a_minute(store, 2);
	cr_expect_eq(sql("SELECT count(*) FROM history WHERE step_s = 60"), 3);

	unlink(FILE_NAME);
	note_a_minute(store, 3);
	cr_expect(store_stop(store));
	cr_expect_eq(sql("SELECT count(*) FROM history WHERE step_s = 60"), 4);
}

Test(files, a_removed_file_is_written_anew)
{
	run_once_with(FAULT_SHORT_CIRCUIT);
	struct store *store = start();

	usleep(50000);
	cr_assert_eq(unlink(FILE_NAME), 0);
	store_event(store, &(struct event){ monotonic_us(), EVENT_FETS });
	cr_assert(store_stop(store));
	store = start();
	cr_expect_eq(restored.faults, FAULT_BIT(FAULT_SHORT_CIRCUIT));
	cr_expect_eq(event_count(store), 2);
	store_stop(store);
}

/* If this fails, a change has left the files of a released version behind. */
Test(files, version_1_still_opens)
{
	sql("CREATE TABLE events (id INTEGER PRIMARY KEY, unix_us INTEGER NOT NULL, topic TEXT NOT NULL, "
	    "event TEXT NOT NULL)");
	sql("CREATE TABLE black_boxes (event_id INTEGER PRIMARY KEY, unix_us INTEGER NOT NULL, event TEXT "
	    "NOT NULL,"
	    " profile TEXT NOT NULL, released_by TEXT NOT NULL, header TEXT NOT NULL, readings BLOB NOT "
	    "NULL)");
	sql("CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID");
	sql("CREATE TABLE history (step_s INTEGER, slot INTEGER, unix_us INTEGER NOT NULL, measured_s REAL "
	    "NOT NULL,"
	    " pack_v REAL, current_a REAL, soc_pct REAL, cell_min_v REAL, cell_max_v REAL, temp_min_c REAL,"
	    " temp_max_c REAL, current_min_a REAL, current_max_a REAL, PRIMARY KEY (step_s, slot)) WITHOUT "
	    "ROWID");
	sql("PRAGMA user_version = 1");
	sql("INSERT INTO events VALUES (7, 5000000, 'faults', "
	    "'{\"event\":\"trip\",\"fault\":\"overvoltage\",\"source\":\"rules\"}')");
	sql("INSERT INTO black_boxes SELECT id, unix_us, event, 'CM1361-DAT', 'time', 'time_s,cell1_v', "
	    "x'0301040102' FROM events");
	sql("INSERT INTO state SELECT 'latches', '{\"faults\":[{\"trip\":' || event || "
	    "',\"unix_us\":5000000,\"retries\":1,"
	    "\"locked_out\":true}],\"held\":\"both\",\"locked_by_hand\":false}' FROM events UNION SELECT "
	    "'last_trip', '7'");

	struct store *store = start();
	struct json_text text = open_object();
	store_last_trip(store, true, &text);
	json_t *csv = written_member(&text, "csv");
	cr_expect(restored.faults == FAULT_BIT(FAULT_OVERVOLTAGE) && restored.held == FET_BOTH);
	assert_same(json_string_value(csv), "time_s,cell1_v\n4.999999,0.000002\n5,0.000002\n");
	json_decref(csv);
	cr_expect(store_stop(store));
	cr_expect_neq(access(FILE_NAME ".corrupt-1", F_OK), 0);
}

/* Each commit has an event, a black box and the latches, and all three say which commit it is. */
static void write_for_ever(_Atomic int64_t *committed)
{
	static char readings[20000];
	struct database database = database_for(&settings);
	struct store_batch batch = { 0 };

	if (database_read(&database, &batch) != DISK_DONE)
		_exit(1);
	for (int64_t number = 1;; number++) {
		int64_t id = database.base_id + number;
		struct log_entry entry = { number, id, { .kind = EVENT_TRIP } };

		batch = (struct store_batch){ &entry,
					      1,
					      { { entry, .trace = { "time_s", readings, sizeof readings } } },
					      1,
					      true,
					      number,
					      json_pack("{sI}", "id", (json_int_t)id) };
		if (database_write(&database, &batch) != DISK_DONE)
			_exit(1);
		*committed = id;
		json_decref(batch.latches);
	}
}

Test(files, no_kill_loses_a_committed_event)
{
	_Atomic int64_t *committed =
		mmap(NULL, sizeof *committed, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	struct rng rng = { 4 };
	int ending;

	for (int kills = 0; kills < 200; kills++) {
		int64_t before = *committed;
		pid_t pid = fork();

		cr_assert_geq(pid, 0);
		if (pid == 0) {
			prctl(PR_SET_PDEATHSIG, SIGKILL);
			write_for_ever(committed);
		}
		/* Most kills come among the writes, and the rest while the file is opened or made. */
		for (int i = 0; kills % 4 && *committed == before && i < 20000; i++)
			usleep(500);
		usleep((useconds_t)rng_below(&rng, 6000));
		kill(pid, SIGKILL);
		waitpid(pid, &ending, 0);
		cr_assert(WIFSIGNALED(ending), "a write failed");

		struct database database = database_for(&settings);
		struct store_batch batch = { 0 };
		cr_assert_eq(database_read(&database, &batch), DISK_DONE);
		cr_assert_eq(database_check(&database), DISK_DONE);
		cr_assert_geq(database.base_id, *committed);
		cr_assert_eq((int64_t)batch.entry_count,
			     min64(database.base_id, topics[TOPIC_FAULTS].capacity));
		cr_assert_eq(json_integer_value(json_object_get(batch.latches, "id")), database.base_id);
		cr_assert_eq(batch.trips[0].entry.unix_us, database.base_id);
		store_batch_free(&batch);
		database_release(&database);
	}
	cr_expect_geq(*committed, 150);
}
