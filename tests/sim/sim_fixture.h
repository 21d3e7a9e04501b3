/* A simulated world on the virtual clock, and a bare host that speaks to its chip byte by byte. */
#pragma once

#include "sim/sim.h"
#include "test_text.h"
#include "units.h"
#include "virtual_clock.h"

/* Criterion gives each test its own process, and so its own bench. */
extern struct sim_fixture {
	struct board board;
	struct sim_options options;
	struct virtual_clock time;
	struct sim *sim;
	struct bus *bus;
	struct lines *lines;
	bool crc;
} fixture;

/* NMC cells of 100 Ah on the given inputs, 1 mΩ of shunt, and a 10 kΩ thermistor on TS1. */
void describe_board(enum chip chip, uint16_t inputs, enum wiring wiring);
void power_up(void);
void power_down(void);
/* The bit of the described chip's quirk of this name. */
uint32_t quirk(const char *name);

/* Settings, parted by spaces. */
__attribute__((format(printf, 1, 2))) void set(const char *format, ...);
void wait_us(int64_t duration_us);
void wait_ms(int64_t duration_ms);
struct sim_truth truth(void);
void drive(enum line_role role, bool active);
/* Sets the charge and discharge lines so that just these are on. */
void drive_both(fet_set fets);
int sense(enum line_role role);
/* Asserts that the chip has made this many objections, and that the last holds these words. */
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

/* Runs the check of this kind, and fails if the list, which NULL ends, has none. */
void check_vector(const struct vector_check *checks, const char *kind);

/* A BQ769x2's subcommands and data memory. */
void subcommand(unsigned code);
void subcommand_write(unsigned code, size_t size, int64_t value);
size_t subcommand_read(unsigned code, uint8_t *reply);
int get_le16(uint8_t reg);
int32_t little_endian(const uint8_t *bytes, size_t size);

struct memory_setting {
	unsigned address, size;
	int64_t value;
};

/* Sleep off, the board's inputs, FETs enabled and 10 mA units; then the list, which a zero ends. */
void configure_bq769x2(const struct memory_setting *settings);
#define CONFIGURE_BQ769X2(...) configure_bq769x2((const struct memory_setting[]){ __VA_ARGS__, { 0 } })

/* A BQ769x0's registers. */
void put_byte(uint8_t reg, uint8_t value);
int get_be16(uint8_t reg);
