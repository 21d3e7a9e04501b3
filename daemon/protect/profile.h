/* The presets and protection ICs as data, and the profile: the limits that one of them sets on a given board.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "fault.h"
#include "model/chemistry.h"

/* A family's timers: one for each rule, then these. */
enum timer {
	TIMER_DISCHARGING = RULE_COUNT,
	TIMER_BALANCING,
	TIMER_SLEEP,
	TIMER_OVERVOLTAGE_RESET,
	TIMER_COUNT,
};

/* What a delay is proportional to. Tables give it at 100 nF, or at a part's delay of 1 s. */
enum delay_scale { FIXED, BY_CTEC, BY_CTOC, BY_CTOD, BY_PART, DELAY_SCALE_COUNT };

/*
 * The typical value is the one in force. The others are the IC's tolerance, or 0 where its datasheet has
 * none.
 */
struct delay {
	int64_t min_us, typical_us, max_us;
};

struct family_timer {
	struct delay trip; /* all zeros if the family has no such rule */
	enum delay_scale trip_scale;
	struct delay release;
	enum delay_scale release_scale;
};

/* The temperatures that one value of the resistor RT sets. */
struct rt_row {
	int kohm, charge_hot_c, discharge_hot_c, charge_cold_c, discharge_cold_c;
};

struct family {
	const char *name;
	const char *native_cells;
	/*
	 * The IC detects a load or charger, which releases a voltage fault early. It also turns both FETs off
	 * for discharge_hot and discharge_cold.
	 */
	bool senses_terminals;
	/* undervoltage and open_wire release only once the load has been removed. */
	bool waits_for_no_load;
	bool resets_below_release; /* Only a dip below the release voltage restarts the overvoltage delay. */
	/*
	 * This is the presets' family, for a battery that nobody attends. Its currents follow from the pack's
	 * rated current, and an overcurrent releases once it has stopped, whatever is still attached.
	 */
	bool is_preset;
	int charge_hysteresis_c, discharge_hysteresis_c;
	/*
	 * These are in order of falling resistance. If there are none, the resistors CHR, DHR and CLR set the
	 * temperatures.
	 */
	const struct rt_row *rt_rows;
	int rt_row_count;
	struct family_timer timers[TIMER_COUNT];
};

/* The most charge current that the cells' maker allows in the cold, in order of rising temperature. */
struct cold_charge_table {
	int count;
	struct cold_charge_row {
		int temp_c, rate_milli_c;
	} rows[6];
};

/* How a chemistry is charged. A protection IC's profile borrows this from the preset for its chemistry. */
struct charge_method {
	int float_mv;			      /* 0 if the chemistry has no float voltage */
	int rebulk_drop_mv;		      /* Float ends this far under its own voltage. */
	int tail_milli_c;		      /* Absorption ends under this current. */
	const struct cold_charge_table *cold; /* NULL if no maker's table is known */
};

/* What a preset has beyond a part's columns. */
struct preset {
	enum chemistry chemistry;
	int low_cell_mv, balance_difference_mv;
	int charge_mv, discharge_mv; /* the inverter's CVL and DVL for each cell */
	int charge_cold_c, charge_hot_c, discharge_cold_c, discharge_hot_c;
	bool needs_checking; /* The evidence is too thin to trust without the cells' datasheet. */
	const char *source;
	struct charge_method charging;
};

/*
 * Thresholds as the datasheet gives them, in mV of a cell or across the shunt; 0 where there is none. A
 * preset's four currents are not in mV, but in percent of the rated current.
 */
struct part {
	const char *name, *alias;
	const struct family *family;
	int overvoltage_mv, overvoltage_release_mv, balance_mv, undervoltage_mv, undervoltage_release_mv;
	int overcurrent_1_mv, overcurrent_2_mv, short_circuit_mv, charge_overcurrent_mv;
	int delay_ms;
	const struct preset *preset; /* NULL for a protection IC */
};

/* The table has the part_count protection ICs, and after them the preset_count presets. */
extern const struct part parts[];
extern const size_t part_count, preset_count;

/* By name or alias, in any letter case; NULL if there is none. */
const struct part *part_find(const char *name);

/* Returns NULL for CHEMISTRY_UNKNOWN. */
const struct preset *preset_for(enum chemistry chemistry);

/* The components around the IC that set its currents, delays and temperatures. */
struct external_parts {
	int64_t shunt_nohm; /* 0 if not known, which disables the current rules */
	int64_t rated_ua;   /* for a preset; 0 if not known, which does the same */
	int64_t ctec_pf, ctoc_pf, ctod_pf;
	int64_t rt_ohm;			   /* within the family's rt_rows */
	int64_t chr_ohm, dhr_ohm, clr_ohm; /* above 0 */
	bool split_port;
	bool senses_temperature;
};

/* The datasheets' typical application, with no shunt. */
extern const struct external_parts default_external_parts;

struct rule {
	bool enabled;	       /* A disabled rule still has delays, so that a config can enable it. */
	int64_t trip, release; /* millionths of the fault's quantity; a discharge current is negative */
	struct delay trip_delay, release_delay;
};

enum balance_method {
	BALANCE_OFF,
	BALANCE_THRESHOLD,  /* Balance the cells above start_uv, unless all are. */
	BALANCE_DIFFERENCE, /* Balance the cells above start_uv that are difference_uv above the lowest. */
};

struct balance_rule {
	enum balance_method method;
	int64_t start_uv, difference_uv, delay_us;
	/* Under current, unequal resistance looks like imbalance. The difference must exceed this drop too.
	 */
	int64_t cell_uohm;
};

struct profile {
	const struct part *part;
	struct rule rules[RULE_COUNT];
	struct balance_rule balance;
	int64_t discharging_ua; /* a current below this is `discharging`; INT64_MIN if none is */
	int64_t discharging_delay_us;
	int64_t sleep_delay_us;		    /* 0 if it never sleeps */
	int64_t overvoltage_reset_delay_us; /* 0 if any dip restarts the overvoltage delay */
};

struct profile profile_make(const struct part *part, const struct external_parts *external);

fault_set enabled_rules(const struct profile *profile);

/* Returns the FETs that the fault turns off while it is active. */
fet_set profile_blocks(const struct profile *profile, enum fault fault);
