/*
 * The battery's four limits. The inverter controls only the total current, so a current limit is the total at
 * which the first pack reaches its own. A pack whose FET is off does not limit the others in that direction.
 *
 * A pack that goes missing may still be connected, with nothing to watch it. So it leaves behind what it last
 * allowed, and losing sight of it raises no limit.
 */
#include <math.h>
#include <stdio.h>

#include "core/battery_private.h"
#include "units.h"

/*
 * Below this share of its limit, a pack's measured current is mostly sensor offset, so it is not used to
 * judge how the packs share.
 */
#define SIGNIFICANT_SHARE 0.02
/* A missing pack that reported its FETs off holds the others back for no longer than this. */
#define REPORTED_OFF_US (60 * MICRO)
#define SOC_CAP_HYSTERESIS_PCT 3

static bool is_charge_limit(enum figure limit)
{
	return limit == CVL_V || limit == CCL_A;
}

static struct limit_source *source_of(struct battery *battery, enum figure limit)
{
	return &battery->set_by[limit - CVL_V];
}

/* Replaces the limit if `value` is stricter. `pack` counts from 1, and is 0 for none. */
static void tighten(struct battery *battery, enum figure limit, double value, int pack, const char *cause)
{
	double *figure = &battery->figures[limit];
	struct limit_source *source = source_of(battery, limit);

	if (isnan(value) || (limit == DVL_V ? value <= *figure : value >= *figure))
		return;
	*figure = value;
	source->pack = pack;
	snprintf(source->cause.word, sizeof source->cause.word, "%s", cause);
}

/*
 * Packs in parallel are at one voltage, so a pack that floats or has reached its max_soc_pct would keep the
 * others from finishing. Returns true if this pack is therefore to be charged on with them.
 */
static bool charges_on(const struct battery *battery, const struct pack *pack)
{
	if (isnan(pack->full_charge_cvl_v))
		return false;
	if (pack->stopped_by_soc & FET_CHARGE)
		return battery->wants_full_charge;
	return pack->stage == STAGE_FLOAT && (battery->stage != STAGE_FLOAT || battery->wants_full_charge);
}

static double own_limit(const struct battery *battery, const struct pack *pack, enum figure limit)
{
	if (!is_charge_limit(limit) || !charges_on(battery, pack))
		return pack->figures[limit];
	return limit == CVL_V ? pack->full_charge_cvl_v : pack->full_charge_ccl_a;
}

/* Applies what one pack allows, and keeps it for the time that the pack may be missing. */
static void apply_pack(struct battery *battery, struct pack *packs, int index, enum figure limit,
		       double value)
{
	struct pack *pack = &packs[index];

	pack->last_allowed[limit - CVL_V] = value;
	tighten(battery, limit, value, index + 1,
		is_charge_limit(limit) && charges_on(battery, pack) ? "full_charge"
								    : pack->set_by[limit - CVL_V].word);
}

/*
 * Sets the CCL or the DCL from the assumed imbalance and from the measured currents, whichever gives less.
 * Returns false if a pack's own limit is unknown.
 */
static bool share_current(struct battery *battery, struct pack *packs, enum figure limit, fet_set direction)
{
	double sign = direction == FET_CHARGE ? 1 : -1, forward_a = 0, reverse_a = 0, by_reverse_a = NAN;
	int sharing = 0;
	bool known = true;

	for (const struct pack *pack = packs; pack < packs + battery->pack_count; pack++) {
		sharing += (pack->conducting & direction) != 0;
		forward_a += fmax(sign * pack->figures[CURRENT_A], 0);
		reverse_a += fmax(-sign * pack->figures[CURRENT_A], 0);
	}
	for (int i = 0; i < battery->pack_count; i++) {
		const double limit_a = own_limit(battery, &packs[i], limit),
			     own_a = sign * packs[i].figures[CURRENT_A];
		double total_a = limit_a * (1 + (sharing - 1) / battery->imbalance_ratio);

		if (!(packs[i].conducting & direction))
			continue;
		/*
		 * Scale the total up until this pack is at its limit. Current that flows from pack to pack
		 * loads it too, so subtract that from what the inverter may add.
		 */
		if (own_a > SIGNIFICANT_SHARE * limit_a && own_a > 0 &&
		    limit_a * forward_a / own_a - reverse_a < total_a) {
			total_a = fmax(limit_a * forward_a / own_a - reverse_a, 0);
			by_reverse_a = fmin(by_reverse_a, total_a);
		}
		known &= !isnan(limit_a);
		apply_pack(battery, packs, i, limit, fmax(total_a, 0));
	}
	/* A pack that drives current into the others has a part in their limits. */
	for (struct pack *pack = packs; pack < packs + battery->pack_count; pack++)
		if (sign * pack->figures[CURRENT_A] < -IDLE_A && !pack->stopping)
			pack->last_allowed[limit - CVL_V] =
				fmin(pack->last_allowed[limit - CVL_V], by_reverse_a);
	if (!sharing)
		tighten(battery, limit, 0, 0, "blocked");
	return known;
}

