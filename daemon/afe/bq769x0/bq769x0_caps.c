/* What a BQ76920, BQ76930 or BQ76940 can do and how fast, and the registers that carry out a plan. */
#include <math.h>

#include "afe/bq769x0/bq769x0_private.h"

#define BUS_MAX_HZ 100000
#define THERMISTOR_MAX_OHM 150000 /* a larger one reads as open in a mild frost */

/* The levels for RSNS = 0 and for RSNS = 1. A step is the code in the register. */
/* clang-format off */
static const int32_t short_levels_uv[2][8] = {
	{ 22000, 33000, 44000,  56000,  67000,  78000,  89000, 100000 },
	{ 44000, 67000, 89000, 111000, 133000, 155000, 178000, 200000 },
};
static const int32_t overcurrent_levels_uv[2][16] = {
	{  8000, 11000, 14000, 17000, 19000, 22000, 25000, 28000,
	  31000, 33000, 36000, 39000, 42000, 44000, 47000, 50000 },
	{ 17000, 22000, 28000, 33000, 39000, 44000, 50000, 56000,
	  61000, 67000, 72000, 78000, 83000, 89000, 94000, 100000 },
};
/* clang-format on */

static const int32_t short_delays_us[] = { 70, 100, 200 }; /* 400 needs input resistors of 1 kΩ */
static const int32_t overcurrent_delays_us[] = { 8000, 20000, 40000, 80000, 160000, 320000, 640000, 1280000 };
static const int32_t overvoltage_delays_us[] = { 1000000, 2000000, 4000000, 8000000 };
static const int32_t undervoltage_delays_us[] = { 1000000, 4000000, 8000000, 16000000 };

#define TABLE(values)                                                                                        \
	{                                                                                                    \
		COUNT_OF(values), .table = (values)                                                          \
	}
#define SHUNT_ERROR .error_uv = 2500, .error_ppm = 100000

static const struct comparator short_circuit[2] = {
	{ TABLE(short_levels_uv[0]), TABLE(short_delays_us), SHUNT_ERROR, .delay_error_ppm = 300000,
	  .lag_us = 20 },
	{ TABLE(short_levels_uv[1]), TABLE(short_delays_us), SHUNT_ERROR, .delay_error_ppm = 300000,
	  .lag_us = 20 },
};

static const struct comparator overcurrent[2] = {
	{ TABLE(overcurrent_levels_uv[0]), TABLE(overcurrent_delays_us), SHUNT_ERROR,
	  .delay_error_ppm = 200000 },
	{ TABLE(overcurrent_levels_uv[1]), TABLE(overcurrent_delays_us), SHUNT_ERROR,
	  .delay_error_ppm = 200000 },
};

/* The chip compares readings that bleeding has skewed. The ranges are those of a chip with a usual trim. */
#define CELL_ERROR .error_uv = 60000, .delay_error_ppm = 250000, .lag_us = MICRO

static const struct comparator overvoltage = { { 141, 3200000, 10000 },
					       TABLE(overvoltage_delays_us),
					       CELL_ERROR };
static const struct comparator undervoltage = { { 149, 1620000, 10000 },
						TABLE(undervoltage_delays_us),
						CELL_ERROR };

