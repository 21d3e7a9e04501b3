/* Tests the stored history: its thinning with age, and how much it writes. */
#include <math.h>

#include "../replay/replay_fixture.h"
#include "json_reply.h"
#include "store/database_private.h"
#include "store/serialize_private.h"
#include "units.h"

#define DAY_S INT64_C(86400)
#define EPOCH_S (20000 * DAY_S)

static struct writeback writeback;

static void prepare(void)
{
	enter_scratch();
	cr_assert(writeback_init(&writeback, 0));
}

static void finish(void)
{
	writeback_free(&writeback);
	remove_scratch();
}

TestSuite(history, .init = prepare, .fini = finish);

static struct summary row_at(int64_t time_s, double cell_v)
{
	return (struct summary){ (EPOCH_S + time_s) * MICRO,
				 1,
				 { 4 * cell_v, -1.234, NAN, cell_v, cell_v, 20.1, 21.1, -2.1, -1.1 } };
}

/* A reading each `step_s`, with one dip. */
static void live_through(int64_t from_s, int64_t to_s, int64_t step_s, int64_t dip_s)
{
	for (int64_t time_s = from_s; time_s < to_s; time_s += step_s) {
		const struct summary row = row_at(time_s, time_s == dip_s ? 2.5 : 3.3);

		history_add(&writeback.history, &row);
	}
}

static json_t *rows_of(const struct writeback *source, int64_t from_s, int64_t to_s, size_t points)
{
	struct json_text text = open_object();

	json_text_key(&text, "history");
	history_to_json(&source->history, (EPOCH_S + from_s) * MICRO, (EPOCH_S + to_s) * MICRO, points,
			&text);
	return written_member(&text, "history");
}

static double number(const json_t *rows, size_t index, const char *key)
{
	return json_number_value(json_object_get(json_array_get(rows, index), key));
}

Test(history, thins_with_age_and_keeps_the_extremes)
{
	live_through(0, 797 * DAY_S, 3600, 100 * DAY_S + 3600);
	live_through(797 * DAY_S, 800 * DAY_S, 60, -1);
	for (size_t points = 1; points <= 1000; points *= 10) {
		json_t *rows = rows_of(&writeback, 0, 800 * DAY_S, points);
		size_t count = json_array_size(rows), dips = 0;

		cr_expect(count <= points && count > points / 2);
		cr_expect_eq(number(rows, 0, "time_s"), EPOCH_S + 69 * DAY_S, "two years are kept");
		for (size_t i = 0; i < count; i++) {
			dips += number(rows, i, "cell_min_v") == 2.5;
			cr_assert(i == 0 || number(rows, i, "time_s") > number(rows, i - 1, "time_s"));
			cr_assert_float_eq(number(rows, i, "pack_v"), 13.2, 0.2);
			cr_assert(json_is_null(json_object_get(json_array_get(rows, i), "soc_pct")));
		}
		cr_expect_eq(dips, 1);
		json_decref(rows);
	}
	json_t *hour = rows_of(&writeback, 799 * DAY_S, 799 * DAY_S + 3599, 1000);
	cr_expect_eq(json_array_size(hour), 60);
	json_decref(hour);
}

Test(history, goes_on_after_the_clock_was_years_ahead)
{
	live_through(5000 * DAY_S, 5003 * DAY_S, 60, -1);
	live_through(0, 3600, 1, 5);
	json_t *rows = rows_of(&writeback, 0, 3600, 2000);
	cr_expect_eq(json_array_size(rows), 45 + 900);
	cr_expect_eq(number(rows, 0, "cell_min_v"), 2.5);
	json_decref(rows);
}

static long long bytes_written(void)
{
	char text[512] = "";
	FILE *file = fopen("/proc/self/io", "r");

	if (!file)
		cr_skip_test("the kernel does not count what is written");
	cr_assert(fread(text, 1, sizeof text - 1, file) > 0 && fclose(file) == 0);
	return strtoll(strstr(text, "wchar:") + strlen("wchar:"), NULL, 10);
}

static void save(struct database *database, int64_t now_s, bool all)
{
	struct store_batch batch = { 0 };

	cr_assert(writeback_take(&writeback, &batch.writeback, now_s * MICRO, all));
	cr_assert_eq(database_write(database, &batch), DISK_DONE);
	store_batch_free(&batch);
}

Test(history, a_new_charge_stage_is_written_at_once_and_is_read_back)
{
	static const struct settings settings = { .store_directory = "." };
	static struct gauge_saved gauge = { .charge_stage = 2, .since_full_s = 5000, .full_pct = 92 }, read;
	const struct summary row = row_at(0, 3.3);
	struct database database = database_for(&settings);
	struct store_batch batch = { 0 };

	writeback_add(&writeback, &row, &gauge, 0);
	save(&database, 0, true);
	cr_expect_not(writeback_add(&writeback, &row, &gauge, MICRO));
	gauge.charge_stage = 3;
	cr_expect(writeback_add(&writeback, &row, &gauge, 2 * MICRO));
	save(&database, 2, false);
	cr_assert_eq(database_read(&database, &batch), DISK_DONE);
	gauge_from_json(batch.writeback.gauge, &read);
	cr_expect(read.charge_stage == 3 && read.since_full_s == 5000 && read.full_pct == 92);
	store_batch_free(&batch);
	database_release(&database);
}

Test(history, a_restless_day_writes_under_20_mb_and_is_read_back)
{
	static const struct settings settings = { .store_directory = "." };
	static struct gauge_saved gauge = { .cell_count = 16 };
	static struct writeback later;
	struct database database = database_for(&settings);
	struct store_batch batch = { 0 };

	for (int i = 0; i < 16; i++)
		gauge.cell_mohm[i] = gauge.cell_offset_pct[i] = -1.234;
	live_through(-800 * DAY_S, -32 * DAY_S, 21600, 0);
	live_through(-32 * DAY_S, -2 * DAY_S, 900, 0);
	live_through(-2 * DAY_S, 0, 60, -DAY_S);
	save(&database, 0, true);
	long long before = bytes_written();
	for (int64_t time_s = 0; time_s < DAY_S; time_s += 5) {
		const struct summary row = row_at(time_s, 3.3);

		gauge.soc_pct = (double)(time_s % 3600) / 36;
		if (writeback_add(&writeback, &row, &gauge, time_s * MICRO))
			save(&database, time_s, false);
	}
	long long written = bytes_written() - before;
	cr_log_info("%lld bytes", written);
	cr_expect_lt(written, 20000000);

	save(&database, DAY_S, true);
	cr_assert_eq(database_read(&database, &batch), DISK_DONE);
	cr_assert(writeback_init(&later, 0));
	writeback_load(&later, &batch.writeback);
	for (int i = FIRST_SAVED_TIER; i < TIER_COUNT; i++)
		cr_expect_eq(later.history.tiers[i].count, tier_shapes[i].capacity);
	json_t *kept = rows_of(&writeback, -900 * DAY_S, DAY_S / 2, 100),
	       *read = rows_of(&later, -900 * DAY_S, DAY_S / 2, 100);
	cr_expect(json_equal(kept, read));
	json_decref(kept);
	json_decref(read);
	writeback_free(&later);
	store_batch_free(&batch);
	database_release(&database);
}
