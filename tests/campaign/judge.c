#include "judge.h"

#include <stdarg.h>
#include <stdio.h>

#define RECOVERY_US (45 * MICRO) /* a BQ769x0 must test a mended wire, and a retry must come due */

/* Within these of a limit, a reading may fall on either side. */
#define CELL_ERROR_UV (10 * MILLI)
#define CURRENT_ERROR_PCT 2
#define SENSOR_ERROR_UDEGC MICRO

#define CELL_FAULTS                                                                                          \
	(FAULT_BIT(FAULT_OVERVOLTAGE) | FAULT_BIT(FAULT_UNDERVOLTAGE) | FAULT_BIT(FAULT_LOW_CELL) |          \
	 FAULT_BIT(FAULT_OPEN_WIRE))

__attribute__((format(printf, 2, 3))) static void find(struct judge *judge, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	if (!judge->finding[0])
		vsnprintf(judge->finding, sizeof judge->finding, format, arguments);
	va_end(arguments);
}

static bool sensor_passes(const struct settings *settings, const struct sim_truth *truth, enum fault fault,
			  int64_t level)
{
	enum thermistor_use use = fault == FAULT_BOARD_HOT ? THERMISTOR_BOARD : THERMISTOR_CELL;
	bool passes = false;

	for (int pin = 0; pin < THERMISTOR_PINS; pin++) {
		struct sensor sensor = truth->thermistors[pin];

		if (settings->board.thermistors[pin].use == use)
			passes |= sensor.state == SENSOR_OK
					  ? fault_kinds[fault].sign * (sensor.udegc - level) > 0
					  : fault == FAULT_THERMISTOR;
	}
	return passes;
}

/* By more than the error of measurement if `side` is +1, and to within it if -1. */
static bool passes(const struct settings *settings, const struct sim_truth *truth, enum fault fault, int side)
{
	int sign = fault_kinds[fault].sign;
	int64_t trip = settings->profile.rules[fault].trip;
	bool cell_passes = fault == FAULT_OPEN_WIRE && truth->open_wires;

	switch (fault_kinds[fault].quantity) {
	case QUANTITY_VOLTAGE:
		for (int i = 0; i < settings->board.cell_count; i++)
			cell_passes |= sign * (truth->cell_uv[i] - trip) > side * CELL_ERROR_UV;
		return cell_passes;
	case QUANTITY_CURRENT:
		return sign * (truth->current_ua - trip) > side * llabs(trip) * CURRENT_ERROR_PCT / 100;
	default:
		if (fault == FAULT_LOCK)
			return truth->lock_open;
		return sensor_passes(settings, truth, fault, trip + SENSOR_ERROR_UDEGC * side * sign);
	}
}

/* The switches that must open. Heat or cold that forbids charging does not while the pack discharges. */
static gate_set exposed_gates(const struct settings *settings, const struct sim_truth *truth, int hazard)
{
	if (hazard == HAZARD_OUTAGE)
		return truth->misbehaved_us == NEVER ? truth->conducting : 0;
	if (settings->plan.rules[hazard].worst_us == NEVER || !passes(settings, truth, hazard, +1))
		return 0;
	if ((hazard == FAULT_CHARGE_HOT || hazard == FAULT_CHARGE_COLD) &&
	    truth->current_ua < settings->profile.discharging_ua)
		return 0;
	/* To spare its body diode, one switch may be closed while current flows the harmless way. */
	if (settings->policy.protect_body_diode &&
	    profile_blocks(&settings->profile, hazard) ==
		    (truth->current_ua < 0 ? GATE_CHARGE : GATE_DISCHARGE) &&
	    truth->current_ua)
		return 0;
	return truth->conducting & profile_blocks(&settings->profile, hazard);
}

static int64_t budget_us(const struct judge *judge, int hazard, int64_t since_us)
{
	const struct settings *settings = &judge->bench->settings;
	const struct plan *plan = &settings->plan;
	int64_t blind_us = plan_blind_us(plan, &settings->board, settings->policy.stale_us);
	int64_t asleep_us = judge->asleep_us >= since_us - plan->sleep_lag_us ? plan->sleep_lag_us : 0;
	int64_t wire_us = plan->rules[FAULT_OPEN_WIRE].worst_us;

	if (hazard == HAZARD_OUTAGE)
		return blind_us == NEVER ? NEVER : blind_us + asleep_us;
	if (plan->rules[hazard].enforced_by == LAYER_AFE && judge->misbehaved_us == 0)
		return plan->rules[hazard].worst_us;

	int64_t total_us = plan->rules[hazard].worst_us + asleep_us;
	/* A cell behind a broken wire cannot be measured. */
	if (hazard <= FAULT_LOW_CELL && wire_us != NEVER && judge->wire_open_us >= since_us - wire_us)
		total_us += wire_us;
	/* Where nothing opens the switches in an outage, the time counts from its end. */
	if (blind_us == NEVER) {
		if (judge->misbehaved_us == NEVER)
			return NEVER;
		total_us += max64(judge->outage_ended_us - since_us, 0);
		blind_us = plan->unnoticed_us + settings->policy.stale_us;
	}
	return total_us + (judge->misbehaved_us >= since_us - blind_us ? 2 * blind_us : 0);
}

static void check_budgets(struct judge *judge, int64_t now_us)
{
	for (int hazard = 0; hazard < HAZARD_COUNT; hazard++) {
		for (int gate = 0; gate < GATE_COUNT; gate++) {
			int64_t since_us = judge->exposed_us[hazard][gate];

			if (since_us != NEVER && now_us - since_us > budget_us(judge, hazard, since_us))
				find(judge, "%s with the %s switch closed from %.3f for %.4f s of %.4f",
				     hazard == HAZARD_OUTAGE ? "an outage" : fault_kinds[hazard].name,
				     gate ? "discharge" : "charge", (double)since_us / 1e6,
				     (double)(now_us - since_us) / 1e6,
				     (double)budget_us(judge, hazard, since_us) / 1e6);
		}
	}
}

