/* How far inside a profile's limits the inverter is kept, and where the warnings begin. Pure. */
#pragma once

#include "inverter/inverter.h"
#include "protect/profile.h"

/* What the config asks for; 0 leaves it to the profile and the capacity. */
struct inverter_options {
	int64_t charge_ua, discharge_ua, charge_cell_uv, discharge_cell_uv;
	int64_t capacity_uah;
};

/* Always inside the trip limits of the primary, and of the secondary if that has a part. */
struct inverter_config inverter_config_for(const struct profile *primary, const struct profile *secondary,
					   const struct inverter_options *options);

/* The rules that the reading is close to tripping, or beyond. */
fault_set faults_near(const struct profile *profile, const struct reading *reading);

/* The same with hysteresis: those that were near stay so until the reading is well clear. */
fault_set faults_near_after(const struct profile *profile, const struct reading *reading,
			    fault_set were_near);
