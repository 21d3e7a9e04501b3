/* The margins that keep the inverter's limits, and the warnings, inside a profile's trip limits. */
#include "inverter/margins.h"

#include <stdlib.h>

#include "units.h"

/*
 * Each margin is a distance from the trip limit. The protection parts balance from 125 mV below the
 * overvoltage limit, so a cell at the CVL still gets balanced.
 */
#define CVL_MARGIN_UV (100 * MILLI)
#define CCL_ZERO_MARGIN_UV (70 * MILLI)
#define OVERVOLTAGE_WARNING_UV (50 * MILLI)
#define DVL_MARGIN_UV (200 * MILLI)
#define UNDERVOLTAGE_WARNING_UV (150 * MILLI)
#define TEMPERATURE_FULL_UDEGC (10 * MICRO)
#define TEMPERATURE_WARNING_UDEGC (5 * MICRO)
#define TEMPERATURE_ZERO_UDEGC (2 * MICRO)

/*
 * The range of cell voltage over which the CCL and the DCL fall to zero. The DCL's is wider, since a cell's
 * voltage changes faster near empty than near full.
 */
#define CCL_TAPER_UV (120 * MILLI)
#define DCL_TAPER_UV (300 * MILLI)

/*
 * A preset's voltage limits lie near LFP's plateau, where a taper inside them would throttle a healthy pack.
 * So its tapers begin at the voltage limits, as far as that leaves them this clear of the warnings.
 */
#define PRESET_TAPER_UV (120 * MILLI)
#define WARNING_CLEARANCE_UV (10 * MILLI)

/* A preset's overcurrent rule that lies this far above the rated current lets a limit reach that current. */
#define RATED_CLEARANCE_PCT 105

/* Shares of an overcurrent threshold: the highest CCL or DCL, and the current at which a warning begins. */
#define CURRENT_LIMIT_PCT 80
#define CURRENT_WARNING_PCT 90

/* A warning ends at this share of the margin at which it began. For overvoltage, that is 15 mV lower. */
#define WARNING_RELEASE_PCT 130

const struct rule *stricter_rule(const struct profile *primary, const struct profile *secondary,
				 enum fault fault)
{
	const struct rule *first = &primary->rules[fault], *second = &secondary->rules[fault];
	bool takes_over = second->enabled &&
			  (!first->enabled || fault_kinds[fault].sign * (first->trip - second->trip) > 0);

	return takes_over ? second : first;
}

static struct taper temperature_taper(const struct rule *rule, int sign)
{
	if (!rule->enabled)
		return (struct taper){ 0 };
	return (struct taper){ rule->trip - sign * TEMPERATURE_FULL_UDEGC,
			       rule->trip - sign * TEMPERATURE_ZERO_UDEGC };
}

/* Keeps a current limit safely below an overcurrent rule's threshold. A current of 0 stands for no limit. */
static int64_t cap_by_rule(int64_t current_ua, const struct rule *rule)
{
	int64_t limit_ua = llabs(rule->trip) * CURRENT_LIMIT_PCT / 100;

	return rule->enabled && (current_ua == 0 || limit_ua < current_ua) ? limit_ua : current_ua;
}

static int64_t cap_current(int64_t current_ua, const struct profile *primary, const struct profile *secondary,
			   fault_set faults, int64_t rated_ua)
{
	if (rated_ua)
		current_ua = current_ua ? min64(current_ua, rated_ua) : rated_ua;
	for_each_fault(fault, faults) {
		if (!rated_ua || llabs(primary->rules[fault].trip) * 100 < rated_ua * RATED_CLEARANCE_PCT)
			current_ua = cap_by_rule(current_ua, &primary->rules[fault]);
		current_ua = cap_by_rule(current_ua, &secondary->rules[fault]);
	}
	return current_ua;
}

static void move_tapers_outward(struct inverter_config *config, int64_t top_uv, int64_t bottom_uv,
				int64_t empty_uv)
{
	const int64_t highest_uv = min64(config->charge.cell_uv + PRESET_TAPER_UV,
					 top_uv - OVERVOLTAGE_WARNING_UV - WARNING_CLEARANCE_UV);
	const int64_t lowest_uv = max64(max64(config->discharge.cell_uv - PRESET_TAPER_UV, empty_uv),
					bottom_uv + UNDERVOLTAGE_WARNING_UV + WARNING_CLEARANCE_UV);
	struct taper *charge = &config->charge.by_cell, *discharge = &config->discharge.by_cell;

	charge->zero_at = max64(charge->zero_at, highest_uv);
	charge->full_at = charge->zero_at - PRESET_TAPER_UV;
	discharge->zero_at = min64(discharge->zero_at, lowest_uv);
	discharge->full_at = discharge->zero_at + PRESET_TAPER_UV;
}