bool bq769x0_check_board(const struct board *board, const char **key, struct error *error)
{
	static const char *const thermistor_keys[] = { "thermistors.ts1", "thermistors.ts2",
						       "thermistors.ts3" };
	const char *chip = afe_chip(board->chip)->name;

	*key = "afe.address";
	if (board->address != 0x08 && board->address != 0x18)
		return error_set(error,
				 "the %s is made with the address 0x08 or 0x18, not 0x%02x; use one of them",
				 chip, board->address);
	*key = "afe.bus_hz";
	if (board->bus_hz > BUS_MAX_HZ)
		return error_set(error, "the %s works up to %d Hz; slow the bus down, and set this to match",
				 chip, BUS_MAX_HZ);
	*key = "afe.inputs";
	for (int first = 0; first < bq769x0_groups(board) * GROUP_INPUTS; first += GROUP_INPUTS)
		if ((board->cell_inputs >> first & 0x13) != 0x13)
			return error_set(
				error, "the %s needs a cell on inputs %d, %d and %d; leave out only %d or %d",
				chip, first + 1, first + 2, first + 5, first + 3, first + 4);
	for (int pin = 0; pin < THERMISTOR_PINS; pin++) {
		*key = thermistor_keys[pin];
		if (board->thermistors[pin].use != THERMISTOR_NONE &&
		    board->thermistors[pin].r25_ohm > THERMISTOR_MAX_OHM)
			return error_set(
				error,
				"the %s cannot tell a cold thermistor of over %d kOhm from an open one; "
				"fit one of 10 kOhm",
				chip, THERMISTOR_MAX_OHM / 1000);
	}
	*key = "inputs.sensing";
	if (board->sensing == SENSING_AFE && board->wiring == WIRING_GPIO)
		return error_set(
			error,
			"the %s senses a load only through its own gates; put them in the path, or sense "
			"with input lines",
			chip);
	return true;
}

/* What a discharge current, as the rules measure it, drops across the shunt. */
static double discharge_uv(const struct board *board, int64_t current_ua)
{
	double gain_ppm = (double)(board->current_gain_ppm ? board->current_gain_ppm : MICRO);

	return -(double)current_ua * (double)board->shunt_nohm / MILLI / gain_ppm;
}

/* The lower range has finer steps, but must leave room above both rules. */
static int choose_range(const struct board *board, const struct rule *scd, const struct rule *ocd)
{
	double short_uv = scd->enabled ? discharge_uv(board, scd->trip) : HUGE_VAL;
	double overcurrent_uv = ocd->enabled ? discharge_uv(board, ocd->trip) : HUGE_VAL;

	if (short_uv < short_levels_uv[1][0])
		return 0;
	return short_uv > short_levels_uv[0][7] || overcurrent_uv > 0.8 * overcurrent_levels_uv[0][15];
}

struct chip_caps bq769x0_caps(const struct board *board, const struct profile *profile)
{
	const struct rule *second = &profile->rules[FAULT_DISCHARGE_OVERCURRENT_2];
	/* The one overcurrent comparator goes to the faster level, unless that for shorts covers it. */
	bool second_uses_scd = second->enabled && profile->rules[FAULT_DISCHARGE_OVERCURRENT_1].enabled &&
			       discharge_uv(board, second->trip) >= short_levels_uv[1][7];
	enum fault ocd = second->enabled && !second_uses_scd ? FAULT_DISCHARGE_OVERCURRENT_2
							     : FAULT_DISCHARGE_OVERCURRENT_1;
	int range = choose_range(board, &profile->rules[FAULT_SHORT_CIRCUIT], &profile->rules[ocd]);
	struct chip_caps caps = {
		/* A burst can hide a small step for a frame more than the registers lag. */
		.refresh_us = { [QUANTITY_VOLTAGE] = CONVERSION_GAP_US + FRAME_US + bq769x0_lag_us(board),
				[QUANTITY_CURRENT] = 2 * FRAME_US,
				[QUANTITY_TEMPERATURE] = bq769x0_thermistors_us(board) },
		.fastest_poll_us = { [QUANTITY_VOLTAGE] = 100 * MILLI,
				     [QUANTITY_CURRENT] = 50 * MILLI,
				     [QUANTITY_TEMPERATURE] = 300 * MILLI },
		.slowest_poll_us = { [QUANTITY_VOLTAGE] = 100 * MILLI,
				     [QUANTITY_CURRENT] = 50 * MILLI,
				     [QUANTITY_TEMPERATURE] = 300 * MILLI },
		.slow_reads = 1,
		.frame = { 1200 },
		.slow_read = { 420 * bq769x0_groups(board) },
		.gates_off = { 300 },
		.scan_us = SCAN_US,
		.sensing_us = LOAD_TEST_PERIOD_US + LOAD_TEST_US,
		/* A test may wait for a burst that has just begun, and for the rest after it. */
		.open_wire_us = 2 * WIRE_TEST_PERIOD_US + bq769x0_refresh_us(board) + CONVERSION_GAP_US +
				WIRE_TEST_US + SCAN_US + 100 * MILLI,
		.stall_detect_us = CONVERSION_GAP_US,
		.sleep_lag_us = 2 * SLEEP_POLL_US,
		.sleep_wire_lag_us = 2 * SLEEP_TEST_DELAY_US, /* The odd and the even cells take turns. */
		.current_mean_us = FRAME_US,
		.sense_range_uv = 200 * MILLI,
		.comparators = { [FAULT_OVERVOLTAGE] = &overvoltage,
				 [FAULT_UNDERVOLTAGE] = &undervoltage,
				 [FAULT_SHORT_CIRCUIT] = &short_circuit[range] },
	};

