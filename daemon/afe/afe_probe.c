#include <errno.h>
#include <string.h>

#include "afe/probe_ops_private.h"

const uint8_t survey_addresses[SURVEY_ADDRESSES] = { 0x08, 0x18 };

/* Register 0 can be read on both families, with no effect. */
static int knock(struct bus *bus, uint8_t address)
{
	int result = -EIO;
	uint8_t byte;

	for (int tries = 0; tries < TRANSFER_TRIES && result != 0 && result != -ETIMEDOUT; tries++)
		result = bus->read(bus, address, 0, &byte, 1);
	return result;
}

static bool measure(const struct surveyor *family, struct afe *afe, struct survey *survey,
		    struct error *error)
{
	struct error unsafe;

	if (!afe_make_safe(afe->board.chip, afe->board.address, afe->bus, afe->clock, error))
		return false;
	bool measured = family->measure(afe, survey, error);

	survey->chip = afe->board.chip;
	if (afe_make_safe(afe->board.chip, afe->board.address, afe->bus, afe->clock, &unsafe))
		return measured;
	return measured ? fail(error, "%s", unsafe.text) : fail(error, "%s; %s", error->text, unsafe.text);
}

enum survey_result survey_take(struct survey *survey, uint8_t address, struct bus *bus, struct clock *clock,
			       struct error *error)
{
	static const struct surveyor *const families[] = { &bq769x0_surveyor, &bq769x2_surveyor };
	int answer = knock(bus, address);

	if (answer == -ENXIO)
		return SURVEY_SILENT;
	if (answer == -EBUSY) /* a driver of the kernel's has it */
		return SURVEY_STRANGER;
	if (answer < 0) {
		fail(error, "a read from 0x%02x failed: %s; check SDA, SCL and their pull-ups", address,
		     strerror(-answer));
		return SURVEY_FAILED;
	}
	*survey = (struct survey){ .address = address };
	for (size_t i = 0; i < COUNT_OF(families); i++) {
		struct afe afe = { .board = { .chip = families[i]->smallest, .address = address },
				   .bus = bus,
				   .clock = clock };

		if (families[i]->recognises(&afe))
			return measure(families[i], &afe, survey, error) ? SURVEY_DONE : SURVEY_FAILED;
	}
	return SURVEY_STRANGER;
}
