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

struct steering {
	struct inverter_config config;
	struct inverter_limits limits, heard[LAG_S];
	int seconds;
};

static struct steering steering_for(const struct settings *settings)
{
	return (struct steering){ inverter_config_for(
		&settings->profile, &settings->secondary,
		&(struct inverter_options){ .capacity_uah = 100 * MICRO }) };
}

/* A second goes by. Returns the limits that the inverter acts on. */
static struct inverter_limits steer(struct steering *steering, const struct reading *reading, fet_set blocked)
{
	struct inverter_limits *slot = &steering->heard[steering->seconds++ % LAG_S];
	struct inverter_limits heard = *slot;

	inverter_step(&steering->limits, &steering->config, reading, blocked & FET_CHARGE,
		      blocked & FET_DISCHARGE, steering->seconds * MICRO);
	*slot = steering->limits;
	return heard;
}

static struct inverter_limits run_for(struct bench *bench, struct steering *steering, int seconds)
{
	struct inverter_limits heard = { 0 };

	for (int i = 0; i < seconds; i++) {
		bench_run(bench, MICRO);
		heard = steer(steering, &bench->status->reading,
			      status_blocked(bench->status, &bench->settings.profile));
	}
	return heard;
}

static struct bench *steered_bench(struct steering *steering, const char *words)
{
	struct bench *bench = bench_new(0, "%s", words);

	*steering = steering_for(&bench->settings);
	EXPECT_SWITCHES(bench, FET_BOTH, 5 * MICRO);
	bench_run(bench, MICRO);
	run_for(bench, steering, 1);
	return bench;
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
		struct steering steering;
		struct bench *bench = steered_bench(&steering, BIG_PACK);
		int64_t least_ua = INT64_MAX, most_ua = 0;

		steering.limits.charge.ramp_ua = 0;
		for (int second = 0; second < 600; second++) {
			int64_t before_ua = steering.limits.charge.current_ua;
			double current_a = (double)run_for(bench, &steering, 1).charge.current_ua / 1e6 *
					   (second >= LAG_S);

			bench_set(bench, "charger_a=%.3f cell9_v=%.4f", current_a,
				  3.42 + current_a * mohm / 1000);
			EXPECT(bench, steering.limits.charge.current_ua - before_ua <= 2 * MICRO);
			least_ua =
				second < 400 ? least_ua : min64(least_ua, steering.limits.charge.current_ua);
			most_ua = second < 400 ? most_ua : max64(most_ua, steering.limits.charge.current_ua);
		}
		cr_assert(least_ua > 10 * MICRO && most_ua - least_ua < MICRO, "%d mΩ", mohm);
		bench_set(bench, "cell9_v=3.6");
		run_for(bench, &steering, 1);
		EXPECT(bench, steering.limits.charge.current_ua == 0 && bench->tripped == 0);
		EXPECT(bench, faults_near(&bench->settings.profile, &bench->status->reading, 0) == 0);
		bench_free(bench);
	}
}

static void expect_charging_stopped(struct bench *bench, struct steering *steering)
{
	struct inverter_limits limits = run_for(bench, steering, 8);
	int64_t pack_uv = 0;

	for (int i = 0; i < CELLS; i++)
		pack_uv += bench->status->reading.cell_uv[i];
	EXPECT(bench, limits.charge.has_current && limits.charge.current_ua == 0);
	EXPECT(bench, llabs(limits.charge.pack_uv - pack_uv) < MICRO && limits.discharge.current_ua > 0);
	bench_free(bench);
}

Test(inverter, stop_charging)
{
	static const char *const causes[] = { "temp1_c=-5", "temp1_c=-5 load_a=20", "cell3_v=3.7" };
	struct steering steering;
	struct bench *bench = steered_bench(&steering, "");

	bench_command(bench, COMMAND_HOLD, FET_CHARGE);
	expect_charging_stopped(bench, &steering);
	for (size_t i = 0; i < COUNT_OF(causes); i++) {
		bench = steered_bench(&steering, "");
		bench_set(bench, "%s", causes[i]);
		expect_charging_stopped(bench, &steering);
	}
}

/* An SMA would discharge the pack to hold it at a limit that lagged behind. */
Test(inverter, while_charge_is_blocked_its_voltage_follows_a_pack_that_recovers)
{
	struct steering steering;
	struct bench *bench = steered_bench(&steering, BIG_PACK);

	bench_command(bench, COMMAND_HOLD, FET_CHARGE);
	bench_set(bench, "load_a=100");
	run_for(bench, &steering, 2);
	int64_t sagged_uv = steering.limits.charge.pack_uv;

	bench_set(bench, "load_a=0");
	run_for(bench, &steering, 1);
	EXPECT(bench, steering.limits.charge.pack_uv > sagged_uv + MICRO);
	expect_charging_stopped(bench, &steering);
}

