/* Figures as the 16-bit words of CAN and Modbus. */
#pragma once

#include <math.h>
#include <stdint.h>

#define NO_UNSIGNED 0xFFFF /* what both use for a value that is not known */
#define NO_SIGNED 0x8000

/* These two round to the nearest, and stop short of the words above instead of wrapping. */
static inline uint16_t unsigned_word(double steps, uint16_t unknown)
{
	return isnan(steps) ? unknown : (uint16_t)lround(fmin(fmax(steps, 0), UINT16_MAX - 1));
}

static inline uint16_t signed_word(double steps, uint16_t unknown)
{
	return isnan(steps) ? unknown : (uint16_t)lround(fmin(fmax(steps, -INT16_MAX), INT16_MAX));
}

/* For limits, which must not be rounded to the lax side. The slack is for steps such as 53.2 × 10. */
static inline double rounded_down(double steps)
{
	return floor(steps + 1e-6);
}

static inline double rounded_up(double steps)
{
	return ceil(steps - 1e-6);
}
