/*
 * Each rule is a debounced flag, called a timer here. It is active or not, and it flips once the condition
 * for the other state has held for that condition's delay. The rules are the first RULE_COUNT timers.
 * Discharging, balancing, sleep and the overvoltage reset are timers too.
 *
 * A step finds the earliest timer that is due, flips it, and evaluates again, since one flip can start or
 * stop other timers. The FETs change only when nothing more is due at that instant.
 */
#include "protect/rules.h"

#include "protect/conditions_private.h"
#include "protect/rule_inputs_private.h"
#include "units.h"

#define BIT(timer) (UINT32_C(1) << (timer))
#define ALL_TIMERS (BIT(TIMER_COUNT) - 1)

#define NO_BALANCING (BIT(TIMER_SLEEP) | FAULTS_WITH(STOPS_BALANCING))

_Static_assert(TIMER_COUNT < 32, "each timer has a bit");

static bool is_active(const struct rules *rules, int timer)
{
	return rules->active & BIT(timer);
}

/* In the families with a reset delay, a brief dip does not restart an overvoltage delay that is running. */
static bool ignores_dips(const struct rules *rules, const struct profile *profile)
{
	return profile->overvoltage_reset_delay_us > 0 && (rules->running & BIT(FAULT_OVERVOLTAGE)) &&
	       !is_active(rules, FAULT_OVERVOLTAGE);
}

static bool in_resetting_dip(const struct rules *rules, const struct profile *profile)
{
	const struct rule *rule = &profile->rules[FAULT_OVERVOLTAGE];
	int64_t highest_uv = rules->inputs.cells.highest;

	return profile->part->family->resets_below_release ? highest_uv < rule->release
							   : highest_uv <= rule->trip;
}

static bool wants_to_flip(const struct rules *rules, const struct profile *profile, fault_set beyond,
			  int timer)
{
	const struct rule_inputs *inputs = &rules->inputs;
	bool active = is_active(rules, timer);

	switch (timer) {
	case TIMER_DISCHARGING:
		return active != (inputs->current.fresh && inputs->current.lowest < profile->discharging_ua);
	case TIMER_BALANCING:
		return active != (!cell_set_empty(&inputs->to_balance) && !(rules->active & NO_BALANCING));
	case TIMER_SLEEP:
		return active != (profile->sleep_delay_us > 0 && is_active(rules, FAULT_UNDERVOLTAGE) &&
				  inputs->charger == ABSENT);
	case TIMER_OVERVOLTAGE_RESET:
		return ignores_dips(rules, profile) && in_resetting_dip(rules, profile);
	default:
		return beyond & BIT(timer) ? !active : active && release_condition(rules, profile, timer);
	}
}

static int64_t delay_us(const struct rules *rules, const struct profile *profile, int timer)
{
	if (is_active(rules, timer)) {
		bool at_once = timer >= RULE_COUNT || reset_by_lock(rules, timer);
		return at_once ? 0 : profile->rules[timer].release_delay.typical_us;
	}
	switch (timer) {
	case TIMER_DISCHARGING:
		return profile->discharging_delay_us;
	case TIMER_BALANCING:
		return profile->balance.delay_us;
	case TIMER_SLEEP:
		return profile->sleep_delay_us;
	case TIMER_OVERVOLTAGE_RESET:
		return profile->overvoltage_reset_delay_us;
	default:
		return profile->rules[timer].trip_delay.typical_us;
	}
}

/* How long the condition had held already when the reading showed it. */
static int64_t head_start_us(const struct rules *rules, int timer)
{
	if (timer >= RULE_COUNT || is_active(rules, timer) || rules->overrides.confirm)
		return 0;
	if (fault_kinds[timer].quantity == QUANTITY_CURRENT)
		return rules->inputs.current_age_us;
	if (fault_kinds[timer].quantity != QUANTITY_VOLTAGE)
		return 0;
	return rules->inputs.cells_age_us + (timer == FAULT_OPEN_WIRE ? rules->inputs.open_wire_age_us : 0);
}

struct due_timers {
	int64_t time_us;
	uint32_t timers;
};

/* Starts and stops the timers as their conditions say, and finds those that are due first. */
static struct due_timers evaluate_timers(struct rules *rules, const struct profile *profile, bool at_reading)
{
	struct due_timers due = { NEVER, 0 };
	fault_set beyond = trip_conditions(&rules->inputs, profile);
	/* A rule that is inactive, not running and within its limit has nothing to do, so skip it. */
	uint32_t candidates = beyond | rules->active | rules->running | (ALL_TIMERS & ~ALL_RULES);

