/* Warns of each thing in a timing plan that falls short of the rules. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "afe/planner_private.h"
#include "text.h"

#define RIPPLE_BUS_MIN_HZ 50000

#define warn(planner, ...) warning_list_add((planner)->warnings, __VA_ARGS__)

struct warning_text {
	char text[160];
};

static struct warning_text format_time(int64_t duration_us)
{
	struct warning_text result;

	if (duration_us < 9999 * MILLI)
		snprintf(result.text, sizeof result.text, "%.4g ms", (double)duration_us / MILLI);
	else
		snprintf(result.text, sizeof result.text, "%.9g s", round((double)duration_us / 1e5) / 10);
	return result;
}

static struct warning_text format_level(enum fault fault, int64_t level)
{
	struct warning_text result;

	snprintf(result.text, sizeof result.text, "%.4g %s", (double)llabs(level) / MICRO,
		 fault_kinds[fault].quantity == QUANTITY_CURRENT ? "A" : "V");
	return result;
}

/* Warns if a cell limit lies so low that its comparator is no backstop, or one of unknown accuracy. */
static void warn_of_low_threshold(const struct planner *planner)
{
	const struct comparator *comparator = planner->caps.comparators[FAULT_OVERVOLTAGE];
	const struct rule_plan *plan = &planner->plan.rules[FAULT_OVERVOLTAGE];
	int64_t trip_uv = planner->profile->rules[FAULT_OVERVOLTAGE].trip;
	const char *chip = afe_chip(planner->board->chip)->name;

	if (!plan->armed)
		return;
	if (plan->level_step == 0 && plan->level - trip_uv > 2 * comparator->error_uv)
		warn(planner,
		     "Only software enforces the overvoltage limit of %s: the %s's comparator cannot be set "
		     "below %s. Fit a separate protector against overcharge.",
		     format_level(FAULT_OVERVOLTAGE, trip_uv).text, chip,
		     format_level(FAULT_OVERVOLTAGE, plan->level).text);
	else if (plan->level < comparator->specified_from_uv)
		warn(planner,
		     "The %s's overvoltage comparator is set to %s, but TI specifies its accuracy only from "
		     "%s. Test it, or fit a separate protector against overcharge.",
		     chip, format_level(FAULT_OVERVOLTAGE, plan->level).text,
		     format_level(FAULT_OVERVOLTAGE, comparator->specified_from_uv).text);
}

/*
 * Any level of a preset's short circuit will do that lies above the ripple's peaks at the next lower level,
 * which are twice that level, even at the worst of the comparator's tolerance.
 */
static bool clears_the_peaks(const struct planner *planner, enum fault fault)
{
	const struct comparator *comparator = planner->caps.comparators[fault];
	int64_t level_ua = llabs(planner->plan.rules[fault].level);
	int64_t lowest_ua = level_ua - level_ua / MILLI * comparator->error_ppm / MILLI -
			    shunt_current_ua(comparator->error_uv, planner->board->shunt_nohm);

	return plans_a_preset(planner) && fault == FAULT_SHORT_CIRCUIT &&
	       lowest_ua > 2 * llabs(planner->profile->rules[FAULT_DISCHARGE_OVERCURRENT_2].trip);
}

