/* What a BQ76942 or BQ76952 can do, and how fast. */
#include "afe/bq769x2/bq769x2_private.h"

#define COMPARATOR_TICK_US 3300
#define FIRMWARE_TICK_US (250 * MILLI)

/* Step n of a level is its register's lowest value + n, and likewise for a delay. */
static const int32_t short_levels_uv[] = { 10000,  20000,  40000,  60000,  80000,  100000, 125000, 150000,
					   175000, 200000, 250000, 300000, 350000, 400000, 450000, 500000 };

static const struct comparator short_circuit = {
	.levels_uv = { COUNT_OF(short_levels_uv), .table = short_levels_uv },
	.delays_us = { 31, 0, 15 },
	.error_uv = 2000,
	.error_ppm = 150000,
	.lag_us = 28,
};

/* The delays count ticks of an oscillator, and the crossing falls anywhere within one. */
#define DELAYS(count)                                                                                        \
	.delays_us = { count, 3 * COMPARATOR_TICK_US, COMPARATOR_TICK_US }, .delay_error_ppm = 30000

static const struct comparator discharge_overcurrent = {
	.levels_uv = { 99, 4000, 2000 },
	DELAYS(127),
	.error_uv = 3500,
	.error_ppm = 27000,
	.lag_us = 3300,
};

static const struct comparator charge_overcurrent = {
	.levels_uv = { 61, 4000, 2000 },
	DELAYS(127),
	.error_uv = 3500,
	.error_ppm = 27000,
	.lag_us = 3300,
};

/* Cells that bleed, and their neighbours, are compared only once a second. */
#define CELL_COMPARATOR(count)                                                                               \
	{                                                                                                    \
		.levels_uv = { count, 20 * 50600, 50600 }, DELAYS(2047), .error_uv = 35000,                  \
		.hysteresis_uv = 2 * 50600, .lag_us = MICRO                                                  \
	}

static const struct comparator overvoltage = CELL_COMPARATOR(91);
static const struct comparator undervoltage = CELL_COMPARATOR(61);

static bool check_board(const struct board *board, const char **key, struct error *error)
{
	const struct afe_chip *chip = afe_chip(board->chip);
	unsigned needed = 3 | 1U << (chip->max_cells - 1);

	*key = "afe.address";
	if (board->address < 0x08 || board->address > 0x77)
		return error_set(error, "0x%02x is no 7-bit I2C address; the %s comes with 0x08",
				 board->address, chip->name);
	*key = "afe.inputs";
	if ((board->cell_inputs & needed) != needed)
		return error_set(
			error,
			"the %s needs a cell on inputs 1, 2 and %d; leave out only inputs between them",
			chip->name, chip->max_cells);
	return true;
}

static struct chip_caps caps(const struct board *board, const struct profile *profile)
{
	int64_t loop_us = bq769x2_loop_us(board->chip);

	return (struct chip_caps){
		/* A conversion that is under way at the change shows only part of it. */
		.refresh_us = { [QUANTITY_VOLTAGE] = loop_us + CONVERSION_US,
				[QUANTITY_CURRENT] = 2 * CONVERSION_US,
				[QUANTITY_TEMPERATURE] = loop_us + CONVERSION_US },
		.fastest_poll_us = { [QUANTITY_VOLTAGE] = loop_us, [QUANTITY_CURRENT] = 10 * MILLI },
		.slowest_poll_us = { [QUANTITY_VOLTAGE] = 100 * MILLI,
				     [QUANTITY_CURRENT] = 33 * MILLI,
				     [QUANTITY_TEMPERATURE] = 250 * MILLI },
		.slow_reads = 3,
		.can_join_slow_reads = true,
		.frame = { 270 },
		.slow_read = { 1400, 800 },
		.gates_off = { 160, 500 },
		.scan_us = FIRMWARE_TICK_US,
		.sensing_us = 3 * loop_us + CONVERSION_US,
		/* Each second the chip draws an open input down by a step, and three steps prove it. */
		.open_wire_us = MICRO,
		.open_wire_proof_us = 2 * MICRO,
		.stall_detect_us = FIRMWARE_TICK_US + SCAN_GAP_US,
		.sleep_lag_us = SLEEP_SCAN_GAP_US + SLEEP_TICK_US,
		.step_proof_us = BURST_US,
		/* As for CC2, a CC3 that is under way at the change shows only part of it. */
		.ripple_lag_us = 2 * CC3_US + RIPPLE_READ_US + BURST_US,
		/* At worst the test current must draw a top cell of 4.6 V down to 0.2 V, in steps of 0.37 V.
		 */
		.open_wire_lag_us = 12 * MICRO,
		.sense_range_uv = 200 * MILLI,
		.thermistor_error_c = 6,
		.comparators = { [FAULT_OVERVOLTAGE] = &overvoltage,
				 [FAULT_UNDERVOLTAGE] = &undervoltage,
				 [FAULT_DISCHARGE_OVERCURRENT_1] = &discharge_overcurrent,
				 [FAULT_DISCHARGE_OVERCURRENT_2] = &discharge_overcurrent,
				 [FAULT_SHORT_CIRCUIT] = &short_circuit,
				 [FAULT_CHARGE_OVERCURRENT] = &charge_overcurrent },
	};
}

const struct afe_driver bq769x2_driver = {
	.check_board = check_board,
	.caps = caps,
	.state_size = sizeof(struct bq769x2),
	.configure = bq769x2_configure,
	.poll = bq769x2_poll,
	.make_safe = bq769x2_make_safe,
};
