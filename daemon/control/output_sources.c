/* Takes the value that an output follows from the readings, the faults or the state of charge. */
#include "control/outputs_private.h"

struct span {
	int64_t lowest, highest;
};

static void widen(struct span *span, int64_t value)
{
	*span = (struct span){ min64(span->lowest, value), max64(span->highest, value) };
}

/* One failed thermistor makes both extremes unknown, since it may be on the coldest or the warmest cell. */
static bool temperature(const struct reading *reading, bool highest, int64_t *udegc)
{
	struct span span = { INT64_MAX, INT64_MIN };

	for (int i = 0; i < reading->sensor_count; i++) {
		if (reading->sensors[i].state != SENSOR_OK)
			return false;
		widen(&span, reading->sensors[i].udegc);
	}
	*udegc = highest ? span.highest : span.lowest;
	return reading->sensor_count > 0;
}

static bool cell_voltage(const struct reading *reading, enum output_source source, int64_t *uv)
{
	struct span span = { INT64_MAX, INT64_MIN };

	if (reading->cell_count == 0 || reading->open_wire == PRESENT)
		return false;
	for (int i = 0; i < reading->cell_count; i++)
		widen(&span, reading->cell_uv[i]);
	*uv = source == FROM_CELL_MIN	? span.lowest
	      : source == FROM_CELL_MAX ? span.highest
					: span.highest - span.lowest;
	return true;
}

fault_set faults_with_alarm(fault_set faults, alarm_set alarms)
{
	fault_set found = 0;

	for_each_fault(fault, faults)
		if (fault_kinds[fault].alarms & alarms)
			found |= FAULT_BIT(fault);
	return found;
}

/* A pack that is too cold to charge is routine in winter, and nobody should be woken for it. */
static bool needs_attention(fault_set faults)
{
	return faults_with_alarm(faults, ~(alarm_set)ALARM_CHARGE_COLD);
}

bool output_source_value(enum output_source source, const struct output_inputs *inputs, int64_t now_us,
			 int64_t *value)
{
	const struct reading *reading = inputs->reading;

	*value = 0;
	if (!reading)
		return source == FROM_NONE;
	switch (source) {
	case FROM_TEMP_MIN:
	case FROM_TEMP_MAX:
		return temperature(reading, source == FROM_TEMP_MAX, value);
	case FROM_BOARD_TEMP:
		*value = reading->board.udegc;
		return reading->board.state == SENSOR_OK;
	case FROM_CELL_MIN:
	case FROM_CELL_MAX:
	case FROM_CELL_SPREAD:
		return cell_voltage(reading, source, value);
	case FROM_CURRENT:
		*value = reading->current_ua;
		return reading->has_current;
	case FROM_SOC:
		*value = inputs->soc.soc_upct;
		return inputs->soc.known && now_us - inputs->soc.time_us <= SOC_LASTS_US;
	case FROM_FAULT:
	case FROM_NO_FAULT:
		*value = needs_attention(inputs->faults) == (source == FROM_FAULT);
		return true;
	case FROM_CHARGE_ALLOWED:
	case FROM_DISCHARGE_ALLOWED:
		*value =
			(inputs->allowed & (source == FROM_CHARGE_ALLOWED ? FET_CHARGE : FET_DISCHARGE)) != 0;
		return true;
	default:
		return true;
	}
}
