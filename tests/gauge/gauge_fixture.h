/* Runs the gauge on a model pack, whose curves and resistance deliberately differ from the gauge's tables. */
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
	int32_t resolution_uv;
	double capacity_ah, offset_a; /* the true capacity, and the current sensor's offset */
	double soc_pct[CELLS_MAX], mohm[CELLS_MAX];
	double relaxing_v;
	double largest_jump_pct; /* between two readings, beyond the charge that moved */
};

/*
 * Returns a pack of 100 Ah and 1 mΩ a cell at 25 °C, which is read once a second. The gauge has had no
 * reading yet. There is only one fixture, so each call resets the last.
 */
struct gauge_fixture *fixture_new(enum chemistry chemistry, int cell_count, double soc_pct);

void fixture_put_cells_at(struct gauge_fixture *fixture, double soc_pct);
double open_circuit_v(enum chemistry chemistry, double soc_pct);

/* Advances the pack and fills in fixture->reading, without passing that to the gauge. */
void fixture_flow(struct gauge_fixture *fixture, double current_a, double seconds);
void fixture_run(struct gauge_fixture *fixture, double current_a, double seconds);

/* Charges at 20 A and then at this constant voltage, until the current has fallen to 1 A. */
void fixture_charge_to(struct gauge_fixture *fixture, double cell_v);

/* Runs a day: five hours of charge and ten of discharge, each by this much SoC, with rests between. */
void fixture_day(struct gauge_fixture *fixture, double swing_pct);

struct gauge_report fixture_report(const struct gauge_fixture *fixture);
