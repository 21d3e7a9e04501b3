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

struct setting {
	uint16_t address;
	uint8_t size;
	uint32_t value;
};

struct bq_settings {
	struct setting list[SETTINGS_MAX]; /* by rising address */
	size_t count;
};

enum { PIN_STACK, PIN_PACK, PIN_LD, PIN_COUNT };
enum snapshot { SNAPSHOT_CUV, SNAPSHOT_COV, SNAPSHOT_COUNT };

/* The state of current.c. Currents are in counts. */
struct current_filter {
	int16_t sample;
	int mean, long_mean; /* CC3, kept between the latest samples; and CC1 */
	int swing;	     /* from the lowest of three samples in a row to the highest */
	int last_spread;     /* the same for the latest burst alone */
	bool postponed;
	int64_t means_read_us, swing_read_us, changing_until_us;
};

/* What is known of the chip since it was last configured. */
struct tracking {
	struct afe_frame frame; /* the newest of everything */
	int16_t input_mv[BOARD_CELLS_MAX], die_decikelvin, pin_counts[PIN_COUNT];
	struct current_filter current;
	uint8_t fet_status;
	uint16_t battery_status;
	uint16_t alarms; /* cleared in the chip, but not yet dealt with */

	/* The rota */
	int64_t next_frame_us;
	uint64_t ticks, thermistor_tick, upkeeps;
	unsigned chores_due;
	bool caught_up; /* every chore has been done on time */
	size_t audited; /* the next setting to check */

	/* Proof of conversions */
	int64_t alarms_read_us;
	int64_t scanned_after_us; /* the last full scan ended no earlier */
	int ticks_waited;	  /* for a scan */
	int64_t cell_scan_us;
	bool scanned, new_scan;

	fet_set allowed; /* as last sent to the chip */
	int64_t gates_obeyed_us;
	int64_t recover_due_us;
	uint8_t snapshots[SNAPSHOT_COUNT][BUFFER_SIZE];

	uint16_t bleed; /* as last sent to the chip */
	int64_t bleed_sent_us;
	bool bleed_confirmed, testing_load;
	int64_t load_untested_us; /* when the LD pin's source was last off */
	int64_t load_tested_us;	  /* when that source or the discharge FET was last on */
	int64_t may_sleep_until_us, drowsy_until_us;
};

struct bq {
	struct afe afe;
	struct link link;
	bool probed, ever_probed, configured;
	bool failed; /* the error is the chip's, not the bus's */
	int unready_count;
	struct bq_settings settings;
	struct afe_setpoints setpoints;

	/* These outlast a new configuration. */
	uint16_t safety;
	uint16_t foreign_safety; /* those of its bits that the limits of a reset chip have set */
	fault_set unreported;
	uint32_t cell_scan;

	struct tracking now;
};

/* A loop converts each input, three thermistors, and in turn one of the stack, PACK and LD. */
static inline int64_t bq_loop_us(enum chip chip)
{
	return (int64_t)(afe_chip(chip)->max_cells + 2 + THERMISTOR_PINS) * CONVERSION_US;
}

/* settings.c */
struct bq_settings bq_settings(const struct board *board, const struct timing_plan *plan, uint8_t regulators);
/* Reads back the settings from *next on that one transfer holds, and sets a bit for each that differs. */
bool bq_compare_settings(struct bq *bq, size_t *next, uint64_t *differing);

/* configure.c */
enum afe_result bq_configure(struct afe *afe, struct error *error);
bool bq_make_safe(struct afe *afe, struct error *error);
bool bq_audit(struct bq *bq);

/* status.c */
bool bq_fail(struct bq *bq, const char *what);
bool bq_read_battery_status(struct bq *bq);
bool bq_check_mode(struct bq *bq);
bool bq_read_safety(struct bq *bq, uint16_t *safety);
bool bq_note_trips(struct bq *bq, uint16_t safety, bool alarmed);
bool bq_take_snapshots(struct bq *bq, fault_set *changed);
bool bq_take_alarms(struct bq *bq, uint16_t *alarms);
bool bq_check_alarms(struct bq *bq);
fault_set bq_standing_faults(const struct bq *bq);

/* switches.c */
bool bq_allow_gates(struct bq *bq, fet_set allowed);
/* For a chip that cannot be read but may still hear. It keeps the error; the next failure repeats it. */
void bq_hold_gates_unseen(struct bq *bq, fet_set allowed);
bool bq_follow_gate_wishes(struct bq *bq);
bool bq_read_gates(struct link *link, uint8_t *status, fet_set *fets);
bool bq_tend_gates(struct bq *bq);
bool bq_tend_bleeding(struct bq *bq, bool read_back);

/* current.c */
bool bq_read_current(struct bq *bq);
/* Call it now and then, in case ripple begins at the one phase at which the sample equals the old mean. */
bool bq_read_mean_currents(struct bq *bq);

/* measure.c */
/* When the conversion that a read now returns may have begun, if it is awake_us old outside sleep. */
int64_t bq_oldest_us(const struct bq *bq, int64_t awake_us);
double bq_thermistor_ohm(const struct thermistor *thermistor, int32_t counts);
bool bq_uses_high_pull_up(const struct thermistor *thermistor);
bool bq_read_cells(struct bq *bq);
bool bq_read_thermistors(struct bq *bq);
bool bq_read_die(struct bq *bq);
bool bq_read_reference(struct bq *bq);
bool bq_read_terminals(struct bq *bq, bool stack_is_due);

/* poll.c */
enum afe_result bq_poll(struct afe *afe, const struct afe_setpoints *setpoints, bool alerted,
			struct afe_frame *frame, struct error *error);
