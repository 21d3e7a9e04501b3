#include "protect/conditions_private.h"

/* Of the values that a rule watches, the one that is nearest to tripping it. */
struct worst_value {
	int64_t value;
	int at; /* from 1; 0 if there is none */
	bool fresh;
};

static inline struct worst_value worst_of(const struct rule_inputs *inputs, enum quantity quantity, int sign,
					  unsigned flags)
{
	const struct extremes *extremes = quantity == QUANTITY_VOLTAGE	 ? &inputs->cells
					  : quantity == QUANTITY_CURRENT ? &inputs->current
					  : flags & WATCHES_BOARD	 ? &inputs->board
									 : &inputs->sensors;

	if (sign > 0)
		return (struct worst_value){ extremes->highest, extremes->highest_at, extremes->fresh };
	return (struct worst_value){ extremes->lowest, extremes->lowest_at, extremes->fresh };
}

static struct worst_value worst_for(const struct rule_inputs *inputs, enum fault fault)
{
	return worst_of(inputs, fault_kinds[fault].quantity, fault_kinds[fault].sign,
			fault_kinds[fault].flags);
}

static bool all_within(const struct rule_inputs *inputs, enum fault fault, int64_t level)
{
	struct worst_value worst = worst_for(inputs, fault);

	return worst.at && worst.fresh && fault_kinds[fault].sign * (worst.value - level) < 0;
}

bool reset_by_lock(const struct rules *rules, enum fault fault)
{
	return (rules->faults & FAULT_BIT(FAULT_LOCK)) && (fault_kinds[fault].flags & RESET_BY_LOCK);
}

static inline bool is_past_limit(const struct rule *rule, struct worst_value worst, int sign)
{
	return worst.at && sign * (worst.value - rule->trip) > 0;
}

static fault_set when(const struct profile *profile, enum fault fault, bool condition)
{
	return profile->rules[fault].enabled && condition ? FAULT_BIT(fault) : 0;
}

fault_set trip_conditions(const struct rule_inputs *inputs, const struct profile *profile)
{
	bool board_failed = inputs->board_failed && profile->rules[FAULT_BOARD_HOT].enabled;

	fault_set faults = when(profile, FAULT_THERMISTOR, inputs->failed_sensors || board_failed) |
			   when(profile, FAULT_OPEN_WIRE, inputs->open_wire == PRESENT) |
			   when(profile, FAULT_LOCK, inputs->lock == PRESENT) |
			   when(profile, FAULT_CHARGER_INTERLOCK, inputs->charger == PRESENT);

	/* This runs several times for each reading, so the table is expanded here and not searched. */
#define CHECK_LIMIT(arg, id, name, quantity, sign, blocks, alarms, flags, release)                           \
	faults |= when(                                                                                      \
		profile, FAULT_##id,                                                                         \
		is_past_limit(&profile->rules[FAULT_##id], worst_of(inputs, quantity, sign, flags), sign));
	RULE_TABLE(CHECK_LIMIT, )
	return faults;
}

/*
 * What is attached. If the board cannot tell, `load` and `no_load` are both false, and so is the other pair.
 */
struct terminals {
	bool load, no_load, charger, no_charger;
};

static struct terminals terminals_for(const struct rules *rules, enum fault fault)
{
	enum presence load = rules->inputs.load;
	enum presence charger = rules->inputs.charger;
	bool assume_removed = rules->overrides.assume_removed & FAULT_BIT(fault);
	bool ignore_attached = rules->overrides.ignore_attached & FAULT_BIT(fault);
	bool no_charger = charger == ABSENT || (charger == UNKNOWN && assume_removed);
	/* On a common port, a charger that is detected supplies any load, so the pack sees none. */
	bool charger_hides_load = charger == PRESENT && !rules->overrides.split_port;

	return (struct terminals){
		.load = no_charger && (load == PRESENT || (load == UNKNOWN && assume_removed)),
		.no_load = load == ABSENT || (load == UNKNOWN && assume_removed) || charger_hides_load ||
			   ignore_attached || reset_by_lock(rules, fault),
		.charger = charger == PRESENT,
		.no_charger = no_charger || ignore_attached,
	};
}

bool release_condition(const struct rules *rules, const struct profile *profile, enum fault fault)
{
	const struct rule_inputs *inputs = &rules->inputs;
	const struct family *family = profile->part->family;
	bool locked = reset_by_lock(rules, fault);

	if ((rules->overrides.inhibit_release & FAULT_BIT(fault)) && !locked)
		return false;

	struct terminals terminals = terminals_for(rules, fault);
	bool within_trip = all_within(inputs, fault, profile->rules[fault].trip);
	bool within_release = all_within(inputs, fault, profile->rules[fault].release);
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
		return inputs->current.fresh && (terminals.no_load || family->is_preset);
	case FAULT_CHARGE_OVERCURRENT:
		return inputs->current.fresh && (terminals.no_charger || family->is_preset);
	case FAULT_DISCHARGE_HOT:
	case FAULT_DISCHARGE_COLD:
		return locked ? within_trip : within_release;
	case FAULT_THERMISTOR:
		return inputs->sensors.fresh;
	case FAULT_OPEN_WIRE:
		return inputs->open_wire == ABSENT && within_release && load_allows;
	case FAULT_LOCK:
		return inputs->lock == ABSENT;
	case FAULT_CHARGER_INTERLOCK:
		return terminals.load;
	default:
		return within_release;
	}
}

struct event trip_event(const struct rules *rules, const struct profile *profile, enum fault fault)
{
	const struct rule_inputs *inputs = &rules->inputs;
	enum quantity quantity = fault_kinds[fault].quantity;
	struct event event = { .time_us = rules->now_us, .kind = EVENT_TRIP, .fault = fault };
	struct worst_value worst = worst_for(inputs, fault);

	if (fault == FAULT_THERMISTOR && inputs->failed_sensors) {
		event.sensor = __builtin_ctz(inputs->failed_sensors) + 1;
	} else if (fault == FAULT_OPEN_WIRE && inputs->open_wire == PRESENT) {
		event.cell = inputs->open_wire_cell;
	} else if (quantity != QUANTITY_NONE) {
		event.cell = quantity == QUANTITY_VOLTAGE ? worst.at : 0;
		event.sensor = FAULT_BIT(fault) & CELL_TEMPERATURE_FAULTS ? worst.at : 0;
		/*
		 * When the AFE's trip is read, the current that caused it has already stopped, so it has no
		 * value.
		 */
		event.has_value = trip_conditions(inputs, profile) & FAULT_BIT(fault);
		event.value = worst.value;
		event.limit = profile->rules[fault].trip;
	}
	return event;
}
