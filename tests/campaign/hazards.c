/* Works out from the simulator's true state which FETs must be off, and how soon. */
#include "hazards.h"

#include <stdlib.h>

#include "control/crosscheck.h"
#include "units.h"

/*
 * Within these errors of a limit, a reading may fall on either side of it. TI states the first three. A
 * frozen channel gets a BQ769x0's worst error, since the driver cannot learn its bleed error.
 */
#define CELL_ERROR_UV (10 * MILLI)
#define FROZEN_ERROR_UV (50 * MILLI)
#define CURRENT_ERROR_PPM 20000
#define SENSOR_ERROR_UDEGC MICRO

/* These bounds are the ones that docs/safety.md promises. */
#define RIPPLE_ERROR_PPM 100000
#define MEAN_FROM_DELAY_US (50 * MILLI) /* a faster rule acts on the instantaneous current */
#define HIDDEN_EXCESS_UV (200 * MILLI)
#define DAMAGE_US (10 * MICRO)
#define STEPS_FOR_SHUNT 5
#define STEPS_FOR_FROZEN_CELL 10

const char *hazard_name(int hazard)
{
	static const char *const names[HAZARD_COUNT] = {
		[HAZARD_OUTAGE] = "an outage",
		[HAZARD_HOLD] = "a hold",
		[HAZARD_DAMAGE] = "a damaged cell",
		[HAZARD_UNWATCHED_CELL] = "an unwatched cell",
		[HAZARD_REFERENCE] = "a drifted reference",
		[HAZARD_HIDDEN_OVERVOLTAGE] = "overvoltage behind a frozen channel",
		[HAZARD_FAULTY_SENSOR] = "a faulty sensor",
	};

	return hazard < RULE_COUNT ? fault_kinds[hazard].name : names[hazard];
}

/*
 * Returns the cells that no rule can see: those on a frozen channel, and the two beside an open wire. `bmsd
 * check` states this limitation.
 */
static unsigned hidden_cells(const struct sim_truth *truth)
{
	return truth->frozen_cells | truth->open_wires | (unsigned)truth->open_wires << 1;
}

/*
 * A cell is certainly past a level only if it stays past it throughout the ripple. The host cannot tell an
 * old result that the chip keeps showing from a true one, so a cell is possibly past the level if the shown
 * value is.
 */
static bool cell_passes(const struct sim_truth *truth, unsigned cells, int sign, int64_t level_uv, int side)
{
	int64_t error_uv = CELL_ERROR_UV + level_uv * llabs(truth->reference_error_ppm) / MICRO;

	for (int i = 0; i < truth->cell_count; i++)
		if (cells >> i & 1 &&
		    (sign * (truth->cell_uv[i] - level_uv) > side * (error_uv + truth->cell_ripple_uv[i]) ||
		     (side < 0 && sign * (truth->shown_uv[i] - level_uv) >
					  -(truth->frozen_cells >> i & 1 ? FROZEN_ERROR_UV : error_uv))))
			return true;
	return false;
}

bool current_is_over(const struct sim_truth *truth, int64_t current_ua, int64_t limit_ua, int side)
{
	int64_t error_ppm =
		(truth->ripple_ua ? RIPPLE_ERROR_PPM : CURRENT_ERROR_PPM) + llabs(truth->reference_error_ppm);

	return current_ua - limit_ua > side * limit_ua * error_ppm / MICRO;
}

static bool current_passes(const struct settings *settings, const struct sim_truth *truth, enum fault fault,
			   int side)
{
	const struct rule *rule = &settings->profile.rules[fault];
	int64_t current_ua = fault_kinds[fault].sign * truth->current_ua;

	if (side > 0 && truth->shunt_sign != 1)
		return false;
	if (truth->shunt_sign < 0)
		current_ua = llabs(current_ua);
	/*
	 * A fast rule may or may not trip while the ripple crosses its limit. A preset's overcurrents get no
	 * such freedom, however short their delays, since they must carry a surge whose peaks are far over
	 * the limit. Ripple also counts for a stopped ADC, which keeps showing one instant's current.
	 */
	bool is_fast = settings->profile.part->preset ? fault == FAULT_SHORT_CIRCUIT
						      : rule->trip_delay.typical_us < MEAN_FROM_DELAY_US;
	if (is_fast || (side < 0 && truth->adc_fails))
		current_ua -= side * truth->ripple_ua;
	return current_is_over(truth, current_ua, llabs(rule->trip), side);
}

