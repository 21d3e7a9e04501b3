#include "conditions.h"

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

static bool any_beyond(const struct evidence *evidence, enum fault fault, int64_t level)
{
	struct worst worst = worst_for(evidence, fault);

	return worst.at && fault_kinds[fault].sign * (worst.value - level) > 0;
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

bool trip_condition(const struct rules *rules, const struct profile *profile, enum fault fault)
{
	const struct evidence *evidence = &rules->evidence;
	const struct rule *rule = &profile->rules[fault];

	if (!rule->enabled)
		return false;
	switch (fault) {
	case FAULT_THERMISTOR:
		return evidence->failed_sensors ||
		       (evidence->board_failed && profile->rules[FAULT_BOARD_HOT].enabled);
	case FAULT_OPEN_WIRE:
		return evidence->open_wire == PRESENT || any_beyond(evidence, fault, rule->trip);
	case FAULT_LOCK:
		return evidence->lock == PRESENT;
	case FAULT_CHARGER_INTERLOCK:
		return evidence->charger == PRESENT;
	default:
		return any_beyond(evidence, fault, rule->trip);
	}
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
	bool no_charger = charger == ABSENT || (charger == UNKNOWN && waived);

	/* A charger hides a load. */
	return (struct terminals){
		.load = no_charger && (load == PRESENT || (load == UNKNOWN && waived)),
		.no_load = load == ABSENT || (load == UNKNOWN && waived) || charger == PRESENT ||
			   reset_by_lock(rules, fault),
		.charger = charger == PRESENT,
		.no_charger = no_charger,
	};
}

bool release_condition(const struct rules *rules, const struct profile *profile, enum fault fault)
{
	const struct evidence *evidence = &rules->evidence;
	const struct family *family = profile->part->family;
	bool locked = reset_by_lock(rules, fault);

	if (trip_condition(rules, profile, fault) || ((rules->orders.hold & FAULT_BIT(fault)) && !locked))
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
		event.has_value = trip_condition(rules, profile, fault);
		event.value = worst.value;
		event.limit = profile->rules[fault].trip;
	}
	return event;
}
