/*
 * The registers and timing of the BQ76920, BQ76930 and BQ76940. The comments in this folder cite TI's data
 * sheet (SLUSBK2I), FAQ (SLUUB41), design notes (SLUA749A) and description of the scheduler (SLUA775).
 */
#pragma once

#include "afe/driver_private.h"

/* The addresses, and below them the bits of SYS_STAT, SYS_CTRL1, SYS_CTRL2 and PROTECT1 (SLUSBK2I 8.5). */
enum {
	SYS_STAT,
	CELLBAL1,
	CELLBAL2,
	CELLBAL3,
	SYS_CTRL1,
	SYS_CTRL2,
	PROTECT1,
	PROTECT2,
	PROTECT3,
	OV_TRIP,
	UV_TRIP,
	CC_CFG,
	CONTROL_COUNT, /* the registers above can be written */
	VC1 = 0x0C,
	BAT = 0x2A,
	TS1 = 0x2C,	 /* TS2, TS3 and the coulomb counter follow */
	ADCGAIN1 = 0x50, /* ADCOFFSET follows */
	ADCGAIN2 = 0x59,
};

enum { OCD = 0x01, SCD = 0x02, OV = 0x04, UV = 0x08, OVRD_ALERT = 0x10, XREADY = 0x20, CC_READY = 0x80 };
enum { TEMP_SEL = 0x08, ADC_EN = 0x10, LOAD_PRESENT = 0x80 };
enum { CHG_ON = 0x01, DSG_ON = 0x02, CC_EN = 0x40 };
enum { RSNS = 0x80, CC_CFG_VALUE = 0x19 };

_Static_assert((int)CHG_ON == (int)FET_CHARGE && (int)DSG_ON == (int)FET_DISCHARGE,
	       "a fet_set serves as SYS_CTRL2's bits");

/* Each group of five inputs has an ADC and a clock of its own (SLUSBK2I 5). */
#define GROUP_INPUTS 5
#define GROUPS_MAX 3
#define INPUTS_MAX (GROUPS_MAX * GROUP_INPUTS)
#define CODE_MASK 0x3FFF /* the 14 bits of a cell's or a thermistor's ADC code */
/*
 * A group converts its cells and the current once in each ADC frame of 250 ms ± 3.5 % (SLUSBK2I 7.5,
 * SLUA775).
 */
#define FRAME_US (259 * MILLI)
#define FRAME_MIN_US (241 * MILLI)
#define XREADY_WAIT_US (3 * MICRO) /* TI asks for a few seconds before XREADY is cleared (SLUSBK2I) */

/* The results of the upper groups move down one group every half frame (SLUA775 1). */
#define GROUP_DELAY_US (FRAME_US / 2)
#define GROUP_DELAY_MIN_US (120 * MILLI) /* the same with the fastest clock */
/*
 * The longest between two conversions of a cell. It is nearly two frames, because a cell's slot moves within
 * the frame when its group starts or stops balancing (SLUSBK2I 8.3.1.1).
 */
#define CONVERSION_GAP_US (2 * FRAME_US - FRAME_US / GROUP_INPUTS)
/* Within this time every cell's register gets a new conversion, even one that waits to be passed down. */
#define SCAN_US (CONVERSION_GAP_US + GROUP_DELAY_US)

static inline int bq769x0_groups(const struct board *board)
{
	return afe_chip(board->chip)->max_cells / GROUP_INPUTS;
}

/* How much older the top group's results can be than the bottom group's. */
static inline int64_t bq769x0_lag_us(const struct board *board)
{
	return (bq769x0_groups(board) - 1) * GROUP_DELAY_US;
}

/* The longest until each cell's register holds a conversion that began after now. */
static inline int64_t bq769x0_refresh_us(const struct board *board)
{
	return CONVERSION_GAP_US + bq769x0_lag_us(board);
}

/* The same for the thermistors, which are converted for 12.5 ms in every eighth frame (SLUSBK2I 8.3.1.1). */
static inline int64_t bq769x0_thermistors_us(const struct board *board)
{
	return 8 * FRAME_US + 13 * MILLI + bq769x0_lag_us(board);
}

/* The ADC's gain for each count and its offset, as calibrated at the factory. */
struct bq769x0_trim {
	int32_t gain_uv, offset_uv;
};

struct bq769x0_trim bq769x0_trim_of(uint8_t adcgain1, uint8_t adcoffset, uint8_t adcgain2);
int32_t bq769x0_cell_uv(struct bq769x0_trim trim, uint16_t code);
int64_t bq769x0_sense_nv(uint16_t coulomb_counter);
double bq769x0_thermistor_ohm(uint16_t code); /* infinite for an open pin */
int32_t bq769x0_die_udegc(uint16_t code);

/* Returns the ADC code at which this value of OV_TRIP or UV_TRIP trips. */
uint16_t bq769x0_trip_code(int reg, uint8_t value);

/* Returns the value of OV_TRIP or UV_TRIP for a voltage. It is outside 0 to 255 if that is out of range. */
int bq769x0_trip_value(int reg, struct bq769x0_trim trim, int64_t cell_uv);

/* Returns the rule that the chip's only overcurrent comparator (OCD) serves. */
enum fault bq769x0_overcurrent_fault(const struct timing_plan *plan);

/* Fills in the registers from PROTECT1 to UV_TRIP with the plan's comparator settings. */
void bq769x0_limits(const struct board *board, const struct timing_plan *plan, struct bq769x0_trim trim,
		    uint8_t values[CONTROL_COUNT]);
