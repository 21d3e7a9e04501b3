/* A driver on the simulator and the virtual clock, called as the sampler calls it. */
#pragma once

#include <stdlib.h>

#include "afe/afe.h"
#include "sim/sim.h"
#include "test_settings.h"
#include "units.h"
#include "virtual_clock.h"

/* Fails with the name of the variant that is running. */
#define assert_that(condition) cr_assert(condition, "%s (%s)", #condition, test_variant)

struct driver_fixture {
	/* Set before driver_start(). */
	struct board board;
	const char *part;
	int64_t watchdog_s;
	uint32_t quirks;
	uint64_t seed;
	bool without_crc;

	struct afe_setpoints setpoints;
	bool holds_trips; /* takes a tripped gate out of the wishes, as the protector would */

	struct virtual_clock clock;
	struct profile profile;
	struct timing_plan plan;
	struct sim *sim;
	struct afe *afe;
	struct afe_frame frame; /* the last good one */
	struct error error;
	int results[AFE_FAILED + 1];
	int trips[RULE_COUNT];
	int64_t longest_gap_us; /* between good frames */
};

/* One 10 kΩ thermistor, 1 mΩ, 100 kHz and the AFE's own gates. */
struct board plain_board(enum chip chip, int cell_count);
struct profile profile_on(const struct board *board, const char *part);

/* Runs a scenario on both BQ769x2s, with and without CRC: with no quirk, each one alone, and all of them. */
void on_each_bq769x2(void (*scenario)(struct driver_fixture *driver));

struct driver_fixture driver_make(enum chip chip, int cell_count);
void driver_open(struct driver_fixture *driver);
void driver_configure(struct driver_fixture *driver);
/* Opens, configures, and polls until the gates are on. */
void driver_start(struct driver_fixture *driver);
/* Asserts that the chip had no objection. */
void driver_end(struct driver_fixture *driver);

/* Settings of the simulator, parted by spaces. */
void driver_set(struct driver_fixture *driver, const char *settings);
enum afe_result driver_step(struct driver_fixture *driver);
/* Both stop early at AFE_FAILED, which only the first takes for a failure of the test. */
void driver_run(struct driver_fixture *driver, int64_t duration_us);
void driver_run_to_failure(struct driver_fixture *driver, int64_t within_us, const char *message);
int driver_trip_count(const struct driver_fixture *driver);

static inline fet_set conducting(struct driver_fixture *driver)
{
	return sim_get(driver->sim).conducting;
}
