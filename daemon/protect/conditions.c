#include "protect/conditions_private.h"

#define LOCK_RESETS                                                                                          \
	(FAULT_BIT(FAULT_UNDERVOLTAGE) | DISCHARGE_CURRENT_FAULTS | FAULT_BIT(FAULT_DISCHARGE_HOT) |         \
	 FAULT_BIT(FAULT_DISCHARGE_COLD))

/* Of the values that a rule watches, the one nearest to tripping it. */
struct worst {
	int64_t value;
	int at; /* from 1; 0 if there is none */
	bool fresh;
};

static struct worst worst_for(const struct evidence *evidence, enum fault fault)
{
	const struct fault_kind *kind = &fault_kinds[fault];
	const struct extremes *extremes = kind->quantity == QUANTITY_VOLTAGE   ? &evidence->cells
					  : kind->quantity == QUANTITY_CURRENT ? &evidence->current
					  : fault == FAULT_BOARD_HOT	       ? &evidence->board
									       : &evidence->sensors;

	if (kind->sign > 0)
		return (struct worst){ extremes->highest, extremes->highest_at, extremes->fresh };
	return (struct worst){ extremes->lowest, extremes->lowest_at, extremes->fresh };
}

static bool all_within(const struct evidence *evidence, enum fault fault, int64_t level)
{
	struct worst worst = worst_for(evidence, fault);

	return worst.at && worst.fresh && fault_kinds[fault].sign * (worst.value - level) < 0;
}

bool reset_by_lock(const struct rules *rules, enum fault fault)
{
	return (rules->faults & FAULT_BIT(FAULT_LOCK)) && (LOCK_RESETS & FAULT_BIT(fault));
}

static fault_set above(const struct profile *profile, enum fault fault, const struct extremes *values)
{
	const struct rule *rule = &profile->rules[fault];

	return rule->enabled && values->highest_at && values->highest > rule->trip ? FAULT_BIT(fault) : 0;
}

static fault_set below(const struct profile *profile, enum fault fault, const struct extremes *values)
{
	const struct rule *rule = &profile->rules[fault];

	return rule->enabled && values->lowest_at && values->lowest < rule->trip ? FAULT_BIT(fault) : 0;
}

static fault_set when(const struct profile *profile, enum fault fault, bool condition)
{
	return profile->rules[fault].enabled && condition ? FAULT_BIT(fault) : 0;
}

fault_set trip_conditions(const struct evidence *evidence, const struct profile *profile)
{
	bool board_failed = evidence->board_failed && profile->rules[FAULT_BOARD_HOT].enabled;

	/* clang-format off */
	return above(profile, FAULT_OVERVOLTAGE,             &evidence->cells) |
	       below(profile, FAULT_UNDERVOLTAGE,            &evidence->cells) |
	       below(profile, FAULT_LOW_CELL,                &evidence->cells) |
	       below(profile, FAULT_DISCHARGE_OVERCURRENT_1, &evidence->current) |
	       below(profile, FAULT_DISCHARGE_OVERCURRENT_2, &evidence->current) |
	       below(profile, FAULT_SHORT_CIRCUIT,           &evidence->current) |
	       above(profile, FAULT_CHARGE_OVERCURRENT,      &evidence->current) |
	       above(profile, FAULT_CHARGE_HOT,              &evidence->sensors) |
	       below(profile, FAULT_CHARGE_COLD,             &evidence->sensors) |
	       above(profile, FAULT_DISCHARGE_HOT,           &evidence->sensors) |
	       below(profile, FAULT_DISCHARGE_COLD,          &evidence->sensors) |
	       above(profile, FAULT_BOARD_HOT,               &evidence->board) |
	       when( profile, FAULT_THERMISTOR,              evidence->failed_sensors || board_failed) |
	       below(profile, FAULT_OPEN_WIRE,               &evidence->cells) |
	       when( profile, FAULT_OPEN_WIRE,               evidence->open_wire == PRESENT) |
	       when( profile, FAULT_LOCK,                    evidence->lock == PRESENT) |
	       when( profile, FAULT_CHARGER_INTERLOCK,       evidence->charger == PRESENT);
	/* clang-format on */
}

