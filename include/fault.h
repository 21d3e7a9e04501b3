/* The table of faults: everything that can turn a FET off. CONTRIBUTING.md says how to add one. */
#pragma once

#include <stdint.h>

typedef unsigned fet_set;
enum { FET_NONE = 0, FET_CHARGE = 1, FET_DISCHARGE = 2, FET_BOTH = 3 };

/* What a fault's threshold measures. */
enum quantity { QUANTITY_NONE, QUANTITY_VOLTAGE, QUANTITY_CURRENT, QUANTITY_TEMPERATURE, QUANTITY_COUNT };

/* The alarms that inverters know. The bridge maps each of them to a bit of each protocol. */
typedef unsigned alarm_set;
enum {
	ALARM_NONE = 0, /* The pack is off on purpose, and nothing is wrong. */
	ALARM_HIGH_VOLTAGE = 1 << 0,
	ALARM_LOW_VOLTAGE = 1 << 1,
	ALARM_HOT = 1 << 2,
	ALARM_COLD = 1 << 3,
	ALARM_CHARGE_HOT = 1 << 4,
	ALARM_CHARGE_COLD = 1 << 5,
	ALARM_CHARGE_CURRENT = 1 << 6,
	ALARM_DISCHARGE_CURRENT = 1 << 7,
	ALARM_SHORT_CIRCUIT = 1 << 8,
	ALARM_SWITCH = 1 << 9,
	ALARM_INTERNAL = 1 << 10, /* A failure within the battery that has no alarm of its own. */
	ALARM_NO_READING = 1 << 11,
};

enum fault_flag {
	/* The rule watches the board's thermistor, and not those on the cells. */
	WATCHES_BOARD = 1 << 0,
	/* Opening the lock switch releases the fault with no delay. */
	RESET_BY_LOCK = 1 << 1,
	STOPS_BALANCING = 1 << 2,
	/* Its FET stays off even while current flows through that FET's body diode. */
	NO_DIODE_RELIEF = 1 << 3,
	/* While the fault is active, the last reading says nothing about the pack. */
	INVALIDATES_READINGS = 1 << 4,
	/* A restart forgets the fault, since it is raised again if its cause is still there. */
	NOT_RESTORED = 1 << 5,
	/* Only `bmsctl clear` releases the fault. */
	NEEDS_CLEAR = 1 << 6,
};

/*
 * Each row gives:
 *   - the identifier after FAULT_, and the name that users see;
 *   - the quantity, and the sign: +1 trips above the threshold, -1 below it, and 0 has no threshold;
 *   - the FETs that the fault turns off, to which profile_blocks() may add;
 *   - the inverter's alarm, and the flags above;
 *   - what releases it, as a clause to follow "until". A voltage or temperature rule's level is appended.
 * The macros that read the table get `arg` back, so that they can select rows.
 *
 * The rules are the faults that a profile's thresholds and delays control, in daemon/protect.
 */
