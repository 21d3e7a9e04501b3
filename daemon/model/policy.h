/* The settings for what the daemon does beyond the profile's rules. Each member names its config key. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "model/output_table.h"

/* Beyond these, a cell is taken to be damaged. A level that does not apply is at the end of its range. */
struct damage_limits {
	int64_t above_uv, below_uv, above_udegc;
};

#define NO_DAMAGE_LIMITS ((struct damage_limits){ INT64_MAX, INT64_MIN, INT64_MAX })

struct policy {
	int64_t stale_us;  /* afe.stale_ms */
	int64_t settle_us; /* inputs.settle_ms */

	int retries;	      /* retry.count */
	int short_retries;    /* retry.short_circuit_count */
	int64_t retry_gap_us; /* retry.first_gap_s */

	bool protect_body_diode;   /* gates.protect_body_diode */
	int64_t body_diode_ua;	   /* gates.body_diode_a */
	int64_t body_diode_max_ua; /* gates.body_diode_max_a */
	int64_t stuck_ua;	   /* gates.stuck_a */
	bool secondary_on_stuck;   /* secondary.on_gate_stuck */

	struct damage_limits damage; /* cell_damage */

	struct output_rule outputs[OUTPUT_COUNT]; /* outputs.NAME */
	struct heater_limits heater;

	int64_t precharge_timeout_us; /* precharge.timeout_ms */

	int bleed_cells_max;	 /* balance.max_cells */
	int64_t bleed_max_udegc; /* balance.max_c */
	int64_t bleed_turn_us;	 /* balance.turn_s */
};