	for (; candidates; candidates &= candidates - 1) {
		int timer = __builtin_ctz(candidates);

		if (!wants_to_flip(rules, profile, beyond, timer)) {
			if (timer != FAULT_OVERVOLTAGE || !ignores_dips(rules, profile))
				rules->running &= ~BIT(timer);
			continue;
		}
		if (!(rules->running & BIT(timer))) {
			rules->running |= BIT(timer);
			rules->since_us[timer] = rules->now_us - head_start_us(rules, timer);
		}
		int64_t time_us =
			max64(rules->since_us[timer] + delay_us(rules, profile, timer), rules->now_us);
		bool needs_reading =
			rules->overrides.confirm && timer < RULE_COUNT && !is_active(rules, timer);
		if (needs_reading && !(at_reading && time_us == rules->now_us))
			continue;
		if (time_us < due.time_us)
			due = (struct due_timers){ time_us, 0 };
		if (time_us == due.time_us)
			due.timers |= BIT(timer);
	}
	return due;
}

static void flip(struct rules *rules, const struct profile *profile, uint32_t timers,
		 enum event_source source, const struct event_sink *sink)
{
	rules->running &= ~timers;
	if (timers & BIT(TIMER_OVERVOLTAGE_RESET))
		rules->running &= ~BIT(FAULT_OVERVOLTAGE);
	rules->active ^= timers & ~BIT(TIMER_OVERVOLTAGE_RESET);
	rules->faults = rules->active & ALL_RULES;
	for_each_fault(fault, timers & ALL_RULES) {
		struct event event = { .time_us = rules->now_us, .kind = EVENT_RELEASE, .fault = fault };
		if (is_active(rules, fault))
			event = trip_event(rules, profile, fault);
		event.source = source;
		sink->emit(sink->context, &event);
	}
}

static fet_set fets_on(const struct rules *rules, const struct profile *profile)
{
	/* The ICs leave the charge FET on during discharge, to keep the load out of its body diode. */
	fault_set blocking =
		rules->faults & ~(is_active(rules, TIMER_DISCHARGING) ? CHARGE_TEMPERATURE_FAULTS : 0);
	fet_set fets = FET_BOTH;

	for_each_fault(fault, blocking)
		fets &= ~profile_blocks(profile, fault);
	return fets;
}

static void update_outputs(struct rules *rules, const struct profile *profile, const struct event_sink *sink)
{
	fet_set fets = fets_on(rules, profile);
	struct cell_set cells =
		is_active(rules, TIMER_BALANCING) ? rules->inputs.to_balance : (struct cell_set){ 0 };

	if (fets != rules->fets) {
		rules->fets = fets;
		sink->emit(sink->context, &(struct event){ rules->now_us, EVENT_FETS, .fets = fets });
	}
	if (!cell_set_equal(&cells, &rules->balancing)) {
		rules->balancing = cells;
		sink->emit(sink->context, &(struct event){ rules->now_us, EVENT_BALANCE, .cells = cells });
	}
	if (is_active(rules, TIMER_SLEEP) != rules->asleep) {
		rules->asleep = !rules->asleep;
		sink->emit(sink->context,
			   &(struct event){ rules->now_us, rules->asleep ? EVENT_SLEEP : EVENT_WAKE });
	}
}

/*
 * Flips every timer that is due now, and those that follow, and then updates the outputs. Returns the next
 * deadline.
 */
static int64_t settle(struct rules *rules, const struct profile *profile, bool at_reading,
		      const struct event_sink *sink)
{
	struct due_timers due;

	while ((due = evaluate_timers(rules, profile, at_reading)).time_us == rules->now_us)
		flip(rules, profile, due.timers, SOURCE_RULES, sink);
	update_outputs(rules, profile, sink);
	return due.time_us;
}

/* A condition may have held for any time before the first reading, so its delay counts as over. */
static void start(struct rules *rules, const struct profile *profile, const struct event_sink *sink)
{
	rules->started = true;
	evaluate_timers(rules, profile, true);
	if (!rules->overrides.confirm)
		flip(rules, profile, rules->running & ~rules->active & (ALL_RULES | BIT(TIMER_DISCHARGING)),
		     SOURCE_RULES, sink);
}

int64_t rules_step(struct rules *rules, const struct profile *profile, int64_t now_us,
		   const struct reading *reading, const struct event_sink *sink)
{
	if (!rules->started && !reading)
		return NEVER;
	while (rules->started && rules->deadline_us <= now_us) {
		rules->now_us = rules->deadline_us;
		rules->deadline_us = settle(rules, profile, false, sink);
	}
	rules->now_us = now_us;
	if (reading)
		rule_inputs_update(&rules->inputs, reading, &profile->balance, &rules->balancing);
	if (!rules->started)
		start(rules, profile, sink);
	if (rules->overrides.force_trip) {
		rules->running &= ~rules->overrides.force_trip;
		flip(rules, profile, rules->overrides.force_trip & ~rules->active, SOURCE_AFE, sink);
		rules->overrides.force_trip = 0;
	}
	rules->deadline_us = settle(rules, profile, reading != NULL, sink);
	return rules->deadline_us;
}

void rules_restore(struct rules *rules, fault_set faults)
{
	rules->faults = rules->active = faults & ALL_RULES;
}
