/* What the bridge knows of one pack. Pure. */
#pragma once

#include <stdbool.h>

#include "core/figures.h"
#include "fault.h"

/* The cell or sensor, counted from 1, behind each extreme. */
enum pack_extreme { LOWEST_CELL, HIGHEST_CELL, COLDEST_SENSOR, HOTTEST_SENSOR, EXTREME_COUNT };

struct pack {
	const char *id;
	json_t *status; /* a reference to the last one, however old; NULL before the first */
	bool connected; /* the daemon speaks, so its gates and faults are known */
	bool available; /* and its reading is fresh, so the figures are too */
	double figures[FIGURE_COUNT];
	int extremes[EXTREME_COUNT];
	fet_set conducting; /* the ways in which it takes a share of the current */
	fault_set faults, near_limits;
	bool simulated, wants_full_charge;

	/* These outlast the daemon. */
	double fallback_cvl_v,
		fallback_dvl_v; /* the voltage limits for a pack that is gone; NAN before a reading */
	unsigned trips[FAULT_COUNT];
};

struct pack pack_new(const char *id);

/* Takes over the reference. */
void pack_update(struct pack *pack, json_t *status);

/* The daemon has died or gone silent. */
void pack_disconnect(struct pack *pack);

/* Its id, until the daemon has said. */
const char *pack_name(const struct pack *pack);

/* A field of the last status; NULL if there is none. */
json_t *pack_field(const struct pack *pack, const char *key);

/* The status with the figures added, and with null for whatever is no longer known. A new reference. */
json_t *pack_to_json(const struct pack *pack);
