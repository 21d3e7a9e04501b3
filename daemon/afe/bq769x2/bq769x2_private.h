/* The driver's state, and what its files do for each other. On failure each sets the link's error. */
#pragma once

#include "afe/bq769x2/bq769x2_link_private.h"
#include "units.h"

/* CC2 is scaled so that its 16 bits span just over ±200 mV, whatever the shunt. */
#define CURRENT_COUNT_NV 6250

#define NUMBER_OF_BQ76942 0x7694
#define NUMBER_OF_BQ76952 0x7695
#define TS1_IN_DASTATUS6 24

#define CONVERSION_US 3000
/*
 * 14 conversions last 41 to 42 ms, which is close to four ripple periods at 50 Hz and five at 60 Hz. Their
 * mean keeps at most 6 % of the ripple.
 */
#define CC3_SAMPLES 14
#define CC3_US (INT64_C(1) * CC3_SAMPLES * CONVERSION_US)
#define RIPPLE_READ_US (100 * MILLI) /* How often CC3 is read while a current with ripple is steady. */
#define BURST_US (3 * CONVERSION_US) /* Reading three conversions in a row takes no longer. */
#define SETTINGS_MAX 64
#define SLEEP_REFRESH_US MICRO
#define SLEEP_TICK_US (500 * MILLI)
#define SCAN_GAP_US (400 * MILLI) /* the alarm for a scan may wait for the firmware's next 250 ms */
#define SLEEP_SCAN_GAP_US (3 * SLEEP_REFRESH_US)

struct bq769x2_setting {
	uint16_t address;
	uint8_t size;
	uint32_t value;
};

struct bq769x2_settings {
	struct bq769x2_setting list[SETTINGS_MAX]; /* by rising address */
	size_t count;
};

enum { PIN_STACK, PIN_PACK, PIN_LD, PIN_COUNT };
enum snapshot_kind { SNAPSHOT_CUV, SNAPSHOT_COV, SNAPSHOT_COUNT };

/* The state of current.c. Currents are in counts. */
struct ripple_filter {
	int16_t sample;
	int mean, long_mean; /* CC3, kept between the latest samples; and CC1 */
	int swing;	     /* from the lowest of three samples in a row to the highest */
	int last_spread;     /* the same for the latest burst alone */
	bool postponed;
	int64_t means_read_us, swing_read_us, changing_until_us;
};

/* What is known of the chip since it was last configured. */
struct bq769x2_run {
	struct afe_frame frame; /* the newest of everything */
	int16_t input_mv[BOARD_CELLS_MAX], die_decikelvin, pin_counts[PIN_COUNT];
	struct ripple_filter current;
	uint8_t fet_status;
	uint16_t battery_status;
	uint16_t alarms; /* cleared in the chip, but not yet dealt with */

	/* The rota */
	int64_t next_frame_us;
	uint64_t ticks, thermistor_tick, housekeeping_count;
	unsigned slow_reads_due;
	bool in_sync;	       /* every chore has been done on time */
	size_t next_to_verify; /* the next setting to check */

	/* Proof of conversions */
	int64_t alarms_read_us;
	int64_t scanned_after_us; /* the last full scan ended no earlier */
	int ticks_waited;	  /* for a scan */
	int64_t cell_scan_us;
	bool scanned, new_scan;

	fet_set allowed; /* as last sent to the chip */
	int64_t fets_matched_us;
	int64_t recover_due_us;
	uint8_t snapshots[SNAPSHOT_COUNT][BUFFER_SIZE];

	uint16_t bleed; /* as last sent to the chip */
	int64_t bleed_sent_us;
	bool bleed_confirmed, testing_load;
	int64_t source_off_us; /* when the LD pin's source was last off */
	int64_t pin_driven_us; /* when that source or the discharge FET was last on */
	int64_t may_sleep_until_us, slow_data_until_us;
};

