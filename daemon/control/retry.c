/* Retries and lock-outs. The header has the overview. */
#include "control/retry_private.h"

#include <limits.h>

#include "units.h"

#define PROBATION_US (10 * MICRO) /* A fault that returns within this time has not really gone. */
/* Any board can measure its terminals again within this time after a FET has switched. */
#define MEASURE_US (2 * MICRO)
#define DOUBLINGS_MAX 10
#define RETRIES_COUNTED_MAX 999 /* The store rejects a larger count. */

/* A preset's wait is this many times retry.first_gap_s, so that the FETs and the load have time to recover.
 */
#define PRESET_GAP_FACTOR 3
/* It stops doubling here, so that the power is back within 5 minutes of the end of an overload. */
#define PRESET_GAP_MAX_US (240 * MICRO)

static void emit(const struct retry_pass *pass, enum event_kind kind, enum fault fault)
{
	pass->sink.emit(pass->sink.context, &(struct event){ pass->now_us, kind, SOURCE_HOST, fault });
}

static bool is_preset(const struct retry_pass *pass)
{
	return pass->profile->part->family->is_preset;
}

static int allowed(const struct retry_pass *pass, enum fault fault)
{
	if (fault == FAULT_SHORT_CIRCUIT)
		return pass->policy->short_retries;
	return is_preset(pass) ? INT_MAX : pass->policy->retries;
}

static void lock_out(struct retry *retry, enum retry_state state, enum fault fault,
		     const struct retry_pass *pass)
{
	if (!retry_is_locked_out(retry))
		emit(pass, EVENT_LOCKOUT, fault);
	retry->state = state;
}

/* Whether the fault's release depends on something that the board cannot tell at present. */
static bool release_input_is_unknown(enum fault fault, const struct retry_pass *pass)
{
	/* On a common port, a charger that is present shows that the terminals carry no net load. */
	bool load_unknown =
		pass->reading->load == UNKNOWN && (pass->split_port || pass->reading->charger != PRESENT);

	if (retry_is_timed(pass->profile, fault))
		return true;
	switch (fault) {
	case FAULT_UNDERVOLTAGE:
	case FAULT_OPEN_WIRE:
		return load_unknown && pass->profile->part->family->waits_for_no_load;
	case FAULT_DISCHARGE_OVERCURRENT_1:
	case FAULT_DISCHARGE_OVERCURRENT_2:
	case FAULT_SHORT_CIRCUIT:
	case FAULT_CHARGER_INTERLOCK:
		return load_unknown;
	case FAULT_CHARGE_OVERCURRENT:
		return pass->reading->charger == UNKNOWN;
	default:
		/* Only trying again can show whether a precharge would now succeed. */
		return fault == FAULT_PRECHARGE;
	}
}

struct retry retry_restored(enum fault fault, const struct fault_status *saved, int64_t now_us)
{
	struct retry retry = { RETRY_WAITING, saved->retries, .next_us = NEVER, .last_known_us = now_us };

	/* The store does not say which kind of lock-out it was, so assume the stricter if it can apply. */
	if (saved->locked_out)
		retry.state = saved->retries > 0 && FAULT_BIT(fault) & CURRENT_FAULTS ? RETRY_LATCHED
										      : RETRY_LOCKED_OUT;
	return retry;
}

void retry_tripped(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	bool overcurrent = FAULT_BIT(fault) & CURRENT_FAULTS;
	bool returned = retry->state == RETRY_PROBATION_AFTER_RETRY ||
			(retry->state == RETRY_PROBATION && overcurrent);
	/*
	 * If the board reported that a short had gone and it had not, then its load detection is wrong. Each
	 * further attempt would switch into the short, so there is none.
	 */
	bool misdetected = fault == FAULT_SHORT_CIRCUIT && retry->state == RETRY_PROBATION;

	*retry = (struct retry){ RETRY_WAITING,
				 returned ? (int)min64(retry->used + 1, RETRIES_COUNTED_MAX) : 0,
				 .next_us = NEVER, .last_known_us = pass->now_us };
	if (returned && overcurrent && (misdetected || retry->used >= allowed(pass, fault)))
		lock_out(retry, RETRY_LATCHED, fault, pass);
}

void retry_released(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	if (retry->due && retry->state != RETRY_CLEARED)
		emit(pass, EVENT_RETRY, fault);
	*retry = (struct retry){ retry->due ? RETRY_PROBATION_AFTER_RETRY : RETRY_PROBATION, retry->used,
				 .next_us = NEVER, .counted_us = pass->now_us };
}

void retry_cleared(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	if (retry_is_locked_out(retry) || retry->next_us != NEVER)
		emit(pass, EVENT_CLEAR, fault);
	*retry = (struct retry){ RETRY_CLEARED, .next_us = NEVER, .last_known_us = retry->last_known_us };
}

static void step_probation(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	int64_t delay_us = fault < RULE_COUNT ? pass->profile->rules[fault].trip_delay.typical_us : 0;

	/* The fault cannot return while something else keeps its FET off, so that time does not count. */
	if (!(profile_blocks(pass->profile, fault) & ~pass->conducting))
		retry->conducted_us += pass->now_us - retry->counted_us;
	retry->counted_us = pass->now_us;
	if (retry->conducted_us > PROBATION_US + delay_us)
		retry->state = RETRY_IDLE;
}

void retry_step(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	retry->due = false;
	retry->next_us = NEVER;
	if (retry->state == RETRY_PROBATION || retry->state == RETRY_PROBATION_AFTER_RETRY)
		step_probation(retry, fault, pass);
	if (!(pass->faults & FAULT_BIT(fault)) || retry->state == RETRY_LATCHED)
		return;
	if (!release_input_is_unknown(fault, pass)) {
		/* The rule can release by itself, so no retry is needed and no lock-out applies. */
		retry->last_known_us = pass->now_us;
		retry->state = RETRY_WAITING;
		return;
	}
	if (pass->now_us - retry->last_known_us < MEASURE_US)
		return;

	int64_t gap_us = pass->policy->retry_gap_us << min64(retry->used, DOUBLINGS_MAX);
	if (is_preset(pass))
		gap_us = min64(PRESET_GAP_FACTOR * gap_us,
			       max64(PRESET_GAP_MAX_US, pass->policy->retry_gap_us));
	int64_t next_us = retry->last_known_us + gap_us;
	if (retry->state != RETRY_CLEARED && retry->used >= allowed(pass, fault))
		lock_out(retry, RETRY_LOCKED_OUT, fault, pass);
	else if (retry->state == RETRY_CLEARED || next_us <= pass->now_us)
		retry->due = true;
	else
		retry->next_us = next_us;
}
