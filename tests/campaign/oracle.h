/*
 * The fault campaign and its test oracle.
 *
 * The campaign runs the real drivers, sampler and protector against the simulator, injects faults, and checks
 * that the daemon keeps to the times that `bmsd check` prints. docs/timing.md lists the bounds.
 *
 * - random_runs.c mixes faults of the pack, the bus and the AFE, as a seed chooses them.
 * - transfers.c disturbs each bus transfer of a start, a trip and a recovery in turn.
 * - regressions.c has a short test for each bug that the random runs have found.
 * - oracle_self_test.c switches the FETs wrongly on purpose, to show that the oracle notices.
 *
 * Nobody writes down the expected outcome of a run. The oracle derives it from the simulator's true state
 * (the "truth"), and never from the daemon's readings. It checks three things:
 *
 * - Safety. A hazard is a condition that requires a FET to be off (hazards.c). While one lasts, the oracle
 *   adds up the time and the charge that the FET lets pass, and compares them with the bounds.
 * - No false trips. Each trip must have had a recent cause (causes.c).
 * - Recovery. Once all faults are removed, both FETs must turn on again.
 *
 * A reading near a limit may fall on either side of it. So a hazard counts only if the limit is certainly
 * passed, while a cause counts if it is possibly passed. The first failed check is the run's "finding".
 */
#pragma once

#include "hazards.h"
#include "loop_fixture.h"

#define FET_COUNT 2

/*
 * The exposure is what one FET has let pass since one hazard began. It adds up until the hazard ends.
 * "Relief" means that the FET is on despite the hazard, so that a current in the harmless direction does not
 * heat its body diode. The "forbidden" direction is the one that the FET blocks.
 */
struct exposure {
	bool active;
	int64_t since_us, worst_us;
	int64_t exposed_us;    /* with the FET on, and no current in the harmless direction */
	int64_t forbidden_uas; /* the charge that has passed in the direction that the FET blocks */
	/* These are when relief last ended with the FET still on, and the forbidden charge since then. */
	int64_t relieved_us, reversed_uas;
	int64_t largest_ua;   /* the peak current in that direction */
	int64_t excused_us;   /* time on in outages, if the board cannot turn it off then */
	int64_t try_began_us; /* for an overcurrent: exposed_us when the FET last turned on */
	int reliefs, tries;   /* reliefs that have ended; extra tries from grant_try() */
	bool shunt_reversed;
};

/* What the body diodes have carried. An overload is a diode current above the configured limit. */
struct diode_exposure {
	/* This is the overload's current while the terminals still ask for it, and otherwise 0. */
	int64_t way_ua;
	int64_t over_us, rested_us;		/* time loaded and unloaded in this overload */
	int64_t since_us, heat_uas, largest_ua; /* since the diodes were last cool */
	int clears;
};

struct oracle {
	struct loop_fixture *loop;
	int64_t now_us;
	struct sim_truth truth; /* the simulator's state since now_us */
	struct hazard_history history;
	struct exposure exposures[HAZARD_COUNT][FET_COUNT];
	struct diode_exposure diode;

	/* These are the last times that the bus or AFE failed, the pack could sleep, and a cell moved. */
	int64_t misbehaved_us, may_sleep_us, cells_moved_us;
	int64_t undervoltage_off_us;	/* when the discharge FET went off after an undervoltage */
	int64_t wire_repaired_us;	/* the deadline for noticing that a wire is repaired */
	int64_t harmless_us[FET_COUNT]; /* when current last flowed the way that each FET does not block */
	int64_t level_since_us;		/* the time of the last step in the current */
	int64_t supplied_us;		/* when the stack was last high enough for the chip */
	bool step_is_pending;

	int trips[FAULT_COUNT];	    /* of the faults that a preset retries */
	int64_t backs_off_until_us; /* the time for recovery counts from here, if that is after the repair */

	fault_set causes;
	/* This is when each fault last had a cause, moved forward by the time that age_causes() excuses. */
	int64_t caused_us[FAULT_COUNT];
	char finding[160]; /* the first failed check, or empty */
};

/* Starts to observe the simulator. The oracle takes over the fixture's `on_event` and `context`. */
void oracle_start(struct oracle *oracle, struct loop_fixture *loop);

/* Sends an operator's command. It must go through the oracle, since it changes what is allowed. */
void oracle_command(struct oracle *oracle, enum command_verb verb, fet_set fets);

/*
 * Call this once all injected faults are removed, which was at repaired_us. It runs until both FETs are on,
 * and reports a finding if that takes too long. If the status asks the operator for `clear`, it sends that.
 */
void oracle_check_recovery(struct oracle *oracle, int64_t repaired_us);

/* Returns the first check that has failed so far, or NULL. */
const char *oracle_finding(struct oracle *oracle);
