/* The model of the BQ76920, BQ76930 and BQ76940. It shares nothing with the driver. */
#pragma once

#include "sim/sim_state_private.h"

#define GROUPS_MAX 3
#define GROUP_INPUTS 5

/* Each names what the chip does when its bit is set. */
#define SIM_BQ769X0_QUIRKS(X)                                                                                \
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

#define QUIRK_AS_ENUM(name) QUIRK_##name,
enum { SIM_BQ769X0_QUIRKS(QUIRK_AS_ENUM) QUIRK_COUNT };

enum sim_bq769x0_register {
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
	REGISTER_COUNT = 0x34,
	ADCGAIN1 = 0x50,
	ADCOFFSET,
	ADCGAIN2 = 0x59,
};

/* The bits of SYS_STAT; the first four are comparators. */
enum { STAT_OCD, STAT_SCD, STAT_OV, STAT_UV, STAT_OVRD_ALERT, STAT_XREADY, STAT_CC_READY = 7 };
enum { SHUT_BITS = 0x03, TEMP_SEL = 0x08, ADC_EN = 0x10, LOAD_PRESENT = 0x80 };
enum { CHG_ON = 0x01, DSG_ON = 0x02, CC_ONESHOT = 0x20, CC_EN = 0x40, DELAY_DIS = 0x80 };

struct sim_bq769x0_results {
	uint16_t cells[GROUP_INPUTS], temperature;
};

/* Five inputs with a converter and a clock of their own. */
struct sim_bq769x0_group {
	int64_t frame_us, window_end_us;
	int64_t window_start_us; /* NEVER once the window has begun */
	int input;
	bool balancing; /* at the start of this frame */
	struct charge_meter meter;
	struct sim_bq769x0_results pipeline[GROUPS_MAX]; /* on their way down; the bus reads the first */
};

struct sim_bq769x0 {
	struct sim_state *state;
	int group_count;
	bool awake, boot_level;
	int64_t boot_due_us, booted_us, shipped_us, pass_us, cc_due_us;
	unsigned passes;
	int ship_step;
	uint8_t reg[VC1];
	uint16_t cc;
	struct charge_meter cc_meter;
	int64_t beyond_us[STAT_UV + 1]; /* since when each comparator has been past its threshold */
	struct sim_bq769x0_group groups[GROUPS_MAX];
};

/* x0_measure.c */
void sim_bq769x0_start_converters(struct sim_bq769x0 *chip);
void sim_bq769x0_convert(struct sim_state *state);
/* Every half frame, results move one group down. */
void sim_bq769x0_pass_results(struct sim_bq769x0 *chip);
/* Returns when it next has a result. */
int64_t sim_bq769x0_count_charge(struct sim_bq769x0 *chip);
int64_t sim_bq769x0_frame_us(const struct sim_bq769x0 *chip);
unsigned sim_bq769x0_cell_code(const struct sim_bq769x0 *chip, int input);
/* Any register from VC1 on. */
uint8_t sim_bq769x0_result(const struct sim_bq769x0 *chip, unsigned reg);
