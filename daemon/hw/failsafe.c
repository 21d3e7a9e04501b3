#include "hw/failsafe.h"

#include <stdlib.h>
#include <unistd.h>

#include "afe/afe.h"
#include "hw/gpio_private.h"
#include "hw/i2c_private.h"

bool chip_is_claimed(const struct board *board)
{
	return i2c_is_held_by_daemon(board->bus_path, board->address);
}

static bool is_contradicted(const struct line_spec *spec, const struct claim_file_list *newer)
{
	for (size_t i = 0; i < newer->count; i++) {
		const struct line_spec *lines = newer->items[i].board.lines;

		for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++)
			if ((is_secondary_line(role) || lines[role].active_low != spec->active_low) &&
			    gpio_same_line(spec, &lines[role]))
				return true;
	}
	return false;
}

static bool report(const struct claim_file *file, struct error *error)
{
	if (*file->path)
		error_set(error, "%s (if that pack is gone, delete %s)", error->text, file->path);
	return !error_print(error, EXIT_FAILURE);
}

bool failsafe_lines_off(const struct claim_file *file, const struct claim_file_list *newer)
{
	const struct board *board = &file->board;
	struct error error;
	bool ok = true;

	for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++) {
		const struct line_spec *spec = &board->lines[role];

		if (spec->wired && !is_secondary_line(role) && !is_contradicted(spec, newer) &&
		    !gpio_turn_off(spec, role, &error))
			ok = report(file, &error);
	}
	return ok;
}

bool failsafe_chip_off(const struct claim_file *file)
{
	const struct board *board = &file->board;
	struct error error;
	const int lock = i2c_lock(board->bus_path, board->address, I2C_HOLD_BRIEFLY, &error);

	if (lock == I2C_LOCK_REFUSED)
		return true;
	struct bus *bus = lock >= 0 ? i2c_open(board->bus_path, &error) : NULL;
	bool ok = bus && afe_make_safe(board->chip, board->address, bus, &system_clock, &error);
	if (bus)
		bus->close(bus);
	if (lock >= 0)
		close(lock);
	if (ok)
		return true;
	error_set(&error, "the FETs of the %s at 0x%02x on %s may still be on: %s",
		  afe_chip(board->chip)->name, board->address, board->bus_path, error.text);
	return report(file, &error);
}
