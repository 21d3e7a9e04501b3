#include "log/describe.h"

#include <string.h>

#include "decimal.h"
#include "model/status.h"
#include "text.h"

static const char *const kind_names[] = {
	[EVENT_TRIP] = "trip",	     [EVENT_RELEASE] = "release", [EVENT_FETS] = "gates",
	[EVENT_BALANCE] = "balance", [EVENT_SLEEP] = "sleep",	  [EVENT_WAKE] = "wake",
	[EVENT_RETRY] = "retry",     [EVENT_LOCKOUT] = "lockout", [EVENT_CLEAR] = "clear",
};

const char *const event_source_names[SOURCE_COUNT] = {
	[SOURCE_RULES] = "rules",
	[SOURCE_AFE] = "afe",
	[SOURCE_HOST] = "host",
	[SOURCE_SECONDARY] = "secondary",
};

const char *const fet_set_names[FET_BOTH + 1] = { "none", "charge", "discharge", "both" };

/* clang-format off */
static const struct {
	const char *name, *finding, *release;
} cross_checks[CHECK_COUNT] = {
	[CHECK_NONE] = { "", "two measurements disagree", "you run `bmsctl clear`" },
	[CHECK_UNUSED_INPUT] = { "unused_input",
		"a cell is wired that pack.cells and afe.inputs leave out",
		"every unused input is near 0 V; correct pack.cells or afe.inputs, and restart bmsd" },
	[CHECK_REFERENCE] = { "reference",
		"the AFE's reading of its own reference or ground is wrong",
		"the AFE's reference and ground read correctly again" },
	[CHECK_STACK_VOLTAGE] = { "stack_voltage",
		"the cell voltages do not add up to the stack voltage",
		"the cell voltages add up to the stack voltage" },
	[CHECK_COMPARATOR] = { "comparator",
		"the AFE's comparator sees a cell past a voltage limit, but no cell's reading is",
		"the AFE's comparator agrees with the cell voltages" },
	[CHECK_FROZEN_CELL] = { "frozen_cell",
		"the reading is frozen, while the other cells follow the current",
		"that cell's reading changes, or you run `bmsctl clear`" },
	[CHECK_SHUNT_REVERSED] = { "shunt_reversed",
		"the current has the wrong sign, so the shunt's sense wires are swapped",
		"you swap the shunt's sense wires back and run `bmsctl clear`" },
	[CHECK_SHUNT_SHORTED] = { "shunt_shorted",
		"the cell voltages step with no current, so the shunt's sense wires are shorted or detached",
		"you repair the shunt's sense wires and run `bmsctl clear`" },
};
/* clang-format on */

const char *cross_check_name(enum cross_check check)
{
	return cross_checks[check].name;
}

const char *event_kind_name(enum event_kind kind)
{
	return kind_names[kind];
}

static bool is_about_fault(enum event_kind kind)
{
	return kind != EVENT_FETS && kind != EVENT_BALANCE && kind != EVENT_SLEEP && kind != EVENT_WAKE;
}

static json_t *cells_to_json(const struct cell_set *cells)
{
	json_t *list = json_array();

	for (int index = 0; index < CELLS_MAX; index++)
		if (cell_set_has(cells, index))
			json_append(&list, json_integer(index + 1));
	return list;
}

static void put_trip(json_t **object, const struct event *event)
{
	if (event->cell)
		json_put(object, "cell", json_integer(event->cell));
	if (event->sensor)
		json_put(object, "sensor", json_integer(event->sensor));
	if (event->check)
		json_put(object, "check", json_string(cross_check_name(event->check)));
	if (event->input)
		json_put(object, "input", json_integer(event->input));
	if (event->has_value) {
		json_put(object, "value", json_micro(event->value));
		json_put(object, "limit", json_micro(event->limit));
	}
	if (event->fault == FAULT_MANUAL)
		json_put(object, "hold", json_string(fet_set_names[event->fets & FET_BOTH]));
}

json_t *event_to_json(const struct event *event)
{
	json_t *object = json_object();

	json_put(&object, "event", json_string(event_kind_name(event->kind)));
	if (is_about_fault(event->kind))
		json_put(&object, "fault", json_string(fault_kinds[event->fault].name));
	if (event->kind == EVENT_TRIP)
		put_trip(&object, event);
	if (event->kind == EVENT_FETS) {
		json_put(&object, "charge", json_boolean(event->fets & FET_CHARGE));
		json_put(&object, "discharge", json_boolean(event->fets & FET_DISCHARGE));
	}
	if (event->kind == EVENT_BALANCE)
		json_put(&object, "cells", cells_to_json(&event->cells));
	if (is_about_fault(event->kind) || event->source == SOURCE_SECONDARY)
		json_put(&object, "source", json_string(event_source_names[event->source]));
	return object;
}

#define append(sentence, ...) text_append((sentence)->text, sizeof(sentence)->text, "", __VA_ARGS__)

static void append_amount(struct sentence *sentence, const char *before, enum quantity quantity,
			  int64_t millionths)
{
	int places = quantity == QUANTITY_VOLTAGE ? 4 : quantity == QUANTITY_TEMPERATURE ? 2 : 3;

	append(sentence, "%s%s%s%s", before, decimal_format(millionths, places).text,
	       quantity == QUANTITY_NONE ? "" : " ", unit_symbols[quantity]);
}

static void append_mismatch(struct sentence *sentence, const struct event *event)
{
	if (event->input)
		append(sentence, ": on input %d", event->input);
	append(sentence, "%s %s", event->cell || event->input ? "," : ":",
	       cross_checks[event->check].finding);
}

