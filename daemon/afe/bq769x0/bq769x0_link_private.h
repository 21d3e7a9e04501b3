/* Registers over the bus, with or without CRC. */
#pragma once

#include "afe/bq769x0/bq769x0_registers_private.h"

struct bq769x0_link {
	struct afe *afe;
	bool crc;
};

/* Values that are read in one transfer. */
struct bq769x0_block {
	uint8_t reg;
	int count, width;	       /* of the values, and of each in bytes */
	uint16_t masks[CONTROL_COUNT]; /* the bits of each that mean something */
	uint16_t volatile_bits;	       /* bits of the first, for which a good CRC is proof enough */
	int tolerance;		       /* two values are alike if no more than this apart */
};

/* Writes nothing: a write with the wrong framing would be lost, or land in the next register. */
bool bq769x0_detect_crc(struct bq769x0_link *link, struct error *error);

/*
 * A read's CRC does not cover the register's number, and some parts have none, so it takes several reads in a
 * row that are alike; or one that is like `values`, if those are `known` from before. False leaves them be.
 */
bool bq769x0_read(struct bq769x0_link *link, const struct bq769x0_block *block, uint16_t *values, bool known,
		  struct error *error);

/* Only reading back proves it. */
bool bq769x0_write(struct bq769x0_link *link, uint8_t reg, uint8_t value, struct error *error);

/* False leaves `trim` be. */
bool bq769x0_read_trim(struct bq769x0_link *link, struct bq769x0_trim *trim, struct error *error);
