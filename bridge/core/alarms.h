/* Turns faults into the alarm bits of an inverter's protocol. The table of faults gives each one's alarm. */
#pragma once

#include "fault.h"

#define ANY_ALARM (~(alarm_set)0)

/* Bit N of the result is set if one of the faults raises one of the alarms in layout[N]. */
static inline uint32_t alarm_bits(fault_set faults, const alarm_set *layout, unsigned count)
{
	uint32_t bits = 0;

	for_each_fault(fault, faults)
		for (unsigned i = 0; i < count; i++)
			bits |= (uint32_t)((fault_kinds[fault].alarms & layout[i]) != 0) << i;
	return bits;
}
