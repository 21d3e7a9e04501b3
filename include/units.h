/* Volts, amperes, degrees and seconds are all held as whole millionths: _uv, _ua, _udegc, _us. */
#pragma once

#include <stdint.h>

#define MICRO INT64_C(1000000)
#define MILLI INT64_C(1000) /* millionths in a thousandth: 250 * MILLI is 250 ms, or 250 mV */
#define NEVER INT64_MAX	    /* a deadline that does not come */

#define ZERO_C_K 273.15 /* 0 °C in kelvin */

/* A pack counts as neither charging nor discharging while its current is within this of zero. */
#define IDLE_UA (50 * MILLI)
#define IDLE_A ((double)IDLE_UA / MICRO)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

static inline int64_t min64(int64_t a, int64_t b)
{
	return a < b ? a : b;
}

static inline int64_t max64(int64_t a, int64_t b)
{
	return a > b ? a : b;
}

/* Returns the current that causes a drop of sense_uv across a shunt, rounded towards zero. */
static inline int64_t shunt_current_ua(int64_t sense_uv, int64_t shunt_nohm)
{
	return sense_uv * MICRO * MILLI / shunt_nohm;
}
