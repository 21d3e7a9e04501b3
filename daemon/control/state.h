/* The protector's insides. protector.c finds the faults, gates.c acts on them, life.c starts and ends it. */
#pragma once

#include "bleed.h"
#include "host.h"
#include "pins.h"
#include "protector.h"
#include "retry.h"
#include "rules.h"

#define PENDING_EVENTS_MAX 64

struct protector {
	struct profile profile, secondary_profile;
	struct board board;
	struct policy policy;
	struct event_sink sink;

	struct status status;
	struct afe_frame frame; /* the last good one */
	struct rules rules, secondary;
	struct retry retries[FAULT_COUNT];
	struct freshness freshness;
	struct leak charge_leak, discharge_leak;
	struct bleed bleed;

	struct pins pins;
	enum presence inputs[LINE_COUNT];
	int64_t moved_us;			 /* when a switch last opened or closed */
	int64_t charge_off_us, discharge_off_us; /* NEVER while current may flow that way */
	int64_t precharge_ends_us, heartbeat_us;

	struct cell_set announced_balancing;
	int64_t balance_quiet_until_us;
	int pending_count;
	struct event pending[PENDING_EVENTS_MAX];
};

/* Moves the gates and the precharge line as the faults allow. False if a line could not be written. */
bool gates_drive(struct protector *protector);

/* Those of the AFE's own gates that should be on. */
gate_set gates_for_afe(const struct protector *protector);
