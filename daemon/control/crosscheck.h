/* Compares measurements with each other, to catch one that is wrong but plausible. See docs/safety.md. */
#pragma once

#include "afe/afe.h"
#include "model/event.h"

/* A check that has failed, and what it blames. */
struct mismatch {
	enum cross_check check; /* CHECK_NONE if all pass */
	int cell, input;	/* from 1; 0 if it blames none */
};

/* A step in the current counts only if the current is steady for this long before and after it. */
#define CROSS_CHECK_DWELL_US (2 * MICRO)

/* A reference that has drifted by this much since the start fails its check. TI gives no limit. */
#define REFERENCE_DRIFT_PPM 30000

struct cross_checks;

/* The longest from a lasting mismatch that needs no steps, or from the last step, until both FETs are off. */
int64_t cross_check_worst_us(const struct timing_plan *plan);

bool cross_check_is_possible(const struct board *board, enum cross_check check);

/*
 * No current flows while a check has failed. A check of the shunt needs one to pass again, and without one, a
 * channel that works again may go on giving the same result.
 */
static inline bool cross_check_needs_clear(enum cross_check check)
{
	return check == CHECK_SHUNT_REVERSED || check == CHECK_SHUNT_SHORTED || check == CHECK_FROZEN_CELL;
}

/* Copies what it needs. NULL if out of memory. No later call allocates. */
struct cross_checks *cross_checks_new(const struct board *board, const struct timing_plan *plan);
void cross_checks_free(struct cross_checks *checks);

/* Takes each good frame, with the FETs that conducted while it was measured. */
void cross_checks_update(struct cross_checks *checks, const struct afe_frame *frame, fet_set conducting);

struct mismatch cross_checks_result(const struct cross_checks *checks);

/* Whether the chip's own diagnostics contradict its cell voltages, even if not yet for long enough to trip.
 */
bool cross_checks_distrust_cells(const struct cross_checks *checks);

/* When the cells last moved as if the current had reversed, although its reading had not. 0 if never. */
int64_t cross_checks_suspected_reversal_us(const struct cross_checks *checks);

/* Before the first frame: this check had failed when the daemon last ran. */
void cross_checks_restore(struct cross_checks *checks, struct mismatch mismatch);

/* Forgets what past steps in the current have shown. A check that fails on the present frame still fails. */
void cross_checks_clear(struct cross_checks *checks);
