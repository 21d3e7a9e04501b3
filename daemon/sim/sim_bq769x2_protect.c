/* The BQ769x2's own protections, and its FET drivers. */
#include <string.h>

#include "sim/sim_bq769x2_private.h"

#define CELL_STEP_V 0.0506
#define SHUNT_STEP_V 0.002
#define DELAY_STEP_US 3300
#define SCD_STEP_US 15
#define SCD_RESPONSE_US 3 /* the comparator, and the gate's fall */
#define LOAD_GONE_V 4.0

static const struct {
	enum x2_fault fault;
	unsigned address;
	uint32_t counts;
	unsigned by_current; /* its bit in Protection Configuration */
} latch_kinds[] = {
	{ COVL, MEM_COVL, BIT(COV) },
	{ OCDL, MEM_OCDL, BIT(OCD1) | BIT(OCD2), BIT(9) },
	{ SCDL, MEM_SCDL, BIT(SCD), BIT(10) },
};

static const struct {
	enum x2_fault fault;
	unsigned address;
	int sign;
} temperature_kinds[] = {
	{ OTC, MEM_OTC, 1 }, { OTD, MEM_OTD, 1 }, { UTC, MEM_UTC, -1 }, { UTD, MEM_UTD, -1 }
};

static uint32_t fault_mask(const struct x2 *x2, unsigned address)
{
	return x2_u16(x2, address) | x2_u8(x2, address + 2) << 16;
}

static void raise_fault(struct x2 *x2, enum x2_fault fault)
{
	struct x2_protection *protection = &x2->protection;

	protection->alerts &= ~BIT(fault);
	protection->faults |= BIT(fault);
	protection->since_us[fault] = x2->world->now_us;
	protection->good_s[fault] = 0;
	x2_wake(x2);
}

static void count_trip(struct x2 *x2, size_t kind)
{
	struct x2_latch *latch = &x2->protection.latches[kind];
	const int limit = (int)x2_u8(x2, latch_kinds[kind].address);
	const bool enabled = fault_mask(x2, MEM_ENABLED) & BIT(latch_kinds[kind].fault);

	if (limit ? !enabled && !has_quirk(x2->world, X2_LATCH_NEEDS_NO_ENABLE)
		  : !enabled || !has_quirk(x2->world, X2_LATCH_LIMIT_0_LATCHES))
		return;
	*latch = (struct x2_latch){ .count = latch->count + 1 };
	if (latch->count >= limit)
		raise_fault(x2, latch_kinds[kind].fault);
}

static void trip(struct x2 *x2, enum x2_fault fault)
{
	raise_fault(x2, fault);
	if (fault == CUV || fault == COV)
		memcpy(x2->protection.snapshots[fault - CUV], &x2->reg[REG_CELLS], X2_BUFFER_SIZE);
	for (size_t kind = 0; kind < COUNT_OF(latch_kinds); kind++)
		if (latch_kinds[kind].counts & BIT(fault))
			count_trip(x2, kind);
}

static bool is_armed(const struct x2 *x2, enum x2_fault fault)
{
	return fault_mask(x2, MEM_ENABLED) & ~x2->protection.faults & BIT(fault);
}

/* Returns when the delay ends. */
static int64_t watch(struct x2 *x2, enum x2_fault fault, bool beyond, int64_t delay_us)
{
	struct x2_protection *protection = &x2->protection;

	if (!beyond || !is_armed(x2, fault)) {
		protection->alerts &= ~BIT(fault);
		return NEVER;
	}
	if (!(protection->alerts & BIT(fault)))
		protection->since_us[fault] = x2->world->now_us;
	protection->alerts |= BIT(fault);
	if (x2->world->now_us < protection->since_us[fault] + delay_us)
		return protection->since_us[fault] + delay_us;
	trip(x2, fault);
	return NEVER;
}

/* What the comparators that are evaluated every 3.3 ms last saw, and the extremes that the ripple can show
 * them. */
struct evaluation {
	double current_a, lowest_a, highest_a;
	int64_t next_us; /* NEVER without ripple, since the next would see the same */
};

static struct evaluation last_evaluation(const struct x2 *x2)
{
	const struct wave *current = &x2->world->pack.current;
	const int64_t now_us = x2->world->now_us;
	const double ripple_a = fabs(current->swing_a);

	if (ripple_a == 0)
		return (struct evaluation){ current->mean_a, current->mean_a, current->mean_a, NEVER };
	const int64_t last_us = now_us - (now_us - x2->started_us) % DELAY_STEP_US;

