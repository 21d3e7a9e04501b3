/* Detects cell_damage: a cell that stays far outside its range, with no broken sensor to explain it. */
#pragma once

#include "model/event.h"
#include "model/policy.h"

enum damage_kind { DAMAGE_ABOVE, DAMAGE_BELOW, DAMAGE_HOT, DAMAGE_KIND_COUNT };

/* It starts as all zeros. */
struct cell_damage {
	bool beyond[DAMAGE_KIND_COUNT]; /* in the last reading */
	int64_t since_us[DAMAGE_KIND_COUNT];
	int64_t last_us;      /* the time of the last reading */
	struct cell_set seen; /* the cells that have shown a voltage */
	struct sensor last_sensors[SENSORS_MAX];
};

/*
 * Call this with each good reading. Returns true, and fills in the trip, once a level has been passed for 10
 * s.
 */
bool cell_damage_persists(struct cell_damage *damage, const struct damage_limits *limits,
			  const struct reading *reading, bool cells_in_doubt, struct event *trip);

/*
 * Pauses the timers over a gap in the readings. Time without readings proves no damage. But the timers must
 * not restart, or a bus that fails every few seconds would hide a ruined cell for ever.
 */
void cell_damage_skip_gap(struct cell_damage *damage, int64_t now_us);

bool cell_damage_is_present(const struct cell_damage *damage);
