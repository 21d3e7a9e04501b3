#include "control/virtual_loop.h"

#include "config/simulation.h"
#include "units.h"

static void pass(struct virtual_loop *loop, const struct sample *sample, const struct command *command)
{
	loop->protector_due_us = protector_step(loop->protector, loop->now_us, sample, command);

	struct afe_setpoints setpoints = protector_setpoints(loop->protector);
	if (!afe_setpoints_equal(&setpoints, &loop->setpoints))
		loop->sampler_due_us = loop->now_us;
	loop->setpoints = setpoints;
	loop->listener.passed(loop->listener.events.context, loop->status);
}

/*
 * Moves the clock on. In the daemon the protector has its own thread, so here too it keeps running while the
 * sampler waits for the bus.
 */
static void advance(struct virtual_loop *loop, int64_t until_us, bool sampler_is_idle)
{
	for (;;) {
		int64_t due_us = loop->frozen ? NEVER : loop->protector_due_us;
		int64_t end_us =
			sampler_is_idle && !loop->frozen ? min64(until_us, loop->sampler_due_us) : until_us;

		loop->now_us = max64(loop->now_us, min64(end_us, min64(due_us, loop->alarm_us)));
		if (loop->now_us >= loop->alarm_us) {
			loop->alarm_us = NEVER;
			loop->listener.alarm(loop->listener.events.context);
		} else if (loop->now_us >= due_us) {
			pass(loop, NULL, NULL);
		} else {
			return;
		}
	}
}

static int64_t virtual_now_us(struct clock *clock)
{
	return ((struct virtual_loop *)clock)->now_us;
}

static void virtual_sleep_us(struct clock *clock, int64_t duration_us)
{
	advance((struct virtual_loop *)clock, virtual_now_us(clock) + duration_us, false);
}

bool virtual_loop_open(struct virtual_loop *loop, const struct settings *settings, struct sim_options options,
		       const struct virtual_listener *listener, struct error *error)
{
	*loop = (struct virtual_loop){
		.clock = { virtual_now_us, virtual_sleep_us },
		.now_us = VIRTUAL_START_US,
		.frozen = true,
		.alarm_us = NEVER,
		.listener = *listener,
	};
	options.wire_time = true;
	loop->sim = simulation_new(settings, options, &loop->clock, error);
	if (!loop->sim)
		return false;
	loop->lines = sim_lines(loop->sim);
	return true;
}

void virtual_loop_close(struct virtual_loop *loop)
{
	sampler_free(loop->sampler);
	protector_free(loop->protector);
	sim_free(loop->sim);
}

bool virtual_loop_start(struct virtual_loop *loop, const struct settings *settings, struct error *error)
{
	const struct latches latches = loop->status ? latches_of(loop->status) : (struct latches){ 0 };

	sampler_free(loop->sampler);
	protector_free(loop->protector);
	/* Claiming real lines turns every output off but the secondary's. */
	for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++)
		if (settings->board.lines[role].wired)
			loop->lines->set(loop->lines, role, is_secondary_line(role));
	loop->protector = protector_new(settings, loop->lines, &loop->listener.events, loop->now_us);
	loop->sampler = sampler_new(settings, sim_bus(loop->sim), loop->lines, &loop->clock);
	if (!loop->protector || !loop->sampler)
		return error_set(error, "cannot start the simulation: out of memory");
	protector_restore(loop->protector, &latches);
	loop->status = protector_status(loop->protector);
	loop->protector_due_us = loop->sampler_due_us = loop->now_us;
	loop->frozen = false;
	return true;
}

void virtual_loop_run(struct virtual_loop *loop, int64_t until_us)
{
	struct sample sample;

	for (advance(loop, until_us, true); loop->now_us < until_us; advance(loop, until_us, true)) {
		struct afe_setpoints setpoints = protector_setpoints(loop->protector);

		loop->sampler_due_us = NEVER;
		bool sampled = sampler_step(loop->sampler, &setpoints, &sample);
		loop->sampler_due_us = min64(loop->sampler_due_us, sampler_due_us(loop->sampler));
		if (sampled)
			pass(loop, &sample, NULL);
	}
}

bool virtual_loop_set(struct virtual_loop *loop, const char *const *settings, size_t count,
		      struct error *error)
{
	/* The change may be an edge on an input line, which wakes the protector. */
	loop->protector_due_us = loop->now_us;
	return sim_set(loop->sim, settings, count, error);
}

void virtual_loop_command(struct virtual_loop *loop, struct command command)
{
	pass(loop, NULL, &command);
}
