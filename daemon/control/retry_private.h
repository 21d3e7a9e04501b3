/*
 * Retries and lock-outs.
 *
 * Some faults release only when the load or the charger has been removed. Once the FET is off, no current
 * flows, so a board without load detection cannot tell whether that has happened. A retry lets the fault
 * release anyway, after a wait, to see whether it trips again. The wait doubles with each retry. When the
 * retries are used up, the fault is locked out: it stays until `bmsctl clear`, or until its cause is seen to
 * end after all. A failed precharge is retried likewise.
 *
 * After any release, a fault is on probation until its FET has conducted for 10 s plus the rule's delay. A
 * trip during probation uses up a retry if the release was a retry. For an overcurrent it always does, so
 * that faulty load detection cannot switch the FET on and off for ever. Any other trip resets the count. An
 * overcurrent that uses up its retries in this way is latched, which only `bmsctl clear` ends. A short
 * circuit that returns after the board reported it gone is latched at once.
 *
 * A preset is for a battery that nobody attends, so it differs. Its overcurrents ignore what is attached, and
 * release only by a retry. The wait stops doubling at 4 minutes, and only a short circuit runs out of
 * retries.
 *
 * This module switches no FET. The protector turns `due` and RETRY_LATCHED into overrides for the rules.
 */
#pragma once

#include "model/event.h"
#include "model/policy.h"
#include "model/status.h"
#include "protect/profile.h"

enum retry_state {
	/* The fault is not active. */
	RETRY_IDLE,
	RETRY_PROBATION,	     /* It has just released, because its cause was seen to end. */
	RETRY_PROBATION_AFTER_RETRY, /* It has just released, because a retry was due. */

	/* The fault is active. */
	RETRY_WAITING,	  /* It waits for its cause to end, or for the next retry. */
	RETRY_CLEARED,	  /* `bmsctl clear` has granted a retry with no wait. */
	RETRY_LOCKED_OUT, /* No retry is left, but it still releases if its cause is seen to end. */
	RETRY_LATCHED,	  /* An overcurrent kept returning, so it stays even if its cause seems to end. */
};

/* The retries of one fault. It starts as all zeros. */
struct retry {
	enum retry_state state;
	int used;

	/* The results of the last retry_step(). */
	bool due;	 /* An unknown load or charger now counts as removed. */
	int64_t next_us; /* the time of the next retry, or NEVER */

	/* The wait runs from when the board last knew what is attached, or from the trip if that is later. */
	int64_t last_known_us;
	/* On probation, the FET had conducted for conducted_us as of the time counted_us. */
	int64_t conducted_us, counted_us;
};

/* What the retries need to know in one pass of the protector. */
struct retry_pass {
	const struct profile *profile;
	const struct policy *policy;
	const struct reading *reading;
	struct event_sink sink;
	fault_set faults;
	fet_set conducting;
	bool split_port;
	int64_t now_us;
};

/* Whether the fault releases only when a retry is due, whatever the board can tell about the load. */
static inline bool retry_is_timed(const struct profile *profile, enum fault fault)
{
	return profile->part->family->is_preset && FAULT_BIT(fault) & CURRENT_FAULTS;
}

static inline bool retry_is_locked_out(const struct retry *retry)
{
	return retry->state == RETRY_LOCKED_OUT || retry->state == RETRY_LATCHED;
}

/* Returns the state of a fault that was active when the daemon last ran. */
struct retry retry_restored(enum fault fault, const struct fault_status *saved, int64_t now_us);

void retry_tripped(struct retry *retry, enum fault fault, const struct retry_pass *pass);
void retry_released(struct retry *retry, enum fault fault, const struct retry_pass *pass);
void retry_cleared(struct retry *retry, enum fault fault, const struct retry_pass *pass);

/* Call this in each pass, whether or not the fault is active. */
void retry_step(struct retry *retry, enum fault fault, const struct retry_pass *pass);