	caps.comparators[FAULT_DISCHARGE_OVERCURRENT_2] = second_uses_scd ? &short_circuit[range] : NULL;
	caps.comparators[ocd] = &overcurrent[range];
	return caps;
}

enum fault bq769x0_overcurrent_fault(const struct timing_plan *plan)
{
	bool second = plan->rules[FAULT_DISCHARGE_OVERCURRENT_2].armed &&
		      !plan->rules[FAULT_DISCHARGE_OVERCURRENT_1].armed;

	return second ? FAULT_DISCHARGE_OVERCURRENT_2 : FAULT_DISCHARGE_OVERCURRENT_1;
}

/* A step of the upper range is about twice that of the lower, so the planned level tells which it is. */
static bool in_lower_range(const struct board *board, const struct rule_plan *rule, const int32_t *lower_uv)
{
	return rule->armed && discharge_uv(board, rule->level) < 1.5 * lower_uv[rule->level_step];
}

/* No comparator can be turned off, so one that has no rule goes as far out of the way as it can. */
static unsigned level_code(const struct rule_plan *rule, const struct comparator *comparator)
{
	return (unsigned)(rule->armed ? rule->level_step : comparator->levels_uv.count - 1);
}

static unsigned delay_code(const struct rule_plan *rule, const struct comparator *comparator)
{
	return (unsigned)(rule->armed ? rule->delay_step : comparator->delays_us.count - 1);
}

/* The trim moves the range a little, and a value beyond it would wrap round to the other end. */
static uint8_t cell_limit(int reg, const struct rule_plan *rule, struct bq769x0_trim trim)
{
	if (!rule->armed)
		return reg == OV_TRIP ? UINT8_MAX : 0;
	return (uint8_t)max64(0, min64(bq769x0_trip_value(reg, trim, rule->level), UINT8_MAX));
}

void bq769x0_limits(const struct board *board, const struct timing_plan *plan, struct bq769x0_trim trim,
		    uint8_t values[CONTROL_COUNT])
{
	const struct rule_plan *scd = &plan->rules[FAULT_SHORT_CIRCUIT];
	const struct rule_plan *ocd = &plan->rules[bq769x0_overcurrent_fault(plan)];
	const struct rule_plan *high = &plan->rules[FAULT_OVERVOLTAGE],
			       *low = &plan->rules[FAULT_UNDERVOLTAGE];
	bool lower = in_lower_range(board, scd, short_levels_uv[0]) ||
		     in_lower_range(board, ocd, overcurrent_levels_uv[0]);

	values[PROTECT1] = (uint8_t)((lower ? 0 : RSNS) | delay_code(scd, short_circuit) << 3 |
				     level_code(scd, short_circuit));
	values[PROTECT2] = (uint8_t)(delay_code(ocd, overcurrent) << 4 | level_code(ocd, overcurrent));
	values[PROTECT3] =
		(uint8_t)(delay_code(low, &undervoltage) << 6 | delay_code(high, &overvoltage) << 4);
	values[OV_TRIP] = cell_limit(OV_TRIP, high, trim);
	values[UV_TRIP] = cell_limit(UV_TRIP, low, trim);
}
