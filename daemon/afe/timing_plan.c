/* The poll periods, and how long each rule can take in software. */
#include <stdlib.h>

#include "afe/planner_private.h"
#include "units.h"

#define WAKE_US (2 * MILLI)		  /* allowed for a real-time thread to wake and act */
#define CURRENT_POLL_US (20 * MILLI)	  /* keeps the current rules near their typical delays */
#define RIPPLE_PERIOD_MIN_US (8 * MILLI)  /* at 60 Hz */
#define RIPPLE_PERIOD_MAX_US (11 * MILLI) /* at 50 Hz */

static int64_t bus_time_us(const struct planner *planner, struct bus_work work)
{
	return work.bits * MICRO / planner->board->bus_hz + work.pauses_us;
}

int64_t plan_switching_us(const struct planner *planner)
{
	if (planner->board->wiring != WIRING_AFE)
		return WAKE_US;
	/* The order waits for the bus. */
	return WAKE_US + bus_time_us(planner, planner->caps.slow_read) +
	       bus_time_us(planner, planner->caps.gates_off);
}

/* The latency of a quantity, but for its own poll period. */
static int64_t fixed_latency_us(const struct planner *planner, enum quantity quantity)
{
	int64_t handover_us = quantity == QUANTITY_CURRENT ? 0 : planner->plan.poll_us[QUANTITY_CURRENT];

	if (planner->plan.joins_slow_reads)
		handover_us = bus_time_us(planner, planner->caps.slow_read);
	return planner->caps.refresh_us[quantity] + handover_us + bus_time_us(planner, planner->caps.frame);
}

/* The longest poll period that would keep the rule in its window. */
static int64_t slack_us(const struct planner *planner, enum fault fault)
{
	const struct rule *rule = &planner->profile->rules[fault];

	return latest_trip_us(rule) - rule->trip_delay.typical_us -
	       fixed_latency_us(planner, fault_measured_by(fault)) - plan_switching_us(planner);
}

/* Spends three quarters of the tightest window that any period can meet; the rest is for a busy host. */
static int64_t choose_period_us(const struct planner *planner, enum quantity quantity, int64_t fastest_us)
{
	int64_t period_us = planner->caps.slowest_poll_us[quantity];

	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		if (!planner->profile->rules[fault].enabled || fault_measured_by(fault) != quantity ||
		    fault == FAULT_OPEN_WIRE)
			continue;
		if (quantity == QUANTITY_CURRENT)
			period_us = min64(period_us, CURRENT_POLL_US);
		/* A comparator backs a current that no period can catch, but nothing backs a thermistor. */
		if (slack_us(planner, fault) >= fastest_us || quantity == QUANTITY_TEMPERATURE)
			period_us = min64(period_us, slack_us(planner, fault) * 3 / 4);
	}
	return max64(period_us, fastest_us);
}

/* In whole ticks, which are the periods of the current. */
static int64_t slow_period_us(const struct planner *planner, enum quantity quantity, int64_t at_least_us)
{
	int64_t tick_us = planner->plan.poll_us[QUANTITY_CURRENT];
	int64_t ticks = (max64(at_least_us, planner->caps.fastest_poll_us[quantity]) + tick_us - 1) / tick_us;

	return choose_period_us(planner, quantity, ticks * tick_us) / tick_us * tick_us;
}

/* Before they are joined: true unless that would push a current rule out of its window. */
static bool may_join_slow_reads(const struct planner *planner)
{
	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		if (!planner->profile->rules[fault].enabled || fault_measured_by(fault) != QUANTITY_CURRENT)
			continue;
		int64_t spare_us = slack_us(planner, fault) - planner->plan.poll_us[QUANTITY_CURRENT];
		if (spare_us >= 0 && spare_us < bus_time_us(planner, planner->caps.slow_read))
			return false;
	}
	return planner->caps.can_join_slow_reads;
}

