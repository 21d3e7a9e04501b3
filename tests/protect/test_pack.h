/* A healthy pack under a profile's rules, to be disturbed by a test. */
#pragma once

#include <criterion/criterion.h>

#include "protect/rules.h"
#include "units.h"

struct test_pack {
	struct profile profile;
	struct rules rules;
	struct reading reading;
	int64_t now_us;
	int64_t tripped_us[RULE_COUNT], released_us[RULE_COUNT];
	struct event last_trip;
};

static inline void pack_record_event(void *context, const struct event *event)
{
	struct test_pack *pack = context;

	if (event->kind == EVENT_TRIP) {
		pack->tripped_us[event->fault] = event->time_us;
		pack->last_trip = *event;
	} else if (event->kind == EVENT_RELEASE) {
		pack->released_us[event->fault] = event->time_us;
	}
}

/* Gives the rules the present reading, and then lets this much time pass without another. */
static inline void pack_hold(struct test_pack *pack, int64_t duration_us)
{
	const struct event_sink sink = { pack_record_event, pack };

	rules_step(&pack->rules, &pack->profile, pack->now_us, &pack->reading, &sink);
	pack->now_us += duration_us;
	rules_step(&pack->rules, &pack->profile, pack->now_us, NULL, &sink);
}

static inline struct reading healthy_reading(void)
{
	return (struct reading){
		.has_current = true,
		.load = ABSENT,
		.charger = ABSENT,
		.lock = ABSENT,
		.open_wire = ABSENT,
		.board = { SENSOR_OK, 25 * MICRO },
		.sensor_count = 2,
		.sensors = { { SENSOR_OK, 25 * MICRO }, { SENSOR_OK, 25 * MICRO } },
		.cell_count = 4,
		.cell_uv = { 3300 * MILLI, 3300 * MILLI, 3300 * MILLI, 3300 * MILLI },
	};
}

/* Returns a pack with a 1 mΩ shunt, whose rules have had no reading yet. */
static inline struct test_pack pack_make(const char *part)
{
	struct external_parts external = default_external_parts;

	external.shunt_nohm = MICRO;
	cr_assert_not_null(part_find(part), "%s", part);
	return (struct test_pack){ .profile = profile_make(part_find(part), &external),
				   .reading = healthy_reading() };
}

static inline struct test_pack pack_running(const char *part)
{
	struct test_pack pack = pack_make(part);

	pack_hold(&pack, MICRO);
	cr_assert_eq(pack.rules.fets, FET_BOTH);
	return pack;
}

static inline bool pack_has(const struct test_pack *pack, enum fault fault)
{
	return pack->rules.faults & FAULT_BIT(fault);
}
