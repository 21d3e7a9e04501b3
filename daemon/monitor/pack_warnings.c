/*
 * The warnings about the pack and the board. Each has hysteresis: one with a threshold ends only well inside
 * it, and any that keeps coming back stays until its cause has been gone for a minute.
 */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "decimal.h"
#include "monitor/monitor_private.h"
#include "units.h"

#define RIPPLE_HOLD_US (1 * MICRO) /* for warnings that judge single readings, which ripple moves */
#define RECURRING_ONSETS 3
#define RECURRING_US (60 * MICRO) /* the most between two such onsets, and the hold that they earn */
#define WITHHELD_DELAY_US                                                                                    \
	(750 * MILLI) /* the AFE turns a FET on a poll, and up to 250 ms, after the host                     \
		       */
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
		[WARNING_CELL_LOW] = "cell_low",
		[WARNING_CELL_FALLING] = "cell_falling",
		[WARNING_TEMPERATURE_RISING] = "temperature_rising",
		[WARNING_TEMPERATURE_APART] = "temperature_apart",
		[WARNING_RESISTANCE] = "cell_resistance",
		[WARNING_GAUGE_DRIFT] = "gauge_drift",
	};

	return names[kind] ? names[kind] : "near_limit";
}

/* Notes that the warning's cause shows. Returns whether the warning begins with that. */
static bool activate(struct warning *warning, int64_t now_us)
{
	const bool begins = !warning->active;

	if (begins)
		warning->onsets = now_us - warning->seen_us < RECURRING_US ? warning->onsets + 1 : 1;
	warning->active = true;
	warning->seen_us = now_us;
	return begins;
}

__attribute__((format(printf, 2, 3))) static void set_text(struct warning *warning, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(warning->text, sizeof warning->text, format, arguments);
	va_end(arguments);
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
		activate(warning, now_us);
		set_text(warning,
			 "The pack that feeds this host is empty, and bmsd has asked for a power-off.");
		return;
	}
	if (!poweroff_has_valid_reading(state, status))
		return;
	const int cell = lowest_cell(&status->reading);

	/* Equal cells take turns at being the lowest, so the one that is named first stays. */
	if (status->reading.cell_uv[cell] < level_uv &&
	    (activate(warning, now_us) || strncmp(warning->text, "Cell", strlen("Cell")) != 0))
		set_text(warning, "Cell %d is low, and this host will power off under %s V; charge the pack.",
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
	const fault_set near = faults_near_after(profile, &status->reading, state->near);

	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		struct warning *warning = &state->warnings[WARNING_NEAR + fault];
		const enum quantity quantity = fault_kinds[fault].quantity;
		const int64_t trip = profile->rules[fault].trip;

		/* The fault takes the warning's place. */
		if (!state->fresh || (status->faults & FAULT_BIT(fault))) {
			warning->active = false;
		} else if (near & FAULT_BIT(fault)) {
			activate(warning, now_us);
			set_text(warning, "%s is near the %s limit of %s %s.", subjects[quantity],
				 fault_kinds[fault].name,
				 decimal_format(quantity == QUANTITY_CURRENT ? llabs(trip) : trip, 3).text,
				 unit_symbols[quantity]);
		}
	}
}

static void check_board(struct monitor_state *state, const struct status *status, int64_t now_us)
{
	struct warning *warnings = state->warnings;

	/* On a noisy bus the cause changes from poll to poll, so the first one stays while readings come. */
	if (*status->afe_problem.text && (activate(&warnings[WARNING_AFE_READ], now_us) || !state->fresh))
		set_text(&warnings[WARNING_AFE_READ], "No reading from the AFE: %s",
			 status->afe_problem.text);
	if (status->unconfirmed && activate(&warnings[WARNING_FETS_UNKNOWN], now_us))
		set_text(&warnings[WARNING_FETS_UNKNOWN],
			 "The FETs may still conduct, since the AFE that drives "
			 "them cannot be reached; open the pack's breaker.");
	if (status->line_errno && activate(&warnings[WARNING_LINE], now_us))
		set_text(&warnings[WARNING_LINE],
			 "The line of %s has failed: %s; check its GPIO chip, then restart bmsd.",
			 line_table[status->failed_line].key, strerror(status->line_errno));
	for (int i = 0; i < 2; i++) {
		const bool withheld = status->permitted & ~status->fets & (i ? FET_DISCHARGE : FET_CHARGE);
		int64_t *since_us = &state->withheld_since_us[i];

		*since_us = withheld ? min64(*since_us, now_us) : NEVER;
		if (*since_us <= now_us - WITHHELD_DELAY_US &&
		    activate(&warnings[WARNING_CHARGE_WITHHELD + i], now_us))
			set_text(&warnings[WARNING_CHARGE_WITHHELD + i],
				 "The AFE holds the %s gate off, though bmsd permits it.",
				 i ? "discharge" : "charge");
	}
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

	for (size_t i = 0; i < COUNT_OF(findings); i++) {
		if (!findings[i].number)
			continue;
		activate(&state->warnings[findings[i].kind], now_us);
		set_text(&state->warnings[findings[i].kind], "%s %d %s", findings[i].noun, findings[i].number,
			 findings[i].finding);
	}
	if (state->gauge_report.wants_full_charge && activate(&state->warnings[WARNING_GAUGE_DRIFT], now_us))
		set_text(&state->warnings[WARNING_GAUGE_DRIFT],
			 "The state of charge may have drifted; a full charge will correct it.");
}

void warnings_update(struct monitor_state *state, const struct status *status, int64_t now_us)
{
	check_host_supply(state, status, now_us);
	check_near_limits(state, status, now_us);
	check_board(state, status, now_us);
	check_cells(state, now_us);
	clear_expired(state, now_us);

	state->near = 0;
	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		if (state->warnings[WARNING_NEAR + fault].active)
			state->near |= FAULT_BIT(fault);
}