Test(inverter, flat_pack)
{
	struct steering steering;
	struct bench *bench = steered_bench(&steering, "");

	bench_set(bench, "cell7_v=2.2 charger_a=5");
	struct inverter_limits limits = run_for(bench, &steering, 8);
	EXPECT(bench, limits.discharge.current_ua == 0 && limits.charge.current_ua == 20 * MICRO);
	EXPECT(bench, limits.charge.pack_uv > 55 * MICRO);
	bench_free(bench);
}

Test(inverter, after_a_block_discharge_is_whole_at_once_and_charge_eases_in)
{
	struct steering steering;
	struct bench *bench = steered_bench(&steering, "");

	bench_command(bench, COMMAND_HOLD, FET_BOTH);
	run_for(bench, &steering, 2);
	EXPECT(bench, steering.limits.charge.current_ua == 0 && steering.limits.discharge.current_ua == 0);
	bench_command(bench, COMMAND_RESUME, FET_BOTH);
	run_for(bench, &steering, 2);
	EXPECT(bench, steering.limits.discharge.current_ua == 40 * MICRO);
	EXPECT(bench, steering.limits.charge.current_ua > 0 && steering.limits.charge.current_ua < 2 * MICRO);
	bench_free(bench);
}

Test(inverter, silence)
{
	struct steering steering;
	struct bench *bench = steered_bench(&steering, "sim.charger_a=20");

	bench_set(bench, "bus=dead");
	run_for(bench, &steering, 2);
	EXPECT(bench, steering.limits.charge.current_ua == 0 && steering.limits.discharge.current_ua == 0);
	EXPECT(bench, steering.limits.charge.pack_uv > 52 * MICRO);
	bench_free(bench);
}

Test(inverter, a_warning_and_a_lower_limit_come_before_the_trip)
{
	static const struct {
		const char *world;
		enum fault near;
	} cases[] = {
		{ "cell2_v=3.62", FAULT_OVERVOLTAGE },
		{ "cell2_v=2.4", FAULT_UNDERVOLTAGE },
		{ "temp2_c=46", FAULT_CHARGE_HOT },
		{ "temp1_c=4", FAULT_CHARGE_COLD },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct steering steering;
		struct bench *bench = steered_bench(&steering, "");

		bench_set(bench, "%s", cases[i].world);
		struct inverter_limits limits = run_for(bench, &steering, 5);
		EXPECT(bench, faults_near(&bench->settings.profile, &bench->status->reading, 0) ==
				      FAULT_BIT(cases[i].near));
		EXPECT(bench, limits.charge.current_ua + limits.discharge.current_ua < 50 * MICRO &&
				      !bench->tripped);
		bench_free(bench);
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
	struct bench *bench = bench_new(0, BIG_PACK);
	const struct settings *settings = &bench->settings;
	struct steering steering = steering_for(settings);
	struct afe_frame frame = { { .has_current = true, .open_wire = ABSENT, .cell_count = CELLS } };
	struct inverter_limits heard = { 0 };
	struct rules rules = { 0 };
	struct balance_scheduler bleed = { 0 };
	struct dice dice = { 1 };
	struct cells cells;
	struct swings swings = { .way = 1 };
	int seconds_full = 0, seconds_empty = 0;

	for (int i = 0; i < CELLS; i++) {
		cells.soc[i] = 0.5 + (double)roll(&dice, 60) / 1000;
		cells.capacity_ah[i] = 95 + (double)roll(&dice, 10);
		cells.ohm[i] = 0.0007 + (double)roll(&dice, 10) / 10000;
	}
	double first_imbalance_ah = imbalance_ah(&cells);

	for (int second = 0; second < 30 * 86400; second++) {
		double open_v[CELLS], pack_v = 0, pack_ohm = 0, wanted_a = house_a(second);

		for (int i = 0; i < CELLS; i++) {
			pack_v += open_v[i] = lfp_open_v(cells.soc[i]);
			pack_ohm += cells.ohm[i];
		}
		double in_a = fmin((double)heard.charge.current_ua / 1e6,
				   ((double)heard.charge.pack_uv / 1e6 - pack_v) / pack_ohm);
		double out_a = fmin((double)heard.discharge.current_ua / 1e6,
				    (pack_v - (double)heard.discharge.pack_uv / 1e6) / pack_ohm);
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
		heard = steer(&steering, &frame.reading, 0);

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
	bench_free(bench);
}
