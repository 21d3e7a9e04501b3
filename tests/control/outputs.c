/* Tests the outputs: first their step function alone, and then their lines in closed loop. */
#include "control/outputs.h"

#include <errno.h>

#include "loop_fixture.h"

#define HOME "profile=lfp pack.cells=16 pack.capacity_ah=280 pack.rated_a=200 pack.shunt_mohm=0.25 "
#define HEATER "outputs.heater.line=1 "
#define STEP_US (250 * MILLI)

static struct settings settings;
static struct outputs outputs;
static struct reading reading;
static struct output_inputs inputs;
static int64_t now_us;
static bool gauge_runs;

static void set_temperatures(double first_c, double second_c)
{
	reading.sensors[0] = (struct sensor){ SENSOR_OK, (int32_t)(first_c * MICRO) };
	reading.sensors[1] = (struct sensor){ SENSOR_OK, (int32_t)(second_c * MICRO) };
}

static void configure(const char *sets)
{
	char text[512];

	snprintf(text, sizeof text, HOME "afe.chip=bq76952 afe.bus=sim %s", sets);
	load_sets(&settings, text);
}

/* Starts with a healthy, half-full pack at rest. */
static void start(const char *sets, double temp_c)
{
	configure(sets);
	outputs = (struct outputs){ 0 };
	reading = (struct reading){ .has_current = true, .sensor_count = 2, .cell_count = 16 };
	for (int i = 0; i < reading.cell_count; i++)
		reading.cell_uv[i] = 3300 * MILLI;
	set_temperatures(temp_c, temp_c);
	now_us = VIRTUAL_START_US;
	inputs = (struct output_inputs){ &settings.board, &reading, 0, FET_BOTH, { true, 50 * MICRO } };
	gauge_runs = true;
}

/* Returns the output's state after that time. With 0 s, it is that after one step. */
static bool after(double seconds, enum output output)
{
	for (const int64_t end_us = now_us + (int64_t)(seconds * MICRO); now_us <= end_us;
	     now_us += STEP_US) {
		if (gauge_runs)
			inputs.soc.time_us = now_us;
		outputs_step(&outputs, &settings.policy, &inputs, now_us);
	}
	return outputs.each[output].on;
}

static bool heats_after(double seconds)
{
	return after(seconds, OUTPUT_HEATER);
}

static void start_heating(const char *sets)
{
	start(sets, -10);
	cr_assert(heats_after(6));
}

#define expect_held(seconds, why)                                                                            \
	cr_assert(!heats_after(seconds) && outputs.each[OUTPUT_HEATER].reason == (why), "reason %d",         \
		  outputs.each[OUTPUT_HEATER].reason)

Test(outputs, a_relay_keeps_to_its_levels_and_delays)
{
	start("outputs.relay1.source=current_a outputs.relay1.on_at=-100 outputs.relay1.off_at=-50 "
	      "outputs.relay1.on_delay_s=10 outputs.relay1.off_delay_s=20",
	      25);
	reading.current_ua = -99 * MICRO;
	cr_assert_not(after(60, OUTPUT_RELAY1));
	reading.current_ua = -100 * MICRO;
	cr_assert_not(after(9, OUTPUT_RELAY1));
	reading.current_ua = -99 * MICRO;
	cr_assert_not(after(0, OUTPUT_RELAY1));
	reading.current_ua = -100 * MICRO;
	cr_assert_not(after(9, OUTPUT_RELAY1), "a dip restarts the delay");
	cr_assert(after(1, OUTPUT_RELAY1));
	reading.current_ua = -51 * MICRO;
	cr_assert(after(60, OUTPUT_RELAY1));
	reading.current_ua = 0;
	cr_assert(after(19, OUTPUT_RELAY1));
	cr_assert_not(after(1, OUTPUT_RELAY1));
}

Test(outputs, stale_readings_give_the_safe_states_but_a_start_does_not)
{
	start(HEATER "outputs.fan.line=2 outputs.alarm.line=3 outputs.load_enable.line=4 "
		     "outputs.relay1.source=no_fault outputs.relay2.source=none",
	      -10);
	inputs.reading = NULL;
	after(10, OUTPUT_FAN);
	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		cr_assert_not(outputs.each[output].on, "%s", output_name(output));
	inputs.reading = &reading;
	cr_assert(heats_after(6) && after(0, OUTPUT_LOAD_ENABLE) && after(0, OUTPUT_RELAY1));
	cr_assert_not(after(0, OUTPUT_FAN) || after(0, OUTPUT_ALARM) || after(0, OUTPUT_RELAY2));
	inputs.reading = NULL;
	inputs.faults = FAULT_BIT(FAULT_STALE);
	expect_held(0, REASON_UNKNOWN);
	cr_assert_not(outputs.each[OUTPUT_LOAD_ENABLE].on || outputs.each[OUTPUT_RELAY1].on ||
		      outputs.each[OUTPUT_FAN].on);
	cr_assert(after(5, OUTPUT_FAN) && after(0, OUTPUT_ALARM));
}

