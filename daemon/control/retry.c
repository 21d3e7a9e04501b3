#include "control/retry_private.h"

#include "units.h"

#define PROBATION_US (10 * MICRO) /* a fault that returns within this has not really gone */
#define MEASURE_US (2 * MICRO)	  /* longer than any board needs to measure again after a gate has moved */
#define DOUBLINGS_MAX 10

static void emit(const struct retry_pass *pass, enum event_kind kind, enum fault fault)
{
	pass->sink.emit(pass->sink.context, &(struct event){ pass->now_us, kind, SOURCE_HOST, fault });
}

static int allowed(const struct policy *policy, enum fault fault)
{
	return fault == FAULT_SHORT_CIRCUIT ? policy->short_retries : policy->retries;
}

static void lock_out(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	if (!retry->locked_out)
		emit(pass, EVENT_LOCKOUT, fault);
	retry->locked_out = true;
}

/* Whether the release waits on something that is unknown. */
static bool release_input_is_unknown(enum fault fault, const struct retry_pass *pass)
{
	bool load_unknown =
		pass->reading->load == UNKNOWN && (pass->split_port || pass->reading->charger != PRESENT);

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
		return fault == FAULT_PRECHARGE;
	}
}

static bool is_overcurrent(enum fault fault)
{
	return FAULT_BIT(fault) & CURRENT_FAULTS;
}

struct retry retry_restored(enum fault fault, const struct fault_status *saved, int64_t now_us)
{
	return (struct retry){
		.used = saved->retries,
		.locked_out = saved->locked_out,
		.held = saved->locked_out && saved->retries > 0 && is_overcurrent(fault),
		.next_us = NEVER,
		.last_known_us = now_us,
	};
}

void retry_tripped(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	bool overcurrent = is_overcurrent(fault);
	bool returned = retry->on_probation && (overcurrent || retry->released_by_retry);
	/* A short that the board took for gone shows that the board cannot be believed. */
	bool fooled = fault == FAULT_SHORT_CIRCUIT && !retry->released_by_retry;

	*retry = (struct retry){ .used = returned ? retry->used + 1 : 0,
				 .next_us = NEVER,
				 .last_known_us = pass->now_us };
	if (returned && overcurrent && (fooled || retry->used >= allowed(pass->policy, fault))) {
		retry->held = true;
		lock_out(retry, fault, pass);
	}
}

void retry_released(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	if (retry->due && !retry->cleared)
		emit(pass, EVENT_RETRY, fault);
	*retry = (struct retry){
		.used = retry->used,
		.next_us = NEVER,
		.released_by_retry = retry->due,
		.on_probation = true,
		.counted_us = pass->now_us,
	};
}

void retry_cleared(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	if (retry->locked_out || retry->next_us != NEVER)
		emit(pass, EVENT_CLEAR, fault);
	*retry = (struct retry){ .cleared = true, .next_us = NEVER, .last_known_us = retry->last_known_us };
}

static void step_probation(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	bool is_rule = fault < RULE_COUNT;
	int64_t delay_us = is_rule ? pass->profile->rules[fault].trip_delay.typical_us : 0;

	/* Time with the switch open proves nothing. */
	if (!(profile_blocks(pass->profile, fault) & ~pass->conducting))
		retry->conducted_us += pass->now_us - retry->counted_us;
	retry->counted_us = pass->now_us;
	retry->on_probation = retry->conducted_us <= PROBATION_US + delay_us;
}

void retry_step(struct retry *retry, enum fault fault, const struct retry_pass *pass)
{
	retry->due = false;
	retry->next_us = NEVER;
	if (!(pass->faults & FAULT_BIT(fault))) {
		if (retry->on_probation)
			step_probation(retry, fault, pass);
		return;
	}
	if (retry->held)
		return;
	if (!release_input_is_unknown(fault, pass)) {
		retry->last_known_us = pass->now_us;
		retry->locked_out = retry->cleared = false;
		return;
	}
	if (pass->now_us - retry->last_known_us < MEASURE_US)
		return;

	int64_t next_us =
		retry->last_known_us + (pass->policy->retry_gap_us << min64(retry->used, DOUBLINGS_MAX));
	if (!retry->cleared && retry->used >= allowed(pass->policy, fault))
		lock_out(retry, fault, pass);
	else if (retry->cleared || next_us <= pass->now_us)
		retry->due = true;
	else
		retry->next_us = next_us;
}
