/* The table of GPIO lines. CONTRIBUTING.md says how to add one. */
#pragma once

#include <stdbool.h>

enum line_kind {
	/*
	 * An output that switches power. Like a signal, it starts inactive, and it is made inactive when bmsd
	 * exits and by `bmsd gates-off`. `bmsd probe` holds it inactive too.
	 */
	LINE_KIND_SWITCH,
	LINE_KIND_SIGNAL,
	/* An output of the secondary protector. Only a trip makes it inactive, as that may blow a fuse. */
	LINE_KIND_SECONDARY,
	LINE_KIND_INPUT,
};

/*
 * Each row gives the identifier after LINE_, the kind, the name in messages and JSON, the group of keys in
 * the config, and the line's description in bmsd.conf(5).
 */
/* clang-format off */
#define OUTPUT_LINE_TABLE(X) \
	X(CHARGE, LINE_KIND_SWITCH, "charge", "gates.charge", "Output. Active turns the charge FET on.") \
	X(DISCHARGE, LINE_KIND_SWITCH, "discharge", "gates.discharge", \
	  "Output. Active turns the discharge FET on.") \
	X(PRECHARGE, LINE_KIND_SWITCH, "precharge", "precharge.gate", \
	  "Output. Active connects the load through the precharge resistor.") \
	X(HEARTBEAT, LINE_KIND_SIGNAL, "heartbeat", "gates.heartbeat", \
	  "Output for an external watchdog. It toggles for as long as bmsd is able to turn the FETs off.") \
	X(BOOT, LINE_KIND_SIGNAL, "boot", "afe.boot", "Output. A pulse wakes the AFE.") \
	X(SECONDARY_CHARGE, LINE_KIND_SECONDARY, "secondary_charge", "secondary.charge", \
	  "Output. Active while the secondary protector permits charging.") \
	X(SECONDARY_DISCHARGE, LINE_KIND_SECONDARY, "secondary_discharge", "secondary.discharge", \
	  "Output. Active while the secondary protector permits discharging.") \
	X(HEATER, LINE_KIND_SWITCH, "heater", "outputs.heater", "Output. Active turns the cells' heater on.") \
	X(FAN, LINE_KIND_SWITCH, "fan", "outputs.fan", "Output. Active turns the fan on.") \
	X(CHARGER_ENABLE, LINE_KIND_SWITCH, "charger_enable", "outputs.charger_enable", \
	  "Output. Active lets the chargers run.") \
	X(LOAD_ENABLE, LINE_KIND_SWITCH, "load_enable", "outputs.load_enable", \
	  "Output. Active lets the loads run.") \
	X(ALARM, LINE_KIND_SWITCH, "alarm", "outputs.alarm", "Output. Active while a fault needs attention.") \
	X(RELAY1, LINE_KIND_SWITCH, "relay1", "outputs.relay1", "Output. It follows the source that you choose.") \
	X(RELAY2, LINE_KIND_SWITCH, "relay2", "outputs.relay2", "Output. It follows the source that you choose.")

#define INPUT_LINE_TABLE(X) \
	X(LOAD, LINE_KIND_INPUT, "load", "inputs.load", "Input. Active while a load is attached.") \
	X(CHARGER, LINE_KIND_INPUT, "charger", "inputs.charger", \
	  "Input. Active while a charger is attached.") \
	X(LOCK, LINE_KIND_INPUT, "lock", "inputs.lock", "Input. Active while the lock switch is open.") \
	X(PRECHARGED, LINE_KIND_INPUT, "precharged", "precharge.done", \
	  "Input. Active once the load side has risen to the pack's voltage.") \
	X(ALERT, LINE_KIND_INPUT, "alert", "afe.alert", "Input. Active while the AFE raises its ALERT pin.")
/* clang-format on */

#define LINE_AS_ENUM(id, kind, name, key, help) LINE_##id,
enum line_role {
	OUTPUT_LINE_TABLE(LINE_AS_ENUM) LINE_FIRST_INPUT,
	LINE_LAST_OUTPUT = LINE_FIRST_INPUT - 1, /* The first input gets the value LINE_FIRST_INPUT too. */
	INPUT_LINE_TABLE(LINE_AS_ENUM) LINE_COUNT,
};

extern const struct line_row {
	enum line_kind kind;
	const char *name, *key, *help;
} line_table[LINE_COUNT];

static inline bool is_secondary_line(enum line_role role)
{
	return line_table[role].kind == LINE_KIND_SECONDARY;
}
