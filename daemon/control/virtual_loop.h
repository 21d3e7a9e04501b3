/* The sampler and the protector against the simulated pack, on a virtual clock and on one thread. */
#pragma once

#include "control/protector.h"
#include "sim/sim.h"

/* All of these are called with the context of `events`. */
struct virtual_listener {
	struct event_sink events;
	void (*passed)(void *context, const struct status *status); /* after each pass of the protector */
	void (*alarm)(void *context); /* at alarm_us, even in the middle of a transfer */
};

struct virtual_loop {
	struct clock clock;
	int64_t now_us;
	struct sim *sim;
	struct lines *lines; /* the simulator's, unless others are put here before a start */
	struct sampler *sampler;
	struct protector *protector;
	const struct status *status;
	bool frozen; /* The daemon is stopped, while the pack goes on. */

	int64_t alarm_us; /* The owner sets this. It is NEVER again when the alarm is called. */

	struct virtual_listener listener;
	int64_t protector_due_us, sampler_due_us;
	struct afe_setpoints setpoints;
};

/* The daemon takes a time of 0 for "not yet", so the clock starts later, as a host's does. */
#define VIRTUAL_START_US (1000 * MICRO)

/* Builds the pack that the settings describe, with no daemon yet. The loop must not be moved afterwards. */
bool virtual_loop_open(struct virtual_loop *loop, const struct settings *settings, struct sim_options options,
		       const struct virtual_listener *listener, struct error *error);
void virtual_loop_close(struct virtual_loop *loop);

/* Starts the daemon. If one is running, it ends as in a crash, and the new one restores its faults. */
bool virtual_loop_start(struct virtual_loop *loop, const struct settings *settings, struct error *error);

/* Runs until that time, or a little later, since a step of the sampler is never cut short. */
void virtual_loop_run(struct virtual_loop *loop, int64_t until_us);

/* Like sim_set(). These two may also be called from the alarm. */
bool virtual_loop_set(struct virtual_loop *loop, const char *const *settings, size_t count,
		      struct error *error);
void virtual_loop_command(struct virtual_loop *loop, struct command command);
