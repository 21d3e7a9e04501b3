#include "control/overload_mean_private.h"

#include "units.h"

/* With these, no single surge that the rules allow can lift the mean over the threshold. */
#define DELAYS_PER_MEAN 30
#define DELAYS_PER_PRESET_MEAN 6 /* A preset's delay is long, and the surges that it allows are small. */
#define MEAN_MIN_US (10 * MICRO)
#define THRESHOLD_PCT 108

/*
 * Updates the mean. Returns the current, or the mean if that is over the limit and larger than the current.
 */
static int64_t effective_current_ua(int64_t *mean_ua, const struct rule *rule, int sign, int64_t current_ua,
				    int64_t elapsed_us, int delays_per_mean)
{
	int64_t mean_us = max64(MEAN_MIN_US, delays_per_mean * rule->trip_delay.typical_us);

	/* Current in the other direction heats the same cables, so it counts as zero and not as negative. */
	*mean_ua += (max64(sign * current_ua, 0) - *mean_ua) * elapsed_us / mean_us;
	if (!rule->enabled || *mean_ua * 100 <= sign * rule->trip * THRESHOLD_PCT)
		return current_ua;
	return sign * max64(sign * current_ua, *mean_ua);
}

void overload_mean_update(struct overload_mean *overload, const struct profile *profile, fault_set faults,
			  int64_t current_ua, int64_t now_us)
{
	int64_t elapsed_us = min64(now_us - overload->time_us, MICRO);
	int delays_per_mean = profile->part->family->is_preset ? DELAYS_PER_PRESET_MEAN : DELAYS_PER_MEAN;

	overload->time_us = now_us;
	/*
	 * During a trip, cap the mean at the limit. It then allows the release, but the same overload soon
	 * trips again.
	 */
	if (faults & FAULT_BIT(FAULT_CHARGE_OVERCURRENT))
		overload->charge_mean_ua =
			min64(overload->charge_mean_ua, profile->rules[FAULT_CHARGE_OVERCURRENT].trip);
	if (faults & DISCHARGE_CURRENT_FAULTS)
		overload->discharge_mean_ua = min64(overload->discharge_mean_ua,
						    -profile->rules[FAULT_DISCHARGE_OVERCURRENT_1].trip);
	int64_t in_ua =
		effective_current_ua(&overload->charge_mean_ua, &profile->rules[FAULT_CHARGE_OVERCURRENT], +1,
				     current_ua, elapsed_us, delays_per_mean);
	int64_t out_ua = effective_current_ua(&overload->discharge_mean_ua,
					      &profile->rules[FAULT_DISCHARGE_OVERCURRENT_1], -1, current_ua,
					      elapsed_us, delays_per_mean);
	overload->effective_ua = out_ua != current_ua ? out_ua : in_ua;
}
