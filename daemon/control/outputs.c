/*
 * Each output is a comparator with hysteresis and a delay each way. Whatever holds an output off acts at
 * once, and whatever turns it on waits for the on delay, so that no flickering cause can make a relay
 * chatter.
 */
#include "control/outputs_private.h"

static bool has_reached(int64_t value, int64_t level, int64_t other_level)
{
	return level > other_level ? value >= level : value <= level;
}

static void follow_levels(struct output_state *state, const struct output_rule *rule, int64_t value,
			  int64_t now_us)
{
	const bool crossing = state->called_for ? has_reached(value, rule->off_at, rule->on_at)
						: has_reached(value, rule->on_at, rule->off_at);

	if (crossing && !state->crossing)
		state->crossed_us = now_us;
	state->crossing = crossing;
	if (crossing &&
	    now_us - state->crossed_us >= (state->called_for ? rule->off_delay_us : rule->on_delay_us)) {
		state->called_for = !state->called_for;
		state->crossing = false;
	}
}

/*
 * An enable contact starts as on between its levels. Otherwise a restart of bmsd would turn off a load that
 * only a charge could bring back.
 */
static void begin(struct output_state *state, const struct output_row *row, const struct output_rule *rule,
		  int64_t value)
{
	state->source = rule->source;
	state->called_for = row->enables && !has_reached(value, rule->off_at, rule->on_at);
	state->crossing = false;
}

static void step_output(struct outputs *outputs, enum output output, const struct policy *policy,
			const struct output_inputs *inputs, int64_t now_us)
{
	const struct output_row *row = &output_table[output];
	const struct output_rule *rule = &policy->outputs[output];
	struct output_state *state = &outputs->each[output];
	enum output_reason held = row->enables & ~inputs->allowed ? REASON_BLOCKED : REASON_SOURCE;
	int64_t value;
	const bool known = output_source_value(rule->source, inputs, now_us, &value);

	if (known && state->source != rule->source)
		begin(state, row, rule, value);
	if (known)
		follow_levels(state, rule, value, now_us);
	else
		state->crossing = false;
	if (output == OUTPUT_HEATER)
		held = heater_guard(&outputs->heater, state, policy, inputs, now_us);

	/* Before the first reading nothing is wrong yet, so no output takes a safe state of on. */
	const bool starting = !inputs->reading && !inputs->faults;
	const bool free = held == REASON_SOURCE && (known || (rule->safe_on && !starting));
	const bool lost_source = !known && state->reason != REASON_UNKNOWN;

	if (free && (!state->free || lost_source))
		state->freed_us = now_us;
	state->free = free;
	state->on = free && (state->called_for || !known) &&
		    (state->on || now_us - state->freed_us >= rule->on_delay_us);
	/* An output that has only just been freed is still off for the old reason. */
	if (!known)
		state->reason = REASON_UNKNOWN;
	else if (!state->called_for || state->on)
		state->reason = REASON_SOURCE;
	else if (!free)
		state->reason = held;
}

void outputs_step(struct outputs *outputs, const struct policy *policy, const struct output_inputs *inputs,
		  int64_t now_us)
{
	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		if (has_output(inputs->board, output))
			step_output(outputs, output, policy, inputs, now_us);
}
