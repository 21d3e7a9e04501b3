/* What a family of chips gives this folder: facts for the plan, and the functions behind afe.h. */
#pragma once

#include "afe/afe.h"

/* The values that a setting can take, rising: a table, or else first + n * stride. */
struct step_table {
	int count;
	int64_t first, stride;
	const int32_t *table;
};

static inline int64_t step_value(const struct step_table *steps, int step)
{
	return steps->table ? steps->table[step] : steps->first + step * steps->stride;
}

struct comparator {
	struct step_table levels_uv; /* of a cell, or across the shunt in the direction of the rule */
	struct step_table delays_us;
	int64_t error_uv, error_ppm; /* how far the level can be from the chip's own readings; they add up */
	int64_t hysteresis_uv;	     /* the chip holds its gate off until it is this far back */
	int64_t delay_error_ppm;
	int64_t lag_us; /* from the end of the delay to the open switch */
};

/* A stretch of work on the bus, at its longest. */
struct bus_work {
	int64_t bits, pauses_us;
};

/*
 * A driver hands over a frame at each poll of the current. Its other work comes in chores, of which at most
 * one follows each frame, so what a chore reads is in the next frame.
 */
struct chip_caps {
	/* The longest from a change in the pack until a register shows it. QUANTITY_NONE is a trip's flag. */
	int64_t refresh_us[QUANTITY_COUNT];
	int64_t fastest_poll_us[QUANTITY_COUNT], slowest_poll_us[QUANTITY_COUNT];
	int slow_reads;		  /* in each period of the cells */
	bool can_join_slow_reads; /* it follows plan.joins_slow_reads */
	struct bus_work frame, slow_read, gates_off;

	int64_t scan_us; /* the longest between two of the proofs that move cell_scan on */
	int64_t sleep_wire_lag_us, current_mean_us; /* as in struct timing_plan */
	int64_t sensing_us;	    /* as refresh_us, for load and charger at the chip's pins */
	int64_t open_wire_us;	    /* from the break until the cells show it */
	int64_t open_wire_proof_us; /* from then until it is certain, while the rule's delay already runs */
	int64_t stall_detect_us;    /* as in the plan, but for two polls of the status */
	int64_t sleep_lag_us;
	int64_t open_wire_lag_us;
	int64_t step_proof_us; /* to tell a step in the current from ripple, while a rule's delay already runs
				*/
	int64_t ripple_lag_us; /* how much later a frame shows the mean of a current that ripples */
	int64_t sense_range_uv;
	int64_t thermistor_error_c; /* without calibration */

	/* NULL where the chip has none. One that cannot be turned off is set to its highest if not armed. */
	const struct comparator *comparators[RULE_COUNT];
};

/* The start of each driver's state, which is all zeros beyond it at first. */
struct afe {
	const struct afe_driver *driver;
	struct board board;
	struct timing_plan plan;
	struct bus *bus;
	struct clock *clock;
	struct afe_counters counters;
	int64_t due_us;
	int64_t answered_us, longest_silence_us; /* of the chip; a driver resets the second as it likes */
};

struct afe_driver {
	/* What is left to check once the counts of cells, inputs and thermistors are right. */
	bool (*check_board)(const struct board *board, const char **key, struct error *error);
	/* The profile is there for a chip whose comparators share a choice of range. */
	struct chip_caps (*caps)(const struct board *board, const struct profile *profile);

	size_t state_size;
	enum afe_result (*configure)(struct afe *afe, struct error *error);
	enum afe_result (*poll)(struct afe *afe, const struct afe_setpoints *setpoints, bool alerted,
				struct afe_frame *frame, struct error *error);
	/* Of the board, only the chip and the address are set. */
	bool (*make_safe)(struct afe *afe, struct error *error);
};

#define DECLARE_DRIVER(family) extern const struct afe_driver family##_driver;
CHIP_FAMILY_TABLE(DECLARE_DRIVER)

const struct afe_driver *afe_driver_of(enum chip chip);

static inline int64_t afe_now_us(const struct afe *afe)
{
	return afe->clock->now_us(afe->clock);
}

static inline void afe_pause(const struct afe *afe, int64_t duration_us)
{
	afe->clock->sleep_us(afe->clock, duration_us);
}

/* How often a transfer, or a frame that fails its checks, is tried before the cycle ends. */
#define TRANSFER_TRIES 5

/* They count, and repeat a transfer that fails, unless the bus is stuck. A write must be safe to repeat. */
bool afe_read(struct afe *afe, uint8_t reg, uint8_t *data, size_t size, struct error *error);
bool afe_write(struct afe *afe, uint8_t reg, const uint8_t *data, size_t size, struct error *error);

/* Polynomial 0x07, carried on from `crc`. */
uint8_t crc8(uint8_t crc, const uint8_t *bytes, size_t size);

/* By the beta equation, after calibration. Beyond -55 and 150 °C it is open or shorted. */
struct sensor thermistor_sensor(const struct thermistor *thermistor, double measured_ohm);

/* Sorts the pins' sensors into the reading: the board's, and the cells' in the order of their pins. */
void assign_sensors(const struct board *board, const struct sensor by_pin[THERMISTOR_PINS],
		    struct reading *reading);

/* Sorts the voltages of all inputs, which are 0 where the chip has none, into cells and unused inputs. */
void assign_inputs(const struct board *board, const int32_t input_uv[BOARD_CELLS_MAX],
		   struct afe_checks *checks);

/* After calibration. Positive is charging. */
int64_t calibrated_current_ua(const struct board *board, int64_t sense_nv);

/* Between a bit for each cell and a bit for each of the chip's inputs. */
uint16_t inputs_of_cells(const struct board *board, uint16_t cells);
uint16_t cells_of_inputs(const struct board *board, uint16_t inputs);
