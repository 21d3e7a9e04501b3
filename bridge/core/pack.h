/* What the bridge knows about one pack, taken from its daemon's last status. The code is pure. */
#pragma once

#include <stdbool.h>

#include "core/figures.h"
#include "fault.h"

/* The extremes for which a pack records the number of the cell or sensor, counted from 1. */
enum pack_extreme { LOWEST_CELL, HIGHEST_CELL, COLDEST_SENSOR, HOTTEST_SENSOR, EXTREME_COUNT };

enum stage { STAGE_NONE, STAGE_BULK, STAGE_ABSORPTION, STAGE_FLOAT, STAGE_COUNT };

extern const char *const stage_names[STAGE_COUNT]; /* NULL for STAGE_NONE */

/* The figures that only ever grow. */
enum total { TOTAL_ENERGY_IN, TOTAL_ENERGY_OUT, TOTAL_CYCLES, TOTAL_COUNT };

/* A word for what sets a limit, as in the status's `limits_set_by`. It is empty if that is not known. */
struct limit_cause {
	char word[16];
};

/* The nameplate, which changes only with the config. The limits are those before any derating. */
struct rating {
	int cell_count; /* 0 until there has been a reading */
	double capacity_ah, charge_v, charge_a, discharge_v, discharge_a; /* NAN if not known */
};

struct rating rating_unknown(void);

struct pack {
	const char *id;
	uint64_t revision; /* changes with each status and each loss */
	json_t *status;	   /* a reference to the last status, however old; NULL before the first */
	bool connected;	   /* the daemon is sending statuses, so the FETs and the faults are up to date */
	bool available;	   /* its reading is also fresh, so the figures are known */
	double figures[FIGURE_COUNT];
	int extremes[EXTREME_COUNT];
	fet_set conducting; /* the directions in which the pack takes a share of the current */
	fet_set blocked; /* those that a hold or a fault of the pack blocks, and not the lack of a reading */
	fet_set stopped_by_soc;
	fault_set near_limits;
	enum stage stage;
	double full_charge_cvl_v, full_charge_ccl_a; /* without float and max_soc_pct; NAN if not known */
	struct limit_cause set_by[LIMIT_COUNT];
	bool wants_full_charge;
	bool stopping; /* its FETs are about to turn off, so it already counts as not conducting */

	/* These keep their values when the daemon goes away. */
	bool simulated;
	fault_set faults;
	bool awaits_faults; /* the daemon has been away, and may not have restored its faults yet */
	bool reported_off;  /* the last status said that both FETs were off, or about to be */
	struct rating rated;
	double last_soc_pct; /* NAN until a reading has had one */
	char chemistry[16];
	double middle_v;		       /* halfway between the trip limits */
	double fallback_cvl_v, fallback_dvl_v; /* used when no pack conducts; NAN before a reading */
	unsigned trips[FAULT_COUNT];
	struct total_state {
		double published; /* NAN before the first reading */
		double lead;	  /* how far that is ahead of the daemon's figure */
	} totals[TOTAL_COUNT];

	/* battery_update() keeps these, for the time that the pack may be missing. */
	double last_allowed[LIMIT_COUNT]; /* the battery's limits as far as this pack set them; NAN for none
					   */
	double usable_figures[FIGURE_COUNT];
	int64_t limits_until_us, usable_until_us;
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

/* Returns true if the last status's `gates` can be believed. A daemon of release 0.1 never says otherwise. */
bool pack_knows_fets(const struct pack *pack);

/* Returns the status with the figures added, and null for whatever is no longer known, as a new reference. */
json_t *pack_to_json(const struct pack *pack);

/* These convert the little that core/state_file.h keeps. `saved` may be NULL. */
json_t *pack_to_saved(const struct pack *pack);
void pack_restore(struct pack *pack, const json_t *saved);