static void choose_periods(struct planner *planner)
{
	const struct chip_caps *caps = &planner->caps;
	int64_t *poll_us = planner->plan.poll_us;
	int64_t busy_us = bus_time_us(planner, caps->frame) + bus_time_us(planner, caps->slow_read);

	poll_us[QUANTITY_CURRENT] = choose_period_us(planner, QUANTITY_CURRENT,
						     max64(caps->fastest_poll_us[QUANTITY_CURRENT], busy_us));
	planner->plan.joins_slow_reads = may_join_slow_reads(planner);
	poll_us[QUANTITY_VOLTAGE] =
		slow_period_us(planner, QUANTITY_VOLTAGE, caps->slow_reads * poll_us[QUANTITY_CURRENT]);
	poll_us[QUANTITY_TEMPERATURE] =
		slow_period_us(planner, QUANTITY_TEMPERATURE, poll_us[QUANTITY_VOLTAGE]);
	poll_us[QUANTITY_NONE] = poll_us[QUANTITY_VOLTAGE];
	for (enum quantity quantity = 0; quantity < QUANTITY_COUNT; quantity++)
		planner->plan.latency_us[quantity] =
			fixed_latency_us(planner, quantity) + poll_us[quantity] + caps->step_proof_us;
}

/* The mean age of a change when a frame first shows it, but never so much that a rule could trip early. */
static int64_t choose_cells_age_us(const struct planner *planner)
{
	const struct timing_plan *plan = &planner->plan;
	int64_t handover_us = plan->joins_slow_reads ? bus_time_us(planner, planner->caps.slow_read) / 2
						     : plan->poll_us[QUANTITY_CURRENT];
	int64_t age_us = (planner->caps.refresh_us[QUANTITY_VOLTAGE] + plan->poll_us[QUANTITY_VOLTAGE]) / 2 +
			 handover_us;

	for_each_fault(fault, VOLTAGE_FAULTS & LIMIT_FAULTS) {
		const struct rule *rule = &planner->profile->rules[fault];
		const struct delay *delay = &rule->trip_delay;

		if (rule->enabled)
			age_us = min64(age_us, delay->min_us ? delay->typical_us - delay->min_us
							     : delay->typical_us / 4);
	}
	return max64(age_us, 0);
}

static bool has_sensor_for(const struct board *board, enum fault fault)
{
	if (fault == FAULT_LOCK)
		return board->lines[LINE_LOCK].wired;
	if (fault_kinds[fault].flags & WATCHES_BOARD)
		return count_thermistors(board, THERMISTOR_BOARD) > 0;
	if (fault_measured_by(fault) == QUANTITY_TEMPERATURE)
		return count_thermistors(board, THERMISTOR_CELL) > 0;
	return fault_measured_by(fault) != QUANTITY_CURRENT || board->shunt_nohm > 0;
}

/* From the crossing until the rule trips. */
static int64_t detection_us(const struct planner *planner, enum fault fault)
{
	const struct timing_plan *plan = &planner->plan;
	const struct chip_caps *caps = &planner->caps;
	enum quantity quantity = fault_measured_by(fault);
	int64_t delay_us = planner->profile->rules[fault].trip_delay.typical_us;
	/* A cell that jumps is believed only after the next scan. */
	int64_t confirm_us = caps->scan_us + plan->poll_us[QUANTITY_VOLTAGE];

	if (fault == FAULT_OPEN_WIRE)
		return caps->open_wire_us + plan->latency_us[quantity] +
		       max64(delay_us, caps->open_wire_proof_us + confirm_us);
	if (quantity == QUANTITY_VOLTAGE)
		return plan->latency_us[quantity] +
		       max64(delay_us - plan->cells_age_us - caps->step_proof_us, confirm_us);
	if (quantity == QUANTITY_CURRENT)
		return plan->latency_us[quantity] + max64(delay_us - caps->step_proof_us, 0);
	/* On a split port only its current shows a charger, and only once the FET is known to be on. */
	if (fault == FAULT_CHARGER_INTERLOCK && planner->board->sensing != SENSING_LINES)
		return max64(planner->board->sensing == SENSING_AFE ? caps->sensing_us : 0,
			     plan->latency_us[QUANTITY_CURRENT]) +
		       plan->latency_us[QUANTITY_NONE] + delay_us;
	/* Input lines are read with every frame. */
	return plan->latency_us[quantity == QUANTITY_NONE ? QUANTITY_CURRENT : quantity] + delay_us;
}

/*
 * Ripple dips under a comparator's level in every period and restarts its delay, so the rule falls back to
 * the mean in software. Only a delay shorter than a ripple period fits inside one peak.
 */
