/*
 * The warnings about the pack and the board. On each update, every check activates the warnings whose cause
 * is present, and clear_expired() ends the others.
 *
 * Each warning has hysteresis. One with a threshold ends only well inside it. One that keeps coming back
 * stays active until its cause has been gone for a minute.
 */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "decimal.h"
#include "monitor/monitor_private.h"
#include "units.h"

/* Ripple moves single readings, so a warning that is based on one stays active for this long. */
#define RIPPLE_HOLD_US (1 * MICRO)

/*
 * A warning is recurring if it begins this often, each time within RECURRING_US of its last cause. It then
 * stays active for RECURRING_US after its cause has gone.
 */
#define RECURRING_ONSETS 3
#define RECURRING_US (60 * MICRO)

/* The AFE turns a FET on up to one poll plus 250 ms after the host permits it, so wait for longer. */
#define WITHHELD_DELAY_US (750 * MILLI)

#define HOST_HYSTERESIS_UV (20 * MILLI)

const char *warning_name(enum warning_kind kind)
{
	static const char *const names[WARNING_COUNT] = {
		[WARNING_HOST_SUPPLY] = "host_supply",
		[WARNING_AFE_READ] = "afe_read",
		[WARNING_FETS_UNKNOWN] = "fets_unknown",
		[WARNING_LINE] = "line_failed",
		[WARNING_CHARGE_WITHHELD] = "charge_withheld",
		[WARNING_DISCHARGE_WITHHELD] = "discharge_withheld",
		[WARNING_HEATER] = "heater_held_off",
		[WARNING_CELL_LOW] = "cell_low",
		[WARNING_CELL_FALLING] = "cell_falling",
		[WARNING_TEMPERATURE_RISING] = "temperature_rising",
		[WARNING_TEMPERATURE_APART] = "temperature_apart",
		[WARNING_RESISTANCE] = "cell_resistance",
		[WARNING_GAUGE_DRIFT] = "gauge_drift",
		[WARNING_CHEMISTRY] = "wrong_chemistry",
	};

	return names[kind] ? names[kind] : "near_limit";
}

/*
 * Records that the warning's cause is present. With keep_text, a warning that is already active keeps its
 * text.
 */
__attribute__((format(printf, 4, 5))) static void activate(struct warning *warning, int64_t now_us,
							   bool keep_text, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	if (!warning->active || !keep_text)
		vsnprintf(warning->text, sizeof warning->text, format, arguments);
	va_end(arguments);
	if (!warning->active)
		warning->onsets = now_us - warning->seen_us < RECURRING_US ? warning->onsets + 1 : 1;
	warning->active = true;
	warning->seen_us = now_us;
}

static void clear_expired(struct monitor_state *state, int64_t now_us)
{
	for (enum warning_kind kind = 0; kind < WARNING_COUNT; kind++) {
		struct warning *warning = &state->warnings[kind];
		int64_t hold_us = kind < WARNING_FIRST_LOGGED ? RIPPLE_HOLD_US : 0;

		if (warning->onsets >= RECURRING_ONSETS)
			hold_us = RECURRING_US;
		if (now_us - warning->seen_us > hold_us)
			warning->active = false;
	}
}

static void check_host_supply(struct monitor_state *state, const struct status *status, int64_t now_us)
{
	struct warning *warning = &state->warnings[WARNING_HOST_SUPPLY];
	const int64_t poweroff_uv = state->settings->poweroff_uv;
	const int64_t level_uv =
		poweroff_uv + POWEROFF_WARNING_UV + (warning->active ? HOST_HYSTERESIS_UV : 0);

	if (state->poweroff.wanted) {
		activate(warning, now_us, false,
			 "This host's pack is empty; bmsd has asked for a power-off.");
		return;
	}
	if (!poweroff_has_valid_reading(state, status))
		return;
	const int cell = lowest_cell(&status->reading);

	/*
	 * Equal cells take turns at being the lowest. To keep the text steady, write it only when the warning
	 * begins, or to replace the power-off text above.
	 */
	if (status->reading.cell_uv[cell] < level_uv)
		activate(warning, now_us, strncmp(warning->text, "Cell", strlen("Cell")) == 0,
			 "Cell %d is low, and this host will power off under %s V; charge the pack.",
			 cell + 1, decimal_format(poweroff_uv, 3).text);
}

static void check_near_limits(struct monitor_state *state, const struct status *status, int64_t now_us)
{
	static const char *const subjects[QUANTITY_COUNT] = {
		[QUANTITY_VOLTAGE] = "A cell",
		[QUANTITY_CURRENT] = "The current",
		[QUANTITY_TEMPERATURE] = "A temperature",
	};
	const struct profile *profile = &state->settings->profile;
	const fault_set near = faults_near(profile, &status->reading, state->near);

	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		struct warning *warning = &state->warnings[WARNING_NEAR + fault];
		const enum quantity quantity = fault_kinds[fault].quantity;
		const int64_t trip = profile->rules[fault].trip;

		/* Once the fault has tripped, it replaces the warning. */
		if (!state->fresh || (status->faults & FAULT_BIT(fault))) {
			warning->active = false;
		} else if (near & FAULT_BIT(fault)) {
			activate(warning, now_us, false, "%s is near the %s limit of %s %s.",
				 subjects[quantity], fault_kinds[fault].name,
				 decimal_format(quantity == QUANTITY_CURRENT ? llabs(trip) : trip, 3).text,
				 unit_symbols[quantity]);
		}
	}
}