Test(outputs, an_old_state_of_charge_counts_as_unknown)
{
	start("outputs.relay1.source=soc_pct outputs.relay1.on_at=45 outputs.relay1.off_at=40", 25);
	cr_assert(after(6, OUTPUT_RELAY1));
	gauge_runs = false;
	cr_assert(after(29, OUTPUT_RELAY1));
	cr_assert_not(after(1, OUTPUT_RELAY1));
	cr_assert_eq(outputs.each[OUTPUT_RELAY1].reason, REASON_UNKNOWN);
}

Test(outputs, an_enable_contact_opens_before_its_fet_and_with_it)
{
	start("outputs.charger_enable.line=1 outputs.load_enable.line=2", 25);
	reading.cell_uv[0] = 2800 * MILLI;
	reading.cell_uv[1] = 3500 * MILLI;
	cr_assert(after(6, OUTPUT_CHARGER_ENABLE) && after(0, OUTPUT_LOAD_ENABLE), "between the levels");
	inputs.allowed = FET_DISCHARGE;
	cr_assert(!after(0, OUTPUT_CHARGER_ENABLE) && after(0, OUTPUT_LOAD_ENABLE));
	inputs.allowed = FET_BOTH;
	cr_assert(!after(4, OUTPUT_CHARGER_ENABLE) && after(1, OUTPUT_CHARGER_ENABLE));
	reading.cell_uv[0] = 2640 * MILLI;
	reading.cell_uv[1] = 3630 * MILLI;
	cr_assert(!after(0, OUTPUT_CHARGER_ENABLE) && after(1, OUTPUT_LOAD_ENABLE));
	cr_assert_not(after(1, OUTPUT_LOAD_ENABLE));
}

Test(outputs, the_alarm_ignores_a_hold_and_a_cold_night)
{
	start("outputs.alarm.line=1", 25);
	inputs.faults = FAULT_BIT(FAULT_MANUAL) | FAULT_BIT(FAULT_CHARGE_COLD);
	cr_assert_not(after(10, OUTPUT_ALARM));
	inputs.faults |= FAULT_BIT(FAULT_UNDERVOLTAGE);
	cr_assert(after(1, OUTPUT_ALARM));
}

Test(heater, one_hot_sensor_stops_it_at_once_however_cold_the_other_is)
{
	start_heating(HEATER "outputs.heater.off_delay_s=600");
	set_temperatures(-10, 30);
	expect_held(0, REASON_HOT);
	set_temperatures(-10, 25);
	expect_held(60, REASON_HOT);
	set_temperatures(-10, 24.9);
	cr_assert(heats_after(6));
}

Test(heater, any_failed_thermistor_or_unsafe_fault_stops_it_at_once)
{
	struct sensor *const sensors[] = { &reading.sensors[0], &reading.sensors[1], &reading.board };
	const enum fault faults[] = { FAULT_BOARD_HOT, FAULT_SENSOR_MISMATCH, FAULT_CELL_DAMAGE,
				      FAULT_GATE_STUCK, FAULT_SHORT_CIRCUIT };

	for (size_t i = 0; i < 2 * COUNT_OF(sensors); i++) {
		start_heating(HEATER);
		sensors[i / 2]->state = i % 2 ? SENSOR_OPEN : SENSOR_SHORT;
		expect_held(0, REASON_UNKNOWN);
	}
	for (size_t i = 0; i < COUNT_OF(faults); i++) {
		start_heating(HEATER "outputs.heater.supply=inverter");
		reading.charger = PRESENT;
		inputs.faults = FAULT_BIT(faults[i]);
		expect_held(0, REASON_FAULT);
	}
}

Test(heater, it_does_not_drain_a_low_pack)
{
	start_heating(HEATER);
	reading.charger = PRESENT;
	inputs.soc.soc_upct = 15 * MICRO - 1;
	expect_held(0, REASON_LOW);
	inputs.soc.soc_upct = 16 * MICRO;
	expect_held(600, REASON_LOW);
	inputs.soc.soc_upct = 17 * MICRO;
	cr_assert(heats_after(6));
	reading.cell_uv[3] = 2890 * MILLI;
	expect_held(0, REASON_LOW);
}