struct inverter_config inverter_config_for(const struct profile *primary, const struct profile *secondary,
					   const struct inverter_options *options)
{
	const struct rule *rules[RULE_COUNT];
	/* By default the CCL is 0.5 C and the DCL is 1 C. */
	struct inverter_config config = {
		.charge.max_ua = options->charge_ua ? options->charge_ua : options->capacity_uah / 2,
		.discharge.max_ua = options->discharge_ua ? options->discharge_ua : options->capacity_uah,
		.capacity_uah = options->capacity_uah,
		.cold_charge = options->capacity_uah ? options->cold_charge : NULL,
		.smooths_charge = primary->part->preset,
		.float_cell_uv = options->float_cell_uv,
		.float_ramp_uv_per_s = options->float_ramp_uv_per_s,
		.in_float.zero_at = options->float_cell_uv + CVL_MARGIN_UV - CCL_ZERO_MARGIN_UV,
	};
	struct direction_config *charge = &config.charge, *discharge = &config.discharge;

	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		rules[fault] = stricter_rule(primary, secondary, fault);
	charge->max_ua = cap_current(charge->max_ua, primary, secondary, FAULT_BIT(FAULT_CHARGE_OVERCURRENT),
				     options->rated_ua);
	discharge->max_ua = cap_current(discharge->max_ua, primary, secondary, DISCHARGE_CURRENT_FAULTS,
					options->rated_ua);

	int64_t top_uv = rules[FAULT_OVERVOLTAGE]->trip, bottom_uv = rules[FAULT_UNDERVOLTAGE]->trip;
	charge->cell_uv = min64(options->charge_cell_uv ? options->charge_cell_uv : top_uv - CVL_MARGIN_UV,
				top_uv - OVERVOLTAGE_WARNING_UV);
	charge->by_cell.zero_at = min64(charge->cell_uv + CVL_MARGIN_UV - CCL_ZERO_MARGIN_UV,
					top_uv - OVERVOLTAGE_WARNING_UV / 2);
	charge->by_cell.full_at = charge->by_cell.zero_at - CCL_TAPER_UV;
	discharge->cell_uv =
		max64(options->discharge_cell_uv ? options->discharge_cell_uv : bottom_uv + DVL_MARGIN_UV,
		      bottom_uv + DVL_MARGIN_UV / 4);
	discharge->by_cell = (struct taper){ discharge->cell_uv + DCL_TAPER_UV, discharge->cell_uv };
	if (primary->part->preset)
		move_tapers_outward(&config, top_uv, bottom_uv, options->empty_cell_uv);
	config.in_float.full_at = config.in_float.zero_at - CCL_TAPER_UV;

	charge->by_heat = temperature_taper(rules[FAULT_CHARGE_HOT], +1);
	charge->by_cold = temperature_taper(rules[FAULT_CHARGE_COLD], -1);
	discharge->by_heat = temperature_taper(rules[FAULT_DISCHARGE_HOT], +1);
	discharge->by_cold = temperature_taper(rules[FAULT_DISCHARGE_COLD], -1);
	config.by_board = temperature_taper(rules[FAULT_BOARD_HOT], +1);
	return config;
}

int64_t overvoltage_warning_uv(const struct profile *profile)
{
	return profile->rules[FAULT_OVERVOLTAGE].trip - OVERVOLTAGE_WARNING_UV;
}

static bool is_near(const struct rule *rule, enum fault fault, int64_t value, int64_t margin)
{
	return fault_kinds[fault].sign * (value - rule->trip) > -margin;
}

static bool reading_is_near(const struct rule *rule, enum fault fault, const struct reading *reading,
			    int64_t margin_pct)
{
	const int64_t margin_udegc = TEMPERATURE_WARNING_UDEGC * margin_pct / 100;
	const int64_t margin_uv =
		(fault == FAULT_OVERVOLTAGE ? OVERVOLTAGE_WARNING_UV : UNDERVOLTAGE_WARNING_UV) * margin_pct /
		100;
	bool near = false;

	switch (fault) {
	case FAULT_OVERVOLTAGE:
	case FAULT_UNDERVOLTAGE:
		for (int i = 0; i < reading->cell_count; i++)
			near |= is_near(rule, fault, reading->cell_uv[i], margin_uv);
		return near;
	case FAULT_DISCHARGE_OVERCURRENT_1:
	case FAULT_CHARGE_OVERCURRENT:
		return reading->has_current &&
		       is_near(rule, fault, reading->current_ua,
			       llabs(rule->trip) * (100 - CURRENT_WARNING_PCT) / 100 * margin_pct / 100);
	case FAULT_BOARD_HOT:
		return reading->board.state == SENSOR_OK &&
		       is_near(rule, fault, reading->board.udegc, margin_udegc);
	default:
		for (int i = 0;
		     i < reading->sensor_count && fault_kinds[fault].quantity == QUANTITY_TEMPERATURE; i++)
			near |= reading->sensors[i].state == SENSOR_OK &&
				is_near(rule, fault, reading->sensors[i].udegc, margin_udegc);
		return near;
	}
}

fault_set faults_near(const struct profile *profile, const struct reading *reading, fault_set were_near)
{
	fault_set near = 0;

	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		if (profile->rules[fault].enabled &&
		    reading_is_near(&profile->rules[fault], fault, reading,
				    were_near & FAULT_BIT(fault) ? WARNING_RELEASE_PCT : 100))
			near |= FAULT_BIT(fault);
	return near;
}
