/* An inverter that follows the limits 3 s late. */
#include <math.h>

#include "control/balance_scheduler_private.h"
#include "inverter/margins.h"
#include "loop_fixture.h"
#include "monitor/monitor.h"
#include "protect/rules.h"
#include "rng.h"

#define LAG_S 3
#define CELLS 16
#define BIG_PACK "pack.shunt_mohm=0.25"

struct inverter_model {
	struct inverter_config config;
	struct inverter_limits limits, received[LAG_S];
	int seconds;
};

static struct inverter_model inverter_for(const struct settings *settings)
{
	return (struct inverter_model){ inverter_config_for(
		&settings->profile, &settings->secondary,
		&(struct inverter_options){ .capacity_uah = 100 * MICRO }) };
}

/* A second goes by. Returns the limits that the inverter acts on. */
static struct inverter_limits step_inverter(struct inverter_model *inverter, const struct reading *reading,
					    fet_set blocked)
{
	struct inverter_limits *slot = &inverter->received[inverter->seconds++ % LAG_S];
	struct inverter_limits received = *slot;

	inverter_step(&inverter->limits, &inverter->config, reading, blocked & FET_CHARGE,
		      blocked & FET_DISCHARGE, inverter->seconds * MICRO);
	*slot = inverter->limits;
	return received;
}

static struct inverter_limits run_for(struct loop_fixture *loop, struct inverter_model *inverter, int seconds)
{
	struct inverter_limits received = { 0 };

	for (int i = 0; i < seconds; i++) {
		loop_run(loop, MICRO);
		received = step_inverter(inverter, &loop->status->reading,
					 status_blocked(loop->status, &loop->settings.profile));
	}
	return received;
}

static struct loop_fixture *loop_with_inverter(struct inverter_model *inverter, const char *words)
{
	struct loop_fixture *loop = loop_new(0, "%s", words);

	*inverter = inverter_for(&loop->settings);
	EXPECT_FETS(loop, FET_BOTH, 5 * MICRO);
	loop_run(loop, MICRO);
	run_for(loop, inverter, 1);
	return loop;
}

Test(inverter, the_limits_lie_inside_every_parts_trips)
{
	const struct inverter_options greedy = { 9000 * MICRO, 9000 * MICRO, 5 * MICRO, MICRO };
	struct external_parts external = default_external_parts;

	external.shunt_nohm = MICRO;
	for (size_t i = 0; i < part_count; i++) {
		struct profile profile = profile_make(&parts[i], &external);
		struct inverter_config config =
			inverter_config_for(&profile, &(struct profile){ 0 }, &greedy);
		const struct rule *rules = profile.rules;

		cr_assert_lt(config.charge.cell_uv, config.charge.by_cell.zero_at);
		cr_assert_lt(config.charge.by_cell.zero_at, rules[FAULT_OVERVOLTAGE].trip);
		cr_assert_gt(config.discharge.by_cell.zero_at, rules[FAULT_UNDERVOLTAGE].trip);
		if (rules[FAULT_CHARGE_OVERCURRENT].enabled) {
			cr_assert_lt(config.charge.max_ua, rules[FAULT_CHARGE_OVERCURRENT].trip);
			cr_assert_lt(config.discharge.max_ua, -rules[FAULT_DISCHARGE_OVERCURRENT_1].trip);
		}
	}
}

Test(inverter, hunting)
{
	for (int mohm = 1; mohm <= 8; mohm *= 2) {
		struct inverter_model inverter;
		struct loop_fixture *loop = loop_with_inverter(&inverter, BIG_PACK);
		int64_t least_ua = INT64_MAX, most_ua = 0;

		inverter.limits.charge.ramp_ua = 0;
		for (int second = 0; second < 600; second++) {
			int64_t before_ua = inverter.limits.charge.current_ua;
			double current_a = (double)run_for(loop, &inverter, 1).charge.current_ua / 1e6 *
					   (second >= LAG_S);

			loop_set(loop, "charger_a=%.3f cell9_v=%.4f", current_a,
				 3.42 + current_a * mohm / 1000);
			EXPECT(loop, inverter.limits.charge.current_ua - before_ua <= 2 * MICRO);
			least_ua =
				second < 400 ? least_ua : min64(least_ua, inverter.limits.charge.current_ua);
			most_ua = second < 400 ? most_ua : max64(most_ua, inverter.limits.charge.current_ua);
		}
		cr_assert(least_ua > 10 * MICRO && most_ua - least_ua < MICRO, "%d mΩ", mohm);
		loop_set(loop, "cell9_v=3.6");
		run_for(loop, &inverter, 1);
		EXPECT(loop, inverter.limits.charge.current_ua == 0 && loop->tripped == 0);
		EXPECT(loop, faults_near(&loop->settings.profile, &loop->status->reading, 0) == 0);
		loop_free(loop);
	}
}

