/*
 * The outputs that a simulation has and a replay lacks: the inverter limits, and the simulated pack's true
 * state, as opposed to what the daemon measured.
 */
#pragma once

#include "inverter/inverter.h"
#include "replay/report.h"
#include "sim/sim.h"

/* These columns follow the ones that a replay's samples have. */
#define TRUTH_COLUMNS                                                                                        \
	",limit_charge_v,limit_charge_a,limit_discharge_v,limit_discharge_a,stage,true_charge,"              \
	"true_discharge,true_current_a,true_diode_a,true_soc_pct,true_cell_min_v,"                           \
	"true_cell_max_v,true_temp_c"

struct truth_fields {
	char text[13 * 32 + OUTPUT_COUNT * 2];
};

/* Formats TRUTH_COLUMNS. The currents are means since `before`, the state at the last row, elapsed_us ago. */
void truth_format(struct truth_fields *fields, const struct inverter_limits *limits,
		  const struct sim_truth *truth, const struct sim_truth *before, int64_t elapsed_us);

/* Returns TRUTH_COLUMNS and a column for each output of the board, which truth_append_outputs() fills. */
struct truth_fields truth_columns(const struct board *board);
void truth_append_outputs(struct truth_fields *fields, const struct board *board,
			  const struct status *status);

void truth_widen_cells(struct peak_range *cells, const struct sim_truth *truth, int64_t time_us);

/* Prints the last lines of the summary. */
void truth_print(const struct peak_range *cells, const struct sim_truth *at_end);