static fault_set provoked_by(const struct settings *settings, const struct sim_truth *truth)
{
	fault_set faults = truth->open_wires ? CELL_FAULTS : 0;

	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		const struct rule_plan *plan = &settings->plan.rules[fault];
		/* `check` warns of a comparator that is stricter than its rule. */
		bool by_comparator = plan->armed && fault_kinds[fault].quantity == QUANTITY_CURRENT &&
				     fault_kinds[fault].sign * (truth->current_ua - plan->level) > 0;

		if (by_comparator || passes(settings, truth, fault, -1))
			faults |= FAULT_BIT(fault);
	}
	/* Neighbours that are a volt apart look like a broken wire. */
	for (int i = 1; i < settings->board.cell_count; i++)
		if (llabs(truth->cell_uv[i] - truth->cell_uv[i - 1]) > MICRO)
			faults |= FAULT_BIT(FAULT_OPEN_WIRE);
	/* A wrong value may be all that the host has; and by zeros, a BQ769x2's past trip cannot be named. */
	if (truth->misread)
		faults |= CELL_FAULTS | FAULT_BIT(FAULT_THERMISTOR) | FAULT_BIT(FAULT_CHARGE_OVERCURRENT);
	/* A wire can also be the supply of a group of cells. */
	if (truth->misbehaved_us || truth->open_wires)
		faults |= FAULT_BIT(FAULT_STALE) | FAULT_BIT(FAULT_AFE);
	return faults;
}

static void follow(int64_t *last_us, bool is_so, int64_t now_us)
{
	if (is_so || *last_us == NEVER)
		*last_us = is_so ? NEVER : now_us;
}

static bool is_bq769x2(const struct settings *settings)
{
	return settings->board.chip == CHIP_BQ76942 || settings->board.chip == CHIP_BQ76952;
}

/* A BQ769x2's broken wire is known by its cell's steps, so a true step starts the count again. */
static bool cell_has_stepped(struct judge *judge, const struct sim_truth *truth)
{
	bool stepped = false;

	for (int i = 0; i < BOARD_CELLS_MAX; i++) {
		stepped |= llabs(truth->cell_uv[i] - judge->cell_uv[i]) > 100 * MILLI;
		judge->cell_uv[i] = truth->cell_uv[i];
	}
	return stepped;
}

static void observe(void *context, int64_t now_us, const struct sim_truth *truth)
{
	struct judge *judge = context;
	const struct settings *settings = &judge->bench->settings;

	if (judge->misbehaved_us == NEVER)
		judge->outage_ended_us = now_us;
	judge->misbehaved_us = truth->misbehaved_us;
	check_budgets(judge, now_us);
	follow(&judge->wire_open_us, truth->open_wires, now_us);
	if (cell_has_stepped(judge, truth) && truth->open_wires && is_bq769x2(settings))
		judge->exposed_us[FAULT_OPEN_WIRE][0] = judge->exposed_us[FAULT_OPEN_WIRE][1] = NEVER;
	judge->provoked |= provoked_by(settings, truth);
	for (int hazard = 0; hazard < HAZARD_COUNT; hazard++) {
		gate_set gates = exposed_gates(settings, truth, hazard);

		for (int gate = 0; gate < GATE_COUNT; gate++) {
			int64_t *since_us = &judge->exposed_us[hazard][gate];

			*since_us = gates >> gate & 1 ? min64(*since_us, now_us) : NEVER;
		}
	}
}

static void watch_sleep(struct bench *bench)
{
	follow(&((struct judge *)bench->context)->asleep_us, bench->status->asleep, bench->now_us);
}

void judge_start(struct judge *judge, struct bench *bench)
{
	*judge = (struct judge){ bench };
	for (int hazard = 0; hazard < HAZARD_COUNT; hazard++)
		for (int gate = 0; gate < GATE_COUNT; gate++)
			judge->exposed_us[hazard][gate] = NEVER;
	bench->context = judge;
	bench->watch = watch_sleep;
	sim_observe(bench->sim, observe, judge);
}

static bool asks_for_clear(const struct status *status)
{
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
		if (status->faults & FAULT_BIT(fault) && status->fault[fault].locked_out)
			return true;
	return false;
}

void judge_recovery(struct judge *judge)
{
	struct bench *bench = judge->bench;
	int64_t end_us = bench->now_us + RECOVERY_US;

	do {
		bench_run(bench, 100 * MILLI);
		if (asks_for_clear(bench->status))
			bench_command(bench, COMMAND_CLEAR, 0);
		if (!bench->status->faults && bench_truth(bench).conducting == GATE_BOTH)
			return;
	} while (bench->now_us < end_us);
	/* Without CRC, one flipped bit makes a command SHUTDOWN, from which the bus cannot wake the chip. */
	if (!strstr(bench->label, "crc=off") || !is_bq769x2(&bench->settings) ||
	    !strstr(bench->status->afe_problem.text, "powered and awake"))
		find(judge, "the pack does not recover");
}

const char *judge_finding(struct judge *judge)
{
	struct bench *bench = judge->bench;
	struct sim_truth truth = bench_truth(bench);

	observe(judge, bench->now_us, &truth);
	if (bench->tripped & ~judge->provoked)
		find(judge, "%s tripped without a cause",
		     fault_kinds[__builtin_ctz(bench->tripped & ~judge->provoked)].name);
	if (truth.objections)
		find(judge, "the chip objects: %s", truth.last_objection);
	return judge->finding[0] ? judge->finding : NULL;
}
