#include "bringup/known_boards.h"

#include <fnmatch.h>
#include <string.h>

#include "bringup/board_configs.h"
#include "units.h"

const struct known_board known_boards[KNOWN_BOARD_COUNT] = {
	{ "libresolar-c1", "Libre Solar BMS C1", LIBRESOLAR_C1 },
	{ "libresolar-16s100", "Libre Solar BMS 16S100 SC", LIBRESOLAR_16S100 },
	{ "vesc-vbms16", "VESC VBMS16", VESC_VBMS16 },
	{ "ti-bq76952evm", "TI BQ76952EVM", TI_BQ76952EVM, .shunt_is_assumed = true },
	{ "libresolar-15s80", "Libre Solar BMS 15S80 SC", LIBRESOLAR_15S80 },
	{ "ti-bq76920evm", "TI BQ76920EVM", TI_BQ76920EVM },
};

const struct known_board *known_board_named(const char *name)
{
	for (size_t i = 0; i < KNOWN_BOARD_COUNT; i++)
		if (strcasecmp(known_boards[i].name, name) == 0)
			return &known_boards[i];
	return NULL;
}

bool known_board_read(const struct known_board *board, struct config *config, struct error *error)
{
	memset(config, 0, sizeof *config);
	return config_read(config, &(struct config_source){ board->name, .text = board->config_text }, error);
}

bool known_board_fixes(const struct known_board *board, const struct option_value *value)
{
	/* The rated current is an example too, since the owner's cables or fuse may carry less than the
	 * board. */
	static const char *const examples[] = { "profile", "pack.cells",   "pack.capacity_ah", "pack.rated_a",
						"afe.bus", "gates.*.chip", "gates.*.line" };

	for (size_t i = 0; i < COUNT_OF(examples); i++)
		if (fnmatch(examples[i], value->key, 0) == 0)
			return false;
	return value->given && !(board->shunt_is_assumed && strcmp(value->key, "pack.shunt_mohm") == 0);
}
