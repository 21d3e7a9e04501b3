/* Keeps the heater from overheating the pack and from draining it, whatever its levels ask for. */
#include "control/outputs_private.h"

#define HOT_HYSTERESIS_UDEGC (5 * MICRO)
#define SOC_HYSTERESIS_UPCT (2 * MICRO)
#define CELL_HYSTERESIS_UV (20 * MILLI)

/* A weak charger or a sagging cell recovers as soon as the heater is off, so the next try must wait. */
#define SUPPLY_REST_US (300 * MICRO)

#define PROGRESS_UDEGC (1 * MICRO)
/* A heater that shows no effect rests for this many timeouts, which cuts its mean power to a quarter. */
#define NO_EFFECT_REST_TIMEOUTS 3

/* These show heat, a short, or a sensor or switch that cannot be trusted. */
#define UNSAFE_ALARMS                                                                                        \
	(ALARM_HOT | ALARM_CHARGE_HOT | ALARM_SHORT_CIRCUIT | ALARM_SWITCH | ALARM_INTERNAL |                \
	 ALARM_NO_READING)

static bool is_low(bool was_low, const struct heater_limits *limits, const struct output_inputs *inputs,
		   int64_t cell_uv, int64_t now_us)
{
	int64_t soc_upct;

	cell_uv -= was_low ? CELL_HYSTERESIS_UV : 0;
	if (cell_uv < limits->empty_uv)
		return true;
	if (!output_source_value(FROM_SOC, inputs, now_us, &soc_upct))
		return cell_uv < limits->min_cell_uv;
	/*
	 * On LFP's plateau the gauge can be tens of points out, so the voltage must agree where it is in
	 * doubt. A cold cell sags under load whatever its charge, so a heavy load starts no such verdict.
	 */
	if (soc_upct - inputs->soc.uncertainty_upct < limits->min_soc_upct && cell_uv < limits->min_cell_uv &&
	    (was_low || inputs->reading->current_ua >= -limits->light_load_ua))
		return true;
	return soc_upct < limits->min_soc_upct + (was_low ? SOC_HYSTERESIS_UPCT : 0);
}

/* A charger that is weaker than the heater leaves the rest to the pack, and the shunt shows that. */
static bool charger_feeds_it(const struct output_inputs *inputs)
{
	const struct reading *reading = inputs->reading;

	return inputs->board->heater_supply == SUPPLY_INVERTER && reading->charger == PRESENT &&
	       reading->has_current && reading->current_ua >= -idle_band_ua(inputs->board);
}

/*
 * A thermistor that has come off its cell reads the air, and would keep the heater on for ever. So the
 * coldest sensor must keep rising. Only time with the heater on counts, and a pause does not start the count
 * again.
 */
static bool shows_no_effect(struct heater_state *heater, const struct output_state *output,
			    int64_t timeout_us, int64_t coldest_udegc, int64_t elapsed_us)
{
	if (!output->called_for || coldest_udegc >= heater->mark_udegc + PROGRESS_UDEGC) {
		heater->mark_udegc = coldest_udegc;
		heater->heated_us = 0;
	}
	heater->mark_udegc = min64(heater->mark_udegc, coldest_udegc);
	heater->heated_us += output->on ? elapsed_us : 0;
	if (!timeout_us || heater->heated_us < timeout_us)
		return false;
	heater->heated_us = 0;
	return true;
}

static void rest(struct heater_state *heater, enum output_reason reason, int64_t until_us)
{
	heater->rest_reason = reason;
	heater->rest_ends_us = until_us;
}

enum output_reason heater_guard(struct heater_state *heater, struct output_state *output,
				const struct policy *policy, const struct output_inputs *inputs,
				int64_t now_us)
{
	const struct heater_limits *limits = &policy->heater;
	const int64_t elapsed_us = now_us - heater->stepped_us;
	int64_t coldest_udegc, warmest_udegc, cell_uv;

	heater->stepped_us = now_us;
	if (!output_source_value(FROM_TEMP_MIN, inputs, now_us, &coldest_udegc) ||
	    !output_source_value(FROM_TEMP_MAX, inputs, now_us, &warmest_udegc) ||
	    !output_source_value(FROM_CELL_MIN, inputs, now_us, &cell_uv) ||
	    inputs->reading->board.state == SENSOR_OPEN || inputs->reading->board.state == SENSOR_SHORT)
		return REASON_UNKNOWN;

	heater->hot = warmest_udegc >= limits->max_udegc - (heater->hot ? HOT_HYSTERESIS_UDEGC : 0);
	heater->low = is_low(heater->low, limits, inputs, cell_uv, now_us);
	if (shows_no_effect(heater, output, limits->timeout_us, coldest_udegc, elapsed_us)) {
		/* A small heater that has got the pack past on_at has done its job. */
		if (coldest_udegc > policy->outputs[OUTPUT_HEATER].on_at)
			output->called_for = output->crossing = false;
		else
			rest(heater, REASON_NO_EFFECT, now_us + NO_EFFECT_REST_TIMEOUTS * limits->timeout_us);
	}
	if (heater->hot)
		return REASON_HOT;
	if (faults_with_alarm(inputs->faults, UNSAFE_ALARMS))
		return REASON_FAULT;
	if (now_us < heater->rest_ends_us)
		return heater->rest_reason;
	if ((!heater->low && (inputs->allowed & FET_DISCHARGE)) || charger_feeds_it(inputs))
		return REASON_SOURCE;

	const enum output_reason reason = heater->low ? REASON_LOW : REASON_BLOCKED;

	if (output->on)
		rest(heater, reason, now_us + SUPPLY_REST_US);
	return reason;
}
