/* Runs the monitor on a plain model of 16 cells, behind an inverter that follows the limits 3 s late. */
#pragma once

#include "assertions.h"
#include "monitor/monitor.h"
#include "test_settings.h"

#define HOME_CELLS 16
#define HOME_LAG_S 3
#define HOUR_S 3600

#define LFP_HOME "profile=lfp pack.rated_a=200"
#define LFP_PART "profile=CM1361-GAT pack.chemistry=lfp"

struct home {
	struct settings settings;
	struct monitor monitor;
	struct status status;
	int seconds;

	/* A test may change these between runs. */
	double soc_pct[HOME_CELLS], ohm, temp_c;
	double sun_a, load_a;
	double sensor_gain;
	bool ignores_cvl, is_other_make;

	double current_a, pack_v, highest_v;
	struct direction_limits in[HOME_LAG_S], out[HOME_LAG_S];
};

/* Returns a pack of 280 Ah and 0.5 mΩ a cell at 25 °C. There is only one, so each call resets the last. */
struct home *home_new(const char *sets, double soc_pct);

/* Every second of a run also asserts the rules for the CVL. */
void home_run(struct home *home, int seconds);

/* Returns how many seconds it took. Fails the test if that is more than most_s. */
int home_run_until(struct home *home, enum charge_stage stage, int most_s);

/* Starts a new monitor from the state that the old one saved, downtime_s later. */
void home_restart(struct home *home, struct gauge_saved saved, double downtime_s);
