/* The faults, in the groups that inverters know. A hold, a lock and an interlock are in none. */
#pragma once

#include "fault.h"

#define HIGH_VOLTAGE FAULT_BIT(FAULT_OVERVOLTAGE)
#define LOW_VOLTAGE (FAULT_BIT(FAULT_UNDERVOLTAGE) | FAULT_BIT(FAULT_LOW_CELL))
#define HOT (FAULT_BIT(FAULT_DISCHARGE_HOT) | FAULT_BIT(FAULT_BOARD_HOT))
#define COLD FAULT_BIT(FAULT_DISCHARGE_COLD)
#define HOT_TO_CHARGE FAULT_BIT(FAULT_CHARGE_HOT)
#define COLD_TO_CHARGE FAULT_BIT(FAULT_CHARGE_COLD)
#define HIGH_CHARGE_CURRENT FAULT_BIT(FAULT_CHARGE_OVERCURRENT)
#define SHORTED FAULT_BIT(FAULT_SHORT_CIRCUIT)
#define BAD_SWITCH (FAULT_BIT(FAULT_GATE_STUCK) | FAULT_BIT(FAULT_PRECHARGE))
#define BAD_SENSOR (FAULT_BIT(FAULT_THERMISTOR) | FAULT_BIT(FAULT_OPEN_WIRE) | FAULT_BIT(FAULT_AFE))
/* The protocols have no bit for these, so they take the one for a fault within the battery. */
#define INTERNAL                                                                                             \
	(BAD_SENSOR | FAULT_BIT(FAULT_SENSOR_MISMATCH) | FAULT_BIT(FAULT_BODY_DIODE) |                       \
	 FAULT_BIT(FAULT_CELL_DAMAGE))
#define NO_READING FAULT_BIT(FAULT_STALE)
#define ANY_TROUBLE (~(FAULT_BIT(FAULT_MANUAL) | FAULT_BIT(FAULT_LOCK) | FAULT_BIT(FAULT_CHARGER_INTERLOCK)))

/* Bit N is set if one of groups[N] is among the faults. */
static inline uint32_t alarm_bits(fault_set faults, const fault_set *groups, unsigned count)
{
	uint32_t bits = 0;

	for (unsigned i = 0; i < count; i++)
		bits |= (uint32_t)((faults & groups[i]) != 0) << i;
	return bits;
}
