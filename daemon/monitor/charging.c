/* Connects the charge stages to the gauge and to the saved state, and puts their progress into words. */
#include <math.h>
#include <stdio.h>

#include "decimal.h"
#include "monitor/monitor_private.h"
#include "units.h"

/* A longer pause between two steps counts as this long, since nothing is known of the pack during it. */
#define STEP_MAX_US (5 * MICRO)
#define SAVED_TIME_MAX_S 1e9

/* With one of these faults, a cell's voltage or the current may be wrong. */
#define DOUBTFUL_FAULTS                                                                                      \
	(FAULTS_WITH(INVALIDATES_READINGS) | FAULT_BIT(FAULT_OPEN_WIRE) | FAULT_BIT(FAULT_SENSOR_MISMATCH))

_Static_assert(STAGE_BULK == 1 && STAGE_ABSORPTION == 2 && STAGE_FLOAT == 3, "the stage is saved by number");

void charging_update(struct monitor *monitor, const struct status *status, int64_t now_us)
{
	struct monitor_state *state = &monitor->state;
	const struct settings *settings = state->settings;
	const double soc_pct = state->gauge_report.soc_pct;
	const bool trusted = state->limits.known && status_is_fresh(settings, status, now_us) &&
			     !(status->faults & DOUBTFUL_FAULTS) && status->reading.open_wire != PRESENT;
	const struct stage_inputs inputs = {
		.cells = trusted ? &state->limits.steady : NULL,
		.charge_blocked = status_blocked(status, &settings->profile) & FET_CHARGE,
		.balancing = !cell_set_empty(&status->balancing),
		.has_soc = !isnan(soc_pct),
		.gauge_wants_full_charge = state->gauge_report.wants_full_charge,
		.soc_upct = isnan(soc_pct) ? 0 : (int64_t)(soc_pct * MICRO),
	};
	const int64_t elapsed_us = monitor->staged_us ? min64(now_us - monitor->staged_us, STEP_MAX_US) : 0;

	monitor->staged_us = now_us;
	if (stages_step(&state->stages, &settings->stages, &state->inverter, &inputs, elapsed_us)) {
		gauge_set_full(&monitor->gauge, state->limits.steady.levels.highest_uv);
		gauge_report(&monitor->gauge, &state->gauge_report);
	}
}

void charging_save(const struct charge_stages *stages, struct gauge_saved *saved)
{
	saved->charge_stage = stages->stage;
	saved->absorbed_s = (double)stages->absorbed_us / MICRO;
	saved->since_full_s = (double)stages->since_full_us / MICRO;
}

static int64_t valid_time_us(double seconds)
{
	return seconds > 0 && seconds < SAVED_TIME_MAX_S ? llround(seconds * MICRO) : 0;
}

void charging_restore(struct charge_stages *stages, const struct gauge_saved *saved, double elapsed_s,
		      bool same_pack)
{
	if (!(saved->charge_stage >= STAGE_BULK && saved->charge_stage < STAGE_COUNT))
		return;
	stages->since_full_us = valid_time_us(saved->since_full_s) + valid_time_us(elapsed_s);
	if (!same_pack)
		return;
	stages->stage = (enum charge_stage)saved->charge_stage;
	stages->absorbed_us = valid_time_us(saved->absorbed_s);
}

struct stage_words monitor_stage_waits_for(const struct monitor_state *state)
{
	const struct charge_stages *stages = &state->stages;
	const struct stage_config *config = &state->settings->stages;
	const int cells = state->settings->board.cell_count;
	const int left_min =
		(int)(max64(config->absorption_max_us - stages->absorbed_us, 0) / (60 * MICRO)) + 1;
	struct stage_words words = { "charging is allowed again" };

	switch (stages->waits_for) {
	case WAITS_FOR_UNBLOCKING:
		break;
	case WAITS_FOR_SOC_LIMIT:
		snprintf(words.text, sizeof words.text, "the state of charge falls under %s %%%s",
			 decimal_format(config->max_soc_upct - config->soc_hysteresis_upct, 1).text,
			 config->full_charge_every_us ? ", or a full charge is due" : "");
		break;
	case WAITS_FOR_VOLTAGE:
		snprintf(words.text, sizeof words.text, "the pack reaches %s V%s",
			 decimal_format(state->inverter.charge.cell_uv * cells, 2).text,
			 stages->full_charge_due ? "; a full charge is due" : "");
		break;
	case WAITS_FOR_HALF_CURRENT:
		snprintf(words.text, sizeof words.text, "the current falls to %s A",
			 decimal_format(state->inverter.charge.max_ua / 2, 1).text);
		break;
	case WAITS_FOR_TAIL:
		snprintf(words.text, sizeof words.text, "the current stays under %s A, or %d min have passed",
			 decimal_format(config->tail_ua, 2).text, left_min);
		break;
	case WAITS_FOR_BALANCE:
		snprintf(words.text, sizeof words.text, "the cells are balanced, or %d min have passed",
			 left_min);
		break;
	case WAITS_FOR_DISCHARGE:
		snprintf(words.text, sizeof words.text, "the pack falls under %s %% or %s V%s",
			 decimal_format(config->rebulk_soc_upct, 1).text,
			 decimal_format(config->rebulk_cell_uv * cells, 2).text,
			 config->full_charge_every_us ? ", or a full charge is due" : "");
		break;
	}
	return words;
}
