/* The numbers that describe a pack or the whole battery. One table says how each combines and is named. */
#pragma once

#include <jansson.h>

enum figure {
	PACK_V,
	CURRENT_A,
	POWER_W,
	SOC_PCT,
	HEALTH_PCT,
	CAPACITY_AH,
	REMAINING_AH,
	REMAINING_WH,
	TIME_TO_EMPTY_S,
	TIME_TO_FULL_S,
	CYCLES,
	ENERGY_IN_WH,
	ENERGY_OUT_WH,
	CELL_MIN_V,
	CELL_MAX_V,
	CELL_MEAN_V,
	TEMP_MIN_C,
	TEMP_MAX_C,
	TEMP_MEAN_C,
	CVL_V, /* from here on, those of "limits" */
	CCL_A,
	DVL_V,
	DCL_A,
	FIGURE_COUNT,
};

enum combination {
	BY_OWN_RULE,
	BY_SUM,
	BY_FULL_SUM, /* unknown while a pack is missing, since a counter must not fall */
	BY_CAPACITY, /* a weighted mean */
	BY_MEAN,
	BY_MIN,
	BY_MAX,
};

struct figure_kind {
	const char *key;
	enum combination combination;
	struct {
		const char *name, *direction;
		double scale;
		const char *help;
	} metric;
	struct {
		const char *title, *device_class, *unit;
		int places;
	} entity;
};

extern const struct figure_kind figure_kinds[FIGURE_COUNT];

/* In an array of figures, NAN is what is not known. */
void figures_clear(double figures[FIGURE_COUNT]);

/* Reads those that a status has; adds them all to an object. */
void figures_read(double figures[FIGURE_COUNT], const json_t *status);
void figures_write(const double figures[FIGURE_COUNT], json_t *object);

/* NAN unless it is a number. */
double number_of(const json_t *json);
