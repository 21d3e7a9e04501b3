/*
 * Decides how far the pack is charged and discharged: the charge stage, the periodic full charge, and the
 * limits on the state of charge (SoC). The code is pure, and no FET depends on it.
 */
#pragma once

#include "inverter/inverter.h"

/* Every SoC here is in millionths of a percent. */
struct stage_config {
	bool enabled;
	int64_t rebulk_cell_uv, rebulk_soc_upct, tail_ua, absorption_max_us;
	int64_t full_charge_every_us; /* 0 if a full charge is never due */
	int64_t max_soc_upct, min_soc_upct, soc_hysteresis_upct;
};

enum stage_wait {
	WAITS_FOR_UNBLOCKING,
	WAITS_FOR_SOC_LIMIT,
	WAITS_FOR_VOLTAGE,
	WAITS_FOR_HALF_CURRENT,
	WAITS_FOR_TAIL,
	WAITS_FOR_BALANCE,
	WAITS_FOR_DISCHARGE,
};

/* Initialise it to all zeros. */
struct charge_stages {
	enum charge_stage stage;
	enum stage_wait waits_for;
	int64_t absorbed_us;   /* the time spent at the charge voltage in this absorption */
	int64_t since_full_us; /* since the last full charge, or else since the first start */
	bool full_charge_due;
	fet_set stopped_by_soc; /* the directions that a limit on the SoC has stopped */
	int64_t charged_us;	/* for how long the pack has looked full */
	int64_t drained_us;	/* for how long it has looked in need of a new charge */
};

struct stage_inputs {
	const struct steady_cells *cells; /* NULL while the readings cannot be trusted */
	bool charge_blocked, balancing;
	bool has_soc, gauge_wants_full_charge;
	int64_t soc_upct;
};

/* Advances by elapsed_us. Returns true if absorption has just ended with a full pack. */
bool stages_step(struct charge_stages *stages, const struct stage_config *config,
		 const struct inverter_config *inverter, const struct stage_inputs *inputs,
		 int64_t elapsed_us);

/* Returns the name that the status uses, or NULL for STAGE_NONE. */
const char *stage_name(enum charge_stage stage);
