/* Converts the BQ769x0's ADC codes to physical values. The figures are from SLUSBK2I 8.3.1.1. */
#include <math.h>

#include "afe/bq769x0/bq769x0_registers_private.h"

#define TS_UV 382 /* for each count; the factory trim does not apply to the TS pins */
#define PULL_UP_OHM 10000.0
#define PULL_UP_UV 3300000
#define TS_OPEN_CODE 8600 /* by the divider's formula, an open pin reads about 8639 */
#define TRIP_STEP 16	  /* ADC counts for each step of OV_TRIP or UV_TRIP (SLUSBK2I 8.3.1.2) */

/*
 * The gain is 365 µV plus a 5-bit field that is split over two registers. The offset is a signed byte of mV.
 */
struct bq769x0_trim bq769x0_trim_of(uint8_t adcgain1, uint8_t adcoffset, uint8_t adcgain2)
{
	return (struct bq769x0_trim){ 365 + (adcgain1 >> 2 & 3) * 8 + (adcgain2 >> 5),
				      ((adcoffset ^ 0x80) - 0x80) * 1000 };
}

int32_t bq769x0_cell_uv(struct bq769x0_trim trim, uint16_t code)
{
	return trim.gain_uv * code + trim.offset_uv;
}

/* The coulomb counter is signed, with 8.44 µV for each count. Positive is charging (SLUUB41 5.1). */
int64_t bq769x0_sense_nv(uint16_t coulomb_counter)
{
	return ((coulomb_counter ^ 0x8000) - 0x8000) * INT64_C(8440);
}

double bq769x0_thermistor_ohm(uint16_t code)
{
	return code >= TS_OPEN_CODE ? HUGE_VAL : PULL_UP_OHM * code * TS_UV / (PULL_UP_UV - code * TS_UV);
}

/* The die's sensor gives 1.2 V at 25 °C, and 4.2 mV less for each degree above. */
int32_t bq769x0_die_udegc(uint16_t code)
{
	return (int32_t)(25 * MICRO - (code * TS_UV - 1200000) * MICRO / 4200);
}

/* The register supplies bits 11 to 4 of the code, and the other bits are fixed (SLUSBK2I 8.3.1.2). */
uint16_t bq769x0_trip_code(int reg, uint8_t value)
{
	return (uint16_t)((reg == OV_TRIP ? 0x2008 : 0x1000) + value * TRIP_STEP);
}

int bq769x0_trip_value(int reg, struct bq769x0_trim trim, int64_t cell_uv)
{
	return (int)((cell_uv - trim.offset_uv) / trim.gain_uv / TRIP_STEP) -
	       bq769x0_trip_code(reg, 0) / TRIP_STEP;
}
