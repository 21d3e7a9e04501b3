/*
 * Checked reads from a BQ769x2 and permitted writes to it, on parts with and without CRC. On failure each
 * function sets link->error and returns false.
 */
#pragma once

#include "afe/bq769x2/bq769x2_registers_private.h"
#include "afe/driver_private.h"

#define BUFFER_SIZE 32 /* of the transfer buffer for subcommands (SLUUBY2B) */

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

/* Sets link->crc, only by reading: a chip without CRC would take a written CRC byte as part of a command. */
bool bq769x2_detect_crc(struct bq769x2_link *link);

/* Returns the most data bytes that one transfer carries. */
size_t bq769x2_transfer_max(const struct bq769x2_link *link);

/*
 * Read up to bq769x2_transfer_max() bytes of status, which must be exact. Pass in the expected value: without
 * CRC, any other value must be read more times before it is accepted.
 */
bool bq769x2_read(struct bq769x2_link *link, uint8_t reg, uint8_t *data, size_t size);
bool bq769x2_read_word(struct bq769x2_link *link, uint8_t reg, uint16_t *word);

/* Reads ADC results, which may change at any moment. Pass in their previous values. */
bool bq769x2_read_adc(struct bq769x2_link *link, uint8_t reg, int16_t *words, size_t count);
/* The same for results that ripple alone may have moved by `ripple_counts` since their last read. */
bool bq769x2_read_rippling_adc(struct bq769x2_link *link, uint8_t reg, int16_t *words, size_t count,
			       int ripple_counts);

/* Read part of the reply to a subcommand, or of the data memory if `code` is an address in it. */
bool bq769x2_query(struct bq769x2_link *link, uint16_t code, size_t offset, uint8_t *data, size_t size);
bool bq769x2_query_word(struct bq769x2_link *link, uint16_t code, uint16_t *word);

/* Counts data that cannot be right as a bad frame, and fails. */
bool bq769x2_bad_frame(struct bq769x2_link *link);

/*
 * These write a register, a subcommand, and a subcommand or setting with data. Without CRC a corrupted write
 * gives no error, so the caller must check its effect.
 */
bool bq769x2_write_word(struct bq769x2_link *link, uint8_t reg, uint16_t word);
bool bq769x2_command(struct bq769x2_link *link, uint16_t code);
bool bq769x2_store(struct bq769x2_link *link, uint16_t code, uint32_t value, size_t size);
