/*
 * `bmsd gates-off` turns off the FETs of every pack that has no running daemon, whichever config it is given.
 * Off is the only safe state for an unprotected pack, so that harms none of them. It turns off all GPIO lines
 * before it uses any I²C bus, since a bus can block. It holds each line and AFE only while turning it off,
 * and a daemon that starts meanwhile waits for that.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/verbs.h"
#include "clock.h"
#include "hw/failsafe.h"
#include "units.h"

#define DYING_US (300 * MILLI)

/*
 * A daemon that was just killed holds its locks for a moment, so check again on each one that seems to run.
 */
static bool turn_claimed_lines_off(struct claim_file_list *files)
{
	const struct claim_file_list none = { 0 };
	bool ok = true, some_live = false;

	for (size_t i = 0; i < files->count; i++) {
		struct claim_file *file = &files->items[i];

		file->live = chip_is_claimed(&file->board);
		some_live |= file->live;
		if (!file->live)
			ok &= failsafe_lines_off(file, &none);
	}
	if (some_live)
		system_clock.sleep_us(&system_clock, DYING_US);
	for (size_t i = 0; i < files->count; i++) {
		struct claim_file *file = &files->items[i];

		if (!file->live)
			continue;
		if (chip_is_claimed(&file->board))
			fprintf(stderr,
				"bmsd: a running bmsd has the chip at 0x%02x on %s, so its FETs stay as "
				"they are\n",
				file->board.address, file->board.bus_path);
		else
			ok &= failsafe_lines_off(file, &none);
	}
	return ok;
}

/* Claim files do not survive a reboot, and after one only the config describes the board. */
static bool read_config(const struct config_source *source, const struct claim_file_list *files,
			struct board *board)
{
	static struct settings settings;
	struct error error;

	if (!settings_load(&settings, source, CONFIG_LIVE, &error)) {
		error_set(&error, "%s\n%s", error.text,
			  files->count ? "Using the record of the last run instead."
				       : "There is no record of a run either, so no FET can be turned off.");
		error_print(&error, EXIT_SUCCESS);
		return false;
	}
	*board = settings.board;
	return !board->simulated;
}

static bool has_chip(const struct claim_file_list *files, const struct board *board)
{
	for (size_t i = 0; i < files->count; i++) {
		const struct board *other = &files->items[i].board;

		if (other->address == board->address && strcmp(other->bus_path, board->bus_path) == 0)
			return true;
	}
	return false;
}

int verb_gates_off(const struct invocation *invocation)
{
	struct claim_file_list files = { 0 };
	struct claim_file config = { 0 };
	bool ok = claim_files_read(&files);

	/* Do this before opening the config, since the disk that holds it may hang. */
	ok &= turn_claimed_lines_off(&files);

	/*
	 * A claim file describes the board as it ran, so it overrides a config that may have been edited
	 * since.
	 */
	const bool has_config =
		read_config(&invocation->config, &files, &config.board) && !chip_is_claimed(&config.board);
	if (has_config)
		ok &= failsafe_lines_off(&config, &files);

	for (size_t i = 0; i < files.count; i++)
		ok &= failsafe_chip_off(&files.items[i]);
	if (has_config && !has_chip(&files, &config.board))
		ok &= failsafe_chip_off(&config);
	free(files.items);
	return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
