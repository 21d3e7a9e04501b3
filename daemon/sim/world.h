/*
 * The simulator's inside. Between two events every voltage and current holds still, so the world jumps from
 * one event to the next, and a chip's conversions in between are made up afterwards.
 */
#pragma once

#include "scene.h"
#include "units.h"

#define KELVIN 273.15
#define BIT(n) (1U << (n))

struct pack {
	int64_t at_us; /* when these held */
	double cell_v[BOARD_CELLS_MAX], stack_v, current_a;
	double charged_as, discharged_as, diode_as;
	double passed_as;		 /* through the shunt, since the start */
	double drift_v[BOARD_CELLS_MAX]; /* how far the open wire above each cell has sunk */
	double load_side_v;
	double heading_v, time_constant_s; /* where the load side is going; the constant is 0 once there */
	bool tied;			   /* the load side has caught up with a closed discharge switch */
	bool load, charger;		   /* as sensing sees them */
};

/* What a chip shows to the rest of the board. */
struct pins {
	gate_set gates;
	uint16_t bleeding; /* by cell */
	bool alert_driven, alert_high;
	bool crc;
	uint8_t address;
	int64_t answers_us; /* from when the bus is answered */
};

struct world;

struct model {
	size_t size; /* of its state */
	const char *const *quirks;
	int quirk_count;
	bool read_crc_covers_register;
	uint32_t keeps_bytes_before_bad_crc, garbles_register; /* the bits of these quirks */

	void (*power_up)(struct world *world);
	void (*upset)(struct world *world, enum upset upset);
	/* Finishes the conversions that have ended by now. It moves no gate and no bleed switch. */
	void (*convert)(struct world *world);
	/* Does what is due, looks at its inputs anew, and returns when it next has something to do. */
	int64_t (*act)(struct world *world);
	/* Whole messages, without their CRC bytes. */
	void (*read)(struct world *world, uint8_t reg, uint8_t *data, size_t size);
	void (*write)(struct world *world, uint8_t reg, const uint8_t *data, size_t size);
};

extern const struct model x0_model, x2_model;

struct input {
	bool active, signalled;
	int edge_fd;
};

struct world {
	struct board board;
	enum chemistry chemistry;
	uint32_t quirks;
	uint64_t random;
	int cell_on_input[BOARD_CELLS_MAX]; /* both from 0; -1 where the input is shorted */

	int64_t now_us, next_event_us;
	struct scene scene;
	struct pack pack;
	struct sim_limits limits;
	struct pins pins;
	struct input inputs[LINE_COUNT];
	struct sim_truth truth; /* holds the switches, the outputs and the counters */
	bool blameless;		/* the message in hand is not what the host sent */

	const struct model *model;
	void *chip;

	sim_observer *observer;
	void *observer_context;
};

/* world.c */
void world_advance(struct world *world, int64_t until_us);
/* Call it after changing anything: lets the switches, the currents and the chip follow. */
void world_settle(struct world *world);
struct sim_truth world_truth(const struct world *world);
void world_tell_observer(const struct world *world);
uint32_t world_random(struct world *world, uint32_t bound);
/* Evenly within plus and minus the amplitude. */
double world_noise(struct world *world, double amplitude);
void world_object(struct world *world, const char *what, unsigned where);
uint16_t world_cells_on(const struct world *world, unsigned inputs);

static inline bool has_quirk(const struct world *world, int bit)
{
	return world->quirks & BIT(bit);
}

static inline void world_misbehaves(struct world *world, int64_t duration_us)
{
	world->truth.misbehaved_us = max64(world->truth.misbehaved_us, world->now_us + duration_us);
}

static inline double clamp(double value, double min, double max)
{
	return value < min ? min : value > max ? max : value;
}

/* pack.c */
/* Moves charge for the time that has passed, under the currents that held. */
void pack_flow(struct world *world);
/* Finds the currents and voltages for the switches as they are, and returns how long they hold. */
int64_t pack_solve(struct world *world);
bool pack_through_diode(const struct world *world);
/* At this instant, not at the last event. */
double pack_load_side_v(const struct world *world);
/* Draws an open sense wire down, as a chip's test current or its leakage does. */
void pack_sink_open_wires(struct world *world, double step_v);
/* The voltage across a chip's input, counted from 0, while this current flows. */
double pack_input_v(const struct world *world, int input, double current_a);
/* The same as a converter sees it, with its errors. */
double pack_convert_input_v(struct world *world, int input, double current_a);
/* The mean current since the meter was last read, up to an instant after the last event. */
struct meter {
	int64_t at_us;
	double passed_as;
};
double pack_mean_a(const struct world *world, struct meter *meter, int64_t until_us);
double pack_shunt_v(const struct world *world, double current_a);
/* The same with the converter's errors of offset and gain. */
double pack_convert_shunt_v(const struct world *world, double current_a);
/* The share of its supply that a thermistor pin shows. */
double pack_thermistor_ratio(const struct world *world, int pin, double pullup_ohm, double pad_ohm);
double pack_thermistor_ohm(const struct world *world, int pin);

/* transfer.c: I²C as it is on the wire. Both return 0 or a negative errno. */
int transfer_read(struct world *world, uint8_t address, uint8_t reg, uint8_t *data, size_t size,
		  bool corrupt);
int transfer_write(struct world *world, uint8_t address, uint8_t reg, const uint8_t *data, size_t size,
		   bool corrupt);
