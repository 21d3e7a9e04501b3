/* Tests properties of the rules that must hold for random readings. */
#include "rng.h"
#include "test_pack.h"

#define SEEDS 200
#define STEPS 200

/* Changes one thing, to a value on one side or the other of some rule. Returns how long it then holds. */
static int64_t disturb(struct reading *reading, struct rng *rng)
{
	static const int cell_mv[] = {
		100, 1400, 2250, 2600, 2900, 3300, 3300, 3300, 3600, 4140, 4200, 4500
	};
	static const int current_a[] = { -600, -150, -60, -10, 0, 0, 0, 10, 120 };
	static const int temperature_c[] = { -60, -25, -5, 25, 25, 25, 47, 55, 75, 90 };
	static const enum sensor_state states[] = { SENSOR_OK, SENSOR_OK, SENSOR_OK, SENSOR_OPEN,
						    SENSOR_UNKNOWN };
	static const int64_t durations_us[] = {
		100, 2500, 12000, 100000, 256000, 1000000, 5000000, 40000000
	};
	struct sensor *sensors[] = { &reading->sensors[0], &reading->sensors[1], &reading->board };
	enum presence *presences[] = { &reading->load, &reading->charger, &reading->lock,
				       &reading->open_wire };

	switch (rng_below(rng, 6)) {
	case 0:
	case 1: {
		int64_t cell = rng_below(rng, 2);
		reading->cell_uv[cell] = PICK(rng, cell_mv) * 1000;
		break;
	}
	case 2:
		reading->current_ua = PICK(rng, current_a) * MICRO;
		break;
	case 3: {
		struct sensor *sensor = PICK(rng, sensors);
		sensor->state = PICK(rng, states);
		sensor->udegc = PICK(rng, temperature_c) * 1000000;
		break;
	}
	case 4: {
		enum presence *presence = PICK(rng, presences);
		*presence = rng_below(rng, 3);
		break;
	}
	default:
		*reading = healthy_reading();
	}
	return PICK(rng, durations_us);
}

static struct test_pack random_pack(struct rng *rng)
{
	struct test_pack pack = pack_make(parts[rng_below(rng, (int64_t)part_count)].name);

	pack.profile.rules[FAULT_CHARGER_INTERLOCK].enabled = rng_below(rng, 4) == 0;
	return pack;
}

static fet_set blocked_fets(const struct test_pack *pack)
{
	bool discharging = pack->reading.current_ua < pack->profile.discharging_ua;
	fet_set blocked = 0;

	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		if (pack_has(pack, fault) &&
		    !(discharging && (fault == FAULT_CHARGE_HOT || fault == FAULT_CHARGE_COLD)))
			blocked |= profile_blocks(&pack->profile, fault);
	return blocked;
}

Test(properties, no_fet_is_on_while_a_fault_blocks_it)
{
	for (int seed = 0; seed < SEEDS; seed++) {
		struct rng rng = { seed };
		struct test_pack pack = random_pack(&rng);

		for (int step = 0; step < STEPS; step++) {
			pack_hold(&pack, disturb(&pack.reading, &rng));
			if (pack.rules.fets & blocked_fets(&pack))
				cr_assert_fail("seed %d, step %d", seed, step);
		}
	}
}

static bool same_history(const struct test_pack *a, const struct test_pack *b)
{
	return !memcmp(a->tripped_us, b->tripped_us, sizeof a->tripped_us) &&
	       !memcmp(a->released_us, b->released_us, sizeof a->released_us) &&
	       a->rules.fets == b->rules.fets && a->rules.asleep == b->rules.asleep &&
	       cell_set_equal(&a->rules.balancing, &b->rules.balancing);
}

Test(properties, a_reading_repeated_or_polled_more_often_changes_nothing)
{
	for (int seed = 0; seed < SEEDS; seed++) {
		struct rng rng = { seed };
		struct test_pack seldom = random_pack(&rng);
		struct test_pack often = seldom;

		for (int step = 0; step < STEPS; step++) {
			pack_hold(&seldom, disturb(&seldom.reading, &rng));
			often.reading = seldom.reading;
			for (int poll = 0; poll < 3; poll++)
				pack_hold(&often, rng_below(&rng, seldom.now_us - often.now_us));
			pack_hold(&often, seldom.now_us - often.now_us);
			if (!same_history(&seldom, &often))
				cr_assert_fail("seed %d, step %d", seed, step);
		}
	}
}

Test(properties, missing_evidence_releases_nothing)
{
	/* The cells are in every reading, and these release on them alone. */
	const fault_set by_cells =
		FAULT_BIT(FAULT_OVERVOLTAGE) | FAULT_BIT(FAULT_UNDERVOLTAGE) | FAULT_BIT(FAULT_LOW_CELL);
	fault_set seen = 0;

	for (int seed = 0; seed < 10 * SEEDS; seed++) {
		struct rng rng = { seed };
		struct test_pack pack = random_pack(&rng);

		for (int step = 0; step < 10; step++)
			pack_hold(&pack, disturb(&pack.reading, &rng));
		/* A thermistor that was seen back has given its evidence. */
		bool repaired = !pack.rules.inputs.failed_sensors;
		fault_set faults =
			pack.rules.faults & ~by_cells & ~(repaired ? FAULT_BIT(FAULT_THERMISTOR) : 0);
		pack.reading =
			(struct reading){ .sensor_count = 2, .cell_count = 1, .cell_uv = { 3300 * MILLI } };
		pack_hold(&pack, 60 * MICRO);
		cr_assert_eq(pack.rules.faults & faults, faults, "seed %d", seed);
		seen |= faults;
	}
	cr_assert_eq(seen | by_cells, FAULT_BIT(RULE_COUNT) - 1);
}
