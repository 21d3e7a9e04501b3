/*
 * Works out which faults the simulator's true state would justify. Any other trip cuts the power needlessly.
 */
#include <stdlib.h>
#include <string.h>

#include "afe/afe.h"
#include "hazards.h"
#include "units.h"

#define RIPPLE_PERIOD_US (10 * MILLI) /* at 50 Hz */
#define CELL_ERROR_UV (50 * MILLI)    /* of the less accurate chip, as TI states it */

#define CELL_FAULTS (FAULT_BIT(FAULT_OVERVOLTAGE) | FAULT_BIT(FAULT_UNDERVOLTAGE) | FAULT_BIT(FAULT_LOW_CELL))
#define HOST_FAULTS (FAULT_BIT(FAULT_STALE) | FAULT_BIT(FAULT_AFE))

/*
 * An AFE comparator may be stricter than its rule. `bmsd check` prints its level and delay and warns of that,
 * so a trip at the comparator's level is justified.
 */
static bool comparator_may_trip(const struct settings *settings, const struct sim_truth *truth,
				enum fault fault)
{
	const struct rule_plan *plan = &settings->plan.rules[fault];
	int64_t shown_ua = fault_kinds[fault].sign * truth->shunt_sign * truth->current_ua;

	return plan->armed && fault_kinds[fault].quantity == QUANTITY_CURRENT && truth->shunt_sign &&
	       shown_ua + (plan->delay_us < RIPPLE_PERIOD_US ? truth->ripple_ua : 0) >= llabs(plan->level);
}

static int by_voltage(const void *a, const void *b)
{
	int64_t a_uv = *(const int64_t *)a, b_uv = *(const int64_t *)b;

	return (a_uv > b_uv) - (a_uv < b_uv);
}

/*
 * If of two neighbouring cells one is far above the median and one far below, the daemon takes that for an
 * open wire, as `bmsd check` says.
 */
static bool looks_like_a_broken_wire(const struct sim_truth *truth)
{
	const int64_t *uv = truth->shown_uv;
	int64_t sorted_uv[BOARD_CELLS_MAX];

	memcpy(sorted_uv, uv, sizeof sorted_uv);
	qsort(sorted_uv, (size_t)truth->cell_count, sizeof *sorted_uv, by_voltage);

	int64_t median_uv = sorted_uv[truth->cell_count / 2];
	for (int i = 1; i < truth->cell_count; i++)
		if (min64(max64(uv[i - 1], uv[i]) - median_uv, median_uv - min64(uv[i - 1], uv[i])) >
		    OPEN_WIRE_DRIFT_UV - CELL_ERROR_UV)
			return true;
	return false;
}

static fault_set rules_with_a_cause(const struct settings *settings, const struct sim_truth *truth)
{
	fault_set faults = 0;

	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		if (limit_is_passed(settings, truth, fault, -1) ||
		    comparator_may_trip(settings, truth, fault))
			faults |= FAULT_BIT(fault);
	return faults;
}

fault_set faults_with_a_cause(const struct settings *settings, const struct sim_truth *truth,
			      const struct hazard_history *history)
{
	fault_set faults = rules_with_a_cause(settings, truth);

	/*
	 * An open wire must turn both FETs off anyway. Its inputs can float past any level, and can be
	 * erratic, so these other faults are accepted too.
	 */
	if (truth->open_wires)
		faults |= CELL_FAULTS | FAULT_BIT(FAULT_SENSOR_MISMATCH) | FAULT_BIT(FAULT_STALE);
	/* A failing ADC must also turn both off, and its zero reads like a shorted thermistor. */
	if (truth->adc_fails)
		faults |= FAULT_BIT(FAULT_THERMISTOR);
	/*
	 * On a BQ769x2, only a snapshot of the ADC's results distinguishes a past trip on a cell from a
	 * charge overcurrent. With a failing ADC, one may be reported as the other.
	 */
	if (truth->adc_fails && faults & CELL_FAULTS && afe_chip(settings->board.chip)->has_diagnostics)
		faults |= FAULT_BIT(FAULT_CHARGE_OVERCURRENT);
	if (looks_like_a_broken_wire(truth))
		faults |= FAULT_BIT(FAULT_OPEN_WIRE);
	if (truth->misbehaved_us == NEVER || history->may_have_shut_down)
		faults |= HOST_FAULTS;
	if (truth->adc_fails || truth->frozen_cells || truth->shunt_sign != 1 || truth->reference_error_ppm ||
	    truth->cell_count != settings->board.cell_count)
		faults |= FAULT_BIT(FAULT_SENSOR_MISMATCH);
	/* With the shunt reversed, an allowed current looks like one that the other FET fails to block. */
	if (truth->shunt_sign < 0 && truth->current_ua)
		faults |= FAULT_BIT(FAULT_GATE_STUCK);
	if (settings->policy.protect_body_diode &&
	    current_is_over(truth, truth->diode_ua, settings->policy.body_diode_max_ua, -1))
		faults |= FAULT_BIT(FAULT_BODY_DIODE);
	if (damage_is_passed(settings, truth, -1))
		faults |= FAULT_BIT(FAULT_CELL_DAMAGE);
	if (truth->outputs[LINE_PRECHARGE] && truth->load_asks_ua == INT64_MAX)
		faults |= FAULT_BIT(FAULT_PRECHARGE);
	return faults;
}
