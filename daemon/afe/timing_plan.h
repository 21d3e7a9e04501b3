/* Who enforces each rule on this board, and how soon: poll periods, comparators and worst cases. */
#pragma once

#include "model/board.h"
#include "model/warnings.h"
#include "protect/profile.h"

/* After a calm time, relief of a body diode survives reversals that let current in for about this long. */
#define REVERSALS_UNRATIONED_US (200 * MILLI)

/* Neighbours that are this far above and below the median cell are taken for a broken wire. */
#define OPEN_WIRE_DRIFT_UV (500 * MILLI)

/* Relief of a body diode stays on through the pauses of a pulsed load, if they are shorter than this. */
#define RELIEF_PAUSE_MAX_US (6 * MICRO)

enum layer { LAYER_SOFTWARE, LAYER_AFE };

struct rule_plan {
	enum layer enforced_by;
	int64_t worst_us;	 /* from the crossing to the open switch; NEVER if this board cannot see it */
	int64_t ripple_worst_us; /* the same from the crossing of the mean, if the current ripples */
	bool in_window;		 /* with a steady current */

	/* The AFE's comparator for this rule. */
	bool armed;
	bool trips_first; /* it is only a backstop, yet may trip where the rule would not have yet */
	int64_t level;	  /* as the rule's trip */
	int64_t delay_us;
	int level_step, delay_step; /* the same two, as the chip's driver counts them */
};

struct timing_plan {
	struct rule_plan rules[RULE_COUNT];
	/* How often each is read, in whole periods of the current. QUANTITY_NONE is the chip's status. */
	int64_t poll_us[QUANTITY_COUNT];
	/* The longest from a change in the pack to a frame that shows it. */
	int64_t latency_us[QUANTITY_COUNT];
	/* The slower readings come just before a current, which delays it a little but saves a wake-up. */
	bool joins_slow_reads;
	int64_t cells_age_us;	  /* of every reading */
	int64_t watchdog_s;	  /* the chip opens its gates after this long without the host; 0: never */
	int64_t stall_detect_us;  /* a chip that has stopped converting can pass for sound this long */
	int64_t sleep_lag_us;	  /* in sleep, each worst case and the time above are this much longer */
	int64_t open_wire_lag_us; /* open_wire can take this much longer while cell voltages jump or ripple */
	int64_t sleep_wire_lag_us; /* and this much longer in sleep, to trip or to release */
	int64_t current_mean_us;   /* the chip gives only means of the current over this long; or 0 */
	/* The longest from a hold, or a reversal of the current that relieves a body diode, to the FET off.
	 */
	int64_t reversal_us;
	int64_t free_reversals_us; /* reversals in a row let current in for this long before they are rationed
				    */
};

struct timing_plan_request {
	const struct board *board;
	const struct profile *profile;
	int64_t watchdog_s;
};

/* Adds a warning in plain words for each thing that the board cannot do. */
struct timing_plan timing_plan_make(const struct timing_plan_request *request, struct warning_list *warnings);

/*
 * The longest from a lasting failure of the bus or the chip until both switches are open; NEVER if nothing
 * opens them.
 */
int64_t failsafe_time_us(const struct timing_plan *plan, const struct board *board, int64_t stale_us);

/* While failures come and go, a rule can take this much longer, and as long as they last if blind is NEVER.
 */
int64_t plan_outage_lag_us(const struct timing_plan *plan, const struct board *board, int64_t stale_us);

/* A FET that moves voids what is known of a charger, so charger_interlock starts again. NEVER without it. */
int64_t plan_settle_lag_us(const struct timing_plan *plan, int64_t settle_us);
