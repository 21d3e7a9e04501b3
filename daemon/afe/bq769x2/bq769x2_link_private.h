/* Checked reads and permitted writes, with or without CRC. A failure sets the error and is false. */
#pragma once

#include "afe/bq769x2/bq769x2_registers_private.h"
#include "afe/driver_private.h"

#define BUFFER_SIZE 32

struct bq769x2_link {
	struct afe *afe;
	struct error *error;
	bool crc;
};

static inline uint32_t little_endian(const uint8_t *bytes, size_t size)
{
	uint32_t value = 0;

	while (size--)
		value = value << 8 | bytes[size];
	return value;
}

/* Finds out whether the chip uses CRC, only by reading. */
bool bq769x2_detect_crc(struct bq769x2_link *link);

/* The most bytes that one transfer carries. */
size_t bq769x2_transfer_max(const struct bq769x2_link *link);

/* Up to bq769x2_transfer_max() bytes that must be exact. Pass in the value expected: another needs more
 * proof. */
bool bq769x2_read(struct bq769x2_link *link, uint8_t reg, uint8_t *data, size_t size);
bool bq769x2_read_word(struct bq769x2_link *link, uint8_t reg, uint16_t *word);

/* Words that a conversion may change at any time. Pass in their last values. */
bool bq769x2_read_adc(struct bq769x2_link *link, uint8_t reg, int16_t *words, size_t count);

/* A part of the reply to a subcommand, or of the data memory from that address on. */
bool bq769x2_query(struct bq769x2_link *link, uint16_t code, size_t offset, uint8_t *data, size_t size);
bool bq769x2_query_word(struct bq769x2_link *link, uint16_t code, uint16_t *word);

/* Counts a frame that cannot be true. */
bool bq769x2_bad_frame(struct bq769x2_link *link);

/* Without CRC the chip drops a damaged write in silence, so callers check the effect of each. */
bool bq769x2_write_word(struct bq769x2_link *link, uint8_t reg, uint16_t word);
bool bq769x2_command(struct bq769x2_link *link, uint16_t code);
bool bq769x2_store(struct bq769x2_link *link, uint16_t code, uint32_t value, size_t size);
