/* The model of the BQ76920, BQ76930 and BQ76940. It shares nothing with the driver. */
#pragma once

#include "sim/sim_state_private.h"

#define X0_GROUPS 3
#define X0_GROUP_INPUTS 5

/* Each names what the chip does when its bit is set. */
#define X0_QUIRKS(X)                                                                                         \
	X(KEEPS_BYTES_BEFORE_BAD_CRC)                                                                        \
	X(NOISE_HITS_THE_REGISTER_BYTE)                                                                      \
	X(UNDEFINED_READS_JUNK)                                                                              \
	X(BOOT_IS_SLOW)                                                                                      \
	X(BOOTS_WITH_ADC_ON)                                                                                 \
	X(ADC_OFF_CLEARS_RESULTS)                                                                            \
	X(CLOCK_IS_SLOW)                                                                                     \
	X(CLOCK_IS_FAST)                                                                                     \
	X(REFUSED_GATE_READS_ON)                                                                             \
	X(FAULT_REFUSES_BOTH_GATES)                                                                          \
	X(CLEARED_FAULT_RETURNS_AT_ONCE)                                                                     \
	X(TRAFFIC_CANCELS_SHIP)                                                                              \
	X(XREADY_IGNORES_SHIP)                                                                               \
	X(XREADY_ZEROES_CELLS)                                                                               \
	X(OPEN_WIRE_HOLDS_ITS_VOLTAGE)                                                                       \
	X(OPEN_SUPPLY_WIRE_RAISES_XREADY)

#define X0_AS_ENUM(name) X0_##name,
enum { X0_QUIRKS(X0_AS_ENUM) X0_QUIRK_COUNT };

enum x0_register {
	SYS_STAT,
	CELLBAL1,
	SYS_CTRL1 = 4,
	SYS_CTRL2,
	PROTECT1,
	PROTECT2,
	PROTECT3,
	OV_TRIP,
	UV_TRIP,
	CC_CFG,
	VC1,
	BAT = 0x2A,
	TS1 = 0x2C,
	CC = 0x32,
	X0_REGISTERS = 0x34,
	ADCGAIN1 = 0x50,
	ADCOFFSET,
	ADCGAIN2 = 0x59,
};

/* The bits of SYS_STAT; the first four are comparators. */
enum { STAT_OCD, STAT_SCD, STAT_OV, STAT_UV, STAT_OVRD_ALERT, STAT_XREADY, STAT_CC_READY = 7 };
enum { SHUT_BITS = 0x03, TEMP_SEL = 0x08, ADC_EN = 0x10, LOAD_PRESENT = 0x80 };
enum { CHG_ON = 0x01, DSG_ON = 0x02, CC_ONESHOT = 0x20, CC_EN = 0x40, DELAY_DIS = 0x80 };

struct x0_results {
	uint16_t cells[X0_GROUP_INPUTS], temperature;
};

/* Five inputs with a converter and a clock of their own. */
struct x0_group {
	int64_t frame_us, window_end_us;
	int64_t window_start_us; /* NEVER once the window has begun */
	int input;
	bool balancing; /* at the start of this frame */
	struct meter meter;
	struct x0_results hops[X0_GROUPS]; /* on their way down; the bus reads the first */
};

struct x0 {
	struct world *world;
	int group_count;
	bool awake, boot_level;
	int64_t boot_due_us, booted_us, shipped_us, pass_us, cc_due_us;
	unsigned passes;
	int ship_step;
	uint8_t reg[VC1];
	uint16_t cc;
	struct meter cc_meter;
	int64_t beyond_us[STAT_UV + 1]; /* since when each comparator has been past its threshold */
	struct x0_group groups[X0_GROUPS];
};

/* x0_measure.c */
void x0_start_converters(struct x0 *x0);
void x0_convert(struct world *world);
/* Every half frame, results move one group down. */
void x0_pass_results(struct x0 *x0);
/* Returns when it next has a result. */
int64_t x0_count_charge(struct x0 *x0);
int64_t x0_frame_us(const struct x0 *x0);
unsigned x0_cell_code(const struct x0 *x0, int input);
/* Any register from VC1 on. */
uint8_t x0_result(const struct x0 *x0, unsigned reg);