/* clang-format off */
#define RULE_TABLE(X, arg) \
	X(arg, OVERVOLTAGE, "overvoltage", QUANTITY_VOLTAGE, +1, FET_CHARGE, \
	  ALARM_HIGH_VOLTAGE, 0, "all cells are below ") \
	X(arg, UNDERVOLTAGE, "undervoltage", QUANTITY_VOLTAGE, -1, FET_DISCHARGE, \
	  ALARM_LOW_VOLTAGE, RESET_BY_LOCK, "all cells are above ") \
	X(arg, LOW_CELL, "low_cell", QUANTITY_VOLTAGE, -1, FET_CHARGE, \
	  ALARM_LOW_VOLTAGE, 0, "all cells are above ") \
	X(arg, DISCHARGE_OVERCURRENT_1, "discharge_overcurrent_1", QUANTITY_CURRENT, -1, FET_DISCHARGE, \
	  ALARM_DISCHARGE_CURRENT, RESET_BY_LOCK, "the load is removed") \
	X(arg, DISCHARGE_OVERCURRENT_2, "discharge_overcurrent_2", QUANTITY_CURRENT, -1, FET_DISCHARGE, \
	  ALARM_DISCHARGE_CURRENT, RESET_BY_LOCK, "the load is removed") \
	X(arg, SHORT_CIRCUIT, "short_circuit", QUANTITY_CURRENT, -1, FET_DISCHARGE, \
	  ALARM_DISCHARGE_CURRENT | ALARM_SHORT_CIRCUIT, RESET_BY_LOCK | NO_DIODE_RELIEF, \
	  "the short and any load are removed") \
	X(arg, CHARGE_OVERCURRENT, "charge_overcurrent", QUANTITY_CURRENT, +1, FET_CHARGE, \
	  ALARM_CHARGE_CURRENT, 0, "the charger is removed") \
	X(arg, CHARGE_HOT, "charge_hot", QUANTITY_TEMPERATURE, +1, FET_CHARGE, \
	  ALARM_CHARGE_HOT, 0, "all sensors are below ") \
	X(arg, CHARGE_COLD, "charge_cold", QUANTITY_TEMPERATURE, -1, FET_CHARGE, \
	  ALARM_CHARGE_COLD, 0, "all sensors are above ") \
	X(arg, DISCHARGE_HOT, "discharge_hot", QUANTITY_TEMPERATURE, +1, FET_DISCHARGE, \
	  ALARM_HOT, RESET_BY_LOCK | STOPS_BALANCING, "all sensors are below ") \
	X(arg, DISCHARGE_COLD, "discharge_cold", QUANTITY_TEMPERATURE, -1, FET_DISCHARGE, \
	  ALARM_COLD, RESET_BY_LOCK | STOPS_BALANCING, "all sensors are above ") \
	X(arg, BOARD_HOT, "board_hot", QUANTITY_TEMPERATURE, +1, FET_BOTH, \
	  ALARM_HOT, WATCHES_BOARD | STOPS_BALANCING, "the board is below ") \
	X(arg, THERMISTOR, "thermistor", QUANTITY_NONE, 0, FET_BOTH, \
	  ALARM_INTERNAL, STOPS_BALANCING, "no thermistor is open or shorted") \
	X(arg, OPEN_WIRE, "open_wire", QUANTITY_VOLTAGE, -1, FET_BOTH, \
	  ALARM_INTERNAL, STOPS_BALANCING, "no sense wire is open and all cells are above ") \
	X(arg, LOCK, "lock", QUANTITY_NONE, 0, FET_DISCHARGE, \
	  ALARM_NONE, NO_DIODE_RELIEF, "the lock switch is closed") \
	X(arg, CHARGER_INTERLOCK, "charger_interlock", QUANTITY_NONE, 0, FET_DISCHARGE, \
	  ALARM_NONE, NO_DIODE_RELIEF, "the charger is removed and a load is attached")

/* The host's faults are raised by daemon/control. `manual` turns off the FETs that `bmsctl hold` names. */
#define HOST_FAULT_TABLE(X, arg) \
	X(arg, STALE, "stale", QUANTITY_NONE, 0, FET_BOTH, \
	  ALARM_NO_READING, INVALIDATES_READINGS | NOT_RESTORED, "the readings have been good for 1 s") \
	X(arg, AFE, "afe", QUANTITY_NONE, 0, FET_BOTH, \
	  ALARM_INTERNAL, INVALIDATES_READINGS | NOT_RESTORED, \
	  "the AFE has been configured again and its settings read back") \
	X(arg, GATE_STUCK, "gate_stuck", QUANTITY_CURRENT, 0, FET_BOTH, \
	  ALARM_SWITCH, NEEDS_CLEAR, "you repair the FET and run `bmsctl clear`") \
	X(arg, PRECHARGE, "precharge", QUANTITY_NONE, 0, FET_DISCHARGE, \
	  ALARM_SWITCH, 0, "a retry succeeds; after the last retry, run `bmsctl clear`") \
	X(arg, MANUAL, "manual", QUANTITY_NONE, 0, FET_NONE, \
	  ALARM_NONE, 0, "you run `bmsctl resume`") \
	X(arg, SENSOR_MISMATCH, "sensor_mismatch", QUANTITY_NONE, 0, FET_BOTH, \
	  ALARM_INTERNAL, 0, "the same check passes again, or you run `bmsctl clear`") \
	X(arg, BODY_DIODE, "body_diode", QUANTITY_CURRENT, 0, FET_BOTH, \
	  ALARM_INTERNAL, NOT_RESTORED, \
	  "the fault or hold on the other FET ends, or a retry succeeds; " \
	  "meanwhile, keep the current under gates.body_diode_max_a") \
	X(arg, CELL_DAMAGE, "cell_damage", QUANTITY_NONE, 0, FET_BOTH, \
	  ALARM_INTERNAL, NEEDS_CLEAR, "you replace or test the cell and run `bmsctl clear`")
/* clang-format on */

