/* Works out from the simulator's true state which FETs must be off, and which trips would be justified. */
#pragma once

#include "config/settings.h"
#include "sim/sim.h"

/* A hazard requires a FET to be off. The numbers below RULE_COUNT are the rules' limits, as in enum fault. */
enum hazard {
	HAZARD_OUTAGE = RULE_COUNT, /* the bus or the chip is out of order */
	HAZARD_HOLD,
	HAZARD_DAMAGE,
	HAZARD_UNWATCHED_CELL,
	HAZARD_REFERENCE,
	HAZARD_HIDDEN_OVERVOLTAGE, /* an overvoltage behind a frozen channel */
	HAZARD_FAULTY_SENSOR,	   /* a sensor fault that enough load steps have revealed */
	HAZARD_COUNT,
};

/* The facts about the past that hazards depend on, which the present state does not show. */
struct hazard_history {
	fet_set held;
	int steps; /* steps in the current since a sensor became faulty */
	bool damaged, was_blank;
	bool is_steady;		 /* the current has made no two steps in quick succession */
	bool may_have_shut_down; /* the stack has been too low for the chip for long enough */
};

struct fet_demand {
	fet_set off;	  /* the FETs that must be off; none if the hazard is absent */
	int64_t worst_us; /* the time within which they must be off */
};

const char *hazard_name(int hazard);

struct fet_demand hazard_demand(const struct settings *settings, const struct sim_truth *truth,
				const struct hazard_history *history, int hazard);

/* Returns whether the FET may be on despite the hazard, to keep the current out of its body diode. */
bool hazard_allows_relief(const struct settings *settings, int hazard, fet_set fet);

/*
 * Returns whether the true state is past the rule's limit, allowing for measurement error. With a `side` of
 * +1 it must be certainly past the limit, and with -1 it need only be possibly past it.
 */
bool limit_is_passed(const struct settings *settings, const struct sim_truth *truth, enum fault fault,
		     int side);

/* This does the same for the levels of cell_damage. */
bool damage_is_passed(const struct settings *settings, const struct sim_truth *truth, int side);

/* This does the same for the magnitude of a current. */
bool current_is_over(const struct sim_truth *truth, int64_t current_ua, int64_t limit_ua, int side);

/* Returns whether a channel is frozen at 0 V, which is also what an unused input reads. */
bool some_channel_is_blank(const struct sim_truth *truth);

/* Returns the faults for which a trip would be justified now. It is defined in causes.c. */
fault_set faults_with_a_cause(const struct settings *settings, const struct sim_truth *truth,
			      const struct hazard_history *history);
