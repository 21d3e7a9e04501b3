/* The registers of a BQ76920, BQ76930 or BQ76940, and what their values mean. From TI's SLUSBK2I. */
#pragma once

#include "afe/driver_private.h"
#include "units.h"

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
	TS1 = 0x2C,	 /* TS2, TS3 and the coulomb counter follow */
	ADCGAIN1 = 0x50, /* ADCOFFSET follows */
	ADCGAIN2 = 0x59,
};

enum { OCD = 0x01, SCD = 0x02, OV = 0x04, UV = 0x08, OVRD_ALERT = 0x10, XREADY = 0x20, CC_READY = 0x80 };
enum { TEMP_SEL = 0x08, ADC_EN = 0x10, LOAD_PRESENT = 0x80 };
enum { CHG_ON = 0x01, DSG_ON = 0x02, CC_EN = 0x40 };
enum { RSNS = 0x80, CC_CFG_VALUE = 0x19 };

_Static_assert((int)CHG_ON == (int)FET_CHARGE && (int)DSG_ON == (int)FET_DISCHARGE,
	       "a gate_set serves as the FET bits");

#define GROUP_INPUTS 5
#define GROUPS_MAX 3
#define INPUTS_MAX (GROUPS_MAX * GROUP_INPUTS)
#define CODE_MASK 0x3FFF	   /* of a cell or a thermistor */
#define FRAME_US (259 * MILLI)	   /* the longest that the chip takes to convert all but temperatures */
#define XREADY_WAIT_US (3 * MICRO) /* TI asks for a few seconds before it is cleared */

#define GROUP_DELAY_US (FRAME_US / 2)	 /* a result moves down one group in this */
#define GROUP_DELAY_MIN_US (120 * MILLI) /* with the fastest clock */
/* A cell's turn moves within the frame when its group starts or stops bleeding. */
#define CONVERSION_GAP_US (2 * FRAME_US - FRAME_US / GROUP_INPUTS)
/* In this, each cell's register takes a new conversion, even one that waits to be handed down. */
#define SCAN_US (CONVERSION_GAP_US + GROUP_DELAY_US)

static inline int bq769x0_groups(const struct board *board)
{
	return afe_chip(board->chip)->max_cells / GROUP_INPUTS;
}

static inline int64_t bq769x0_lag_us(const struct board *board)
{
	return (bq769x0_groups(board) - 1) * GROUP_DELAY_US;
}

/* The longest until each cell's register holds a conversion that began after now. */
static inline int64_t bq769x0_refresh_us(const struct board *board)
{
	return CONVERSION_GAP_US + bq769x0_lag_us(board);
}

/* Likewise for the thermistors, which take their turn in every eighth frame. */
static inline int64_t bq769x0_thermistors_us(const struct board *board)
{
	return 8 * FRAME_US + 13 * MILLI + bq769x0_lag_us(board);
}

/* Set at the factory. */
struct bq769x0_trim {
	int32_t gain_uv, offset_uv;
};

struct bq769x0_trim bq769x0_trim_of(uint8_t adcgain1, uint8_t adcoffset, uint8_t adcgain2);
int32_t bq769x0_cell_uv(struct bq769x0_trim trim, uint16_t code);
int64_t bq769x0_sense_nv(uint16_t coulomb_counter);
double bq769x0_thermistor_ohm(uint16_t code); /* infinite for an open pin */
int32_t bq769x0_die_udegc(uint16_t code);

/* The ADC code at which OV_TRIP or UV_TRIP trips. */
uint16_t bq769x0_trip_code(int reg, uint8_t value);

/* The value of OV_TRIP or UV_TRIP for a voltage. Outside 0 to 255 if the chip cannot go there. */
int bq769x0_trip_value(int reg, struct bq769x0_trim trim, int64_t cell_uv);

/* The rule that the chip's one overcurrent comparator serves. */
enum fault bq769x0_overcurrent_fault(const struct timing_plan *plan);

/* Fills in PROTECT1 to UV_TRIP. */
void bq769x0_limits(const struct board *board, const struct timing_plan *plan, struct bq769x0_trim trim,
		    uint8_t values[CONTROL_COUNT]);