Test(heater, the_voltage_decides_where_the_gauge_cannot)
{
	start_heating(HEATER);
	reading.cell_uv[3] = 3200 * MILLI;
	cr_assert(heats_after(10));
	gauge_runs = false;
	expect_held(31, REASON_LOW);

	start_heating(HEATER);
	inputs.soc.uncertainty_upct = 36 * MICRO;
	reading.cell_uv[3] = 3200 * MILLI;
	reading.current_ua = -50 * MICRO;
	cr_assert(heats_after(10), "a load makes a cold cell sag");
	reading.current_ua = -4 * MICRO;
	expect_held(0, REASON_LOW);
	reading.current_ua = -50 * MICRO;
	expect_held(600, REASON_LOW);
}

Test(heater, on_the_inverters_side_it_warms_a_low_pack_only_with_the_chargers_power)
{
	start(HEATER "outputs.heater.supply=inverter", -10);
	inputs.soc.soc_upct = 2 * MICRO;
	inputs.allowed = FET_NONE;
	inputs.faults = FAULT_BIT(FAULT_UNDERVOLTAGE) | FAULT_BIT(FAULT_CHARGE_COLD);
	expect_held(60, REASON_LOW);
	reading.charger = PRESENT;
	cr_assert(heats_after(6));
	reading.current_ua = -2 * MICRO;
	expect_held(0, REASON_LOW);
	reading.current_ua = 0;
	expect_held(290, REASON_LOW);
	cr_assert(heats_after(20));
	reading.charger = ABSENT;
	expect_held(0, REASON_LOW);
}

Test(heater, it_rests_if_the_coldest_sensor_does_not_rise)
{
	start_heating(HEATER);
	cr_assert(heats_after(7000));
	set_temperatures(-9, -9);
	cr_assert(heats_after(7000));
	expect_held(300, REASON_NO_EFFECT);
	expect_held(21000, REASON_NO_EFFECT);
	cr_assert(heats_after(600));

	/* Between its levels it only ends the run, and is ready when the pack is cold again. */
	set_temperatures(8, 8);
	expect_held(7300, REASON_SOURCE);
	set_temperatures(6, 6);
	cr_assert(heats_after(6));
}

static struct loop_fixture *heating_loop(void)
{
	struct loop_fixture *loop = loop_new_running(0, HOME HEATER "sim.ambient_c=5.5");

	loop_run(loop, 6 * MICRO);
	EXPECT(loop, loop_truth(loop).outputs[LINE_HEATER] && loop->status->outputs[OUTPUT_HEATER].on);
	return loop;
}

Test(heater, its_line_is_off_on_a_dead_bus_and_after_an_exit)
{
	struct loop_fixture *loop = heating_loop();
	struct error error;

	loop_set(loop, "bus=dead");
	EXPECT_FETS(loop, FET_NONE, 10 * MICRO);
	loop_run(loop, loop->settings.policy.stale_us);
	EXPECT(loop, !loop_truth(loop).outputs[LINE_HEATER]);
	loop_set_and_run(loop, "bus=ok", 20 * MICRO);
	EXPECT(loop, loop_truth(loop).outputs[LINE_HEATER]);
	EXPECT(loop, protector_stop(loop->protector, loop->now_us, &error));
	EXPECT(loop, !loop_truth(loop).outputs[LINE_HEATER]);
	loop_free(loop);
}

static int (*working_set)(struct lines *lines, enum line_role role, bool active);

static int set_all_but_the_heater(struct lines *lines, enum line_role role, bool active)
{
	return role == LINE_HEATER ? -EIO : working_set(lines, role, active);
}

Test(heater, a_failed_write_is_reported_and_repeated_and_trips_nothing)
{
	struct loop_fixture *loop = heating_loop();

	working_set = loop->lines->set;
	loop->lines->set = set_all_but_the_heater;
	loop_set_and_run(loop, "temp1_c=31", 5 * MICRO);
	EXPECT(loop, loop->status->failed_line == LINE_HEATER && loop->status->line_errno == EIO);
	EXPECT(loop, loop->status->outputs[OUTPUT_HEATER].on);
	EXPECT(loop, !loop->tripped && loop_truth(loop).conducting == FET_BOTH);
	loop->lines->set = working_set;
	loop_run(loop, MICRO);
	EXPECT(loop, !loop->status->line_errno && !loop_truth(loop).outputs[LINE_HEATER]);
	loop_free(loop);
}
