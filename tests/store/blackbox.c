/* The real protector and drivers on a virtual clock; then `why --csv` through the real replay. */
#include <math.h>

#include "../replay/replay_fixture.h"
#include "json_reply.h"
#include "loop_fixture.h"
#include "rng.h"
#include "store/inbox_private.h"

TestSuite(blackbox, .init = enter_scratch, .fini = remove_scratch);

static struct event_log event_log;
static struct inbox inbox;
static int filed;

static void tap(struct loop_fixture *loop)
{
	while (filed < loop->event_count)
		inbox_event(&inbox, &loop->events[filed++]);
	inbox_pass(&inbox, loop->status);
	inbox_drain(&inbox, &event_log);
	event_log_update_traces(&event_log, loop->now_us, false);
}

static struct loop_fixture *start(const char *board, const char *words)
{
	struct loop_fixture *loop = loop_new(0, "%s %s", board, words);

	memset(&event_log, 0, sizeof event_log);
	memset(&inbox, 0, sizeof inbox);
	filed = 0;
	cr_assert(event_log_init(&event_log, &loop->settings) && inbox_init(&inbox));
	loop->on_pass = tap;
	return loop;
}

static void finish(struct loop_fixture *loop)
{
	event_log_free(&event_log);
	queue_free(inbox.queue);
	loop_free(loop);
}

static void write_csv(const struct trip_record *record)
{
	struct json_text text = open_object();

	query_trip(&event_log, record, true, &text);
	json_t *csv = written_member(&text, "csv");
	write_text(LOG, json_string_value(csv));
	json_decref(csv);
}

static const char *last_csv(void)
{
	write_csv(event_log_last_trip(&event_log));
	return read_text(LOG);
}

static const struct trip_record *first_record(enum fault fault)
{
	for (size_t i = 0; i < event_log.trip_count; i++)
		if (event_log.trips[i].entry.event.fault == fault)
			return &event_log.trips[i];
	return NULL;
}

static void expect_same_trip(struct loop_fixture *loop, enum fault fault, const char *words)
{
	const struct trip_record *record = first_record(fault);
	struct words sets;
	char wanted[64];

	EXPECT(loop, record);
	EXPECT(loop, record->entry.event.source == SOURCE_RULES);
	write_csv(record);
	split_words(&sets, "profile=CM1361-GAT pack.shunt_mohm=1 %s", words);

	struct outcome outcome = replay((struct invocation){ { NULL, sets.list, sets.count }, .json = true });
	snprintf(wanted, sizeof wanted, "\"trip\",\"fault\":\"%s\"", fault_kinds[fault].name);
	const char *line = strstr(outcome.out, wanted);
	cr_assert(line, "no %s in\n%s%s\n%s", wanted, outcome.out, outcome.err, loop_transcript(loop));
	while (*line != '{')
		line--;
	json_t *trip = json_loads(line, JSON_DISABLE_EOF_CHECK, NULL);
	int64_t off_us =
		llround(json_number_value(json_object_get(trip, "time_s")) * MICRO) - record->entry.unix_us;
	cr_expect_leq(llabs(off_us), 1, "%s is %lld us off\n%s", wanted, (long long)off_us,
		      loop_transcript(loop));
	if (record->entry.event.has_value)
		cr_expect_eq(llround(json_number_value(json_object_get(trip, "value")) * MICRO),
			     record->entry.event.value, "%s", loop_transcript(loop));
	json_decref(trip);
}

/* clang-format off */
static const struct {
	enum fault fault;
	const char *config, *cause, *cure; /* the cure comes as the rule trips */
} cases[] = {
	{ FAULT_OVERVOLTAGE,             "",                               "cell3_v=3.67",         "cell3_v=auto" },
	{ FAULT_UNDERVOLTAGE,            "",                               "load_a=20 cell4_v=2.28", "cell4_v=auto" },
	{ FAULT_UNDERVOLTAGE,            "limits.undervoltage.delay_ms=20", "cell4_v=2.28",        "cell4_v=auto" },
	{ FAULT_DISCHARGE_OVERCURRENT_1, "",                               "load_a=52",            "load_a=0" },
	{ FAULT_DISCHARGE_OVERCURRENT_1, "limits.discharge_overcurrent_1.delay_ms=100", "load_a=52", "load_a=0" },
	{ FAULT_DISCHARGE_OVERCURRENT_1, "",                               "load_a=58 ripple_pct=70", "load_a=0" },
	{ FAULT_CHARGE_OVERCURRENT,      "",                               "charger_a=26",         "charger_a=0" },
	{ FAULT_CHARGE_HOT,              "",                               "charger_a=5 temp1_c=58", "temp1_c=25" },
	{ FAULT_CHARGE_COLD,             "",                               "charger_a=5 temp1_c=-8", "temp1_c=25" },
	{ FAULT_THERMISTOR,              "",                               "temp1_c=open",         "temp1_c=25" },
	{ FAULT_OPEN_WIRE,               "",                               "wire2=open",           "wire2=ok" },
	{ FAULT_LOCK,                    "profile=CM13C1-GAN",             "lock=open",            "lock=ok" },
};
/* clang-format on */

