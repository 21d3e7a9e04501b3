/*
 * The chip's side of an I²C transfer: the address match, the CRC bytes, and injected bit errors. The framing
 * is from SLUSBK2I 8.3.1.4 and SLUUBY2B 9.2.
 */
#include <errno.h>
#include <string.h>

#include "sim/sim_state_private.h"

/*
 * Builds the table for CRC-8 with the polynomial x^8 + x^2 + x + 1. Modulo that, x^8 is x^2 + x + 1, so a
 * byte is shifted in by multiplying it by 7 without carries, and doing the same to the bits that overflow.
 */
#define TIMES_7(bits) ((bits) ^ (bits) << 1 ^ (bits) << 2)
#define CRC_1(byte) (uint8_t)(TIMES_7(byte) ^ TIMES_7(TIMES_7(byte) >> 8))
#define CRC_4(byte) CRC_1(byte), CRC_1((byte) + 1), CRC_1((byte) + 2), CRC_1((byte) + 3)
#define CRC_16(byte) CRC_4(byte), CRC_4((byte) + 4), CRC_4((byte) + 8), CRC_4((byte) + 12)
#define CRC_64(byte) CRC_16(byte), CRC_16((byte) + 16), CRC_16((byte) + 32), CRC_16((byte) + 48)

static uint8_t crc_add(uint8_t crc, unsigned byte)
{
	static const uint8_t crcs[256] = { CRC_64(0U), CRC_64(64U), CRC_64(128U), CRC_64(192U) };

	return crcs[(crc ^ byte) & 0xFF];
}

static uint8_t crc_of_header(uint8_t address, uint8_t reg)
{
	return crc_add(crc_add(0, address * 2U), reg);
}

static bool answers(const struct sim_state *state, uint8_t address)
{
	return address == state->pins.address && state->now_us >= state->pins.answers_us;
}

static void flip_a_bit(struct sim_state *state, uint8_t *bytes, size_t size)
{
	const uint32_t bit = sim_random(state, (uint32_t)size * 8);

	if (size > 0)
		bytes[bit / 8] ^= (uint8_t)BIT(bit % 8);
}

int sim_i2c_read(struct sim_state *state, uint8_t address, uint8_t reg, uint8_t *data, size_t size,
		 bool corrupt)
{
	const struct sim_model *model = state->model;
	uint8_t plain[BUS_BLOCK_MAX];

	if (!answers(state, address))
		return -ENXIO;
	if (corrupt && (state->quirks & model->garbles_register)) {
		flip_a_bit(state, &reg, 1);
		corrupt = false;
	}
	if (state->pins.crc) {
		uint8_t crc = crc_add(model->read_crc_covers_register ? crc_of_header(address, reg) : 0,
				      address * 2U + 1);

		model->read(state, reg, plain, (size + 1) / 2);
		for (size_t i = 0; i < size / 2; i++, crc = 0) {
			data[2 * i] = plain[i];
			data[2 * i + 1] = crc_add(crc, plain[i]);
		}
		if (size % 2)
			data[size - 1] = plain[size / 2];
	} else {
		model->read(state, reg, data, size);
	}
	if (corrupt)
		flip_a_bit(state, data, size);
	return 0;
}

/* Drops the CRC bytes, and returns how many bytes came before the first bad one. */
static size_t check_crcs(uint8_t crc, uint8_t *data, size_t size)
{
	size_t good = 0;

	for (; good < size / 2 && crc_add(crc, data[2 * good]) == data[2 * good + 1]; good++, crc = 0)
		data[good] = data[2 * good];
	return good;
}

int sim_i2c_write(struct sim_state *state, uint8_t address, uint8_t reg, const uint8_t *data, size_t size,
		  bool corrupt)
{
	uint8_t message[1 + BUS_BLOCK_MAX] = { reg };
	bool refused = false;

	if (!answers(state, address))
		return -ENXIO;
	if (size > 0)
		memcpy(message + 1, data, size);
	if (corrupt)
		flip_a_bit(state, message, 1 + size);
	if (state->pins.crc) {
		const size_t good = check_crcs(crc_of_header(address, message[0]), message + 1, size);

		refused = good < size / 2;
		size = refused && !(state->quirks & state->model->keeps_bytes_before_bad_crc) ? 0 : good;
	}
	if (size > 0) {
		state->write_corrupted = corrupt;
		state->model->write(state, message[0], message + 1, size);
		state->write_corrupted = false;
		sim_run_chip(state);
	}
	return refused ? -ENXIO : 0;
}
