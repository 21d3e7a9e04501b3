/* Shares the rules out between the host and the chip's comparators. */
#include <math.h>

#include "afe/planner_private.h"
#include "units.h"

/* A reading within 2 % of full scale may already be clipped. */
#define USABLE_RANGE_PCT 98

static bool is_current(enum fault fault)
{
	return fault_kinds[fault].quantity == QUANTITY_CURRENT;
}

/* Microvolts at the comparator for each millionth of the rule's quantity. */
static double comparator_scale(const struct board *board, enum fault fault)
{
	double shunt_ohm = (double)board->shunt_nohm / (MICRO * MILLI);

	return is_current(fault) ? fault_kinds[fault].sign * shunt_ohm / gain_of(board->current_gain_ppm) : 1;
}

static int64_t comparator_uv(const struct planner *planner, enum fault fault, int64_t level)
{
	return llround((double)level * comparator_scale(planner->board, fault));
}

/* +1 if a higher level is a laxer one. */
static int lax_direction(enum fault fault)
{
	return is_current(fault) ? 1 : fault_kinds[fault].sign;
}

/* The nearest step at the value or on that side of it; failing that, the last one that way. */
static int step_towards(const struct step_table *steps, int64_t value, int side)
{
	int step = side > 0 ? 0 : steps->count - 1;
	int last = steps->count - 1 - step;

	while (step != last && side * (step_value(steps, step) - value) < 0)
		step += side;
	return step;
}

static void arm_comparator(struct planner *planner, enum fault fault, int level_step, int delay_step)
{
	const struct comparator *comparator = planner->caps.comparators[fault];
	struct rule_plan *plan = &planner->plan.rules[fault];

	plan->armed = true;
	plan->level_step = level_step;
	plan->delay_step = delay_step;
	plan->level = llround((double)step_value(&comparator->levels_uv, level_step) /
			      comparator_scale(planner->board, fault));
	plan->delay_us = step_value(&comparator->delays_us, delay_step);
}

/* From the crossing to the open switch, if the comparator is the one to see it. */
static int64_t comparator_worst_us(const struct planner *planner, const struct comparator *comparator,
				   int delay_step)
{
	int64_t delay_us = step_value(&comparator->delays_us, delay_step);
	int64_t worst_us = delay_us + delay_us * comparator->delay_error_ppm / MICRO + comparator->lag_us;

	if (planner->board->wiring == WIRING_GPIO)
		worst_us += planner->plan.latency_us[QUANTITY_NONE] + plan_switching_us(planner);
	return worst_us;
}

/* Sets the comparator as near to the rule as it can be without being laxer, if the readings cannot serve. */
static bool try_to_enforce(struct planner *planner, enum fault fault)
{
	const struct comparator *comparator = planner->caps.comparators[fault];
	const struct rule *rule = &planner->profile->rules[fault];
	struct rule_plan *plan = &planner->plan.rules[fault];
	int64_t trip_uv = comparator_uv(planner, fault, rule->trip);
	int level_step = step_towards(&comparator->levels_uv, trip_uv, -lax_direction(fault));
	int delay_step =
		step_towards(&comparator->delays_us, rule->trip_delay.typical_us - comparator->lag_us, -1);
	int64_t worst_us = comparator_worst_us(planner, comparator, delay_step);
	bool beyond_adc_range =
		is_current(fault) && trip_uv * 100 > planner->caps.sense_range_uv * USABLE_RANGE_PCT;
	bool too_fast = plan->worst_us > latest_trip_us(rule) && worst_us < plan->worst_us;

	/* Even where the chip switches nothing, its flag catches a short that is over between two polls. */
	if (!beyond_adc_range && !too_fast &&
	    !(fault == FAULT_SHORT_CIRCUIT && plan->worst_us > latest_trip_us(rule)))
		return false;
	arm_comparator(planner, fault, level_step, delay_step);
	if (lax_direction(fault) * (step_value(&comparator->levels_uv, level_step) - trip_uv) > 0)
		return true; /* its lowest is too high, so the worst case stays the software's */
	plan->worst_us = beyond_adc_range ? worst_us : min64(worst_us, plan->worst_us);
	if (planner->board->wiring != WIRING_GPIO)
		plan->enforced_by = LAYER_AFE;
	return true;
}

