#include "model/output_table.h"

/* clang-format off */
const struct output_row output_table[OUTPUT_COUNT] = {
	/*                                                                             delays, s
	                            line                 enables        source         on  off  safe_on */
	[OUTPUT_HEATER]         = { LINE_HEATER,         FET_NONE,      FROM_TEMP_MIN,  5,   5, false },
	[OUTPUT_FAN]            = { LINE_FAN,            FET_NONE,      FROM_TEMP_MAX,  5,  30, true },
	[OUTPUT_CHARGER_ENABLE] = { LINE_CHARGER_ENABLE, FET_CHARGE,    FROM_CELL_MAX,  5,   0, false },
	[OUTPUT_LOAD_ENABLE]    = { LINE_LOAD_ENABLE,    FET_DISCHARGE, FROM_CELL_MIN,  2,   2, false },
	[OUTPUT_ALARM]          = { LINE_ALARM,          FET_NONE,      FROM_FAULT,     1,   5, true },
	[OUTPUT_RELAY1]         = { LINE_RELAY1,         FET_NONE,      FROM_NONE,      5,   5, false },
	[OUTPUT_RELAY2]         = { LINE_RELAY2,         FET_NONE,      FROM_NONE,      5,   5, false },
};

const char *const output_source_names[FROM_COUNT] = {
	[FROM_NONE]              = "none",
	[FROM_TEMP_MIN]          = "temp_min_c",
	[FROM_TEMP_MAX]          = "temp_max_c",
	[FROM_BOARD_TEMP]        = "board_temp_c",
	[FROM_CELL_MIN]          = "cell_min_v",
	[FROM_CELL_MAX]          = "cell_max_v",
	[FROM_CELL_SPREAD]       = "cell_spread_v",
	[FROM_CURRENT]           = "current_a",
	[FROM_SOC]               = "soc_pct",
	[FROM_FAULT]             = "fault",
	[FROM_NO_FAULT]          = "no_fault",
	[FROM_CHARGE_ALLOWED]    = "charge_allowed",
	[FROM_DISCHARGE_ALLOWED] = "discharge_allowed",
};

const struct output_source_row output_sources[FROM_COUNT] = {
	[FROM_NONE]              = { "it has a source" },
	[FROM_TEMP_MIN]          = { "the coldest sensor",      "°C",    -55,   150 },
	[FROM_TEMP_MAX]          = { "the warmest sensor",      "°C",    -55,   150 },
	[FROM_BOARD_TEMP]        = { "the board",               "°C",    -55,   150 },
	[FROM_CELL_MIN]          = { "the lowest cell",         "V",       0,     5 },
	[FROM_CELL_MAX]          = { "the highest cell",        "V",       0,     5 },
	[FROM_CELL_SPREAD]       = { "the spread of the cells", "V",       0,     1 },
	[FROM_CURRENT]           = { "the current",             "A",  -10000, 10000 },
	[FROM_SOC]               = { "the state of charge",     "%",       0,   100 },
	[FROM_FAULT]             = { "a fault needs attention" },
	[FROM_NO_FAULT]          = { "no fault needs attention" },
	[FROM_CHARGE_ALLOWED]    = { "the pack may be charged" },
	[FROM_DISCHARGE_ALLOWED] = { "the pack may be discharged" },
};

const char *const output_reasons[REASON_COUNT] = {
	[REASON_UNKNOWN]   = "a reading that it needs is missing or old",
	[REASON_BLOCKED]   = "the FET for its current is off",
	[REASON_FAULT]     = "a fault makes heating unsafe",
	[REASON_HOT]       = "a sensor has reached outputs.heater.max_c",
	[REASON_LOW]       = "the pack is too low to feed it",
	[REASON_NO_EFFECT] = "it did not warm the coldest sensor",
};
/* clang-format on */