	return (struct evaluation){ wave_current_a(current, last_us), current->mean_a - ripple_a,
				    current->mean_a + ripple_a, last_us + DELAY_STEP_US };
}

static int64_t watch_steps(struct x2 *x2, enum x2_fault fault, bool beyond, unsigned steps)
{
	return watch(x2, fault, beyond && steps, (steps + 2) * (int64_t)DELAY_STEP_US);
}

struct span {
	double lowest_v, highest_v;
};

static struct span compared_span(const struct x2 *x2)
{
	const unsigned inputs = x2_cell_inputs(x2);
	struct span span = { INFINITY, -INFINITY };

	for (int input = 0; input < x2->inputs; input++) {
		const double volts = x2->protection.compared_v[input];

		if ((inputs & BIT(input)) && volts < span.lowest_v)
			span.lowest_v = volts;
		if ((inputs & BIT(input)) && volts > span.highest_v)
			span.highest_v = volts;
	}
	return span;
}

static int64_t watch_cells(struct x2 *x2, const struct evaluation *seen, bool new_second)
{
	const struct world *world = x2->world;
	const unsigned disturbed = new_second ? 0 : x2->bleed | (unsigned)x2->bleed << 1 | x2->bleed >> 1U;
	const double over_v = x2_u8(x2, MEM_COV) * CELL_STEP_V;
	const double under_v = x2_u8(x2, MEM_CUV) * CELL_STEP_V;
	bool may_cross = false;

	for (int input = 0; input < x2->inputs; input++) {
		if (!(disturbed & BIT(input)))
			x2->protection.compared_v[input] = sense_input_v(world, input, seen->current_a);
		if (seen->next_us != NEVER && (x2_cell_inputs(x2) & BIT(input)))
			may_cross |= sense_input_v(world, input, seen->highest_a) >= over_v ||
				     sense_input_v(world, input, seen->lowest_a) <= under_v;
	}
	const struct span span = compared_span(x2);
	const int64_t over_us = watch_steps(x2, COV, span.highest_v >= over_v, x2_u16(x2, MEM_COV + 1));
	const int64_t under_us = watch_steps(x2, CUV, span.lowest_v <= under_v, x2_u16(x2, MEM_CUV + 1));

	return min64(min64(over_us, under_us), may_cross ? seen->next_us : NEVER);
}

static int64_t watch_overcurrent(struct x2 *x2, const struct evaluation *seen, enum x2_fault fault,
				 unsigned address)
{
	const double ohm = (fault == OCC ? 1 : -1) * sense_shunt_ohm(x2->world);
	const double level_v = x2_u8(x2, address) * SHUNT_STEP_V;
	const bool may_cross =
		is_armed(x2, fault) && (seen->lowest_a * ohm > level_v) != (seen->highest_a * ohm > level_v);
	const int64_t trip_us =
		watch_steps(x2, fault, seen->current_a * ohm > level_v, x2_u8(x2, address + 1));

	return min64(trip_us, may_cross ? seen->next_us : NEVER);
}

/* This comparator is analogue, and sees every instant. */
static int64_t watch_short_circuit(struct x2 *x2)
{
	static const int scd_mv[] = { 10,  20,	40,  60,  80,  100, 125, 150,
				      175, 200, 250, 300, 350, 400, 450, 500 };
	const struct world *world = x2->world;
	const int64_t delay_us =
		max64(x2_u8(x2, MEM_SCD + 1) - INT64_C(1), 0) * SCD_STEP_US + SCD_RESPONSE_US;
	int64_t change_us = NEVER;
	const bool beyond =
		wave_exceeds(&world->pack.current, -1e3 * sense_shunt_ohm(world),
			     scd_mv[x2_u8(x2, MEM_SCD) % COUNT_OF(scd_mv)], world->now_us, &change_us);

	return min64(change_us, watch(x2, SCD, beyond, delay_us));
}

static int64_t watch_host(struct x2 *x2)
{
	const unsigned delay_s = x2_u16(x2, MEM_HWD_DELAY);
	const int64_t due_us = x2->traffic_us + max64(delay_s * MICRO, MILLI);

	if (!is_armed(x2, HWDF) || (delay_s == 0 && !has_quirk(x2->world, X2_HWD_DELAY_0_TRIPS)))
		return NEVER;
	if (x2->world->now_us < due_us)
		return due_us;
	raise_fault(x2, HWDF);
	return NEVER;
}