struct bq769x2 {
	struct afe afe;
	struct bq769x2_link link;
	bool crc_known, crc_ever_known, configured;
	bool failed; /* the error is the chip's, not the bus's */
	int start_waits;
	struct bq769x2_settings settings;
	struct afe_setpoints setpoints;

	/* These outlast a new configuration. */
	uint16_t safety;
	uint16_t reset_safety; /* those of its bits that the limits of a reset chip have set */
	fault_set unreported;
	uint32_t cell_scan;

	struct bq769x2_run run;
};

/* A loop converts each input, three thermistors, and in turn one of the stack, PACK and LD. */
static inline int64_t bq769x2_loop_us(enum chip chip)
{
	return (int64_t)(afe_chip(chip)->max_cells + 2 + THERMISTOR_PINS) * CONVERSION_US;
}

/* settings.c */
struct bq769x2_settings bq769x2_settings(const struct board *board, const struct timing_plan *plan,
					 uint8_t regulators);
/* Reads back the settings from *next on that one transfer holds, and sets a bit for each that differs. */
bool bq769x2_compare_settings(struct bq769x2 *chip, size_t *next, uint64_t *differing);

/* configure.c */
enum afe_result bq769x2_configure(struct afe *afe, struct error *error);
bool bq769x2_make_safe(struct afe *afe, struct error *error);
bool bq769x2_verify_next(struct bq769x2 *chip);

/* status.c */
bool bq769x2_fail(struct bq769x2 *chip, const char *what);
bool bq769x2_read_battery_status(struct bq769x2 *chip);
bool bq769x2_check_mode(struct bq769x2 *chip);
bool bq769x2_read_safety(struct bq769x2 *chip, uint16_t *safety);
bool bq769x2_record_trips(struct bq769x2 *chip, uint16_t safety, bool alarmed);
bool bq769x2_read_snapshots(struct bq769x2 *chip, fault_set *changed);
bool bq769x2_clear_alarms(struct bq769x2 *chip, uint16_t *alarms);
bool bq769x2_check_alarms(struct bq769x2 *chip);
fault_set bq769x2_standing_faults(const struct bq769x2 *chip);

/* switches.c */
bool bq769x2_allow_fets(struct bq769x2 *chip, fet_set allowed);
/* For a chip that cannot be read but may still hear. It keeps the error; the next failure repeats it. */
void bq769x2_allow_fets_unchecked(struct bq769x2 *chip, fet_set allowed);
bool bq769x2_apply_fet_setpoints(struct bq769x2 *chip);
bool bq769x2_read_fets(struct bq769x2_link *link, uint8_t *status, fet_set *fets);
bool bq769x2_check_fets(struct bq769x2 *chip);
bool bq769x2_update_bleeding(struct bq769x2 *chip, bool read_back);

/* current.c */
bool bq769x2_read_current(struct bq769x2 *chip);
/* Call it now and then, in case ripple begins at the one phase at which the sample equals the old mean. */
bool bq769x2_read_mean_currents(struct bq769x2 *chip);

/* measure.c */
/* When the conversion that a read now returns may have begun, if it is awake_us old outside sleep. */
int64_t bq769x2_sampled_us(const struct bq769x2 *chip, int64_t awake_us);
double bq769x2_thermistor_ohm(const struct thermistor *thermistor, int32_t counts);
bool bq769x2_uses_high_pull_up(const struct thermistor *thermistor);
bool bq769x2_read_cells(struct bq769x2 *chip);
bool bq769x2_read_thermistors(struct bq769x2 *chip);
bool bq769x2_read_die(struct bq769x2 *chip);
bool bq769x2_read_reference(struct bq769x2 *chip);
bool bq769x2_read_terminals(struct bq769x2 *chip, bool stack_is_due);

/* poll.c */
enum afe_result bq769x2_poll(struct afe *afe, const struct afe_setpoints *setpoints, bool alerted,
			     struct afe_frame *frame, struct error *error);
