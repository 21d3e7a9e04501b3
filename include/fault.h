/* Everything that can turn a gate off. */
#pragma once

#include <stdint.h>

enum fault {
	FAULT_OVERVOLTAGE,
	FAULT_UNDERVOLTAGE,
	FAULT_LOW_CELL,
	FAULT_DISCHARGE_OVERCURRENT_1,
	FAULT_DISCHARGE_OVERCURRENT_2,
	FAULT_SHORT_CIRCUIT,
	FAULT_CHARGE_OVERCURRENT,
	FAULT_CHARGE_HOT,
	FAULT_CHARGE_COLD,
	FAULT_DISCHARGE_HOT,
	FAULT_DISCHARGE_COLD,
	FAULT_BOARD_HOT,
	FAULT_THERMISTOR,
	FAULT_OPEN_WIRE,
	FAULT_LOCK,
	FAULT_CHARGER_INTERLOCK,
	RULE_COUNT, /* the faults above are a profile's rules; those below are the host's own */
	FAULT_STALE = RULE_COUNT,
	FAULT_AFE,
	FAULT_GATE_STUCK,
	FAULT_PRECHARGE,
	FAULT_MANUAL,
	FAULT_SENSOR_MISMATCH,
	FAULT_BODY_DIODE,
	FAULT_CELL_DAMAGE,
	FAULT_COUNT,
};

typedef uint32_t fault_set;
#define FAULT_BIT(fault) ((fault_set)1 << (fault))
#define DISCHARGE_CURRENT_FAULTS                                                                             \
	(FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_1) | FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_2) |               \
	 FAULT_BIT(FAULT_SHORT_CIRCUIT))
#define CHARGE_TEMPERATURE_FAULTS (FAULT_BIT(FAULT_CHARGE_HOT) | FAULT_BIT(FAULT_CHARGE_COLD))
#define CURRENT_FAULTS (DISCHARGE_CURRENT_FAULTS | FAULT_BIT(FAULT_CHARGE_OVERCURRENT))

typedef unsigned fet_set;
enum { FET_CHARGE = 1, FET_DISCHARGE = 2, FET_BOTH = 3 };

/* What a fault's thresholds measure. */
enum quantity { QUANTITY_NONE, QUANTITY_VOLTAGE, QUANTITY_CURRENT, QUANTITY_TEMPERATURE, QUANTITY_COUNT };

struct fault_kind {
	const char *name; /* as users see it: "overvoltage" */
	enum quantity quantity;
	int sign;	/* +1 trips above its threshold, -1 below, 0 has none */
	fet_set blocks; /* in every family; see profile_blocks() */
};

extern const struct fault_kind fault_kinds[FAULT_COUNT];

/* The readings that show it. A broken thermistor has no threshold, but shows in the temperatures. */
static inline enum quantity fault_measured_by(enum fault fault)
{
	return fault == FAULT_THERMISTOR ? QUANTITY_TEMPERATURE : fault_kinds[fault].quantity;
}

/* FAULT_COUNT if there is no such fault. */
enum fault fault_by_name(const char *name);