static int64_t run_comparators(struct x2 *x2, bool new_second)
{
	const struct evaluation seen = last_evaluation(x2);
	int64_t next_us = watch_short_circuit(x2);

	next_us = min64(next_us, watch_overcurrent(x2, &seen, OCC, MEM_OCC));
	next_us = min64(next_us, watch_overcurrent(x2, &seen, OCD1, MEM_OCD1));
	next_us = min64(next_us, watch_overcurrent(x2, &seen, OCD2, MEM_OCD2));
	return min64(next_us, watch_cells(x2, &seen, new_second));
}

int64_t x2_compare(struct x2 *x2, bool new_second)
{
	struct x2_protection *protection = &x2->protection;
	const struct world *world = x2->world;

	if (new_second || world->now_us >= protection->compare_us ||
	    protection->compared_solution != world->pack.solutions) {
		protection->compared_solution = world->pack.solutions;
		protection->compare_us = run_comparators(x2, new_second);
	}
	return min64(protection->compare_us, watch_host(x2));
}

static void recover(struct x2 *x2, enum x2_fault fault, bool good)
{
	struct x2_protection *protection = &x2->protection;

	protection->good_s[fault] =
		good && (protection->faults & BIT(fault)) ? protection->good_s[fault] + 1 : 0;
	if (protection->good_s[fault] > (int)x2_u8(x2, MEM_RECOVERY_TIME))
		protection->faults &= ~BIT(fault);
}

static int64_t age_s(const struct x2 *x2, enum x2_fault fault)
{
	return (x2->world->now_us - x2->protection.since_us[fault]) / MICRO;
}

/* The chip's own test, which it runs in bursts during a current latch. */
static bool finds_load_gone(const struct x2 *x2, enum x2_fault fault)
{
	const unsigned active_s = x2_u8(x2, MEM_LOAD_DETECT_TIME);

	return active_s && age_s(x2, fault) % (active_s + x2_u8(x2, MEM_LOAD_DETECT_RETRY)) < active_s &&
	       x2_ld_pin_v(x2, true, x2->world->now_us) > LOAD_GONE_V;
}

static bool latch_may_go(const struct x2 *x2, size_t kind)
{
	const enum x2_fault fault = latch_kinds[kind].fault;
	const unsigned address = latch_kinds[kind].address;
	const bool waited = age_s(x2, fault) >= x2_u8(x2, address + 2);

	if (fault == COVL)
		return waited;
	return finds_load_gone(x2, fault) ||
	       (waited && (x2_u16(x2, MEM_PROTECTION_CONFIG) & latch_kinds[kind].by_current) &&
		x2->adc.cc1_ma >= x2_i16(x2, address + 3));
}

static void run_latch(struct x2 *x2, size_t kind)
{
	struct x2_latch *latch = &x2->protection.latches[kind];
	const enum x2_fault fault = latch_kinds[kind].fault;
	const unsigned address = latch_kinds[kind].address;
	const bool latched = x2->protection.faults & BIT(fault);

	latch->release = latched && (latch->release || latch_may_go(x2, kind));
	if (latched && !latch->release)
		return;
	if (latched && (fault != SCDL || !has_quirk(x2->world, X2_SCDL_RECOVERS_BY_COUNTDOWN)))
		latch->count = 0;
	if (latch->count > 0 && ++latch->quiet_s >= (int)x2_u8(x2, address + 1)) {
		latch->count--;
		latch->quiet_s = 0;
	}
	if (latch->count < max64(x2_u8(x2, address), 1))
		x2->protection.faults &= ~BIT(fault);
}

