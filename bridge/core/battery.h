/* Packs in parallel, as the one battery that an inverter sees. Pure. */
#pragma once

#include "core/pack.h"

struct battery {
	bool known; /* some pack has given a reading, now or earlier */
	int pack_count, available_count;
	double figures[FIGURE_COUNT]; /* once known, the charge voltage is always above zero */
	struct {
		int pack, place; /* from 1; 0 if not known */
	} extremes[EXTREME_COUNT];
	fet_set conducting;
	/* A fault is an alarm if it leaves no pack for a way that it blocks. A missing pack is `stale`. */
	fault_set alarms, warnings;
	bool simulated, wants_full_charge;
};

/* Until the currents show worse, any pack is taken to carry `imbalance_ratio` times as much as each other. */
struct battery battery_combine(const struct pack *packs, int count, double imbalance_ratio);

/* A new reference. */
json_t *battery_to_json(const struct battery *battery);
