/* Combines packs in parallel into the one battery that an inverter sees. The code is pure. */
#pragma once

#include "core/pack.h"

struct battery {
	bool known; /* some pack has given a reading, now or earlier */
	int pack_count, available_count;
	double figures[FIGURE_COUNT]; /* once `known` is true, the CVL is always above zero */
	struct {
		int pack, place; /* the pack and its cell or sensor, from 1; 0 if not known */
	} extremes[EXTREME_COUNT];
	fet_set conducting; /* the directions in which at least one pack conducts */
	/*
	 * A pack's fault is an alarm if no pack conducts in a direction that it blocks. Otherwise it is only
	 * a warning. A missing pack counts as having the fault `stale`.
	 */
	fault_set alarms, warnings;
	bool simulated, wants_full_charge;
};

/*
 * Packs in parallel do not share current evenly. For the CCL and the DCL, any one pack is assumed to carry
 * `imbalance_ratio` times as much as each of the others, unless the measured currents are worse.
 */
struct battery battery_combine(const struct pack *packs, int count, double imbalance_ratio);

/* Returns a new reference. */
json_t *battery_to_json(const struct battery *battery);
