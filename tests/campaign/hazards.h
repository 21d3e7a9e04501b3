/* What the truth of one instant asks of the FETs, and which trips it gives a reason for. */
#pragma once

#include "config/settings.h"
#include "sim/sim.h"

/* The rules' limits, and then these. */
enum hazard {
	HAZARD_OUTAGE = RULE_COUNT, /* the bus or the chip is out of order */
	HAZARD_HOLD,
	HAZARD_DAMAGE,
	HAZARD_UNWATCHED_CELL,
	HAZARD_REFERENCE,
	HAZARD_HIDDEN_OVERVOLTAGE, /* behind a frozen channel */
	HAZARD_FAULTY_SENSOR,	   /* one that enough steps in the current have exposed */
	HAZARD_COUNT,
};

/* What cannot be read from the truth of one instant. */
struct hazard_history {
	fet_set held;
	int steps; /* in the current, since a sensor began to lie */
	bool damaged, was_blank;
	bool is_steady; /* the current has made no two steps in quick succession */
};

struct fet_demand {
	fet_set off;	  /* the FETs that must be off; none if the hazard does not stand */
	int64_t worst_us; /* how soon */
};

const char *hazard_name(int hazard);

struct fet_demand hazard_demand(const struct settings *settings, const struct sim_truth *truth,
				const struct hazard_history *history, int hazard);

/* Whether that FET may be on against the hazard, to keep the current out of its body diode. */
bool hazard_allows_relief(const struct settings *settings, int hazard, fet_set fet);

/* Whether the truth passes the rule's limit: beyond doubt if `side` is +1, and possibly if it is -1. */
bool limit_is_passed(const struct settings *settings, const struct sim_truth *truth, enum fault fault,
		     int side);

/* The same for the levels of cell_damage. */
bool damage_is_passed(const struct settings *settings, const struct sim_truth *truth, int side);

/* The same for a current without a sign. */
bool current_is_over(const struct sim_truth *truth, int64_t current_ua, int64_t limit_ua, int side);

/* Whether a channel is frozen at 0 V, as an unused input reads. */
bool some_channel_is_blank(const struct sim_truth *truth);

/* causes.c */
fault_set faults_with_a_cause(const struct settings *settings, const struct sim_truth *truth);
