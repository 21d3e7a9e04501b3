/* outputs.c applies the levels and the delays, output_sources.c measures, and heater.c guards the heater. */
#pragma once

#include "control/outputs.h"

/* Returns false if the source is not known now. A source without a unit has the value 1 or 0. */
bool output_source_value(enum output_source source, const struct output_inputs *inputs, int64_t now_us,
			 int64_t *value);

/* Returns why the heater must be off, or REASON_SOURCE if it may follow its levels. */
enum output_reason heater_guard(struct heater_state *heater, struct output_state *output,
				const struct policy *policy, const struct output_inputs *inputs,
				int64_t now_us);

/* The active faults that raise one of these alarms. */
fault_set faults_with_alarm(fault_set faults, alarm_set alarms);