/* The level that the comparator must have so as never to see what this rule would let pass. */
static int64_t backstop_level_uv(const struct planner *planner, const struct comparator *comparator,
				 enum fault fault)
{
	const struct rule *rule = &planner->profile->rules[fault];
	const struct rule_plan *plan = &planner->plan.rules[fault];
	int64_t trip_uv = comparator_uv(planner, fault, rule->trip);
	int side = lax_direction(fault);

	/* Two levels of one comparator err alike. */
	if (plan->enforced_by == LAYER_AFE && planner->caps.comparators[fault] == comparator)
		return comparator_uv(planner, fault, plan->level);
	int64_t level_uv =
		(trip_uv + side * comparator->error_uv) * MICRO / (MICRO - side * comparator->error_ppm);
	if (is_current(fault))
		return level_uv;
	/* The chip must have let go by the time that the rule does. */
	int64_t release_uv = planner->profile->part->family->senses_terminals ? rule->trip : rule->release;
	return side * max64(side * level_uv, side * release_uv + comparator->hysteresis_uv);
}

/* The enabled rule that takes over from this one at a higher current; RULE_COUNT if there is none. */
static enum fault next_level(const struct profile *profile, enum fault fault)
{
	for_each_fault(level, FAULT_BIT(fault) & DISCHARGE_CURRENT_FAULTS ? DISCHARGE_CURRENT_FAULTS : 0)
		if (level > fault && profile->rules[level].enabled)
			return level;
	return RULE_COUNT;
}

/* Stands behind the rule or, if it cannot wait that long, the first higher rule that it can outwait. */
static void arm_backstop(struct planner *planner, enum fault fault)
{
	const struct comparator *comparator = planner->caps.comparators[fault];
	const struct step_table *levels = &comparator->levels_uv, *delays = &comparator->delays_us;
	int side = lax_direction(fault);
	int64_t own_level_uv = backstop_level_uv(planner, comparator, fault);
	int64_t longest_us = step_value(delays, delays->count - 1);
	int64_t guaranteed_us = longest_us - longest_us * comparator->delay_error_ppm / MICRO;
	enum fault first = fault;

	while (first != RULE_COUNT && planner->plan.rules[first].worst_us > guaranteed_us)
		first = next_level(planner->profile, first);

	/* No higher rule stands behind a cell's limit, so its comparator keeps its level and may be first. */
	bool outlasts_software = first != RULE_COUNT;
	int64_t level_uv = is_current(fault) ? INT32_MAX : own_level_uv;
	if (outlasts_software)
		level_uv = side *
			   max64(side * own_level_uv, side * backstop_level_uv(planner, comparator, first));
	/* A quarter more lets a host that is briefly late still be first. */
	int64_t delay_us = first == fault ? planner->plan.rules[fault].worst_us * 5 / 4 : longest_us;
	int level_step = step_towards(levels, level_uv, side);

	delay_us = delay_us * MICRO / (MICRO - comparator->delay_error_ppm);
	arm_comparator(planner, fault, level_step, step_towards(delays, delay_us, +1));
	planner->plan.rules[fault].trips_first =
		!outlasts_software || side * (step_value(levels, level_step) - level_uv) < 0;
}

void plan_comparators(struct planner *planner)
{
	/* The faster levels come first, since the slower ones' backstops may stand behind them. */
	for (int fault = RULE_COUNT - 1; fault >= 0; fault--)
		if (planner->caps.comparators[fault] && planner->plan.rules[fault].worst_us != NEVER &&
		    !try_to_enforce(planner, fault))
			arm_backstop(planner, fault);
}
