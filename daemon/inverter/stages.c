/*
 * The charge stages:
 *
 *   bulk        ends when the pack, or a cell that runs ahead, is at the charge voltage and takes less
 * current absorption  ends when the current has tailed off and the cells are balanced, or at its time limit
 *   float       ends when the pack has been drawn down, or a full charge is due
 */
#include "inverter/stages.h"

#include <stdlib.h>

#include "units.h"

/* An inverter's voltmeter and the cables leave each cell up to this far under the CVL. */
#define AT_VOLTAGE_UV (20 * MILLI)
/* A cloud or a kettle must not change the stage, so its end must hold for this long. */
#define CONFIRM_US (60 * MICRO)
/* Above a tenth of 1 C, the voltage says more about the current than about the charge. */
#define LIGHT_CURRENT_DIVISOR 10

const char *stage_name(enum charge_stage stage)
{
	static const char *const names[STAGE_COUNT] = {
		[STAGE_BULK] = "bulk", [STAGE_ABSORPTION] = "absorption", [STAGE_FLOAT] = "float"
	};

	return names[stage];
}

static void update_full_charge(struct charge_stages *stages, const struct stage_config *config,
			       const struct stage_inputs *inputs, int64_t elapsed_us)
{
	/* Without stages nothing marks a full charge, so the gauge alone says when one is needed. */
	const bool overdue = config->enabled && (stages->full_charge_due ||
						 stages->since_full_us >= config->full_charge_every_us);

	stages->since_full_us += config->enabled ? elapsed_us : 0;
	stages->full_charge_due =
		config->full_charge_every_us && (overdue || inputs->gauge_wants_full_charge);
}

static void update_soc_limits(struct charge_stages *stages, const struct stage_config *config,
			      const struct stage_inputs *inputs)
{
	const fet_set before = stages->stopped_by_soc;
	const int64_t top_upct =
		config->max_soc_upct - (before & FET_CHARGE ? config->soc_hysteresis_upct : 0);
	const int64_t bottom_upct =
		config->min_soc_upct + (before & FET_DISCHARGE ? config->soc_hysteresis_upct : 0);

	stages->stopped_by_soc = 0;
	if (!inputs->has_soc)
		return;
	if (config->max_soc_upct < 100 * MICRO && !stages->full_charge_due && inputs->soc_upct >= top_upct)
		stages->stopped_by_soc |= FET_CHARGE;
	if (config->min_soc_upct > 0 && inputs->soc_upct <= bottom_upct)
		stages->stopped_by_soc |= FET_DISCHARGE;
}

static bool is_at_voltage(const struct inverter_config *inverter, const struct steady_cells *cells)
{
	return cells->levels.pack_uv >= (inverter->charge.cell_uv - AT_VOLTAGE_UV) * cells->count ||
	       cells->levels.highest_uv >= inverter->charge.by_cell.zero_at - AT_VOLTAGE_UV;
}

/*
 * A large current lifts a half-empty pack to the charge voltage. Absorption waits until the current has
 * halved, so that its time is left for the end of the charge and for balancing.
 */
static bool is_absorbing(enum charge_stage stage, const struct inverter_config *inverter,
			 const struct steady_cells *cells)
{
	return stage != STAGE_FLOAT && is_at_voltage(inverter, cells) &&
	       (stage == STAGE_ABSORPTION || cells->current_ua <= inverter->charge.max_ua / 2);
}

static bool is_lightly_loaded(const struct inverter_config *inverter, const struct steady_cells *cells)
{
	return llabs(cells->current_ua) <= inverter->capacity_uah / LIGHT_CURRENT_DIVISOR;
}

static bool is_drained(const struct stage_config *config, const struct inverter_config *inverter,
		       const struct stage_inputs *inputs)
{
	const struct steady_cells *cells = inputs->cells;

	return (inputs->has_soc && inputs->soc_upct < config->rebulk_soc_upct) ||
	       (is_lightly_loaded(inverter, cells) &&
		cells->levels.pack_uv < config->rebulk_cell_uv * cells->count);
}

static void enter(struct charge_stages *stages, enum charge_stage stage)
{
	stages->stage = stage;
	stages->absorbed_us = stages->charged_us = stages->drained_us = 0;
}

/* Is called only while the pack is at the charge voltage. Returns true if it is now full. */
static bool absorb(struct charge_stages *stages, const struct stage_config *config,
		   const struct inverter_config *inverter, const struct stage_inputs *inputs,
		   int64_t elapsed_us)
{
	const bool tailed_off = inputs->cells->current_ua <= config->tail_ua;

	stages->waits_for = tailed_off && inputs->balancing ? WAITS_FOR_BALANCE : WAITS_FOR_TAIL;
	stages->absorbed_us += elapsed_us;
	stages->charged_us = tailed_off && !inputs->balancing ? stages->charged_us + elapsed_us : 0;
	if (stages->charged_us < CONFIRM_US && stages->absorbed_us < config->absorption_max_us)
		return false;
	enter(stages, STAGE_FLOAT);
	/* A pack that still takes a large current at the time limit is not full. */
	if (!tailed_off && !is_lightly_loaded(inverter, inputs->cells))
		return false;
	stages->since_full_us = 0;
	stages->full_charge_due = false;
	return true;
}

static bool advance(struct charge_stages *stages, const struct stage_config *config,
		    const struct inverter_config *inverter, const struct stage_inputs *inputs,
		    int64_t elapsed_us)
{
	const bool capped = stages->stopped_by_soc & FET_CHARGE;

	if (!inputs->charge_blocked && is_absorbing(stages->stage, inverter, inputs->cells)) {
		stages->stage = STAGE_ABSORPTION;
		stages->drained_us = 0;
		return absorb(stages, config, inverter, inputs, elapsed_us);
	}
	stages->waits_for = inputs->charge_blocked ? WAITS_FOR_UNBLOCKING
			    : capped		   ? WAITS_FOR_SOC_LIMIT
						   : WAITS_FOR_VOLTAGE;
	if (stages->waits_for == WAITS_FOR_VOLTAGE && is_at_voltage(inverter, inputs->cells))
		stages->waits_for = WAITS_FOR_HALF_CURRENT;
	stages->charged_us = 0;

	const bool needs_bulk = is_drained(config, inverter, inputs) ||
				(stages->stage == STAGE_FLOAT ? stages->full_charge_due : capped);

	stages->drained_us = needs_bulk ? stages->drained_us + elapsed_us : 0;
	if (stages->drained_us >= CONFIRM_US)
		enter(stages, STAGE_BULK);
	return false;
}

bool stages_step(struct charge_stages *stages, const struct stage_config *config,
		 const struct inverter_config *inverter, const struct stage_inputs *inputs,
		 int64_t elapsed_us)
{
	bool full = false;

	update_full_charge(stages, config, inputs, elapsed_us);
	update_soc_limits(stages, config, inputs);
	if (config->enabled != (stages->stage != STAGE_NONE))
		enter(stages, config->enabled ? STAGE_BULK : STAGE_NONE);
	if (config->enabled && inputs->cells) {
		full = advance(stages, config, inverter, inputs, elapsed_us);
	} else {
		stages->waits_for = WAITS_FOR_UNBLOCKING;
		stages->charged_us = stages->drained_us = 0;
	}
	if (stages->stage == STAGE_FLOAT)
		stages->waits_for = WAITS_FOR_DISCHARGE;
	return full;
}