Test(blackbox, a_replay_gives_the_same_trip_at_the_same_moment)
{
	static const char *const boards[] = { "", "afe.chip=bq76940 pack.cells=15" };
	struct rng rng = { 1 };

	for (size_t i = 0; i < COUNT_OF(cases) * COUNT_OF(boards) * 10; i++) {
		size_t at = i % COUNT_OF(cases);
		struct loop_fixture *loop =
			start(boards[i / COUNT_OF(cases) % COUNT_OF(boards)], cases[at].config);

		loop_run(loop, 2 * MICRO + rng_below(&rng, 2 * MICRO));
		loop_set(loop, "%s", cases[at].cause);
		for (int64_t end_us = loop->now_us + 30 * MICRO;
		     !first_record(cases[at].fault) && loop->now_us < end_us;)
			loop_run(loop, MILLI);
		loop_set(loop, "%s", cases[at].cure);
		loop_run(loop, 3 * MICRO);
		EXPECT(loop, first_record(cases[at].fault));
		for (enum fault fault = 0; fault < RULE_COUNT; fault++)
			if (fault == cases[at].fault ||
			    (first_record(fault) && first_record(fault)->entry.event.source == SOURCE_RULES))
				expect_same_trip(loop, fault, cases[at].config);
		finish(loop);
	}
}

/* It is found only some seconds after its first mark, which may be longer ago than the whole delay. */
Test(blackbox, the_top_wire_replays_whatever_its_delay)
{
	static const char *const configs[] = { "", "limits.open_wire.delay_ms=300",
					       "limits.open_wire.delay_ms=6000" };

	for (size_t i = 0; i < COUNT_OF(configs); i++) {
		struct loop_fixture *loop = start("", configs[i]);

		loop_run(loop, 2 * MICRO);
		loop_set_and_run(loop, "wire16=open", 12 * MICRO);
		expect_same_trip(loop, FAULT_OPEN_WIRE, configs[i]);
		finish(loop);
	}
}

Test(blackbox, a_pack_that_starts_in_fault_replays)
{
	struct loop_fixture *loop = start("sim.cell2_v=3.67", "");

	loop_run(loop, 4 * MICRO);
	expect_same_trip(loop, FAULT_OVERVOLTAGE, "");
	finish(loop);
}

Test(blackbox, holds_30_s_before_and_10_s_after_and_is_small)
{
	struct loop_fixture *loop = start("", "");
	struct trace_row row = { 0 };

	for (int i = 0; i < 3500; i++) {
		loop_set(loop, "load_a=%d", 5 + i % 7);
		loop_run(loop, 20 * MILLI);
	}
	loop_set_and_run(loop, "cell3_v=3.67", 90 * MICRO);

	const struct trace *trace = &event_log_last_trip(&event_log)->trace;
	cr_assert(trace_read(trace, &row));
	cr_expect(row.values[0] <= -30 * MICRO && row.values[0] > -31 * MICRO);
	while (trace_read(trace, &row))
		continue;
	cr_expect(row.values[0] >= 10 * MICRO && row.values[0] < 11 * MICRO);
	cr_expect_lt(trace->size, 64 * 1024);
	expect_same_trip(loop, FAULT_OVERVOLTAGE, "");
	finish(loop);
}

Test(blackbox, only_the_last_trip_and_unsaved_ones_stay_in_memory)
{
	struct loop_fixture *loop = start("", "");
	struct store_batch batch;

	loop_run(loop, 2 * MICRO);
	loop_set_and_run(loop, "cell3_v=3.67", 3 * MICRO);
	loop_command(loop, COMMAND_HOLD, FET_BOTH);
	loop_run(loop, 14 * MICRO);
	event_log_drop_saved_trips(&event_log);
	cr_expect(first_record(FAULT_MANUAL));

	loop_set_and_run(loop, "temp1_c=58", 5 * MICRO);
	cr_assert(event_log_take(&event_log, &batch));
	event_log_drop_saved_trips(&event_log);
	cr_expect_null(first_record(FAULT_MANUAL));
	cr_expect(first_record(FAULT_OVERVOLTAGE) && first_record(FAULT_CHARGE_HOT));
	store_batch_free(&batch);
	finish(loop);
}

Test(blackbox, says_when_the_afe_or_the_host_tripped)
{
	struct loop_fixture *loop = start("", "");

	loop_run(loop, 2 * MICRO);
	loop_set_and_run(loop, "bus=dead", 4 * MICRO);
	assert_has(last_csv(), "# The host made this trip (stale)");
	loop_set(loop, "bus=ok");
	EXPECT_FETS(loop, FET_BOTH, 20 * MICRO);
	loop_run(loop, MICRO);
	loop_set_and_run(loop, "short=1", 4 * MICRO);
	assert_has(last_csv(), "# The AFE made this trip (short_circuit)");
	finish(loop);
}

Test(blackbox, the_last_trip_is_the_one_that_turned_the_fet_off)
{
	struct loop_fixture *loop = start("", "");

	loop_run(loop, 2 * MICRO);
	cr_expect_null(event_log_last_trip(&event_log));
	loop_set_and_run(loop, "cell3_v=3.67", 3 * MICRO);
	loop_set_and_run(loop, "temp1_c=58", 10 * MICRO);
	EXPECT(loop, loop->tripped & FAULT_BIT(FAULT_CHARGE_HOT));
	for (int i = 0; i < 2 * TRIPS_IN_MEMORY; i++) {
		loop_command(loop, COMMAND_HOLD, FET_BOTH);
		loop_command(loop, COMMAND_RESUME, FET_BOTH);
	}
	cr_expect_eq(event_log_last_trip(&event_log)->entry.event.fault, FAULT_OVERVOLTAGE);
	finish(loop);
}
