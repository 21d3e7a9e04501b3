/* The driver's state, and what its files share. */
#pragma once

#include "afe/bq769x0/bq769x0_bleed_private.h"
#include "afe/bq769x0/bq769x0_link_private.h"

/* The chip senses a load only with its charge gate off, and that gate takes a while to fall. */
#define LOAD_TEST_US (100 * MILLI)
#define LOAD_TEST_PERIOD_US MICRO

#define SLEEP_POLL_US (500 * MILLI)

struct bq769x0 {
	struct afe afe;
	struct bq769x0_link link;
	struct bq769x0_trim trim;

	/* The registers that can be written. */
	uint8_t target[CONTROL_COUNT];
	uint16_t control[CONTROL_COUNT]; /* as last read */
	bool in_sync;			 /* they were as wanted, and nothing has been written since */
	bool cc_ready;			 /* CC_READY was found, and the counter is yet to be read */
	unsigned reported;		 /* flags whose trip has been put in `trips` */
	fault_set trips;		 /* for the next good frame */
	int64_t clear_due_us, xready_due_us;

	int64_t valid_us;   /* before this, the thermistors' registers may hold anything */
	int64_t cc_read_us; /* of the last conversion of the current, which proves that the chip runs */
	int64_t cc_done_us; /* its flag was cleared no later, which a stalled transfer makes much later */
	int64_t polled_us;  /* of the last poll that the bus let through */
	int64_t failing_us; /* of the first since then; NEVER if there is none */
	int64_t cells_due_us, scan_us, current_began_us;
	uint32_t scans, cell_scan; /* counted, and told */
	bool scan_restarted, has_cells, has_current;
	uint16_t cell_codes[INPUTS_MAX];
	uint16_t sensor_codes[THERMISTOR_PINS + 1]; /* the last is the coulomb counter's */
	struct bq769x0_bleed bleed;
	int64_t cells_read_us;
	struct afe_checks checks;

	enum presence load;
	bool testing_load;
	int64_t load_test_us, load_began_us;
};

bool bq769x0_check_board(const struct board *board, const char **key, struct error *error);
struct chip_caps bq769x0_caps(const struct board *board, const struct profile *profile);

/* Wants the gates off and no bleeding. */
void bq769x0_target_safe(struct bq769x0 *chip);

/* Reads the status and the settings, takes note of trips, and writes until the chip is as wanted. */
enum afe_result bq769x0_sync(struct bq769x0 *chip, struct error *error);

/* The voltage trips whose cause the last readings still show. */
fault_set bq769x0_standing_faults(const struct bq769x0 *chip);

enum afe_result bq769x0_configure(struct afe *afe, struct error *error);
bool bq769x0_make_safe(struct afe *afe, struct error *error);
