/* Runs an AFE driver against the simulator on a virtual clock, calling it as the sampler would. */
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
	/* A test may change these before driver_start(). */
	struct board board;
	const char *part;
	int64_t watchdog_s;
	uint32_t quirks;
	uint64_t seed;
	bool without_crc;

	struct afe_setpoints setpoints;
	bool holds_trips; /* removes a tripped FET from the setpoints, as the protector would */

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

/* Returns a board with one 10 kΩ thermistor, a 1 mΩ shunt, a 100 kHz bus, and FETs that the AFE drives. */
struct board plain_board(enum chip chip, int cell_count);
struct profile profile_on(const struct board *board, const char *part);

/* Runs a scenario on both BQ769x2s, with and without CRC: with no quirk, each one alone, and all of them. */
void on_each_bq769x2(void (*scenario)(struct driver_fixture *driver));

struct driver_fixture driver_make(enum chip chip, int cell_count);
void driver_open(struct driver_fixture *driver);
void driver_configure(struct driver_fixture *driver);
/* Opens and configures the driver, and polls for long enough that the FETs turn on. */
void driver_start(struct driver_fixture *driver);
/* Frees the fixture, and asserts that the chip model has reported no violation. */
void driver_end(struct driver_fixture *driver);

/* Applies KEY=VALUE settings, with spaces between them, to the simulator. */
void driver_set(struct driver_fixture *driver, const char *settings);
enum afe_result driver_step(struct driver_fixture *driver);
/*
 * Both poll until the time is up or the driver returns AFE_FAILED. The first fails the test on AFE_FAILED,
 * and the second requires it, with this message.
 */
void driver_run(struct driver_fixture *driver, int64_t duration_us);
void driver_run_to_failure(struct driver_fixture *driver, int64_t within_us, const char *message);
int driver_trip_count(const struct driver_fixture *driver);

static inline fet_set conducting(struct driver_fixture *driver)
{
	return sim_get(driver->sim).conducting;
}
