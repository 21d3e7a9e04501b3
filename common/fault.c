#include "fault.h"

#include <string.h>

/* clang-format off */
const struct fault_kind fault_kinds[FAULT_COUNT] = {
	[FAULT_OVERVOLTAGE]             = { "overvoltage",             QUANTITY_VOLTAGE,     +1, FET_CHARGE },
	[FAULT_UNDERVOLTAGE]            = { "undervoltage",            QUANTITY_VOLTAGE,     -1, FET_DISCHARGE },
	[FAULT_LOW_CELL]                = { "low_cell",                QUANTITY_VOLTAGE,     -1, FET_CHARGE },
	[FAULT_DISCHARGE_OVERCURRENT_1] = { "discharge_overcurrent_1", QUANTITY_CURRENT,     -1, FET_DISCHARGE },
	[FAULT_DISCHARGE_OVERCURRENT_2] = { "discharge_overcurrent_2", QUANTITY_CURRENT,     -1, FET_DISCHARGE },
	[FAULT_SHORT_CIRCUIT]           = { "short_circuit",           QUANTITY_CURRENT,     -1, FET_DISCHARGE },
	[FAULT_CHARGE_OVERCURRENT]      = { "charge_overcurrent",      QUANTITY_CURRENT,     +1, FET_CHARGE },
	[FAULT_CHARGE_HOT]              = { "charge_hot",              QUANTITY_TEMPERATURE, +1, FET_CHARGE },
	[FAULT_CHARGE_COLD]             = { "charge_cold",             QUANTITY_TEMPERATURE, -1, FET_CHARGE },
	[FAULT_DISCHARGE_HOT]           = { "discharge_hot",           QUANTITY_TEMPERATURE, +1, FET_DISCHARGE },
	[FAULT_DISCHARGE_COLD]          = { "discharge_cold",          QUANTITY_TEMPERATURE, -1, FET_DISCHARGE },
	[FAULT_BOARD_HOT]               = { "board_hot",               QUANTITY_TEMPERATURE, +1, FET_BOTH },
	[FAULT_THERMISTOR]              = { "thermistor",              QUANTITY_NONE,         0, FET_BOTH },
	[FAULT_OPEN_WIRE]               = { "open_wire",               QUANTITY_VOLTAGE,     -1, FET_BOTH },
	[FAULT_LOCK]                    = { "lock",                    QUANTITY_NONE,         0, FET_DISCHARGE },
	[FAULT_CHARGER_INTERLOCK]       = { "charger_interlock",       QUANTITY_NONE,         0, FET_DISCHARGE },
	[FAULT_STALE]                   = { "stale",                   QUANTITY_NONE,         0, FET_BOTH },
	[FAULT_AFE]                     = { "afe",                     QUANTITY_NONE,         0, FET_BOTH },
	[FAULT_GATE_STUCK]              = { "gate_stuck",              QUANTITY_CURRENT,      0, FET_BOTH },
	[FAULT_PRECHARGE]               = { "precharge",               QUANTITY_NONE,         0, FET_DISCHARGE },
	[FAULT_MANUAL]                  = { "manual",                  QUANTITY_NONE,         0, 0 /* as asked */ },
	[FAULT_SENSOR_MISMATCH]         = { "sensor_mismatch",         QUANTITY_NONE,         0, FET_BOTH },
	[FAULT_BODY_DIODE]              = { "body_diode",              QUANTITY_CURRENT,      0, FET_BOTH },
	[FAULT_CELL_DAMAGE]             = { "cell_damage",             QUANTITY_NONE,         0, FET_BOTH },
};
/* clang-format on */

enum fault fault_by_name(const char *name)
{
	enum fault fault = 0;

	while (fault < FAULT_COUNT && strcmp(fault_kinds[fault].name, name) != 0)
		fault++;
	return fault;
}