/*
 * A pack's CVL falls slowly in float, since some inverters discharge a battery that is above its CVL. The
 * pack that finished first is already down when the last one finishes, so it follows that one's ramp. Returns
 * NAN if the pack keeps its own CVL.
 */
static double float_ramp_v(const struct battery *battery, const struct pack *packs, const struct pack *pack)
{
	double highest_v = NAN;

	if (battery->stage != STAGE_FLOAT || pack->stage != STAGE_FLOAT || isnan(pack->full_charge_cvl_v))
		return NAN;
	for (const struct pack *other = packs; other < packs + battery->pack_count; other++)
		if (other->stage == STAGE_FLOAT && other->conducting & FET_CHARGE)
			highest_v = fmax(highest_v, other->figures[CVL_V]);
	return fmin(highest_v, pack->full_charge_cvl_v);
}

/* If no pack conducts in a direction, its voltage limit falls back on the packs' last readings. */
static void share_voltages(struct battery *battery, struct pack *packs)
{
	double fallback_cvl_v = NAN, fallback_dvl_v = NAN, highest_cvl_v = NAN;

	for (int i = 0; i < battery->pack_count; i++) {
		const struct pack *pack = &packs[i];

		fallback_cvl_v = fmin(fallback_cvl_v, pack->fallback_cvl_v);
		fallback_dvl_v = fmax(fallback_dvl_v, pack->fallback_dvl_v);
		if (pack->conducting & FET_CHARGE)
			apply_pack(battery, packs, i, CVL_V,
				   fmax(own_limit(battery, pack, CVL_V), float_ramp_v(battery, packs, pack)));
		if (pack->conducting & FET_DISCHARGE) {
			apply_pack(battery, packs, i, DVL_V, pack->figures[DVL_V]);
			highest_cvl_v = fmax(highest_cvl_v, pack->figures[CVL_V]);
		}
	}
	battery->known = !isnan(fallback_cvl_v);
	/*
	 * If no pack can charge, take the highest CVL. Some inverters would discharge the other packs down to
	 * the lowest.
	 */
	if (!(battery->conducting & FET_CHARGE))
		tighten(battery, CVL_V, battery->conducting ? highest_cvl_v : fallback_cvl_v, 0, "blocked");
	if (!(battery->conducting & FET_DISCHARGE))
		tighten(battery, DVL_V, fallback_dvl_v, 0, "blocked");
}

static bool is_missing_but_limits(const struct pack *pack, int64_t now_us)
{
	return (!pack->available || pack->stopping) && now_us < pack->limits_until_us;
}

static void apply_missing_packs(struct battery *battery, struct pack *packs, int64_t now_us)
{
	for (int i = 0; i < battery->pack_count; i++) {
		struct pack *pack = &packs[i];

		if (!pack->reported_off)
			pack->limits_until_us = now_us + REPORTED_OFF_US;
		if (!is_missing_but_limits(pack, now_us))
			continue;
		for (enum figure limit = CVL_V; limit < FIGURE_COUNT; limit++) {
			const double before = battery->figures[limit];

			tighten(battery, limit, pack->last_allowed[limit - CVL_V], i + 1, "missing");
			if (battery->figures[limit] != before && battery->conducting && !pack->reported_off)
				battery->missing_limiting |= PACK_BIT(i);
		}
	}
}

static void stop_current(struct battery *battery, int pack, const char *cause)
{
	/* This cause is to be shown even where a limit is already zero. */
	battery->figures[CCL_A] = battery->figures[DCL_A] = NAN;
	tighten(battery, CCL_A, 0, pack, cause);
	tighten(battery, DCL_A, 0, pack, cause);
}

