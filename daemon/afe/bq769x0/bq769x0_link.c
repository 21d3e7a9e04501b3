/* The BQ769x0's I2C framing (SLUSBK2I 8.3.1.4), and the repeated reads that guard against noise. */
#include "afe/bq769x0/bq769x0_link_private.h"

#include <stdlib.h>
#include <string.h>

#define READS_MAX 24 /* of one block, before giving up on getting reads that match */

enum read_outcome { RECEIVED, GARBLED, UNANSWERED };

static uint8_t address_byte(const struct bq769x0_link *link, bool reading)
{
	return (uint8_t)(link->afe->board.address << 1 | reading);
}

/* Checks and removes the CRC that follows each byte. The first CRC also covers the address byte. */
static bool strip_crcs(const struct bq769x0_link *link, uint8_t *bytes, size_t count)
{
	uint8_t address = address_byte(link, true);

	for (size_t i = 0; i < count; i++) {
		if (crc8(i ? 0 : crc8(0, &address, 1), &bytes[2 * i], 1) != bytes[2 * i + 1])
			return false;
		bytes[i] = bytes[2 * i];
	}
	return true;
}

static enum read_outcome read_once(struct bq769x0_link *link, const struct bq769x0_block *block,
				   uint16_t *values, struct error *error)
{
	uint8_t bytes[BUS_BLOCK_MAX];
	size_t size = (size_t)block->count * (size_t)block->width;
	/* An undriven bus reads as all ones. So can the trim, which is read in blocks of up to two bytes. */
	bool all_ones = size > 2;

	if (!afe_read(link->afe, block->reg, bytes, link->crc ? 2 * size : size, error))
		return UNANSWERED;
	if (link->crc && !strip_crcs(link, bytes, size))
		return GARBLED;
	for (size_t i = 0; i < size; i++)
		all_ones &= bytes[i] == 0xFF;
	for (size_t i = 0; i < (size_t)block->count; i++) {
		unsigned mask = block->masks[i] | block->shared_mask;
		unsigned value = block->width == 2 ? bytes[2 * i] << 8 | bytes[2 * i + 1] : bytes[i];

		if (value == 0xFFFF && mask == CODE_MASK)
			return GARBLED;
		values[i] = (uint16_t)(value & mask);
	}
	return all_ones ? GARBLED : RECEIVED;
}

static bool values_match(const struct bq769x0_link *link, const struct bq769x0_block *block,
			 const uint16_t *a, const uint16_t *b)
{
	for (int i = 0; i < block->count; i++) {
		int ignored = i == 0 && link->crc ? block->volatile_bits : 0;

		if (abs((a[i] | ignored) - (b[i] | ignored)) > block->tolerance)
			return false;
	}
	return true;
}

/*
 * Returns how many reads in a row must match. Many wrong addresses give the same data, such as zeros, so two
 * bad reads can agree. The larger the change from the known values, the more reads it therefore takes.
 */
static int reads_needed(const struct bq769x0_link *link, const struct bq769x0_block *block,
			const uint16_t *latest, const uint16_t *known)
{
	int change = 0;

	for (int i = 0; known && i < block->count; i++)
		change += abs((int16_t)(latest[i] - known[i]));
	/* A change counts as large from a quarter of a 14-bit code's range, or from a whole byte's. */
	if (!known || change >= (block->width == 2 ? 0x1000 : 0x100))
		return 5;
	return link->crc && block->width == 2 && change < 0x200 ? 2 : 3;
}

bool bq769x0_read(struct bq769x0_link *link, const struct bq769x0_block *block, uint16_t *values, bool known,
		  struct error *error)
{
	uint16_t latest[CONTROL_COUNT] = { 0 }, before[CONTROL_COUNT] = { 0 };

	for (int reads = 0, run = 0; reads < READS_MAX; reads++) {
		enum read_outcome outcome = read_once(link, block, latest, error);

		if (outcome == UNANSWERED)
			return false;
		if (outcome == GARBLED) {
			link->afe->counters.bad_frames++;
			continue;
		}
		bool unchanged = known && values_match(link, block, latest, values);

		/* A return to the known values means that the different read before it was corrupt. */
		link->afe->counters.bad_frames += unchanged && run;
		run = run && values_match(link, block, latest, before) ? run + 1 : 1;
		if (unchanged || run >= reads_needed(link, block, latest, known ? values : NULL)) {
			memcpy(values, latest, (size_t)block->count * sizeof *values);
			return true;
		}
		memcpy(before, latest, sizeof before);
	}
	return afe_error(&link->afe->board, error,
			 "at 0x%02x sends bad data from register 0x%02x; check SDA, SCL and their pull-ups",
			 link->afe->board.address, block->reg);
}

bool bq769x0_write(struct bq769x0_link *link, uint8_t reg, uint8_t value, struct error *error)
{
	uint8_t bytes[] = { address_byte(link, false), reg, value, 0 };

	bytes[3] = crc8(0, bytes, 3);
	return afe_write(link->afe, reg, &bytes[2], link->crc ? 2 : 1, error);
}

/*
 * Reads eight raw bytes from SYS_CTRL1 on. They are either eight registers, or four with their CRCs. No
 * usable settings happen to form four good CRCs.
 */
bool bq769x0_detect_crc(struct bq769x0_link *link, struct error *error)
{
	static const struct bq769x0_block bare = { SYS_CTRL1, 8, 1, .shared_mask = 0xFF };
	struct bq769x0_link without = { link->afe };
	uint16_t values[8];
	uint8_t bytes[8];

	if (!bq769x0_read(&without, &bare, values, false, error))
		return false;
	for (size_t i = 0; i < sizeof bytes; i++)
		bytes[i] = (uint8_t)values[i];
	link->crc = strip_crcs(link, bytes, sizeof bytes / 2);
	return true;
}

bool bq769x0_read_trim(struct bq769x0_link *link, struct bq769x0_trim *trim, struct error *error)
{
	static const struct bq769x0_block gain1_and_offset = { ADCGAIN1, 2, 1, { 0x0C, 0xFF } };
	uint16_t first[2], second;

	if (!bq769x0_read(link, &gain1_and_offset, first, false, error) ||
	    !bq769x0_read(link, &(struct bq769x0_block){ ADCGAIN2, 1, 1, { 0xE0 } }, &second, false, error))
		return false;
	*trim = bq769x0_trim_of((uint8_t)first[0], (uint8_t)first[1], (uint8_t)second);
	return true;
}
