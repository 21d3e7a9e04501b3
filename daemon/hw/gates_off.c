/*
 * With several packs, whichever config it is given, gates-off acts on every pack that has no live daemon and
 * on none that has one. Off is the only safe state of a pack that nobody watches, so that harms no pack, and
 * it needs no config to tell whose record is whose. Every pack's lines go before any bus, which can block.
 * Each line and chip is held only while it is turned off, and a daemon that starts meanwhile waits its turn.
 */
#include "gates_off.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "afe.h"
#include "gpio.h"
#include "i2c.h"
#include "units.h"
#include "verbs.h"

#define DYING_US (300 * MILLI)

bool is_live(const struct board *board)
{
	return i2c_is_held_for_life(board->bus_path, board->address);
}

static bool is_contradicted(const struct line_spec *spec, const struct records *authority)
{
	for (size_t i = 0; i < authority->count; i++) {
		const struct line_spec *lines = authority->items[i].board.lines;

		for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++)
			if ((is_secondary_line(role) || lines[role].active_low != spec->active_low) &&
			    gpio_same_line(spec, &lines[role]))
				return true;
	}
	return false;
}

static bool report(const struct record *record, struct error *error)
{
	if (*record->path)
		fail(error, "%s (if that pack is gone, delete %s)", error->text, record->path);
	return !complain(error, EXIT_FAILURE);
}

bool turn_lines_off(const struct record *record, const struct records *authority)
{
	const struct board *board = &record->board;
	struct error error;
	bool ok = true;

	for (enum line_role role = 0; role < LINE_FIRST_INPUT; role++) {
		const struct line_spec *spec = &board->lines[role];

		if (spec->wired && !is_secondary_line(role) && !is_contradicted(spec, authority) &&
		    !gpio_turn_off(spec, role, &error))
			ok = report(record, &error);
	}
	return ok;
}

bool turn_chip_off(const struct record *record)
{
	const struct board *board = &record->board;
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
	fail(&error, "the gates of the %s at 0x%02x on %s may still be on: %s", afe_chip(board->chip)->name,
	     board->address, board->bus_path, error.text);
	return report(record, &error);
}

/* A daemon that was just killed still holds everything, so one that seems to live gets a second look. */
static bool turn_recorded_lines_off(struct records *records)
{
	const struct records none = { 0 };
	bool ok = true, some_live = false;

	for (size_t i = 0; i < records->count; i++) {
		struct record *record = &records->items[i];

		record->live = is_live(&record->board);
		some_live |= record->live;
		if (!record->live)
			ok &= turn_lines_off(record, &none);
	}
	if (some_live)
		system_clock.sleep_us(&system_clock, DYING_US);
	for (size_t i = 0; i < records->count; i++) {
		struct record *record = &records->items[i];

		if (!record->live)
			continue;
		if (is_live(&record->board))
			fprintf(stderr,
				"bmsd: a running bmsd has the chip at 0x%02x on %s, so its gates stay as "
				"they are\n",
				record->board.address, record->board.bus_path);
		else
			ok &= turn_lines_off(record, &none);
	}
	return ok;
}

/* A reboot takes the records away, and then only the config knows the board. */
static bool read_config(const struct config_source *source, const struct records *records,
			struct board *board)
{
	static struct settings settings;
	struct error error;

	if (!settings_load(&settings, source, CONFIG_LIVE, &error)) {
		fail(&error, "%s\n%s", error.text,
		     records->count ? "Using the record of the last run instead."
				    : "There is no record of a run either, so no gate is known.");
		complain(&error, EXIT_SUCCESS);
		return false;
	}
	*board = settings.board;
	return !board->simulated;
}

static bool has_chip(const struct records *records, const struct board *board)
{
	for (size_t i = 0; i < records->count; i++) {
		const struct board *other = &records->items[i].board;

		if (other->address == board->address && strcmp(other->bus_path, board->bus_path) == 0)
			return true;
	}
	return false;
}

int verb_gates_off(const struct invocation *invocation)
{
	struct records records = { 0 };
	struct record config = { 0 };
	bool ok = records_read(&records);

	/* Before the config is even opened, since its disk may hang. */
	ok &= turn_recorded_lines_off(&records);

	/* A record tells how the board ran, so it wins over a config that was edited since. */
	const bool has_config =
		read_config(&invocation->config, &records, &config.board) && !is_live(&config.board);
	if (has_config)
		ok &= turn_lines_off(&config, &records);

	for (size_t i = 0; i < records.count; i++)
		ok &= turn_chip_off(&records.items[i]);
	if (has_config && !has_chip(&records, &config.board))
		ok &= turn_chip_off(&config);
	free(records.items);
	return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