static void warn_of_comparator(const struct planner *planner, enum fault fault)
{
	const struct rule *rule = &planner->profile->rules[fault];
	const struct rule_plan *plan = &planner->plan.rules[fault];
	const char *chip = afe_chip(planner->board->chip)->name, *name = fault_kinds[fault].name;
	struct warning_text level = format_level(fault, plan->level), trip = format_level(fault, rule->trip);
	struct warning_text delay = format_time(plan->delay_us),
			    goal = format_time(rule->trip_delay.typical_us);
	int64_t stricter_by = fault_kinds[fault].sign * (rule->trip - plan->level);

	if (plan->trips_first)
		warn(planner,
		     "The %s may trip first on %s: its comparator can be set no further out than %s for %s, "
		     "and the rule is %s for %s.",
		     chip, name, level.text, delay.text, trip.text, goal.text);
	else if (stricter_by > llabs(rule->trip) / 50 && !clears_the_peaks(planner, fault))
		warn(planner, "%s trips at %s, not %s: that is the %s's nearest threshold on the safe side.",
		     name, level.text, trip.text, chip);
	else if (plan->enforced_by == LAYER_AFE && plan->delay_us < rule->trip_delay.min_us)
		warn(planner, "%s trips after %s, not %s: that is the %s's nearest delay on the safe side.",
		     name, delay.text, goal.text, chip);
}

static void warn_of_lateness(const struct planner *planner, enum fault fault)
{
	const struct rule *rule = &planner->profile->rules[fault];
	const struct rule_plan *plan = &planner->plan.rules[fault];
	const char *chip = afe_chip(planner->board->chip)->name;
	struct warning_text worst = format_time(plan->worst_us),
			    goal = format_time(rule->trip_delay.typical_us);

	if (fault == FAULT_SHORT_CIRCUIT && planner->board->wiring == WIRING_GPIO)
		warn(planner,
		     "FETs switched by GPIO alone cannot stop a short circuit in time: it flows for up to "
		     "%s, "
		     "not %s. Let the %s switch the FETs too, and fit a fuse.",
		     worst.text, goal.text, chip);
	else if (fault == FAULT_SHORT_CIRCUIT && plan->level < rule->trip && plan->enforced_by != LAYER_AFE)
		warn(planner,
		     "The %s cannot stop a short circuit below %s; a smaller one flows for up to %s. A shunt "
		     "with a higher resistance lowers that level.",
		     chip, format_level(fault, plan->level).text, worst.text);
	else if (fault == FAULT_OPEN_WIRE)
		warn(planner, "open_wire can take %s, not %s: the %s detects it only as the readings drift.",
		     worst.text, goal.text, chip);
	else
		warn(planner, "%s cannot meet its delay of %s with the %s on this board: it can take %s.",
		     fault_kinds[fault].name, goal.text, chip, worst.text);
}

static void warn_of_rules(const struct planner *planner)
{
	struct warning_text unsensed = { "" };

	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		const struct rule_plan *plan = &planner->plan.rules[fault];

		if (!planner->profile->rules[fault].enabled)
			continue;
		if (plan->armed)
			warn_of_comparator(planner, fault);
		if (plan->in_window)
			continue;
		if (plan->worst_us != NEVER)
			warn_of_lateness(planner, fault);
		else if (fault_kinds[fault].flags & WATCHES_BOARD)
			warn(planner, "board_hot never trips: no thermistor is on the board.");
		else if (fault == FAULT_LOCK)
			warn(planner, "lock trips only by bmsctl lock: no lock switch is wired.");
		else
			text_append(unsensed.text, sizeof unsensed.text, ", ", "%s", fault_kinds[fault].name);
	}
	if (unsensed.text[0])
		warn(planner, "These never trip, as the board has no sensor for them: %s.", unsensed.text);
}

static void warn_of_thermistors(const struct planner *planner)
{
	const struct board *board = planner->board;
	struct warning_text pins = { "" };

	for (int pin = 0; pin < THERMISTOR_PINS; pin++)
		if (board->thermistors[pin].use != THERMISTOR_NONE && !board->thermistors[pin].gain_ppm)
			text_append(pins.text, sizeof pins.text, ", ", "%s", thermistor_pins[pin].label);
	if (pins.text[0] && planner->caps.thermistor_error_c)
		warn(planner,
		     "Without calibration, %s can read %d degrees off. Calibrate at one known temperature: "
		     "`sudo bmsd calibrate --save temp_c=DEGREES`.",
		     pins.text, (int)planner->caps.thermistor_error_c);
}

