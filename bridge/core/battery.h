/* Combines packs in parallel into the one battery that an inverter sees. The code is pure. */
#pragma once

#include "core/pack.h"

/* What home automation may cap. A cap can only tighten the battery's limits. */
enum cap { CAP_CHARGE_A, CAP_DISCHARGE_A, CAP_MAX_SOC_PCT, CAP_COUNT };

extern const char *const cap_names[CAP_COUNT];

/* Bit N stands for the pack with index N. */
typedef uint64_t pack_set;
#define PACK_BIT(index) ((pack_set)1 << (index))

struct battery {
	/*
	 * Packs in parallel do not share current evenly. For the CCL and the DCL, any one pack is assumed to
	 * carry this many times as much as each of the others, unless the measured currents are worse.
	 */
	double imbalance_ratio;
	double caps[CAP_COUNT]; /* NAN where there is none */

	/* battery_update() sets the rest. */
	bool known; /* some pack has given a reading, now or earlier */
	int pack_count, available_count;
	double figures[FIGURE_COUNT]; /* once `known` is true, the CVL is always above zero */
	struct limit_source {
		int pack; /* from 1; 0 if no single pack sets the limit */
		struct limit_cause cause;
	} set_by[LIMIT_COUNT];
	struct rating rated; /* of all the packs that have ever reported */
	int rated_count;     /* how many packs that is */
	struct {
		int pack, place; /* the pack and its cell or sensor, from 1; 0 if not known */
	} extremes[EXTREME_COUNT];
	fet_set conducting; /* the directions in which at least one pack conducts */
	enum stage stage;   /* the earliest stage of any pack that can charge */
	/*
	 * A pack's fault is an alarm if no pack conducts in a direction that it blocks. Otherwise it is only
	 * a warning. A missing pack counts as having its last faults, and the fault `stale`.
	 */
	fault_set alarms, warnings;
	bool simulated, wants_full_charge, stopped_by_soc_cap;

	/* core/messages.h puts these into words. */
	int first_rated;	   /* the index of the first pack that has reported */
	pack_set unlike;	   /* cannot be in parallel with that pack */
	pack_set apart;		   /* disconnected, and too far from another pack's voltage to rejoin it */
	pack_set missing_limiting; /* missing, and one of its last limits is holding the battery back */
};

struct battery battery_new(double imbalance_ratio);

/*
 * Combines the packs. It also notes in each pack what must be remembered if that pack goes missing, so call
 * it after every change of a pack.
 */
void battery_update(struct battery *battery, struct pack *packs, int count, int64_t now_us);

/* Returns a new reference. */
json_t *battery_to_json(const struct battery *battery, const struct pack *packs);