#define FAULT_AS_ENUM(arg, id, ...) FAULT_##id,
enum fault {
	RULE_TABLE(FAULT_AS_ENUM, ) RULE_COUNT,
	FAULT_LAST_RULE = RULE_COUNT - 1, /* The first of the host's faults gets the value RULE_COUNT too. */
	HOST_FAULT_TABLE(FAULT_AS_ENUM, ) FAULT_COUNT,
};

extern const struct fault_kind {
	const char *name;
	enum quantity quantity;
	int sign;
	fet_set blocks;
	alarm_set alarms;
	unsigned flags;
	const char *release;
} fault_kinds[FAULT_COUNT];

typedef uint32_t fault_set;
#define FAULT_BIT(fault) ((fault_set)1 << (fault))

/* Sets of faults, selected from the table at compile time. */
/* NOLINTBEGIN(bugprone-macro-parentheses): each of these three is one term of a longer expression. */
#define FAULT_IF_FLAG(wanted, id, name, quantity, sign, blocks, alarms, flags, release)                      \
	| (fault_set)(((flags) & (wanted)) != 0) << FAULT_##id
#define FAULT_IF_QUANTITY(wanted, id, name, quantity, ...) | (fault_set)((quantity) == (wanted)) << FAULT_##id
#define FAULT_IF_SIGN(wanted, id, name, quantity, sign, ...) | (fault_set)((sign) == (wanted)) << FAULT_##id
/* NOLINTEND(bugprone-macro-parentheses) */
#define FAULTS_WITH(flag) (0 RULE_TABLE(FAULT_IF_FLAG, flag) HOST_FAULT_TABLE(FAULT_IF_FLAG, flag))
#define RULES_ON(quantity) (0 RULE_TABLE(FAULT_IF_QUANTITY, quantity))
#define RULES_WITH_SIGN(sign) (0 RULE_TABLE(FAULT_IF_SIGN, sign))

enum {
	ALL_FAULTS = FAULT_BIT(FAULT_COUNT) - 1,
	ALL_RULES = FAULT_BIT(RULE_COUNT) - 1,
	VOLTAGE_FAULTS = RULES_ON(QUANTITY_VOLTAGE),
	CURRENT_FAULTS = RULES_ON(QUANTITY_CURRENT),
	DISCHARGE_CURRENT_FAULTS = CURRENT_FAULTS & RULES_WITH_SIGN(-1),
	TEMPERATURE_FAULTS = RULES_ON(QUANTITY_TEMPERATURE),
	CELL_TEMPERATURE_FAULTS = TEMPERATURE_FAULTS & ~FAULTS_WITH(WATCHES_BOARD),
	CHARGE_TEMPERATURE_FAULTS = FAULT_BIT(FAULT_CHARGE_HOT) | FAULT_BIT(FAULT_CHARGE_COLD),
	/* The rules that a reading can come near to. open_wire's threshold only detects a broken wire. */
	LIMIT_FAULTS = (ALL_RULES & ~RULES_WITH_SIGN(0)) & ~FAULT_BIT(FAULT_OPEN_WIRE),
};

_Static_assert(FAULT_COUNT <= 30, "a fault_set, and the plot's two extra states, fit in 32 bits");
_Static_assert(FAULT_DISCHARGE_OVERCURRENT_1 < FAULT_DISCHARGE_OVERCURRENT_2 &&
		       FAULT_DISCHARGE_OVERCURRENT_2 < FAULT_SHORT_CIRCUIT,
	       "next_fault() finds the next higher level of discharge current");

/* The first fault of the set from `from` on; FAULT_COUNT if there is none. */
static inline enum fault next_fault(fault_set faults, unsigned from)
{
	return (enum fault)__builtin_ctz((faults | FAULT_BIT(FAULT_COUNT)) >> from << from);
}

#define for_each_fault(each, faults)                                                                         \
	for (enum fault each = next_fault(faults, 0); (each) < FAULT_COUNT;                                  \
	     (each) = next_fault(faults, (each) + 1))

/* The readings that show the fault. A broken thermistor has no threshold, but shows in the temperatures. */
static inline enum quantity fault_measured_by(enum fault fault)
{
	return fault == FAULT_THERMISTOR ? QUANTITY_TEMPERATURE : fault_kinds[fault].quantity;
}

/* FAULT_COUNT if there is no such fault. */
enum fault fault_by_name(const char *name);

/* "V", "A" or "°C", and the empty text for QUANTITY_NONE. */
extern const char *const unit_symbols[QUANTITY_COUNT];
