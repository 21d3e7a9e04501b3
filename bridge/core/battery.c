/*
 * Combines the packs' figures. Most are sums, means or extremes, as the table in figures.c says. The terminal
 * voltage and the inverter's limits have their own rules, because the inverter controls only the total
 * current, and because a pack whose FET is off is no longer in parallel with the others.
 */
#include "core/battery.h"

#include <math.h>

/*
 * Below this share of its limit, a pack's measured current is mostly sensor offset, so it is not used to
 * judge how the packs share.
 */
#define SIGNIFICANT_SHARE 0.02

struct pack_bank {
	const struct pack *packs, *end;
	double imbalance_ratio;
};

/* Combines one figure over the available packs that conduct in all of `directions`, which may be none. */
static double combine(const struct pack_bank *bank, enum figure figure, enum combination combination,
		      fet_set directions)
{
	double sum = 0, weights = 0, min = NAN, max = NAN;

	for (const struct pack *pack = bank->packs; pack < bank->end; pack++) {
		double value = pack->figures[figure];
		double weight = combination == BY_CAPACITY ? pack->figures[CAPACITY_AH] : 1;

		if (!pack->available && combination == BY_FULL_SUM)
			return NAN;
		if (!pack->available || (pack->conducting & directions) != directions ||
		    (combination == BY_MEAN && isnan(value)))
			continue;
		sum += value * weight;
		weights += weight;
		min = fmin(min, value);
		max = fmax(max, value);
	}
	if (combination == BY_MIN || combination == BY_MAX)
		return combination == BY_MIN ? min : max;
	if (weights == 0)
		return NAN;
	return combination == BY_SUM || combination == BY_FULL_SUM ? sum : sum / weights;
}

/*
 * Returns the battery's CCL or DCL: the total current at which the first pack reaches its own limit. That is
 * estimated from the assumed imbalance and from the measured currents, and the lower result counts.
 */
static double current_limit_a(const struct pack_bank *bank, fet_set direction)
{
	double sign = direction == FET_CHARGE ? 1 : -1, forward_a = 0, reverse_a = 0, total_a = INFINITY;
	int sharing = 0;

	for (const struct pack *pack = bank->packs; pack < bank->end; pack++) {
		if (pack->faults & FAULT_BIT(FAULT_GATE_STUCK))
			return 0; /* only the inverter can stop the current through a stuck FET */
		sharing += (pack->conducting & direction) != 0;
		forward_a += fmax(sign * pack->figures[CURRENT_A], 0);
		reverse_a += fmax(-sign * pack->figures[CURRENT_A], 0);
	}
	for (const struct pack *pack = bank->packs; pack < bank->end; pack++) {
		double limit_a = pack->figures[direction == FET_CHARGE ? CCL_A : DCL_A];
		double own_a = sign * pack->figures[CURRENT_A];

		if (!(pack->conducting & direction))
			continue;
		if (isnan(limit_a))
			return NAN;
		total_a = fmin(total_a, limit_a * (1 + (sharing - 1) / bank->imbalance_ratio));
		/*
		 * Scale the total up until this pack is at its limit. Current that flows from pack to pack
		 * loads it too, so subtract that from what the inverter may add.
		 */
		if (own_a > SIGNIFICANT_SHARE * limit_a && own_a > 0)
			total_a = fmin(total_a, limit_a * forward_a / own_a - reverse_a);
	}
	return sharing ? fmax(total_a, 0) : 0;
}

/*
 * Returns the voltage at the inverter's terminals. A pack with one FET off is behind a body diode, and its
 * voltage may be far from the others'. So use the packs with both FETs on, if there are any.
 */
static double terminal_v(const struct pack_bank *bank, fet_set conducting)
{
	double joined_v = combine(bank, PACK_V, BY_MEAN, conducting ? FET_BOTH : 0);

	if (!isnan(joined_v))
		return joined_v;
	return conducting & FET_DISCHARGE ? combine(bank, PACK_V, BY_MAX, FET_DISCHARGE)
					  : combine(bank, PACK_V, BY_MIN, FET_CHARGE);
}

/*
 * Sets the terminal voltage, the CVL and the DVL. A pack whose FET is off does not limit the others in that
 * direction. If no pack conducts at all, the limits fall back on the packs' last readings.
 */