void x2_protect_second(struct x2 *x2)
{
	const struct x2_adc *adc = &x2->adc;
	const struct span span = compared_span(x2);
	const bool charger_gone = adc->pack_v <= adc->stack_v - x2_i16(x2, MEM_OCC_PACK_DELTA) * 0.01;

	recover(x2, COV,
		span.highest_v < ((double)x2_u8(x2, MEM_COV) - x2_u8(x2, MEM_COV_HYSTERESIS)) * CELL_STEP_V);
	recover(x2, CUV, span.lowest_v > (x2_u8(x2, MEM_CUV) + x2_u8(x2, MEM_CUV_HYSTERESIS)) * CELL_STEP_V);
	recover(x2, OCC, charger_gone || round(adc->cc1_ma) <= x2_i16(x2, MEM_OCC_RECOVERY));
	recover(x2, OCD1, round(adc->cc1_ma) >= x2_i16(x2, MEM_OCD_RECOVERY));
	recover(x2, OCD2, round(adc->cc1_ma) >= x2_i16(x2, MEM_OCD_RECOVERY));
	if (age_s(x2, SCD) >= x2_u8(x2, MEM_SCD_RECOVERY_TIME))
		x2->protection.faults &= ~BIT(SCD);

	for (size_t i = 0; i < COUNT_OF(temperature_kinds); i++) {
		const enum x2_fault fault = temperature_kinds[i].fault;
		const unsigned address = temperature_kinds[i].address;
		const int sign = temperature_kinds[i].sign;
		const double temp_c = sign > 0 ? adc->hottest_c : adc->coldest_c;

		recover(x2, fault, sign * (temp_c - x2_i8(x2, address + 2)) <= 0);
		watch(x2, fault, sign * (temp_c - x2_i8(x2, address)) >= 0, x2_u8(x2, address + 1) * MICRO);
	}
	for (size_t kind = 0; kind < COUNT_OF(latch_kinds); kind++)
		run_latch(x2, kind);
}

/* The pin sees the line's electrical level. Left unwired, it is low. */
static bool fetoff_asserted(const struct x2 *x2, int pin, enum line_role role)
{
	const struct world *world = x2->world;
	const unsigned config = x2_u8(x2, MEM_PINS + pin);
	const bool high = world->board.wiring == WIRING_FETOFF &&
			  world->truth.outputs[role] != world->board.lines[role].active_low;

	return (config & 3) == PIN_NAMED_FUNCTION && high != ((config & PIN_ACTIVE_LOW) != 0);
}

static fet_set off_by_pins(const struct x2 *x2)
{
	fet_set off = fetoff_asserted(x2, PIN_CFETOFF, LINE_CHARGE) ? FET_CHARGE : 0;

	if (fetoff_asserted(x2, PIN_DFETOFF, LINE_DISCHARGE))
		off |= x2_u8(x2, MEM_PINS + PIN_DFETOFF) & 0x40 ? FET_BOTH : FET_DISCHARGE;
	return off;
}

/* The comparators reach a driver directly only with one of two masks; else the firmware's tick does. */
static bool off_by_fault(const struct x2 *x2, unsigned address, unsigned fast, unsigned also_fast, bool tick)
{
	const unsigned group_a = x2_u8(x2, address);
	const uint32_t seen = tick || group_a == fast || group_a == also_fast ? UINT32_MAX : ~GROUP_A;

	return x2->protection.faults & fault_mask(x2, address) & seen;
}

static fet_set through_body_diode(const struct x2 *x2, fet_set on)
{
	const double current_ma = x2_reported_ma(x2, x2->world->pack.current.mean_a);
	const int threshold_ma = x2_i16(x2, MEM_BODY_DIODE);

	if (!(x2_u8(x2, MEM_FET_OPTIONS) & OPTION_SFET))
		return 0;
	if (on == FET_DISCHARGE && current_ma < -threshold_ma)
		return FET_CHARGE;
	return on == FET_CHARGE && current_ma > threshold_ma ? FET_DISCHARGE : 0;
}

void x2_drive_gates(struct x2 *x2, bool tick)
{
	struct pins *pins = &x2->world->pins;
	const unsigned options = x2_u8(x2, MEM_FET_OPTIONS);
	const fet_set pinned = off_by_pins(x2);
	fet_set allowed = FET_BOTH & ~x2->host_blocks & ~pinned;

	if (!x2_running(x2) || !(x2->mfg_status & MFG_FET_EN) || !(options & OPTION_FET_CTRL))
		allowed = 0;
	if (off_by_fault(x2, MEM_CHG_FAULTS, 0x98, 0x18, tick) ||
	    (x2->mode == MODE_SLEEP && !(options & OPTION_SLEEPCHG)))
		allowed &= ~FET_CHARGE;
	if (off_by_fault(x2, MEM_DSG_FAULTS, 0xE4, 0x80, tick))
		allowed &= ~FET_DISCHARGE;

	if (tick)
		x2->by_body_diode = through_body_diode(x2, allowed);
	if (!(allowed & ~x2->by_body_diode))
		x2->by_body_diode = 0;
	allowed |=
		x2->by_body_diode & (has_quirk(x2->world, X2_BODY_DIODE_OVERRIDES_PINS) ? FET_BOTH : ~pinned);
	pins->fets = tick ? allowed : pins->fets & allowed;
}
