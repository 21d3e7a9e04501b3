/*
 * Retries and lock-outs: for a release that waits on what the board cannot tell, and for an overcurrent that
 * keeps coming back.
 */
#pragma once

#include "model/event.h"
#include "model/policy.h"
#include "model/status.h"
#include "protect/profile.h"

/* Of one fault. Starts as all zeros. */
struct retry {
	int used;
	bool due;	 /* the fault may release on what is unknown */
	bool locked_out; /* no retry will come */
	bool held;	 /* and the fault stays even if its cause is seen to go */
	int64_t next_us; /* the coming retry, or NEVER */

	bool cleared, released_by_retry, on_probation;
	int64_t last_known_us; /* when the board could last tell, or the trip if that is later */
	int64_t conducted_us,
		counted_us; /* on probation: for how long the switch has conducted, and as of when */
};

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

struct retry retry_restored(enum fault fault, const struct fault_status *saved, int64_t now_us);
void retry_tripped(struct retry *retry, enum fault fault, const struct retry_pass *pass);
void retry_released(struct retry *retry, enum fault fault, const struct retry_pass *pass);
void retry_cleared(struct retry *retry, enum fault fault, const struct retry_pass *pass);

/* On each pass, whether or not the fault is active. */
void retry_step(struct retry *retry, enum fault fault, const struct retry_pass *pass);
