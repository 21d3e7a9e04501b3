/* Reads and writes a BQ769x0's registers, on parts with and without CRC. */
#pragma once

#include "afe/bq769x0/bq769x0_registers_private.h"

struct bq769x0_link {
	struct afe *afe;
	bool crc;
};

/* Describes consecutive values that are read in one transfer. */
struct bq769x0_block {
	uint8_t reg;
	int count, width;	       /* the number of values, and the bytes in each */
	uint16_t masks[CONTROL_COUNT]; /* the defined bits of each value */
	uint16_t volatile_bits;	       /* bits of the first value that may change unconfirmed, given CRC */
	uint16_t shared_mask;	       /* bits that are defined in all of them, as a shorthand for `masks` */
	int tolerance;		       /* two values match if they differ by no more than this */
};

/*
 * Sets link->crc, only by reading: a write with the wrong framing is lost, or spills into the next register.
 */
bool bq769x0_detect_crc(struct bq769x0_link *link, struct error *error);

/*
 * Reads a block, and confirms it. Some parts have no CRC, and a read's CRC does not cover the register
 * address (SLUSBK2I 8.3.1.4), so noise can fetch the wrong register with a good CRC. A result therefore
 * counts only once several reads in a row match. If `known` is set, `values` holds the previous result, and
 * one read that matches it is enough. A failure leaves `values` unchanged.
 */
bool bq769x0_read(struct bq769x0_link *link, const struct bq769x0_block *block, uint16_t *values, bool known,
		  struct error *error);

/* A corrupted write can be acknowledged too, so the caller must read the register back. */
bool bq769x0_write(struct bq769x0_link *link, uint8_t reg, uint8_t value, struct error *error);

/* A failure leaves `trim` unchanged. */
bool bq769x0_read_trim(struct bq769x0_link *link, struct bq769x0_trim *trim, struct error *error);
