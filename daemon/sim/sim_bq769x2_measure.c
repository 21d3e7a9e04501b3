/* The BQ769x2's converters: the scan loop, the thermistors and the coulomb counter. */
#include "sim/sim_bq769x2_private.h"

#define SLOT_US 3000
#define TYPICAL_SLOT_US 2930
#define REG18_COUNTS 29137
#define CELL_FULL_SCALE_V 6.06
#define SHUNT_FULL_SCALE_V 0.248 /* 32767 counts */
#define PAD_OHM 526
#define RAIL_COUNTS (3 * 8388608.0 / 5)
#define RAIL_MV 1800
#define LD_SERIES_V 1.0 /* the source's 100 µA through 10 kΩ */
#define LD_UNLOADED_V 6.0

enum { USE_ADC, USE_CELL, USE_REPORT, USE_FET };

static int64_t word(double value)
{
	return round_to_whole(clamp(value, INT16_MIN, INT16_MAX));
}

static void store(struct x2 *x2, int reg, double value)
{
	x2->adc.old_low[reg / 2] = x2->reg[reg];
	x2->adc.stored_us[reg / 2] = x2->adc.slot_end_us;
	x2_put(&x2->reg[reg], 2, word(value));
}

static double user_volts(const struct x2 *x2, double volts)
{
	return volts * (x2_u8(x2, MEM_DA_CONFIG) & 4 ? 100 : 1000);
}

static double user_amps(const struct x2 *x2, double milliamps)
{
	static const double per_ma[] = { 10, 1, 0.1, 0.01 };

	return milliamps * per_ma[x2_u8(x2, MEM_DA_CONFIG) & 3];
}

static double decikelvin(double temp_c)
{
	return (temp_c + ZERO_C_K) * 10;
}

static double shunt_counts(const struct x2 *x2, double current_a)
{
	const double shunt_v =
		clamp(sense_convert_shunt_v(x2->world, current_a), -SHUNT_FULL_SCALE_V, SHUNT_FULL_SCALE_V);

	return shunt_v * (has_quirk(x2->world, X2_CC_CONSTANT_IS_7_4768) ? 1e6 / 7.4768 : 1e6 / 7.5684);
}

double x2_reported_ma(const struct x2 *x2, double current_a)
{
	return shunt_counts(x2, current_a) * x2_float(x2, MEM_CC_GAIN);
}

static double load_side_pin_v(const struct world *world, int64_t at_us)
{
	const struct pack *pack = &world->pack;
	const bool wired = world->board.pack_pin || world->board.sensing == SENSING_AFE;
	const bool charger = pack->charger && !world->board.split_port;
	const bool floats = !pack->load && !charger && world->scene.load_mf == 0;

	if (!wired || (floats && has_quirk(world, X2_PACK_PIN_FLOATS_HIGH)))
		return pack->stack_v;
	return terminals_load_side_v(pack, at_us);
}

/* On a split port the pin senses the charger's terminal, unless the board has it on the load side. */
static bool pack_pin_sees_charger_side(const struct board *board)
{
	return board->split_port && board->sensing == SENSING_AFE && !board->pack_pin;
}

double x2_ld_pin_v(const struct x2 *x2, bool source_on, int64_t at_us)
{
	const struct world *world = x2->world;
	const double pin_v = load_side_pin_v(world, at_us);

	if (!source_on || pin_v > LD_UNLOADED_V)
		return pin_v;
	/* So small a source cannot lift empty capacitors either. */
	return world->pack.load || world->scene.load_mf > 0 ? pin_v + LD_SERIES_V : LD_UNLOADED_V;
}

static void convert_cell(struct x2 *x2, int input, double current_a)
{
	struct world *world = x2->world;
	const int selected = world->scene.adc == ADC_STUCK ? 0 : input;
	const int cell = world->cell_on_input[selected];
	const bool wild = cell >= 0 && !isnan(world->scene.wild_v[cell]);

	if (sense_input_frozen(world, input))
		return;
	double volts = sense_convert_input_v(world, selected, current_a);
	if (volts > CELL_FULL_SCALE_V && !wild)
		volts = has_quirk(world, X2_OVERRANGE_READS_NEGATIVE) ? -CELL_FULL_SCALE_V
								      : CELL_FULL_SCALE_V;
	/* A shorted input sits just under zero, which reads as 0xFFFF. */
	store(x2, REG_CELLS + 2 * input, volts * 1e3 - (cell < 0));
}

