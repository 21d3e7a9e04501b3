/* A gauge on a made-up pack, whose curves and resistance are not those of the gauge's tables. */
#pragma once

#include "assertions.h"
#include "gauge/gauge.h"
#include "units.h"

#define MINUTE_S 60.0
#define HOUR_S 3600.0
#define DAY_S 86400.0

struct gauge_fixture {
	struct gauge_config config;
	struct gauge gauge;
	struct reading reading;
	double step_s;
	double capacity_ah, offset_a; /* the truth, and the sensor's error */
	double soc_pct[CELLS_MAX], mohm[CELLS_MAX];
	double relaxing_v;
	double largest_jump_pct; /* between two readings, beyond the charge that moved */
};

/* 100 Ah and 1 mΩ a cell, at 25 °C, read once a second. There is only one rig, and it has had no reading. */
struct gauge_fixture *fixture_new(enum chemistry chemistry, int cell_count, double soc_pct);

void fixture_put_cells_at(struct gauge_fixture *fixture, double soc_pct);
double open_circuit_v(enum chemistry chemistry, double soc_pct);

/* Moves the pack on and fills in rig->reading, of which the gauge is not told. */
void fixture_flow(struct gauge_fixture *fixture, double current_a, double seconds);
void fixture_run(struct gauge_fixture *fixture, double current_a, double seconds);

/* Five hours of charge and ten of discharge, each of this many points, with rests between. */
void fixture_day(struct gauge_fixture *fixture, double swing_pct);

struct gauge_report fixture_report(const struct gauge_fixture *fixture);
