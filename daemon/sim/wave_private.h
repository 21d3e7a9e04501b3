/* A current with mains ripple, mean - swing * cos(angle), and its integrals in closed form. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct wave {
	double mean_a, swing_a;
	int64_t since_us;			 /* the integrals start here */
	double since_rad, since_sin, rad_per_us; /* all 0 if there is no swing */
};

/* Starts the integrals at now_us. The angle was 0 at origin_us, and turns twice in a period of the mains. */
void wave_start(struct wave *wave, double mains_hz, int64_t origin_us, int64_t now_us);

double wave_current_a(const struct wave *wave, int64_t at_us);
double wave_charge_as(const struct wave *wave, int64_t until_us);
/* Returns the charge that flows while the current is positive. */
double wave_positive_charge_as(const struct wave *wave, int64_t until_us);

/* Whether gain * current is above the level. Sets change_us to when that next changes, or to NEVER. */
bool wave_exceeds(const struct wave *wave, double gain, double level, int64_t at_us, int64_t *change_us);