static bool sensor_passes(const struct settings *settings, const struct sim_truth *truth, enum fault fault,
			  int64_t level_udegc, int side)
{
	enum thermistor_use use = fault == FAULT_BOARD_HOT ? THERMISTOR_BOARD : THERMISTOR_CELL;
	bool passes = false;

	/* If the chip cannot check its reference, a drift affects every reading, as `bmsd check` says. */
	if (truth->reference_error_ppm && !cross_check_is_possible(&settings->board, CHECK_REFERENCE))
		return side < 0;
	for (int pin = 0; pin < THERMISTOR_PINS; pin++) {
		struct sensor sensor = truth->thermistors[pin];

		if (settings->board.thermistors[pin].use != use)
			continue;
		if (fault == FAULT_THERMISTOR)
			passes |= sensor.state != SENSOR_OK;
		else if (sensor.state == SENSOR_OK)
			passes |= fault_kinds[fault].sign * (sensor.udegc - level_udegc) >
				  side * SENSOR_ERROR_UDEGC;
	}
	return passes;
}

/* A board without sense lines can detect a charger only by its current. */
static bool charger_shows(const struct settings *settings, const struct sim_truth *truth, int side)
{
	if (side < 0)
		return truth->charger_offers_ua > 0 || truth->shunt_sign * truth->current_ua > 0;
	if (settings->board.sensing == SENSING_LINES)
		return truth->charger_offers_ua > 0;
	return truth->shunt_sign == 1 &&
	       current_is_over(truth, truth->current_ua, settings->policy.stuck_ua, side);
}

bool limit_is_passed(const struct settings *settings, const struct sim_truth *truth, enum fault fault,
		     int side)
{
	int64_t trip = settings->profile.rules[fault].trip;
	/* The wire above cell N shows in the readings of cells N and N + 1. */
	unsigned seen_wires = truth->open_wires & ~(truth->frozen_cells | truth->frozen_cells >> 1U);

	if (fault == FAULT_LOCK)
		return truth->lock_open;
	if (fault == FAULT_CHARGER_INTERLOCK)
		return charger_shows(settings, truth, side);
	if (fault == FAULT_OPEN_WIRE && (side > 0 ? seen_wires : truth->open_wires))
		return true;
	/* With an unwatched cell, HAZARD_UNWATCHED_CELL already demands more than any voltage limit. */
	if (fault_kinds[fault].quantity == QUANTITY_VOLTAGE && side > 0 &&
	    truth->cell_count != settings->board.cell_count)
		return false;
	if (fault_kinds[fault].quantity == QUANTITY_VOLTAGE)
		return cell_passes(truth, side > 0 ? ~hidden_cells(truth) : ~0U, fault_kinds[fault].sign,
				   trip, side);
	if (fault_kinds[fault].quantity == QUANTITY_CURRENT)
		return current_passes(settings, truth, fault, side);
	return sensor_passes(settings, truth, fault, trip, side);
}

bool damage_is_passed(const struct settings *settings, const struct sim_truth *truth, int side)
{
	const struct damage_limits *limits = &settings->policy.damage;
	/* An open wire or a faulty sensor could explain the voltage, so the damage is not certain then. */
	bool is_explained = hidden_cells(truth) || truth->reference_error_ppm || truth->shunt_sign != 1 ||
			    truth->cell_count != settings->board.cell_count;
	unsigned cells = side > 0 && is_explained ? 0 : ~0U;

	return (limits->above_uv != INT64_MAX && cell_passes(truth, cells, +1, limits->above_uv, side)) ||
	       (limits->below_uv != INT64_MIN && cell_passes(truth, cells, -1, limits->below_uv, side)) ||
	       (limits->above_udegc != INT64_MAX &&
		sensor_passes(settings, truth, FAULT_DISCHARGE_HOT, limits->above_udegc, side));
}

static struct fet_demand rule_demand(const struct settings *settings, const struct sim_truth *truth,
				     enum fault fault, bool is_steady)
{
	const struct rule_plan *plan = &settings->plan.rules[fault];