static void apply_dangers(struct battery *battery, const struct pack *packs)
{
	if (battery->unlike) {
		stop_current(battery, 0, "unlike_packs");
		/* The strictest voltage limits of such packs may cross, so give only what holds the voltage
		 * still. */
		battery->figures[CVL_V] =
			battery->available_count ? battery->figures[PACK_V] : battery->figures[CVL_V];
		battery->figures[DVL_V] = fmin(battery->figures[DVL_V], battery->figures[CVL_V]);
		*source_of(battery, CVL_V) = *source_of(battery, DVL_V) = *source_of(battery, CCL_A);
	}
	/* Only the inverter can stop the current through a stuck FET. */
	for (int i = 0; i < battery->pack_count; i++)
		if (packs[i].faults & FAULT_BIT(FAULT_GATE_STUCK))
			stop_current(battery, i + 1, "gate_stuck");
}

/*
 * The battery's SoC leaves a pack out soon after it has gone missing, and falls if that pack was the fuller
 * one. So for the cap, such a pack goes on counting with its last SoC, for as long as its last limits do.
 */
static void update_soc_stop(struct battery *battery, const struct pack *packs, int64_t now_us)
{
	const double seen_pct = battery->figures[SOC_PCT], max_pct = battery->caps[CAP_MAX_SOC_PCT];
	/* With the whole hysteresis, the stop at a cap of 3 % or less could never lift. */
	const double lift_pct = fmax(max_pct - SOC_CAP_HYSTERESIS_PCT, max_pct / 2);
	double soc_pct = seen_pct, capacity_ah = battery->figures[CAPACITY_AH];
	pack_set unseen = 0;

	for (int i = 0; i < battery->pack_count; i++) {
		const struct pack *pack = &packs[i];

		if (!is_missing_but_limits(pack, now_us) || now_us < pack->usable_until_us ||
		    !(pack->last_soc_pct > seen_pct && pack->rated.capacity_ah > 0))
			continue;
		capacity_ah += pack->rated.capacity_ah;
		soc_pct += (pack->last_soc_pct - soc_pct) * pack->rated.capacity_ah / capacity_ah;
		unseen |= pack->reported_off ? 0 : PACK_BIT(i);
	}
	/* An unknown SoC leaves the stop as it is. The SoC reads 100 % before a charge has ended. */
	if (!(max_pct < 100) || soc_pct < lift_pct)
		battery->stopped_by_soc_cap = false;
	else if (soc_pct >= max_pct)
		battery->stopped_by_soc_cap = true;
	if (battery->stopped_by_soc_cap && seen_pct < lift_pct)
		battery->missing_limiting |= unseen;
}

static void apply_caps(struct battery *battery)
{
	battery->wants_full_charge &= !(battery->caps[CAP_MAX_SOC_PCT] < 100);
	tighten(battery, CCL_A, battery->stopped_by_soc_cap ? 0 : battery->caps[CAP_CHARGE_A], 0, "cap");
	tighten(battery, DCL_A, battery->caps[CAP_DISCHARGE_A], 0, "cap");
}

void battery_set_limits(struct battery *battery, struct pack *packs, int64_t now_us)
{
	for (struct pack *pack = packs; pack < packs + battery->pack_count; pack++)
		for (int i = 0; pack->available && !pack->stopping && i < LIMIT_COUNT; i++)
			pack->last_allowed[i] = NAN;

	const bool knows_ccl = share_current(battery, packs, CCL_A, FET_CHARGE);
	const bool knows_dcl = share_current(battery, packs, DCL_A, FET_DISCHARGE);

	share_voltages(battery, packs);
	apply_missing_packs(battery, packs, now_us);
	update_soc_stop(battery, packs, now_us);
	apply_caps(battery);
	if (!knows_ccl)
		battery->figures[CCL_A] = NAN;
	if (!knows_dcl)
		battery->figures[DCL_A] = NAN;
	apply_dangers(battery, packs);

	/* Some chargers ignore a CCL of zero, so also bring the CVL down to the present voltage. */
	const struct limit_source *source = source_of(battery, CCL_A);

	if (battery->figures[CCL_A] == 0)
		tighten(battery, CVL_V, battery->figures[PACK_V], source->pack, source->cause.word);
}