/* The stack, PACK and LD take turns. A terminal has the cells' ripple while its FET conducts. */
static void convert_terminal(struct x2 *x2, int turn, double current_a)
{
	const struct world *world = x2->world;
	const struct pack *pack = &world->pack;
	struct x2_adc *adc = &x2->adc;
	const double gain = sense_adc_gain(world) * (1 + world->scene.stack_error_pct * 0.01);
	const double ripple_v = (current_a - pack->current.mean_a) * pack->cells_ohm;
	const double load_ripple_v = pack->tied || pack->diode.swing_a != 0 ? ripple_v : 0;

	if (turn == 0) {
		adc->stack_v = gain * (pack->stack_v + ripple_v - pack->drift_v[world->board.cell_count - 1]);
		store(x2, REG_STACK, user_volts(x2, adc->stack_v));
		store(x2, REG_DIE, decikelvin(world->scene.die_temp_c));
	} else if (turn == 1) {
		if (pack_pin_sees_charger_side(&world->board))
			adc->pack_v =
				pack->charger_side_v + (world->truth.conducting & FET_CHARGE ? ripple_v : 0);
		else
			adc->pack_v = load_side_pin_v(world, adc->slot_end_us) + load_ripple_v;
		adc->pack_v *= gain;
		store(x2, REG_PACK, user_volts(x2, adc->pack_v));
	} else {
		adc->ld_on = x2->load_detect;
		store(x2, REG_LD,
		      user_volts(x2, gain * (x2_ld_pin_v(x2, adc->ld_on, adc->slot_end_us) + load_ripple_v)));
	}
}

/* The chip checks itself by converting its 1.8 V rail and its ground through the cells' multiplexer. */
static void convert_diagnostic(struct x2 *x2, int turn, double current_a)
{
	struct world *world = x2->world;
	const double counts_per_v = INT16_MAX / CELL_FULL_SCALE_V;
	double counts = turn == 1 ? REG18_COUNTS : 0;

	if (turn == 0)
		return;
	if (world->scene.adc == ADC_STUCK)
		counts = sense_input_v(world, 0, current_a) * counts_per_v;
	counts += world_noise(world, world->scene.noise_mv) * 1e-3 * counts_per_v;
	*(turn == 1 ? &x2->adc.reg18_counts : &x2->adc.vss_counts) = counts * sense_adc_gain(world);
}

static bool is_analogue(const struct x2 *x2, int pin)
{
	return (x2_u8(x2, MEM_PINS + pin) & 3) == PIN_ANALOGUE;
}

static void convert_pin(struct x2 *x2, int pin)
{
	struct world *world = x2->world;
	const unsigned pullup = x2_u8(x2, MEM_PINS + pin) >> 6;
	const double ohm = sense_thermistor_ohm(world, pin - PIN_TS1);
	double ratio = 0;

	if (pullup < 2 && world->scene.adc != ADC_ZERO)
		ratio = sense_divider_ratio(world, ohm + PAD_OHM, pullup ? 178e3 : 18.3e3);
	x2->adc.pin_counts[pin] =
		(int32_t)lround(ratio * RAIL_COUNTS + (ratio == 1 ? world_noise(world, 5) : 0));
	x2->adc.pin_ohm[pin] = ohm;
}

static int pin_slots(const struct x2 *x2)
{
	int count = 0;

	for (int pin = 0; pin < X2_PINS; pin++)
		count += is_analogue(x2, pin);
	return count < 3 ? count : 3;
}

static void convert_next_pin(struct x2 *x2)
{
	do
		x2->adc.pin = (x2->adc.pin + 1) % X2_PINS;
	while (!is_analogue(x2, x2->adc.pin));
	convert_pin(x2, x2->adc.pin);
}

static void store_cc2(struct x2 *x2, double counts)
{
	x2->adc.cc2_counts = (int32_t)counts;
	store(x2, REG_CC2, user_amps(x2, counts * x2_float(x2, MEM_CC_GAIN)));
}

/* CC3 is the mean of a block of CC2 conversions, and changes only when a block is complete. */
static void add_to_cc3(struct x2 *x2, double counts)
{
	struct x2_adc *adc = &x2->adc;

	adc->cc3_sum_counts += counts;
	if (++adc->cc3_samples < x2_u8(x2, MEM_CC3_SAMPLES))
		return;
	const double mean_counts = adc->cc3_sum_counts / adc->cc3_samples;

	adc->cc3_counts = (int32_t)mean_counts;
	adc->cc3_ma = mean_counts * x2_float(x2, MEM_CC_GAIN);
	adc->cc3_sum_counts = adc->cc3_samples = 0;
}

