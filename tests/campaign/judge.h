/* Holds the daemon to its plan, on the simulated world's truth alone. docs/timing.md states the bounds. */
#pragma once

#include "bench.h"

#define GATE_COUNT 2

/* The rules' limits, and the bus or the chip being out of order. */
enum { HAZARD_OUTAGE = RULE_COUNT, HAZARD_COUNT };

struct judge {
	struct bench *bench;
	/* Since when each hazard has lasted with each switch closed, or NEVER. */
	int64_t exposed_us[HAZARD_COUNT][GATE_COUNT];
	/* When each of these was last so; NEVER while it is. */
	int64_t misbehaved_us, wire_open_us, asleep_us;
	int64_t outage_ended_us;
	int64_t cell_uv[BOARD_CELLS_MAX];
	fault_set provoked; /* those that the world has given a reason for */
	char finding[160];  /* the first; empty while there is none */
};

/* Takes the bench's watch and context. */
void judge_start(struct judge *judge, struct bench *bench);

/* For a world that is sound again: the switches must close, if need be after what status asks for. */
void judge_recovery(struct judge *judge);

/* The first thing that went wrong so far; NULL if nothing has. */
const char *judge_finding(struct judge *judge);
