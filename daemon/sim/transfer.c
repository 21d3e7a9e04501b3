/* The chip's side of an I²C message: its address, its CRC bytes, and a bit flipped on the way. */
#include <errno.h>
#include <string.h>

#include "world.h"

/* x^8 + x^2 + x + 1. Since x^8 leaves x^2 + x + 1, a byte is shifted in by multiplying with that twice. */
static uint8_t crc_add(uint8_t crc, unsigned byte)
{
	const unsigned sum = (crc ^ byte) & 0xFF;
	const unsigned product = sum ^ sum << 1 ^ sum << 2;
	const unsigned carry = product >> 8;

	return (uint8_t)(product ^ carry ^ carry << 1 ^ carry << 2);
}

static uint8_t crc_of_header(uint8_t address, uint8_t reg)
{
	return crc_add(crc_add(0, address * 2U), reg);
}

static bool answers(const struct world *world, uint8_t address)
{
	return address == world->pins.address && world->now_us >= world->pins.answers_us;
}

static void flip_a_bit(struct world *world, uint8_t *bytes, size_t size)
{
	const uint32_t bit = world_random(world, (uint32_t)size * 8);

	if (size > 0)
		bytes[bit / 8] ^= (uint8_t)BIT(bit % 8);
}

int transfer_read(struct world *world, uint8_t address, uint8_t reg, uint8_t *data, size_t size, bool corrupt)
{
	const struct model *model = world->model;
	uint8_t plain[BUS_BLOCK_MAX];

	if (!answers(world, address))
		return -ENXIO;
	if (corrupt && (world->quirks & model->garbles_register)) {
		flip_a_bit(world, &reg, 1);
		corrupt = false;
	}
	if (world->pins.crc) {
		uint8_t crc = crc_add(model->read_crc_covers_register ? crc_of_header(address, reg) : 0,
				      address * 2U + 1);

		model->read(world, reg, plain, (size + 1) / 2);
		for (size_t i = 0; i < size; i += 2, crc = 0) {
			data[i] = plain[i / 2];
			if (i + 1 < size)
				data[i + 1] = crc_add(crc, data[i]);
		}
	} else {
		model->read(world, reg, data, size);
	}
	if (corrupt)
		flip_a_bit(world, data, size);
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

int transfer_write(struct world *world, uint8_t address, uint8_t reg, const uint8_t *data, size_t size,
		   bool corrupt)
{
	uint8_t message[1 + BUS_BLOCK_MAX] = { reg };
	bool refused = false;

	if (!answers(world, address))
		return -ENXIO;
	if (size > 0)
		memcpy(message + 1, data, size);
	if (corrupt)
		flip_a_bit(world, message, 1 + size);
	if (world->pins.crc) {
		const size_t good = check_crcs(crc_of_header(address, message[0]), message + 1, size);

		refused = good < size / 2;
		size = refused && !(world->quirks & world->model->keeps_bytes_before_bad_crc) ? 0 : good;
	}
	if (size > 0) {
		world->blameless = corrupt;
		world->model->write(world, message[0], message + 1, size);
		world->blameless = false;
		world_run_chip(world);
	}
	return refused ? -ENXIO : 0;
}