static void check_board(struct monitor_state *state, const struct status *status, int64_t now_us)
{
	struct warning *warnings = state->warnings;

	/*
	 * On a noisy bus the error changes from poll to poll. Keep the first text while the reading is still
	 * fresh.
	 */
	if (*status->afe_problem.text)
		activate(&warnings[WARNING_AFE_READ], now_us, state->fresh, "No reading from the AFE: %s",
			 status->afe_problem.text);
	if (status->unconfirmed)
		activate(&warnings[WARNING_FETS_UNKNOWN], now_us, true,
			 "The FETs may still conduct, since the AFE that drives "
			 "them cannot be reached; open the pack's breaker.");
	if (status->line_errno)
		activate(&warnings[WARNING_LINE], now_us, true,
			 "The GPIO line %s has failed: %s; check its GPIO chip, then restart bmsd.",
			 line_table[status->failed_line].key, strerror(status->line_errno));
	for (int i = 0; i < 2; i++) {
		const bool withheld = status->permitted & ~status->fets & (i ? FET_DISCHARGE : FET_CHARGE);
		int64_t *since_us = &state->withheld_since_us[i];

		*since_us = withheld ? min64(*since_us, now_us) : NEVER;
		if (*since_us <= now_us - WITHHELD_DELAY_US)
			activate(&warnings[WARNING_CHARGE_WITHHELD + i], now_us, true,
				 "The AFE holds the %s FET off, although bmsd permits it.",
				 i ? "discharge" : "charge");
	}
}

/* The other reasons for a heater to be off come with a fault, which says more. */
static void check_heater(struct monitor_state *state, const struct status *status, int64_t now_us)
{
	static const char *const fixes[REASON_COUNT] = {
		[REASON_HOT] =
			"check that the heater warms the cells evenly, and that each thermistor is on one",
		[REASON_LOW] = "warm the pack by other means until it can charge",
		[REASON_NO_EFFECT] = "check the heater and its fuse, and that each thermistor is on a cell",
	};
	const enum output_reason reason = status->outputs[OUTPUT_HEATER].reason;

	if (fixes[reason])
		activate(&state->warnings[WARNING_HEATER], now_us, false,
			 "The pack is cold, but the heater is off because %s; %s.", output_reasons[reason],
			 fixes[reason]);
}

static void check_cells(struct monitor_state *state, int64_t now_us)
{
	const struct cell_health *health = &state->health;
	const struct {
		enum warning_kind kind;
		int number;
		const char *noun, *finding;
	} findings[] = {
		{ WARNING_CELL_LOW, health->low_cell, "Cell",
		  "holds far less charge than the others; measure it, and check its sense wires." },
		{ WARNING_CELL_FALLING, health->falling_cell, "Cell",
		  "has fallen at rest while the others held; it may have an internal short, so inspect it." },
		{ WARNING_TEMPERATURE_RISING, health->rising_sensor, "Sensor",
		  "is warming fast; check the cells and bus bars near it." },
		{ WARNING_TEMPERATURE_APART, health->hot_sensor, "Sensor",
		  "is far warmer than the others; check the cells and bus bars near it." },
		{ WARNING_RESISTANCE, state->gauge_report.resistance_outlier, "Cell",
		  "has far more resistance than the others; check its bus bars." },
	};

	for (size_t i = 0; i < COUNT_OF(findings); i++)
		if (findings[i].number)
			activate(&state->warnings[findings[i].kind], now_us, false, "%s %d %s",
				 findings[i].noun, findings[i].number, findings[i].finding);
	if (state->gauge_report.wants_full_charge)
		activate(&state->warnings[WARNING_GAUGE_DRIFT], now_us, true,
			 "The state of charge may have drifted; a full charge will correct it.");
}

/*
 * A failing pack leaves its limits one cell at a time. If most cells have been outside them since the start,
 * a preset for the wrong chemistry is the likelier cause.
 */
static void check_chemistry(struct monitor_state *state, const struct status *status, int64_t now_us)
{
	const struct profile *profile = &state->settings->profile;
	const struct reading *reading = &status->reading;
	int high = 0, low = 0;

	if (state->cells_fit_profile || !profile->part->preset || !state->fresh ||
	    reading->open_wire == PRESENT)
		return;
	for (int i = 0; i < reading->cell_count; i++) {
		high += reading->cell_uv[i] > profile->rules[FAULT_OVERVOLTAGE].trip;
		low += reading->cell_uv[i] < profile->rules[FAULT_UNDERVOLTAGE].trip;
	}
	if (2 * high > reading->cell_count)
		activate(&state->warnings[WARNING_CHEMISTRY], now_us, false,
			 "Most cells are above %s V, which sound %s cells never are. Set profile to the "
			 "chemistry in the cells' "
			 "datasheet. If it is right already, the pack has been overcharged.",
			 decimal_format(profile->rules[FAULT_OVERVOLTAGE].trip, 3).text, profile->part->name);
	else if (2 * low > reading->cell_count)
		activate(
			&state->warnings[WARNING_CHEMISTRY], now_us, false,
			"Most cells are below %s V, which is too low for %s cells. Set profile to the "
			"chemistry in the cells' "
			"datasheet before you charge. If it is right already, the pack is deeply discharged.",
			decimal_format(profile->rules[FAULT_UNDERVOLTAGE].trip, 3).text, profile->part->name);
	else
		state->cells_fit_profile = true;
}

void warnings_update(struct monitor_state *state, const struct status *status, int64_t now_us)
{
	check_host_supply(state, status, now_us);
	check_near_limits(state, status, now_us);
	check_board(state, status, now_us);
	check_heater(state, status, now_us);
	check_cells(state, now_us);
	check_chemistry(state, status, now_us);
	clear_expired(state, now_us);

	state->near = 0;
	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		if (state->warnings[WARNING_NEAR + fault].active)
			state->near |= FAULT_BIT(fault);
}
