/* Evaluates and integrates a current with mains ripple. */
#include "sim/wave_private.h"

#include <math.h>

#include "units.h"

#define TURN_RAD (2 * M_PI)

void wave_start(struct wave *wave, double mains_hz, int64_t origin_us, int64_t now_us)
{
	*wave = (struct wave){ .mean_a = wave->mean_a, .swing_a = wave->swing_a, .since_us = now_us };
	if (wave->swing_a == 0)
		return;
	const double turns = 2 * mains_hz * (double)(now_us - origin_us) / 1e6;

	wave->since_rad = TURN_RAD * (turns - floor(turns));
	wave->since_sin = sin(wave->since_rad);
	wave->rad_per_us = TURN_RAD * 2 * mains_hz / 1e6;
}

static double angle_rad(const struct wave *wave, int64_t at_us)
{
	return wave->since_rad + wave->rad_per_us * (double)(at_us - wave->since_us);
}

double wave_current_a(const struct wave *wave, int64_t at_us)
{
	return wave->swing_a == 0 ? wave->mean_a : wave->mean_a - wave->swing_a * cos(angle_rad(wave, at_us));
}

double wave_charge_as(const struct wave *wave, int64_t until_us)
{
	double charge_aus = wave->mean_a * (double)(until_us - wave->since_us);

	if (wave->swing_a != 0)
		charge_aus -=
			wave->swing_a * (sin(angle_rad(wave, until_us)) - wave->since_sin) / wave->rad_per_us;
	return charge_aus * 1e-6;
}

/* The angle, counted from a maximum of gain * current. */
static double from_crest_rad(const struct wave *wave, double gain, int64_t at_us)
{
	return angle_rad(wave, at_us) + (gain * wave->swing_a > 0 ? M_PI : 0);
}

/* An antiderivative over the angle of max(current, 0), for a current that changes its sign. */
static double positive_area(const struct wave *wave, int64_t at_us)
{
	const double amplitude_a = fabs(wave->swing_a);
	const double zero_rad = acos(-wave->mean_a / amplitude_a);
	const double rad = from_crest_rad(wave, 1, at_us);
	const double turns = round(rad / TURN_RAD);
	const double part_rad = fmax(fmin(rad - turns * TURN_RAD, zero_rad), -zero_rad);

	return 2 * turns * (wave->mean_a * zero_rad + amplitude_a * sin(zero_rad)) + wave->mean_a * part_rad +
	       amplitude_a * sin(part_rad);
}

double wave_positive_charge_as(const struct wave *wave, int64_t until_us)
{
	if (fabs(wave->swing_a) <= fabs(wave->mean_a))
		return wave->mean_a > 0 ? wave_charge_as(wave, until_us) : 0;
	return (positive_area(wave, until_us) - positive_area(wave, wave->since_us)) / wave->rad_per_us *
	       1e-6;
}

bool wave_exceeds(const struct wave *wave, double gain, double level, int64_t at_us, int64_t *change_us)
{
	const double lacking = level - gain * wave->mean_a;
	const double amplitude = fabs(gain * wave->swing_a);

	*change_us = NEVER;
	if (fabs(lacking) >= amplitude)
		return lacking < 0;
	/* It is above the level for this angle on either side of each crest. */
	const double half_rad = acos(lacking / amplitude);
	const double turns = (from_crest_rad(wave, gain, at_us) + half_rad) / TURN_RAD;
	const double since_rise_rad = TURN_RAD * (turns - floor(turns));
	const bool above = since_rise_rad < 2 * half_rad;

	*change_us = at_us + 1 +
		     (int64_t)(((above ? 2 * half_rad : TURN_RAD) - since_rise_rad) / wave->rad_per_us);
	return above;
}
