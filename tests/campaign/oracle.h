/* Holds the daemon to what `bmsd check` prints, on the simulated world's truth alone. See docs/timing.md. */
#pragma once

#include "hazards.h"
#include "loop_fixture.h"

#define FET_COUNT 2

/* What one FET has let happen since one hazard arose. It adds up until the hazard ends. */
struct exposure {
	bool active;
	int64_t since_us, worst_us;
	int64_t exposed_us;    /* with the FET on, and no current in the harmless direction */
	int64_t forbidden_uas; /* the charge that has passed in the direction that the FET blocks */
	int64_t relieved_us,
		reversed_uas; /* when relief last ended with the FET still on, and the charge since */
	int64_t largest_ua;   /* of the current in that direction */
	int64_t excused_us;   /* in outages of a board that `check` says is helpless in them */
	int64_t try_began_us; /* of an overcurrent: exposed_us when the FET last turned on */
	int reliefs, tries;   /* that have ended, and that other events have added */
	bool shunt_reversed;
};

/* What the body diodes have carried. */
struct diode_exposure {
	int64_t way_ua; /* the current of this overload, which the terminals still ask for; or 0 */
	int64_t over_us, rested_us;		/* in this overload */
	int64_t since_us, heat_uas, largest_ua; /* since they were last cool */
	int clears;
};

struct oracle {
	struct loop_fixture *loop;
	int64_t now_us;
	struct sim_truth truth; /* since then */
	struct hazard_history history;
	struct exposure exposures[HAZARD_COUNT][FET_COUNT];
	struct diode_exposure diode;

	int64_t misbehaved_us, may_sleep_us, cells_moved_us; /* when each was last so */
	int64_t undervoltage_off_us;	/* since when the discharge FET has been off after an undervoltage */
	int64_t wire_repaired_us;	/* by when the last broken wire must have been found mended */
	int64_t harmless_us[FET_COUNT]; /* when current last flowed the way that each FET does not block */
	int64_t level_since_us;		/* of the current */
	bool step_is_pending;

	fault_set causes;
	int64_t caused_us[FAULT_COUNT]; /* when each last had a cause, but for time in which no host could
					   tell */
	char finding[160];		/* the first; empty while there is none */
};

/* Takes the bench's hear and context. */
void oracle_start(struct oracle *oracle, struct loop_fixture *loop);

/* Gives the daemon a person's command, which the judge must know of. */
void oracle_command(struct oracle *oracle, enum command_verb verb, fet_set fets);

/* For a world that is sound again: the FETs must turn on, if need be after what status asks a person to do.
 */
void oracle_check_recovery(struct oracle *oracle);

/* The first thing that went wrong so far; NULL if nothing has. */
const char *oracle_finding(struct oracle *oracle);