static void append_trip(struct sentence *sentence, const struct event *event)
{
	enum quantity quantity = fault_kinds[event->fault].quantity;

	if (event->fault == FAULT_CELL_DAMAGE)
		quantity = event->cell ? QUANTITY_VOLTAGE : QUANTITY_TEMPERATURE;
	append(sentence, "%s tripped%s", fault_kinds[event->fault].name,
	       event->source == SOURCE_AFE && event->fault != FAULT_AFE ? " in the AFE" : "");
	if (event->fault == FAULT_MANUAL && event->fets)
		append(sentence, ": %s held off",
		       event->fets == FET_BOTH	   ? "both FETs"
		       : event->fets == FET_CHARGE ? "charge"
						   : "discharge");
	if (event->cell)
		append(sentence, ": %scell %d", event->fault == FAULT_OPEN_WIRE ? "the wire above " : "",
		       event->cell);
	else if (event->sensor)
		append(sentence, ": sensor %d", event->sensor);
	if (event->fault == FAULT_SENSOR_MISMATCH)
		append_mismatch(sentence, event);
	if (!event->has_value)
		return;

	const char *before = event->cell || event->sensor ? " at " : ": ";
	if (event->fault == FAULT_OPEN_WIRE && event->cell)
		before = ", which reads ";
	append_amount(sentence, before, quantity, event->value);
	append_amount(sentence, ", limit ", quantity, event->limit);
}

/* Consecutive cells are written as ranges, so that a long pack fits in the sentence. */
static void append_balance(struct sentence *sentence, const struct cell_set *cells)
{
	int count = 0;

	for (int index = 0; index < CELLS_MAX; index++)
		count += cell_set_has(cells, index);
	append(sentence, "balancing %s", count == 0 ? "stopped" : count == 1 ? "cell" : "cells");

	const char *separator = " ";
	for (int index = 0; index < CELLS_MAX; index++) {
		if (!cell_set_has(cells, index))
			continue;
		if (strlen(sentence->text) > sizeof sentence->text - 32) {
			append(sentence, " and %d more", count);
			return;
		}
		int first = index;
		while (index + 1 < CELLS_MAX && cell_set_has(cells, index + 1))
			index++;
		append(sentence, "%s%d", separator, first + 1);
		if (index > first)
			append(sentence, "-%d", index + 1);
		count -= index - first + 1;
		separator = ", ";
	}
}

struct sentence describe_event(const struct event *event)
{
	struct sentence sentence = { "" };
	const char *fault = is_about_fault(event->kind) ? fault_kinds[event->fault].name : "";

	if (event->source == SOURCE_SECONDARY)
		append(&sentence, "secondary: ");
	switch (event->kind) {
	case EVENT_TRIP:
		append_trip(&sentence, event);
		break;
	case EVENT_RELEASE:
		append(&sentence, "%s released", fault);
		break;
	case EVENT_FETS:
		append(&sentence, "charge %s, discharge %s", event->fets & FET_CHARGE ? "on" : "off",
		       event->fets & FET_DISCHARGE ? "on" : "off");
		break;
	case EVENT_BALANCE:
		append_balance(&sentence, &event->cells);
		break;
	case EVENT_SLEEP:
		append(&sentence, "asleep");
		break;
	case EVENT_WAKE:
		append(&sentence, "awake");
		break;
	case EVENT_RETRY:
		append(&sentence, "%s: trying again, to see whether the cause has gone", fault);
		break;
	case EVENT_LOCKOUT:
		append(&sentence, "%s locked out until `bmsctl clear`", fault);
		break;
	case EVENT_CLEAR:
		append(&sentence, "%s cleared by hand", fault);
		break;
	}
	return sentence;
}

struct sentence describe_release(const struct profile *profile, enum fault fault)
{
	struct sentence sentence = { "" };
	enum quantity quantity = fault_kinds[fault].quantity;

	if (FAULT_BIT(fault) & CURRENT_FAULTS && profile->part->family->is_preset)
		return (struct sentence){ "the next automatic retry" };
	if (quantity != QUANTITY_VOLTAGE && quantity != QUANTITY_TEMPERATURE) {
		append(&sentence, "%s", fault_kinds[fault].release);
		return sentence;
	}

	const struct family *family = profile->part->family;
	const struct rule *rule = &profile->rules[fault];
	append_amount(&sentence, fault_kinds[fault].release, quantity, rule->release);
	if (family->waits_for_no_load && (fault == FAULT_UNDERVOLTAGE || fault == FAULT_OPEN_WIRE))
		append(&sentence, " with no load");
	if (family->senses_terminals && fault == FAULT_OVERVOLTAGE)
		append(&sentence, ", or below %s V with a load", decimal_format(rule->trip, 4).text);
	if (family->senses_terminals && fault == FAULT_UNDERVOLTAGE)
		append(&sentence, ", or above %s V with a charger", decimal_format(rule->trip, 4).text);
	return sentence;
}

struct sentence describe_live_release(const struct profile *profile, const struct fault_status *state)
{
	const struct event *trip = &state->trip;
	struct sentence sentence = { "" };

	if (trip->fault == FAULT_SENSOR_MISMATCH)
		append(&sentence, "%s", cross_checks[trip->check].release);
	else if (state->locked_out && trip->fault != FAULT_CELL_DAMAGE)
		append(&sentence, "you fix the cause and run `bmsctl clear`");
	else
		sentence = describe_release(profile, trip->fault);
	if (!state->locked_out && state->clear_gives_a_try)
		append(&sentence, "; `bmsctl clear` tries once with the %s attached",
		       trip->fault == FAULT_CHARGE_OVERCURRENT ? "charger" : "load");
	else if (!state->locked_out && trip->fault == FAULT_SHORT_CIRCUIT &&
		 !profile->part->family->is_preset)
		append(&sentence, "; `bmsctl clear` refuses until then, as this board cannot stop a short");
	return sentence;
}
