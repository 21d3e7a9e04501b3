/* One set of measurements of the pack. All zeros means that nothing is known. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "units.h"

#define CELLS_MAX 256
#define SENSORS_MAX 32

/* Outside these, a thermistor is open or shorted. */
#define SENSOR_MIN_UDEGC (-55 * MICRO)
#define SENSOR_MAX_UDEGC (150 * MICRO)

/* Some boards and logs cannot tell whether a thing is there, so this has three states. */
enum presence { UNKNOWN, ABSENT, PRESENT };

static inline enum presence presence_of(bool present)
{
	return present ? PRESENT : ABSENT;
}

/* sensor_state_name() follows this order. */
enum sensor_state { SENSOR_UNKNOWN, SENSOR_OK, SENSOR_OPEN, SENSOR_SHORT };

struct sensor {
	enum sensor_state state;
	int32_t udegc; /* with SENSOR_OK */
};

struct reading {
	int64_t time_us;
	int64_t cells_age_us; /* from their conversion to time_us; it counts towards the rules' delays */
	bool has_current;
	int64_t current_ua;	/* positive when charging */
	int64_t current_age_us; /* as cells_age_us */
	enum presence load, charger;
	enum presence lock;	  /* PRESENT while the lock switch is open */
	enum presence open_wire;  /* PRESENT while a sense wire is found open */
	int open_wire_cell;	  /* that wire is the one above this cell, from 1; 0 if not known */
	int64_t open_wire_age_us; /* from its first sign to time_us; it counts towards the delay */
	struct sensor board;
	int sensor_count, cell_count;
	struct sensor sensors[SENSORS_MAX];
	int32_t cell_uv[CELLS_MAX]; /* from the pack's negative end */
};

/* Returns the lowest cell's index in cell_uv. */
static inline int lowest_cell(const struct reading *reading)
{
	int lowest = 0;

	for (int i = 1; i < reading->cell_count; i++)
		if (reading->cell_uv[i] < reading->cell_uv[lowest])
			lowest = i;
	return lowest;
}

/* Indexed like cell_uv, from 0. */
struct cell_set {
	uint64_t words[CELLS_MAX / 64];
};

static inline bool cell_set_has(const struct cell_set *set, int index)
{
	return set->words[index / 64] >> (index % 64) & 1;
}

static inline void cell_set_add(struct cell_set *set, int index)
{
	set->words[index / 64] |= UINT64_C(1) << (index % 64);
}

static inline bool cell_set_equal(const struct cell_set *a, const struct cell_set *b)
{
	return memcmp(a, b, sizeof *a) == 0;
}

static inline bool cell_set_empty(const struct cell_set *set)
{
	return cell_set_equal(set, &(struct cell_set){ 0 });
}