static void run_slot(struct x2 *x2, int busy_slots, double current_a)
{
	struct x2_adc *adc = &x2->adc;
	const unsigned slowdown = x2_u8(x2, MEM_POWER) >> (x2->bleed ? 4 : 2) & 3;

	if (adc->slot < x2->inputs)
		convert_cell(x2, adc->slot, current_a);
	else if (adc->slot == x2->inputs)
		convert_terminal(x2, adc->loop, current_a);
	else if (adc->slot == x2->inputs + 1)
		convert_diagnostic(x2, adc->loop, current_a);
	else if (adc->slot < busy_slots)
		convert_next_pin(x2);

	if (++adc->slot == busy_slots) {
		adc->loop = (adc->loop + 1) % 3;
		x2_end_scan(x2, ALARM_ADSCAN | (adc->loop == 0 ? ALARM_FULLSCAN : 0));
	}
	if (adc->slot >= busy_slots << slowdown)
		adc->slot = 0;
}

/* In SLEEP the current is too small for its ripple to matter, so one instant stands for the whole scan. */
static void convert_everything(struct x2 *x2, double current_a)
{
	for (int input = 0; input < x2->inputs; input++)
		convert_cell(x2, input, current_a);
	for (int turn = 0; turn < 3; turn++) {
		convert_terminal(x2, turn, current_a);
		convert_diagnostic(x2, turn, current_a);
	}
	for (int pin = 0; pin < X2_PINS; pin++)
		if (is_analogue(x2, pin))
			convert_pin(x2, pin);
	x2_end_scan(x2, ALARM_ADSCAN | ALARM_FULLSCAN);
}

static int64_t slot_us(const struct x2 *x2)
{
	const int64_t normal_us = has_quirk(x2->world, X2_SLOTS_TAKE_2930_US) ? TYPICAL_SLOT_US : SLOT_US;

	if (x2->mode == MODE_SLEEP)
		return max64(x2_u8(x2, MEM_SLEEP_VOLTAGE_TIME), 1) * MICRO;
	return x2_u8(x2, MEM_POWER) & 0x40 ? normal_us / 2 : normal_us;
}

void x2_start_scans(struct x2 *x2, int64_t first_us)
{
	struct x2_adc *adc = &x2->adc;

	adc->slot = x2->mode == MODE_SLEEP ? 0 : -1;
	adc->loop = 0;
	adc->slot_end_us = first_us;
	adc->cc3_sum_counts = adc->cc3_samples = 0;
}

void x2_convert(struct world *world)
{
	struct x2 *x2 = world->chip;
	struct x2_adc *adc = &x2->adc;

	if (!x2_running(x2) || adc->slot_end_us > world->now_us)
		return;
	const int busy_slots = x2->inputs + 2 + pin_slots(x2);
	const int64_t period_us = slot_us(x2);

	for (; adc->slot_end_us <= world->now_us; adc->slot_end_us += period_us) {
		const double current_a = x2->mode == MODE_SLEEP
						 ? world->pack.current.mean_a
						 : sense_mean_a(world, &adc->cc2_meter, adc->slot_end_us);

		if (adc->slot < 0) {
			adc->slot = 0;
			continue;
		}
		if (world->scene.adc == ADC_FROZEN)
			continue;
		if (x2->mode == MODE_SLEEP)
			convert_everything(x2, current_a);
		else
			run_slot(x2, busy_slots, current_a);
		const double counts = shunt_counts(x2, current_a);

		add_to_cc3(x2, counts);
		/* Nobody can have seen the values of CC2 before the last. */
		if (adc->slot_end_us + period_us > world->now_us)
			store_cc2(x2, counts);
	}
}

/* The chip knows its own pull-up, but takes the thermistor for the one that its model describes. */
static double pin_temp_c(const struct x2 *x2, int pin)
{
	const unsigned model = x2_u8(x2, MEM_PINS + pin) >> 4 & 3;
	const double ohm = x2->adc.pin_ohm[pin];
	struct thermistor part = { .r25_ohm = model == 1 ? 200000 : 10000,
				   .beta_k = model == 1 ? 4470 : 3435 };

	if (model == 2 && isfinite(ohm) && ohm > 0)
		part = x2->world->board.thermistors[pin - PIN_TS1];
	const double inverse_k =
		1 / (ROOM_C + ZERO_C_K) + log(ohm / (double)part.r25_ohm) / (double)part.beta_k;
	return 1 / clamp(inverse_k, 1 / 600.0, 1 / 170.0) - ZERO_C_K;
}

