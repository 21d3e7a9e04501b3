#include "core/battery.h"

#include <math.h>

#include "json_build.h"

/* Below this part of its limit, a pack's current says more about its sensor's offset than about its share. */
#define TELLING_PART 0.02

struct bank {
	const struct pack *packs, *end;
	double imbalance_ratio;
};

/* Over the available packs, or of them those that are open to all of `ways`. */
static double fold(const struct bank *bank, enum figure figure, enum combination combination, fet_set ways)
{
	double sum = 0, weights = 0, least = NAN, most = NAN;

	for (const struct pack *pack = bank->packs; pack < bank->end; pack++) {
		double value = pack->figures[figure];
		double weight = combination == BY_CAPACITY ? pack->figures[CAPACITY_AH] : 1;

		if (!pack->available && combination == BY_FULL_SUM)
			return NAN;
		if (!pack->available || (pack->open_to & ways) != ways ||
		    (combination == BY_MEAN && isnan(value)))
			continue;
		sum += value * weight;
		weights += weight;
		least = fmin(least, value);
		most = fmax(most, value);
	}
	if (combination == BY_LEAST || combination == BY_MOST)
		return combination == BY_LEAST ? least : most;
	if (weights == 0)
		return NAN;
	return combination == BY_SUM || combination == BY_FULL_SUM ? sum : sum / weights;
}

/* The total at which the first pack reaches its own limit. */
static double current_limit_a(const struct bank *bank, fet_set way)
{
	double sign = way == FET_CHARGE ? 1 : -1, along_a = 0, against_a = 0, total_a = INFINITY;
	int sharing = 0;

	for (const struct pack *pack = bank->packs; pack < bank->end; pack++) {
		if (pack->faults & FAULT_BIT(FAULT_GATE_STUCK))
			return 0; /* only the inverter can stop that pack's current */
		sharing += (pack->open_to & way) != 0;
		along_a += fmax(sign * pack->figures[CURRENT_A], 0);
		against_a += fmax(-sign * pack->figures[CURRENT_A], 0);
	}
	for (const struct pack *pack = bank->packs; pack < bank->end; pack++) {
		double limit_a = pack->figures[way == FET_CHARGE ? CHARGE_A : DISCHARGE_A];
		double own_a = sign * pack->figures[CURRENT_A];

		if (!(pack->open_to & way))
			continue;
		if (isnan(limit_a))
			return NAN;
		total_a = fmin(total_a, limit_a * (1 + (sharing - 1) / bank->imbalance_ratio));
		/* What flows from pack to pack comes on top of the inverter's current. */
		if (own_a > TELLING_PART * limit_a && own_a > 0)
			total_a = fmin(total_a, limit_a * along_a / own_a - against_a);
	}
	return sharing ? fmax(total_a, 0) : 0;
}

/* What the inverter sees. A pack with one gate off is behind a diode, and may be far from the others. */
static double terminal_v(const struct bank *bank, fet_set open_to)
{
	double joined_v = fold(bank, PACK_V, BY_MEAN, open_to ? FET_BOTH : 0);

	if (!isnan(joined_v))
		return joined_v;
	return open_to & FET_DISCHARGE ? fold(bank, PACK_V, BY_MOST, FET_DISCHARGE)
				       : fold(bank, PACK_V, BY_LEAST, FET_CHARGE);
}

/* A pack behind a gate that is off sets no limit for the others. With none left, the voltage stays put. */
static void set_voltages(struct battery *battery, const struct bank *bank)
{
	double *figures = battery->figures, resting_v = NAN, floor_v = NAN;

	for (const struct pack *pack = bank->packs; pack < bank->end; pack++) {
		if (pack->available || battery->available_count == 0) {
			resting_v = fmin(resting_v, pack->resting_v);
			floor_v = fmax(floor_v, pack->floor_v);
		}
	}
	battery->known = !isnan(resting_v);
	figures[PACK_V] = terminal_v(bank, battery->open_to);
	if (battery->open_to & FET_CHARGE)
		figures[CHARGE_V] = fold(bank, CHARGE_V, BY_LEAST, FET_CHARGE);
	else /* the least would have some inverters drain the other packs down to it */
		figures[CHARGE_V] =
			battery->open_to ? fold(bank, CHARGE_V, BY_MOST, FET_DISCHARGE) : resting_v;
	figures[DISCHARGE_V] =
		battery->open_to & FET_DISCHARGE ? fold(bank, DISCHARGE_V, BY_MOST, FET_DISCHARGE) : floor_v;
	/* A current limit of zero does not stop every charger. */
	if (figures[CHARGE_A] == 0)
		figures[CHARGE_V] = fmin(figures[CHARGE_V], figures[PACK_V]);
}

static void sort_faults(struct battery *battery, const struct bank *bank)
{
	fault_set faults = 0;

	for (const struct pack *pack = bank->packs; pack < bank->end; pack++) {
		faults |= pack->faults | (pack->available ? 0 : FAULT_BIT(FAULT_STALE));
		battery->warnings |= pack->near_limits;
	}
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
		bool stops = fault_kinds[fault].blocks & ~battery->open_to;

		if (fault == FAULT_STALE)
			stops = battery->available_count == 0;
		if (stops || fault == FAULT_GATE_STUCK)
			battery->alarms |= faults & FAULT_BIT(fault);
	}
	battery->warnings |= faults & ~battery->alarms;
}

static void place_extremes(struct battery *battery, const struct bank *bank)
{
	static const enum figure figures[EXTREME_COUNT] = { CELL_MIN_V, CELL_MAX_V, TEMP_MIN_C, TEMP_MAX_C };

	for (enum extreme extreme = 0; extreme < EXTREME_COUNT; extreme++) {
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
	const struct bank bank = { packs, packs + count, imbalance_ratio };
	struct battery battery = { .pack_count = count };

	for (const struct pack *pack = packs; pack < bank.end; pack++) {
		battery.available_count += pack->available;
		battery.open_to |= pack->open_to;
		battery.simulated |= pack->simulated;
		battery.wants_full_charge |= pack->wants_full_charge;
	}
	for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
		if (figure_kinds[figure].combination != BY_OWN_RULE)
			battery.figures[figure] = fold(&bank, figure, figure_kinds[figure].combination, 0);
	battery.figures[CHARGE_A] = current_limit_a(&bank, FET_CHARGE);
	battery.figures[DISCHARGE_A] = current_limit_a(&bank, FET_DISCHARGE);
	set_voltages(&battery, &bank);
	sort_faults(&battery, &bank);
	place_extremes(&battery, &bank);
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