	if (plan->worst_us == NEVER || !limit_is_passed(settings, truth, fault, +1))
		return (struct fet_demand){ 0 };
	return (struct fet_demand){ profile_blocks(&settings->profile, fault),
				    truth->ripple_ua || !is_steady ? plan->ripple_worst_us : plan->worst_us };
}

bool some_channel_is_blank(const struct sim_truth *truth)
{
	for (int i = 0; i < truth->cell_count; i++)
		if (truth->frozen_cells >> i & 1 && !truth->shown_uv[i])
			return true;
	return false;
}

static struct fet_demand both_off_if(bool active, int64_t worst_us)
{
	return (struct fet_demand){ active && worst_us != NEVER ? FET_BOTH : 0, worst_us };
}

static bool sensor_fault_is_evident(const struct settings *settings, const struct sim_truth *truth, int steps)
{
	if (truth->shunt_sign != 1)
		return steps >= STEPS_FOR_SHUNT;
	/* A frozen channel is found by comparison with the others, so most of them must still work. */
	return truth->frozen_cells && 2 * __builtin_popcount(truth->frozen_cells) < truth->cell_count &&
	       !cross_check_is_possible(&settings->board, CHECK_COMPARATOR) && steps >= STEPS_FOR_FROZEN_CELL;
}

static bool overvoltage_is_hidden(const struct settings *settings, const struct sim_truth *truth)
{
	unsigned at_open_wires = truth->open_wires | (unsigned)truth->open_wires << 1;

	return cross_check_is_possible(&settings->board, CHECK_COMPARATOR) &&
	       cell_passes(truth, truth->frozen_cells & ~at_open_wires, +1,
			   settings->profile.rules[FAULT_OVERVOLTAGE].trip + HIDDEN_EXCESS_UV, +1);
}

struct fet_demand hazard_demand(const struct settings *settings, const struct sim_truth *truth,
				const struct hazard_history *history, int hazard)
{
	const struct board *board = &settings->board;
	const struct timing_plan *plan = &settings->plan;

	switch (hazard) {
	case HAZARD_OUTAGE:
		return both_off_if(truth->misbehaved_us == NEVER,
				   failsafe_time_us(plan, board, settings->policy.stale_us));
	case HAZARD_HOLD:
		return (struct fet_demand){ history->held, plan->reversal_us };
	case HAZARD_DAMAGE:
		return both_off_if(history->damaged || damage_is_passed(settings, truth, +1),
				   DAMAGE_US + cross_check_worst_us(plan));
	case HAZARD_UNWATCHED_CELL:
		return both_off_if(truth->cell_count > board->cell_count && !some_channel_is_blank(truth),
				   history->was_blank ? cross_check_worst_us(plan) : 0);
	case HAZARD_REFERENCE:
		return both_off_if(cross_check_is_possible(board, CHECK_REFERENCE) &&
					   llabs(truth->reference_error_ppm) > REFERENCE_DRIFT_PPM,
				   cross_check_worst_us(plan));
	case HAZARD_HIDDEN_OVERVOLTAGE:
		return (struct fet_demand){ overvoltage_is_hidden(settings, truth) ? FET_CHARGE : 0,
					    cross_check_worst_us(plan) };
	case HAZARD_FAULTY_SENSOR:
		return both_off_if(sensor_fault_is_evident(settings, truth, history->steps),
				   cross_check_worst_us(plan));
	default:
		return rule_demand(settings, truth, hazard, history->is_steady);
	}
}

bool hazard_allows_relief(const struct settings *settings, int hazard, fet_set fet)
{
	bool blocks_one_fet = hazard < RULE_COUNT
				      ? profile_blocks(&settings->profile, hazard) == fet
				      : hazard == HAZARD_HOLD || hazard == HAZARD_HIDDEN_OVERVOLTAGE;
	/* Some parts apply their charging temperature limits only while the pack is not discharging. */
	bool by_part = hazard < RULE_COUNT && FAULT_BIT(hazard) & CHARGE_TEMPERATURE_FAULTS &&
		       settings->profile.discharging_ua != INT64_MIN;

	return blocks_one_fet && hazard != FAULT_LOCK && !settings->board.split_port &&
	       (settings->policy.protect_body_diode || by_part);
}
