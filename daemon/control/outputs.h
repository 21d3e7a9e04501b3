/* Decides the outputs: heater, fan, enable contacts, alarm and relays. It is pure, and is handed the time. */
#pragma once

#include "model/policy.h"
#include "model/status.h"

/* The gauge steps about once a second, or with each reading in sleep. An older result counts as unknown. */
#define SOC_LASTS_US (30 * MICRO)

struct output_inputs {
	const struct board *board;
	const struct reading *reading; /* NULL if there is none, or if it is stale */
	fault_set faults;	       /* of both protectors */
	fet_set allowed;	       /* the FETs that conduct, and that no fault or hold blocks */
	struct soc_report soc;
};

struct output_state {
	bool on;
	enum output_reason reason;

	enum output_source source; /* the one that `called_for` belongs to */
	bool called_for;	   /* by the levels, after the delays */
	bool crossing;		   /* The source is past the other level, and has been since crossed_us. */
	bool free;		   /* Nothing holds the output off, and nothing has since freed_us. */
	int64_t crossed_us, freed_us;
};

struct heater_state {
	bool hot, low;
	/* The heater stays off for this reason until that time. */
	enum output_reason rest_reason;
	int64_t rest_ends_us;
	/* It has been on for heated_us since the coldest sensor last gained a degree, to reach mark_udegc. */
	int64_t mark_udegc, heated_us, stepped_us;
};

/* It starts as all zeros, with every output off. */
struct outputs {
	struct output_state each[OUTPUT_COUNT];
	struct heater_state heater;
};

/* Steps each output that the board has. A delay ends at the first step after its time. */
void outputs_step(struct outputs *outputs, const struct policy *policy, const struct output_inputs *inputs,
		  int64_t now_us);