static int64_t ripple_worst_us(const struct planner *planner, enum fault fault)
{
	const struct rule *rule = &planner->profile->rules[fault];
	const struct rule_plan *plan = &planner->plan.rules[fault];

	bool by_current = fault_kinds[fault].quantity == QUANTITY_CURRENT ||
			  (fault == FAULT_CHARGER_INTERLOCK && planner->board->sensing != SENSING_LINES);

	if (!by_current || plan->worst_us == NEVER)
		return plan->worst_us;
	/* A rule that is slower than the ripple judges its mean, and the comparator must wait for a peak. */
	if (plan->armed && plan->delay_us < RIPPLE_PERIOD_MIN_US / 2 &&
	    llabs(plan->level) <= llabs(rule->trip))
		return plan->worst_us +
		       (rule->trip_delay.typical_us > RIPPLE_PERIOD_MAX_US ? RIPPLE_PERIOD_MAX_US : 0);

	/* The ADC clips the peaks of a current this large, so only the next lower level is sure to trip. */
	if (2 * llabs(rule->trip) >
		    shunt_current_ua(planner->caps.sense_range_uv, planner->board->shunt_nohm) &&
	    fault == FAULT_DISCHARGE_OVERCURRENT_2 &&
	    planner->profile->rules[FAULT_DISCHARGE_OVERCURRENT_1].enabled)
		fault = FAULT_DISCHARGE_OVERCURRENT_1;
	int64_t mean_read_us =
		planner->caps.ripple_lag_us
			? planner->caps.ripple_lag_us + bus_time_us(planner, planner->caps.slow_read)
			: 0;
	return max64(plan->worst_us,
		     detection_us(planner, fault) + mean_read_us + plan_switching_us(planner));
}

struct timing_plan timing_plan_make(const struct timing_plan_request *request, struct warning_list *warnings)
{
	const struct board *board = request->board;
	const struct rule *rules = request->profile->rules;
	struct planner planner = {
		.board = board,
		.profile = request->profile,
		.caps = afe_driver_of(board->chip)->caps(board, request->profile),
		.plan = { .watchdog_s = afe_chip(board->chip)->has_watchdog ? request->watchdog_s : 0 },
		.warnings = warnings,
	};
	struct timing_plan *plan = &planner.plan;

	choose_periods(&planner);
	plan->stall_detect_us =
		planner.caps.stall_detect_us + 2 * plan->poll_us[QUANTITY_NONE] + plan_switching_us(&planner);
	plan->sleep_lag_us = planner.caps.sleep_lag_us;
	plan->open_wire_lag_us = planner.caps.open_wire_lag_us;
	plan->sleep_wire_lag_us = planner.caps.sleep_wire_lag_us;
	plan->current_mean_us = planner.caps.current_mean_us;
	/* Under ripple, the poll that finds a reversal may also have to read the chip's means. */
	plan->reversal_us = plan->latency_us[QUANTITY_CURRENT] + plan_switching_us(&planner) +
			    (planner.caps.ripple_lag_us ? bus_time_us(&planner, planner.caps.slow_read) : 0);
	plan->free_reversals_us = max64(REVERSALS_UNRATIONED_US, plan->reversal_us) + plan->reversal_us;
	plan->cells_age_us = choose_cells_age_us(&planner);
	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		plan->rules[fault].worst_us =
			rules[fault].enabled && has_sensor_for(board, fault)
				? detection_us(&planner, fault) + plan_switching_us(&planner)
				: NEVER;
	plan_comparators(&planner);
	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		plan->rules[fault].ripple_worst_us = ripple_worst_us(&planner, fault);
		plan->rules[fault].in_window = plan->rules[fault].worst_us <= latest_trip_us(&rules[fault]);
	}
	plan_warn(&planner);
	return *plan;
}

int64_t failsafe_time_us(const struct timing_plan *plan, const struct board *board, int64_t stale_us)
{
	int64_t by_host_us = plan->stall_detect_us + stale_us;

	if (board->wiring != WIRING_AFE)
		return by_host_us;
	/* The bus may die just before the order. The chip looks at its watchdog once a second. */
	return plan->watchdog_s ? by_host_us + (plan->watchdog_s + 1) * MICRO : NEVER;
}

/* One failure can use up nearly all of the blind time just before the rule's delay, and another just after.
 */
int64_t plan_outage_lag_us(const struct timing_plan *plan, const struct board *board, int64_t stale_us)
{
	int64_t failsafe_us = failsafe_time_us(plan, board, stale_us);

	return 2 * (failsafe_us == NEVER ? plan->stall_detect_us + stale_us : failsafe_us);
}

int64_t plan_settle_lag_us(const struct timing_plan *plan, int64_t settle_us)
{
	int64_t worst_us = plan->rules[FAULT_CHARGER_INTERLOCK].ripple_worst_us;

	return worst_us == NEVER ? NEVER : worst_us + plan->latency_us[QUANTITY_NONE] + settle_us;
}
