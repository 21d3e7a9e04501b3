/* The outputs beside the FETs: what can drive one, how each is set up, and what it does. See docs/outputs.md.
 */
#pragma once

#include <stdint.h>

#include "fault.h"
#include "model/line_table.h"

/* What an output follows. The sources without a unit are true or false, and need no levels. */
enum output_source {
	FROM_NONE,
	FROM_TEMP_MIN,
	FROM_TEMP_MAX,
	FROM_BOARD_TEMP,
	FROM_CELL_MIN,
	FROM_CELL_MAX,
	FROM_CELL_SPREAD,
	FROM_CURRENT,
	FROM_SOC,
	FROM_FAULT,
	FROM_NO_FAULT,
	FROM_CHARGE_ALLOWED,
	FROM_DISCHARGE_ALLOWED,
	FROM_COUNT,
};

extern const char *const output_source_names[FROM_COUNT];
extern const struct output_source_row {
	const char *words; /* a noun if it has a unit, and otherwise a clause */
	const char *unit;
	int least, most; /* the levels that make sense, in that unit */
} output_sources[FROM_COUNT];

enum output {
	OUTPUT_HEATER,
	OUTPUT_FAN,
	OUTPUT_CHARGER_ENABLE,
	OUTPUT_LOAD_ENABLE,
	OUTPUT_ALARM,
	OUTPUT_RELAY1,
	OUTPUT_RELAY2,
	OUTPUT_COUNT,
};

#define OUTPUT_BIT(output) (1U << (output))

/* The levels are in millionths of the source's unit. If on_at is the lower, low values turn the output on. */
struct output_rule {
	enum output_source source;
	int64_t on_at, off_at;
	int64_t on_delay_us, off_delay_us;
	bool safe_on; /* the state while the source is not known */
};

extern const struct output_row {
	enum line_role line;
	/* The output is off unless current may flow this way. It starts as on between its two levels. */
	fet_set enables;
	/* The defaults. The levels follow from the profile, in daemon/config/outputs.c. */
	enum output_source source;
	int on_delay_s, off_delay_s;
	bool safe_on;
} output_table[OUTPUT_COUNT];

static inline const char *output_name(enum output output)
{
	return line_table[output_table[output].line].name;
}

/* What stops the heater, whatever its levels ask for. */
struct heater_limits {
	int64_t max_udegc;     /* of the warmest sensor */
	int64_t min_soc_upct;  /* The pack is low under this, */
	int64_t min_cell_uv;   /* or under this while the state of charge is in doubt, */
	int64_t empty_uv;      /* or under this in any case, since the gauge can be wrong. */
	int64_t light_load_ua; /* Up to this load, a cell's voltage still shows its state of charge. */
	int64_t timeout_us;    /* for the coldest sensor to rise by a degree; 0 if there is none */
};

/* The gauge's result, as the monitor hands it to the protector. All zeros means that it is not known. */
struct soc_report {
	bool known;
	int64_t soc_upct, uncertainty_upct;
	int64_t time_us; /* of the gauge's step that gave it */
};

/* Why an output is as it is. The reasons from REASON_UNKNOWN on override its source. */
enum output_reason {
	REASON_SOURCE,
	REASON_UNKNOWN,
	REASON_BLOCKED,
	REASON_FAULT,
	REASON_HOT,
	REASON_LOW,
	REASON_NO_EFFECT,
	REASON_COUNT,
};

/* Each is a clause to follow "because". That of REASON_SOURCE is NULL. */
extern const char *const output_reasons[REASON_COUNT];

struct output_status {
	bool on; /* as its line was last written */
	enum output_reason reason;
	uint32_t switchings; /* since the start */
};