static void warn_of_wiring(const struct planner *planner)
{
	const struct board *board = planner->board;
	bool by_lines = board->sensing == SENSING_LINES;
	bool by_chg_pin = board->sensing == SENSING_AFE && !afe_chip(board->chip)->has_pack_pin;
	bool no_load = board->sensing == SENSING_NONE || (by_chg_pin && board->split_port) ||
		       (by_lines && !board->lines[LINE_LOAD].wired);
	/* The AFE detects a charger by the raised terminal voltage, which the CHG pin cannot measure. */
	bool no_charger = by_lines ? !board->lines[LINE_CHARGER].wired
				   : board->sensing == SENSING_NONE || by_chg_pin || board->split_port;
	bool has_watchdog_in_path = planner->plan.watchdog_s && board->wiring != WIRING_GPIO;

	if ((no_load || no_charger) && planner->profile->part->family->senses_terminals)
		warn(planner,
		     "With a FET off, this board cannot tell whether a %s is attached. A fault that waits "
		     "for "
		     "its removal is retried a few times, and then needs bmsctl clear.",
		     no_load && no_charger ? "load or a charger"
		     : no_load		   ? "load"
					   : "charger");
	if (!has_watchdog_in_path && !board->lines[LINE_HEARTBEAT].wired)
		warn(planner,
		     "If the host hangs, no watchdog turns the FETs off. Wire the heartbeat line to an "
		     "external watchdog%s.",
		     afe_chip(board->chip)->has_watchdog ? ", or use the AFE's and let it switch the FETs"
							 : "");
}

/* The ripple filter needs consecutive conversions, and a slow bus would miss some of them. */
static void warn_of_slow_bus(const struct planner *planner)
{
	if (planner->caps.step_proof_us && planner->board->bus_hz < RIPPLE_BUS_MIN_HZ)
		warn(planner,
		     "Below %d Hz the bus cannot follow an inverter's ripple, so the current rules may trip "
		     "late or falsely. Speed it up, and set afe.bus_hz to match.",
		     RIPPLE_BUS_MIN_HZ);
}

/* A BQ769x2's 1.8 V rail drives only loads over 1 MΩ (SLUUBY2B 6.4), and is too low for a 3.3 V input. */
static void warn_of_weak_alert(const struct planner *planner)
{
	const struct board *board = planner->board;
	const struct line_spec *alert = &board->lines[LINE_ALERT];

	if (afe_chip(board->chip)->has_fetoff_pins && !board->simulated && alert->wired &&
	    !alert->active_low && (board->reg1_uv < 3 * MICRO || board->reg1_uv > 3300 * MILLI))
		warn(planner,
		     "The host may not see ALERT go high unless REG1 drives it at 3.3 V. Set afe.reg1_v to "
		     "3.3, or fit a pull-up and set afe.alert.active_low.");
}

static void warn_of_low_supply(const struct planner *planner)
{
	int64_t empty_uv = planner->board->cell_count * planner->profile->rules[FAULT_UNDERVOLTAGE].trip;

	if (plans_a_preset(planner) && empty_uv < planner->caps.supply_min_uv)
		warn(planner,
		     "The %s needs a supply of %s, and the empty pack has only %s. The chip may stop before "
		     "undervoltage trips. Use more cells, or raise limits.undervoltage.trip_v.",
		     afe_chip(planner->board->chip)->name,
		     format_level(FAULT_UNDERVOLTAGE, planner->caps.supply_min_uv).text,
		     format_level(FAULT_UNDERVOLTAGE, empty_uv).text);
}

void plan_warn(const struct planner *planner)
{
	warn_of_rules(planner);
	warn_of_low_threshold(planner);
	warn_of_low_supply(planner);
	warn_of_thermistors(planner);
	warn_of_wiring(planner);
	warn_of_weak_alert(planner);
	warn_of_slow_bus(planner);
}