static void expect_charging_stopped(struct loop_fixture *loop, struct inverter_model *inverter)
{
	struct inverter_limits limits = run_for(loop, inverter, 8);
	int64_t pack_uv = 0;

	for (int i = 0; i < CELLS; i++)
		pack_uv += loop->status->reading.cell_uv[i];
	EXPECT(loop, limits.charge.has_current && limits.charge.current_ua == 0);
	EXPECT(loop, llabs(limits.charge.pack_uv - pack_uv) < MICRO && limits.discharge.current_ua > 0);
	loop_free(loop);
}

Test(inverter, stop_charging)
{
	static const char *const causes[] = { "temp1_c=-5", "temp1_c=-5 load_a=20", "cell3_v=3.7" };
	struct inverter_model inverter;
	struct loop_fixture *loop = loop_with_inverter(&inverter, "");

	loop_command(loop, COMMAND_HOLD, FET_CHARGE);
	expect_charging_stopped(loop, &inverter);
	for (size_t i = 0; i < COUNT_OF(causes); i++) {
		loop = loop_with_inverter(&inverter, "");
		loop_set(loop, "%s", causes[i]);
		expect_charging_stopped(loop, &inverter);
	}
}

/* An SMA would discharge the pack to hold it at a limit that had followed the sag. */
Test(inverter, while_charge_is_blocked_its_voltage_leaves_room_for_a_pack_that_recovers)
{
	struct inverter_model inverter;
	struct loop_fixture *loop = loop_with_inverter(&inverter, BIG_PACK);

	loop_command(loop, COMMAND_HOLD, FET_CHARGE);
	loop_set(loop, "load_a=100");
	run_for(loop, &inverter, 30);
	int64_t sagged_uv = inverter.limits.steady.levels.pack_uv, limit_uv = inverter.limits.charge.pack_uv;

	loop_set(loop, "load_a=0");
	run_for(loop, &inverter, 1);
	const struct cell_levels recovered = cell_levels_of(loop->status->reading.cell_uv, CELLS);

	EXPECT(loop, recovered.pack_uv > sagged_uv + MICRO && limit_uv >= recovered.pack_uv);
	expect_charging_stopped(loop, &inverter);
}

Test(inverter, flat_pack)
{
	struct inverter_model inverter;
	struct loop_fixture *loop = loop_with_inverter(&inverter, "");

	loop_set(loop, "cell7_v=2.2 charger_a=5");
	struct inverter_limits limits = run_for(loop, &inverter, 8);
	EXPECT(loop, limits.discharge.current_ua == 0 && limits.charge.current_ua == 20 * MICRO);
	EXPECT(loop, limits.charge.pack_uv > 55 * MICRO);
	loop_free(loop);
}

Test(inverter, after_a_block_discharge_is_whole_at_once_and_charge_eases_in)
{
	struct inverter_model inverter;
	struct loop_fixture *loop = loop_with_inverter(&inverter, "");

	loop_command(loop, COMMAND_HOLD, FET_BOTH);
	run_for(loop, &inverter, 2);
	EXPECT(loop, inverter.limits.charge.current_ua == 0 && inverter.limits.discharge.current_ua == 0);
	loop_command(loop, COMMAND_RESUME, FET_BOTH);
	run_for(loop, &inverter, 2);
	EXPECT(loop, inverter.limits.discharge.current_ua == 40 * MICRO);
	EXPECT(loop, inverter.limits.charge.current_ua > 0 && inverter.limits.charge.current_ua < 2 * MICRO);
	loop_free(loop);
}

Test(inverter, silence)
{
	struct inverter_model inverter;
	struct loop_fixture *loop = loop_with_inverter(&inverter, "sim.charger_a=20");

	loop_set(loop, "bus=dead");
	run_for(loop, &inverter, 2);
	EXPECT(loop, inverter.limits.charge.current_ua == 0 && inverter.limits.discharge.current_ua == 0);
	EXPECT(loop, inverter.limits.charge.pack_uv > 52 * MICRO);
	loop_free(loop);
}

Test(inverter, a_warning_and_a_lower_limit_come_before_the_trip)
{
	static const struct {
		const char *sets;
		enum fault near;
	} cases[] = {
		{ "cell2_v=3.62", FAULT_OVERVOLTAGE },
		{ "cell2_v=2.4", FAULT_UNDERVOLTAGE },
		{ "temp2_c=46", FAULT_CHARGE_HOT },
		{ "temp1_c=4", FAULT_CHARGE_COLD },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct inverter_model inverter;
		struct loop_fixture *loop = loop_with_inverter(&inverter, "");

		loop_set(loop, "%s", cases[i].sets);
		struct inverter_limits limits = run_for(loop, &inverter, 5);
		EXPECT(loop, faults_near(&loop->settings.profile, &loop->status->reading, 0) ==
				     FAULT_BIT(cases[i].near));
		EXPECT(loop,
		       limits.charge.current_ua + limits.discharge.current_ua < 50 * MICRO && !loop->tripped);
		loop_free(loop);
	}
}

/* A month at a step a second is too long for the chip's model, so these cells stand in for it. */
struct cells {
	double soc[CELLS], capacity_ah[CELLS], ohm[CELLS];
};

