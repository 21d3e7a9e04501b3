/* Runs the simulator on a virtual clock. The tests talk to its chip byte by byte, without a driver. */
#pragma once

#include "sim/sim.h"
#include "test_text.h"
#include "units.h"
#include "virtual_clock.h"

/* Criterion gives each test its own process, and so its own copy of this fixture. */
extern struct sim_fixture {
	struct board board;
	struct sim_options options;
	struct virtual_clock time;
	struct sim *sim;
	struct bus *bus;
	struct lines *lines;
	bool crc;
} fixture;

/* Describes NMC cells of 100 Ah on the given inputs, a 1 mΩ shunt, and a 10 kΩ thermistor on TS1. */
void describe_board(enum chip chip, uint16_t inputs, enum wiring wiring);
void power_up(void);
void power_down(void);
/* Returns the bit of the quirk with this name, for the chip that was described. */
uint32_t quirk(const char *name);

/* Applies KEY=VALUE settings, with spaces between them, to the simulator. */
__attribute__((format(printf, 1, 2))) void set(const char *format, ...);
void wait_us(int64_t duration_us);
void wait_ms(int64_t duration_ms);
struct sim_truth truth(void);
void drive(enum line_role role, bool active);
/* Sets the charge and discharge lines so that just these are on. */
void drive_both(fet_set fets);
int sense(enum line_role role);
/* Asserts that the chip model has reported this many violations, and that the last has these words. */
void assert_violations(uint64_t count, const char *words);

/* These add and check the CRC bytes, where the part has them. */
void put(uint8_t reg, const uint8_t *data, size_t size);
void get(uint8_t reg, uint8_t *data, size_t size);
uint8_t get_byte(uint8_t reg);
uint8_t crc8(const uint8_t *data, size_t size);

struct vector_check {
	const char *kind;
	void (*check)(void);
};

/* Runs the check of this kind from a list that ends with NULL, and fails the test if there is none. */
void check_vector(const struct vector_check *checks, const char *kind);

/* These access a BQ769x2's subcommands, data memory and 16-bit registers. */
void subcommand(unsigned code);
void subcommand_write(unsigned code, size_t size, int64_t value);
size_t subcommand_read(unsigned code, uint8_t *reply);
int get_le16(uint8_t reg);
int32_t little_endian(const uint8_t *bytes, size_t size);

struct memory_setting {
	unsigned address, size;
	int64_t value;
};

/*
 * Turns sleep off, selects the board's inputs and units of 10 mA, writes the settings, and enables the FETs.
 * The list of settings ends with an address of 0.
 */
void configure_bq769x2(const struct memory_setting *settings);
#define CONFIGURE_BQ769X2(...) configure_bq769x2((const struct memory_setting[]){ __VA_ARGS__, { 0 } })

/* These access a BQ769x0's registers. */
void put_byte(uint8_t reg, uint8_t value);
int get_be16(uint8_t reg);