static void set_voltage_limits(struct battery *battery, const struct pack_bank *bank)
{
	double *figures = battery->figures, fallback_cvl_v = NAN, fallback_dvl_v = NAN;

	for (const struct pack *pack = bank->packs; pack < bank->end; pack++) {
		if (pack->available || battery->available_count == 0) {
			fallback_cvl_v = fmin(fallback_cvl_v, pack->fallback_cvl_v);
			fallback_dvl_v = fmax(fallback_dvl_v, pack->fallback_dvl_v);
		}
	}
	battery->known = !isnan(fallback_cvl_v);
	figures[PACK_V] = terminal_v(bank, battery->conducting);
	/*
	 * If no pack can charge, take the highest CVL. Some inverters would discharge the other packs down to
	 * the lowest.
	 */
	if (battery->conducting & FET_CHARGE)
		figures[CVL_V] = combine(bank, CVL_V, BY_MIN, FET_CHARGE);
	else
		figures[CVL_V] =
			battery->conducting ? combine(bank, CVL_V, BY_MAX, FET_DISCHARGE) : fallback_cvl_v;
	figures[DVL_V] = battery->conducting & FET_DISCHARGE ? combine(bank, DVL_V, BY_MAX, FET_DISCHARGE)
							     : fallback_dvl_v;
	/* Some chargers ignore a CCL of zero, so also bring the CVL down to the present voltage. */
	if (figures[CCL_A] == 0)
		figures[CVL_V] = fmin(figures[CVL_V], figures[PACK_V]);
}

static void classify_faults(struct battery *battery, const struct pack_bank *bank)
{
	fault_set faults = 0;

	for (const struct pack *pack = bank->packs; pack < bank->end; pack++) {
		faults |= pack->faults | (pack->available ? 0 : FAULT_BIT(FAULT_STALE));
		battery->warnings |= pack->near_limits;
	}
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
		bool stops = fault_kinds[fault].blocks & ~battery->conducting;

		if (fault == FAULT_STALE)
			stops = battery->available_count == 0;
		if (stops || fault == FAULT_GATE_STUCK)
			battery->alarms |= faults & FAULT_BIT(fault);
	}
	battery->warnings |= faults & ~battery->alarms;
}

static void locate_extremes(struct battery *battery, const struct pack_bank *bank)
{
	static const enum figure figures[EXTREME_COUNT] = { CELL_MIN_V, CELL_MAX_V, TEMP_MIN_C, TEMP_MAX_C };

	for (enum pack_extreme extreme = 0; extreme < EXTREME_COUNT; extreme++) {
		for (int i = 0; i < battery->pack_count && !battery->extremes[extreme].pack; i++) {
			if (bank->packs[i].figures[figures[extreme]] != battery->figures[figures[extreme]])
				continue;
			battery->extremes[extreme].pack = i + 1;
			battery->extremes[extreme].place = bank->packs[i].extremes[extreme];
		}
	}
}

struct battery battery_combine(const struct pack *packs, int count, double imbalance_ratio)
{
	const struct pack_bank bank = { packs, packs + count, imbalance_ratio };
	struct battery battery = { .pack_count = count };

	for (const struct pack *pack = packs; pack < bank.end; pack++) {
		battery.available_count += pack->available;
		battery.conducting |= pack->conducting;
		battery.simulated |= pack->simulated;
		battery.wants_full_charge |= pack->wants_full_charge;
	}
	for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
		if (figure_kinds[figure].combination != BY_OWN_RULE)
			battery.figures[figure] = combine(&bank, figure, figure_kinds[figure].combination, 0);
	battery.figures[CCL_A] = current_limit_a(&bank, FET_CHARGE);
	battery.figures[DCL_A] = current_limit_a(&bank, FET_DISCHARGE);
	set_voltage_limits(&battery, &bank);
	classify_faults(&battery, &bank);
	locate_extremes(&battery, &bank);
	return battery;
}

json_t *battery_to_json(const struct battery *battery)
{
	json_t *object = json_pack(
		"{sb sb si si so so}", "available", battery->available_count > 0, "simulated",
		battery->simulated, "packs", battery->pack_count, "available_packs", battery->available_count,
		"alarms", json_fault_names(battery->alarms), "warnings", json_fault_names(battery->warnings));

	figures_write(battery->figures, object);
	return object;
}