static void convert_temperatures(struct x2 *x2)
{
	struct x2_adc *adc = &x2->adc;
	const double die_c = x2->world->scene.die_temp_c;
	const double undefined = has_quirk(x2->world, X2_UNDEFINED_READS_JUNK) ? decikelvin(77) : 0;
	double cell_c[X2_PINS + 1];
	int count = 0;

	adc->fet_c = die_c;
	for (int pin = 0; pin < X2_PINS; pin++) {
		const unsigned config = x2_u8(x2, MEM_PINS + pin);
		const unsigned use = config >> 2 & 3;
		double value = undefined;

		if (is_analogue(x2, pin) && use == USE_ADC) {
			value = adc->pin_counts[pin] / RAIL_COUNTS * RAIL_MV;
		} else if (is_analogue(x2, pin) && (config >> 4 & 3) != 3 && adc->pin_counts[pin]) {
			const double temp_c = pin_temp_c(x2, pin);

			value = decikelvin(temp_c);
			if (use == USE_CELL)
				cell_c[count++] = temp_c;
			if (use == USE_FET)
				adc->fet_c = temp_c;
		}
		x2_put(&x2->reg[REG_PINS + 2 * pin], 2, word(value));
	}
	if (count == 0 || (x2_u8(x2, MEM_DA_CONFIG) & 8))
		cell_c[count++] = die_c;
	adc->coldest_c = adc->hottest_c = cell_c[0];
	adc->mean_c = 0;
	for (int i = 0; i < count; i++) {
		adc->coldest_c = fmin(adc->coldest_c, cell_c[i]);
		adc->hottest_c = fmax(adc->hottest_c, cell_c[i]);
		adc->mean_c += cell_c[i] / count;
	}
}

void x2_measure_tick(struct x2 *x2)
{
	struct world *world = x2->world;
	struct x2_adc *adc = &x2->adc;
	const double elapsed_h = (double)(world->now_us - adc->cc1_meter.at_us) / 3600e6;

	if (world->scene.adc == ADC_FROZEN)
		return;
	convert_temperatures(x2);
	if (x2->mode == MODE_SLEEP && x2->ticks % 16)
		return;
	const double counts = shunt_counts(x2, sense_mean_a(world, &adc->cc1_meter, world->now_us));
	adc->cc1_ma = counts * x2_float(x2, MEM_CC_GAIN);
	adc->passed_mah += counts * x2_float(x2, MEM_CAPACITY_GAIN) / 298261.6178 * elapsed_h;
}

static void report_summary(const struct x2 *x2, uint8_t *reply)
{
	const struct x2_adc *adc = &x2->adc;
	const unsigned inputs = x2_cell_inputs(x2);
	int highest_mv = INT16_MIN;
	int lowest_mv = INT16_MAX;
	int sum_mv = 0;

	for (int input = 0; input < x2->inputs; input++) {
		const uint8_t *bytes = &x2->reg[REG_CELLS + 2 * input];
		const int mv = (int16_t)(bytes[0] | bytes[1] << 8);

		if (inputs & BIT(input)) {
			highest_mv = mv > highest_mv ? mv : highest_mv;
			lowest_mv = mv < lowest_mv ? mv : lowest_mv;
			sum_mv += mv;
		}
	}
	const double sum_v = sum_mv * 1e-3;
	const double words[] = {
		adc->reg18_counts,
		adc->vss_counts,
		highest_mv,
		lowest_mv,
		has_quirk(x2->world, X2_CELL_SUM_IN_USER_VOLTS) ? user_volts(x2, sum_v) : sum_v * 100,
		decikelvin(adc->mean_c),
		decikelvin(adc->fet_c),
		decikelvin(adc->hottest_c),
		decikelvin(adc->coldest_c),
		decikelvin(adc->mean_c),
		user_amps(x2, adc->cc3_ma),
		user_amps(x2, adc->cc1_ma),
	};
	for (size_t i = 0; i < COUNT_OF(words); i++)
		x2_put(reply + 2 * i, 2, word(words[i]));
	x2_put(reply + 24, 4, adc->cc2_counts);
	x2_put(reply + 28, 4, adc->cc3_counts);
}

void x2_report(const struct x2 *x2, int number, uint8_t *reply)
{
	const struct x2_adc *adc = &x2->adc;

	if (number == 5) {
		report_summary(x2, reply);
	} else if (number == 6) {
		/* In 2^-32 of a unit, from just under a half. */
		const int64_t passed =
			llround(clamp(user_amps(x2, adc->passed_mah), -2e9, 2e9) * 0x1p32) + INT32_MAX;

		x2_put(reply, 4, passed >> 32);
		x2_put(reply + 4, 4, passed);
		x2_put(reply + 8, 4, (x2->world->now_us - adc->passed_since_us) / MICRO);
		for (size_t pin = 0; pin < 5; pin++)
			x2_put(reply + 12 + 4 * pin, 4, adc->pin_counts[pin]);
	} else {
		for (size_t pin = 5; pin < X2_PINS; pin++)
			x2_put(reply + 4 * (pin - 5), 4, adc->pin_counts[pin]);
	}
}
