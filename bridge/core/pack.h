/* What the bridge knows about one pack, taken from its daemon's last status. The code is pure. */
#pragma once

#include <stdbool.h>

#include "core/figures.h"
#include "fault.h"

/* The extremes for which a pack records the number of the cell or sensor, counted from 1. */
enum pack_extreme { LOWEST_CELL, HIGHEST_CELL, COLDEST_SENSOR, HOTTEST_SENSOR, EXTREME_COUNT };

struct pack {
	const char *id;
	json_t *status; /* a reference to the last status, however old; NULL before the first */
	bool connected; /* the daemon is sending statuses, so the FETs and the faults are known */
	bool available; /* its reading is also fresh, so the figures are known */
	double figures[FIGURE_COUNT];
	int extremes[EXTREME_COUNT];
	fet_set conducting; /* the directions in which the pack takes a share of the current */
	fault_set faults, near_limits;
	bool simulated, wants_full_charge;

	/* These keep their values when the daemon goes away. */
	double fallback_cvl_v, fallback_dvl_v; /* used when no pack conducts; NAN before a reading */
	unsigned trips[FAULT_COUNT];
};

struct pack pack_new(const char *id);

/* Takes a new status, and takes over the reference to it. */
void pack_update(struct pack *pack, json_t *status);

/* Call this when the daemon has died or gone silent. */
void pack_disconnect(struct pack *pack);

/* Returns the pack's name, or its id until the daemon has sent a status. */
const char *pack_name(const struct pack *pack);

/* Returns a field of the last status, or NULL if there is none. */
json_t *pack_field(const struct pack *pack, const char *key);

/* Returns the status with the figures added, and null for whatever is no longer known, as a new reference. */
json_t *pack_to_json(const struct pack *pack);
