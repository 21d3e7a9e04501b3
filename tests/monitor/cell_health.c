/* The early signs of a failing cell, on readings that the simulated pack cannot give. */
#include "monitor/cell_health.h"

#include <criterion/criterion.h>

#include "units.h"

#define CELLS 16
#define SUSPECT 6 /* its index */

static struct gauge_config cell = { CHEMISTRY_LFP, 100 * MICRO };
static struct cell_health health;
static struct cell_set balancing;
static struct reading reading = { .time_us = 1000 * MICRO, .has_current = true, .cell_count = CELLS };
static bool ever_found;

static void set_cells(int others_mv, int suspect_mv)
{
	for (int i = 0; i < CELLS; i++)
		reading.cell_uv[i] = (i == SUSPECT ? suspect_mv : others_mv) * 1000;
}

static void set_sensors(double first_c, double others_c)
{
	reading.sensor_count = 3;
	for (int i = 0; i < 3; i++)
		reading.sensors[i] = (struct sensor){ SENSOR_OK, (int32_t)((i ? others_c : first_c) * 1e6) };
}

static void run(int seconds)
{
	for (int i = 0; i < seconds; i++) {
		reading.time_us += MICRO;
		cell_health_step(&health, &cell, &reading, &balancing);
		ever_found |=
			health.low_cell || health.falling_cell || health.rising_sensor || health.hot_sensor;
	}
}

/* In a straight line, from the present voltages. */
static void drift(int others_mv, int suspect_mv, int seconds)
{
	const int others_from_mv = reading.cell_uv[0] / 1000,
		  suspect_from_mv = reading.cell_uv[SUSPECT] / 1000;

	for (int i = 1; i <= seconds; i++) {
		set_cells(others_from_mv + (others_mv - others_from_mv) * i / seconds,
			  suspect_from_mv + (suspect_mv - suspect_from_mv) * i / seconds);
		run(1);
	}
}

static void pass_current(int amperes, int seconds)
{
	reading.current_ua = amperes * MICRO;
	run(seconds);
	reading.current_ua = 0;
}

Test(cell_health, a_low_cell_is_named_after_a_minute_and_stays_named_under_load)
{
	set_cells(3300, 2600);
	run(55);
	cr_assert_eq(health.low_cell, 0);
	run(10);
	cr_assert_eq(health.low_cell, SUSPECT + 1);
	set_cells(3200, 3200);
	pass_current(-50, 100);
	cr_assert_eq(health.low_cell, SUSPECT + 1);
	run(1);
	cr_assert_eq(health.low_cell, 0);
}

Test(cell_health, a_cell_that_lags_by_5_or_is_15_percent_weaker_is_never_low)
{
	for (cell.chemistry = CHEMISTRY_NMC; cell.chemistry <= CHEMISTRY_SODIUM; cell.chemistry++) {
		for (int others_mv = 2000; others_mv <= 4200; others_mv += 5) {
			const double soc_pct = gauge_rested_soc_pct(&cell, others_mv * MILLI);
			const double suspect_pct = 95 - (100 - soc_pct) / 0.85;
			int suspect_mv = others_mv;

			if (suspect_pct <= 0)
				continue;
			while (gauge_rested_soc_pct(&cell, suspect_mv * MILLI) > suspect_pct)
				suspect_mv--;
			set_cells(others_mv, suspect_mv);
			pass_current(-5, 70);
			cr_assert_not(ever_found, "chemistry %d, %d and %d mV", cell.chemistry, others_mv,
				      suspect_mv);
		}
	}
}

Test(cell_health, a_broken_wire_is_no_failing_cell)
{
	set_cells(3300, 3300);
	run(10);
	reading.open_wire = PRESENT;
	set_cells(3300, 1000);
	run(300);
	cr_assert_not(ever_found);
}

Test(cell_health, a_cell_that_sinks_at_rest_is_named_until_it_is_back)
{
	set_cells(3300, 3300);
	drift(3300, 3270, 6 * 3600);
	cr_assert_not(ever_found);
	drift(3300, 3250, 4 * 3600);
	cr_assert_eq(health.falling_cell, SUSPECT + 1);
	pass_current(30, 60);
	run(3600);
	cr_assert_eq(health.falling_cell, SUSPECT + 1);
	drift(3300, 3295, 10);
	cr_assert_eq(health.falling_cell, 0);
}

Test(cell_health, cells_that_relax_at_different_rates_do_not_fall)
{
	set_cells(3550, 3450);
	pass_current(20, 60);
	drift(3530, 3335, 600);
	drift(3400, 3330, 7200);

	set_cells(3400, 3600);
	pass_current(20, 60);
	drift(3400, 3400, 7200);

	set_cells(3000, 2900);
	pass_current(-20, 60);
	drift(3150, 2920, 7200);
	cr_assert_not(ever_found);
}

Test(cell_health, a_standby_load_may_empty_the_lagging_cell_first)
{
	set_cells(3200, 3080);
	reading.current_ua = -MICRO;
	drift(3080, 2600, 5 * 3600);
	cr_assert_not(ever_found);
}

Test(cell_health, a_bled_cell_may_fall)
{
	cell.chemistry = CHEMISTRY_NMC;
	set_cells(4150, 4150);
	cell_set_add(&balancing, SUSPECT);
	drift(4150, 4090, 3600);
	cr_assert_not(ever_found);
	balancing = (struct cell_set){ 0 };
	drift(4150, 4030, 3600);
	cr_assert_eq(health.falling_cell, SUSPECT + 1);
}

static void warm(double from_c, double per_minute_c, int seconds)
{
	for (int i = 0; i < seconds; i++) {
		set_sensors(from_c + per_minute_c * i / 60, from_c + per_minute_c * i / 60);
		run(1);
	}
}

Test(cell_health, only_a_fast_rise_of_a_warm_cell_counts)
{
	set_cells(3300, 3300);
	warm(-20, 8, 330);
	warm(24, 2, 600);
	cr_assert_not(ever_found);
	warm(44, 6, 45);
	cr_assert_eq(health.rising_sensor, 1);
	warm(48.5, 3, 120);
	cr_assert_eq(health.rising_sensor, 1);
	run(60);
	cr_assert_eq(health.rising_sensor, 0);
}

Test(cell_health, a_sensor_far_above_the_others_is_named_with_hysteresis)
{
	set_cells(3300, 3300);
	set_sensors(25, -5);
	run(100);
	cr_assert_not(ever_found);
	set_sensors(39, 25);
	run(100);
	cr_assert_eq(health.hot_sensor, 0);
	set_sensors(41, 25);
	run(15);
	cr_assert_eq(health.hot_sensor, 1);
	set_sensors(37, 25);
	run(100);
	cr_assert_eq(health.hot_sensor, 1);
	set_sensors(34, 25);
	run(1);
	cr_assert_eq(health.hot_sensor, 0);
}