static double lfp_open_v(double soc)
{
	return 3.22 + 0.13 * soc - 0.7 * exp(-soc / 0.035) + 0.25 * exp((soc - 1) / 0.006);
}

/* What would have to be bled to bring all cells to full together. */
static double imbalance_ah(const struct cells *cells)
{
	double least = INFINITY, most = -INFINITY;

	for (int i = 0; i < CELLS; i++) {
		least = fmin(least, (1 - cells->soc[i]) * cells->capacity_ah[i]);
		most = fmax(most, (1 - cells->soc[i]) * cells->capacity_ah[i]);
	}
	return most - least;
}

/* Sun from 6 to 18 h, some days under cloud, and a load that empties the pack each evening. */
static double house_a(int second)
{
	double hour = second % 86400 / 3600.0;
	double cloud = second / 86400 % 5 == 3 && second / 300 % 2 ? 0.1 : 1;

	return fmax(70 * cloud * sin((hour - 6) * M_PI / 12), 0) - (hour > 18 && hour < 23 ? 25 : 1);
}

/* Turns of the current by over 1 A. In ten minutes the house alone makes two. */
struct swings {
	double furthest_a;
	int way, count;
};

static int count_swings(struct swings *swings, double current_a)
{
	double onwards_a = swings->way * (current_a - swings->furthest_a);

	if (onwards_a < -1) {
		swings->way = -swings->way;
		swings->count++;
	}
	if (onwards_a < -1 || onwards_a > 0)
		swings->furthest_a = current_a;
	return swings->count;
}

static void fail_on_trip(void *context, const struct event *event)
{
	if (event->kind == EVENT_TRIP)
		cr_assert_fail("%s at %lld s", fault_kinds[event->fault].name,
			       (long long)(event->time_us / MICRO));
}

Test(inverter, a_month_of_sun_brings_no_trip_no_hunting_and_better_balance)
{
	struct loop_fixture *loop = loop_new(0, BIG_PACK);
	const struct settings *settings = &loop->settings;
	struct inverter_model inverter = inverter_for(settings);
	struct afe_frame frame = { { .has_current = true, .open_wire = ABSENT, .cell_count = CELLS } };
	struct inverter_limits received = { 0 };
	struct rules rules = { 0 };
	struct balance_scheduler bleed = { 0 };
	struct rng rng = { 1 };
	struct cells cells;
	struct swings swings = { .way = 1 };
	int seconds_full = 0, seconds_empty = 0;

	for (int i = 0; i < CELLS; i++) {
		cells.soc[i] = 0.5 + (double)rng_below(&rng, 60) / 1000;
		cells.capacity_ah[i] = 95 + (double)rng_below(&rng, 10);
		cells.ohm[i] = 0.0007 + (double)rng_below(&rng, 10) / 10000;
	}
	double first_imbalance_ah = imbalance_ah(&cells);

	for (int second = 0; second < 30 * 86400; second++) {
		double open_v[CELLS], pack_v = 0, pack_ohm = 0, wanted_a = house_a(second);

		for (int i = 0; i < CELLS; i++) {
			pack_v += open_v[i] = lfp_open_v(cells.soc[i]);
			pack_ohm += cells.ohm[i];
		}
		double in_a = fmin((double)received.charge.current_ua / 1e6,
				   ((double)received.charge.pack_uv / 1e6 - pack_v) / pack_ohm);
		double out_a = fmin((double)received.discharge.current_ua / 1e6,
				    (pack_v - (double)received.discharge.pack_uv / 1e6) / pack_ohm);
		double current_a = fmax(fmin(wanted_a, fmax(in_a, 0)), -fmax(out_a, 0));

		for (int i = 0; i < CELLS; i++) {
			cells.soc[i] +=
				(current_a - (bleed.cells >> i & 1) * 0.05) / 3600 / cells.capacity_ah[i];
			frame.reading.cell_uv[i] =
				(int32_t)lround((open_v[i] + current_a * cells.ohm[i]) * 1000) * 1000;
		}
		frame.reading.current_ua = llround(current_a * 1e6);
		rules_step(&rules, &settings->profile, second * MICRO, &frame.reading,
			   &(struct event_sink){ fail_on_trip });
		balance_scheduler_step(&bleed, &settings->policy, &rules.balancing, &frame, second * MICRO);
		received = step_inverter(&inverter, &frame.reading, 0);

		if (second % 600 == 0)
			swings.count = 0;
		if (count_swings(&swings, current_a) > 4)
			cr_assert_fail("the current hunts at %d s", second);
		seconds_full += wanted_a > 10 && current_a < 1;
		seconds_empty += wanted_a < -10 && current_a > -1;
	}
	cr_assert(seconds_full > 86400 && seconds_empty > 3600, "%d s full, %d s empty", seconds_full,
		  seconds_empty);
	cr_assert_lt(imbalance_ah(&cells), first_imbalance_ah / 2, "from %g to %g Ah", first_imbalance_ah,
		     imbalance_ah(&cells));
	loop_free(loop);
}