/* What is attached. Where the board cannot tell, a thing and its opposite are both false. */
struct terminals {
	bool load, no_load, charger, no_charger;
};

static struct terminals terminals_for(const struct rules *rules, enum fault fault)
{
	enum presence load = rules->evidence.load;
	enum presence charger = rules->evidence.charger;
	bool waived = rules->orders.waive & FAULT_BIT(fault);
	bool forced = rules->orders.force & FAULT_BIT(fault);
	bool no_charger = charger == ABSENT || (charger == UNKNOWN && waived);
	bool charger_hides_load = charger == PRESENT && !rules->orders.split_port;

	return (struct terminals){
		.load = no_charger && (load == PRESENT || (load == UNKNOWN && waived)),
		.no_load = load == ABSENT || (load == UNKNOWN && waived) || charger_hides_load || forced ||
			   reset_by_lock(rules, fault),
		.charger = charger == PRESENT,
		.no_charger = no_charger || forced,
	};
}

bool release_condition(const struct rules *rules, const struct profile *profile, enum fault fault)
{
	const struct evidence *evidence = &rules->evidence;
	const struct family *family = profile->part->family;
	bool locked = reset_by_lock(rules, fault);

	if ((rules->orders.hold & FAULT_BIT(fault)) && !locked)
		return false;

	struct terminals terminals = terminals_for(rules, fault);
	bool within_trip = all_within(evidence, fault, profile->rules[fault].trip);
	bool within_release = all_within(evidence, fault, profile->rules[fault].release);
	bool load_allows = terminals.no_load || !family->waits_for_no_load;

	switch (fault) {
	case FAULT_OVERVOLTAGE:
		return within_release || (family->senses_terminals && terminals.load && within_trip);
	case FAULT_UNDERVOLTAGE:
		return (within_release && load_allows) ||
		       (family->senses_terminals && terminals.charger && within_trip);
	case FAULT_DISCHARGE_OVERCURRENT_1:
	case FAULT_DISCHARGE_OVERCURRENT_2:
	case FAULT_SHORT_CIRCUIT:
		return evidence->current.fresh && terminals.no_load;
	case FAULT_CHARGE_OVERCURRENT:
		return evidence->current.fresh && terminals.no_charger;
	case FAULT_DISCHARGE_HOT:
	case FAULT_DISCHARGE_COLD:
		return locked ? within_trip : within_release;
	case FAULT_THERMISTOR:
		return evidence->sensors.fresh;
	case FAULT_OPEN_WIRE:
		return evidence->open_wire == ABSENT && within_release && load_allows;
	case FAULT_LOCK:
		return evidence->lock == ABSENT;
	case FAULT_CHARGER_INTERLOCK:
		return terminals.load;
	default:
		return within_release;
	}
}

struct event trip_event(const struct rules *rules, const struct profile *profile, enum fault fault)
{
	const struct evidence *evidence = &rules->evidence;
	enum quantity quantity = fault_kinds[fault].quantity;
	struct event event = { .time_us = rules->now_us, .kind = EVENT_TRIP, .fault = fault };
	struct worst worst = worst_for(evidence, fault);

	if (fault == FAULT_THERMISTOR && evidence->failed_sensors) {
		event.sensor = __builtin_ctz(evidence->failed_sensors) + 1;
	} else if (fault == FAULT_OPEN_WIRE && evidence->open_wire == PRESENT) {
		event.cell = evidence->open_wire_cell;
	} else if (quantity != QUANTITY_NONE) {
		event.cell = quantity == QUANTITY_VOLTAGE ? worst.at : 0;
		event.sensor = quantity == QUANTITY_TEMPERATURE && fault != FAULT_BOARD_HOT ? worst.at : 0;
		/* By the time that the AFE's trip is read, the current that caused it has gone. */
		event.has_value = trip_conditions(evidence, profile) & FAULT_BIT(fault);
		event.value = worst.value;
		event.limit = profile->rules[fault].trip;
	}
	return event;
}
