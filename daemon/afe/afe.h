/* The analogue front end, whichever chip it is. It knows a bus and a clock, not Linux. */
#pragma once

#include "afe/timing_plan.h"
#include "clock.h"
#include "error.h"
#include "model/board.h"
#include "model/bus.h"
#include "model/reading.h"
#include "model/status.h"

/* What a chip can do, as its row in model/chip_table.h gives it. */
struct afe_chip {
	const char *name; /* as in the config: "bq76952" */
	int min_cells, max_cells;
	int thermistor_pins;
	bool has_fetoff_pins, has_pack_pin, has_watchdog, needs_boot;
	/* It measures its stack voltage and its reference, and its comparators are independent of its ADC. */
	bool has_diagnostics;
	/* A test current draws an open input down. Without one, the driver tests the wires by bleeding. */
	bool has_wire_test_current;
	/* The cell voltages show a step in the load within this time. */
	int64_t cell_lag_us;
	/* A sag of the whole pack reaches the readings cell by cell, and can mimic an open wire this long. */
	int64_t sag_us;
};

const struct afe_chip *afe_chip(enum chip chip);

/* The map of cells to inputs that the chip's maker gives for this count. */
uint16_t afe_default_inputs(enum chip chip, int cell_count);

/* Refuses an address, map of inputs or thermistor that the chip cannot use; *key is the option at fault. */
bool afe_check_board(const struct board *board, const char **key, struct error *error);

struct afe_setpoints {
	fet_set fets;	 /* the chip's own gates that may be on */
	uint16_t bleed;	 /* bit 0 is cell 1; never neighbours */
	bool sleep;	 /* measure less often, with the gates as they are */
	bool sense_load; /* a release waits for the load to go, so test for it even if that takes an effort */
};

/* What the chip measures that only the cross-checks use. */
struct afe_checks {
	int32_t raw_cell_uv[BOARD_CELLS_MAX]; /* as converted, before any correction */
	int unused_input;		      /* the highest of those that should carry no cell, from 1 */
	int32_t unused_input_uv;
	bool has_stack, has_reference;
	int64_t stack_uv;
	int32_t reference_ppm,
		ground_ppm; /* the ADC's readings of both, as shares of the nominal reference */
};

/* The newest of everything. A part that was not due keeps its last value, never older than planned. */
struct afe_frame {
	struct reading reading; /* calibrated, and undisturbed by bleeding or by a test of the wires */
	uint32_t cell_scan;	/* changes only when every cell has been converted anew since it last did */
	int64_t cells_read_us, cell_hold_us; /* if set, one conversion can stay in its register this long */
	int64_t current_began_us;	     /* the conversion of the current began no earlier than this */
	/* The reading has the promptest mean of the current. Without ripple, the next two equal it. */
	int64_t instant_current_ua; /* the latest conversion */
	int64_t smooth_current_ua;  /* a longer mean, which is more exact */
	int64_t swing_ua;	    /* of the ripple, roughly from trough to peak; 0 if none is seen */
	int64_t sensing_began_us;   /* likewise for load, charger and the load side's voltage */
	bool has_load_side;
	int64_t load_side_uv;
	struct sensor die;
	struct afe_checks checks;
	fault_set trips;    /* comparators that have tripped since the last good frame */
	fault_set standing; /* comparators that have tripped and not yet recovered */
	fet_set fets;	    /* the chip's own gates that are on */
	uint16_t bleeding;
	bool lacks_crc;	      /* so noise on the bus can change an order to the chip */
	int64_t slower_by_us; /* in sleep: how much longer than usual the next good frame may take */
};

enum afe_result {
	AFE_GOOD,      /* the frame is whole, checked and fresh */
	AFE_WAITING,   /* nothing is wrong, but there is nothing new to trust yet */
	AFE_BUS_ERROR, /* no answer, or a bad frame even when read again */
	AFE_FAILED,    /* the chip has reset, lost a setting or reports a failure: configure it again */
};

struct afe;

/* Copies the board and the plan, and sends nothing. NULL if out of memory. */
struct afe *afe_new(const struct board *board, const struct timing_plan *plan, struct bus *bus,
		    struct clock *clock);
void afe_free(struct afe *afe);

/*
 * Finds the CRC mode, writes every setting and reads it back, and leaves the chip's gates off. The chip
 * protects nothing meanwhile, so all gates must be off. AFE_GOOD when done, AFE_WAITING to be called again
 * when due.
 */
enum afe_result afe_configure(struct afe *afe, struct error *error);

/*
 * Brings the chip in line with the wishes and reads what is due; `alerted` makes its status due now. After a
 * trip of the chip's, that gate stays off until the call after the one that reported the trip.
 */
enum afe_result afe_poll(struct afe *afe, const struct afe_setpoints *setpoints, bool alerted,
			 struct afe_frame *frame, struct error *error);

/* When to call afe_poll() next, or afe_configure() after AFE_WAITING. A change of wishes is due at once. */
int64_t afe_due_us(const struct afe *afe);

struct afe_counters afe_counters(const struct afe *afe);

/* Turns the chip's gates and bleeding off, in whatever state it is. Needs only its type and address. */
bool afe_make_safe(enum chip chip, uint8_t address, struct bus *bus, struct clock *clock,
		   struct error *error);
