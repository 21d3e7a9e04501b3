#include "bringup/bus_scan.h"

#include <stdlib.h>
#include <string.h>

#include "afe/afe.h"
#include "config/simulation.h"
#include "hw/claim.h"
#include "units.h"

#define BOOT_WAIT_US (100 * MILLI)
#define WORLD_CELLS 6

static bool boot(const struct search *search, struct error *error)
{
	bool pulsed = !search->board->lines[LINE_BOOT].wired ||
		      pulse_boot_line(search->lines, search->clock, error);

	search->clock->sleep_us(search->clock, BOOT_WAIT_US);
	return pulsed;
}

static bool explain_absence(const struct search *search, int stranger, struct error *error)
{
	char places[32] = "";

	if (stranger)
		return error_set(
			error,
			"something answers at 0x%02x on %s, but does not read like a BQ769x0 or a BQ769x2, "
			"so nothing was written to it. Likely causes:\n"
			"  - it is another device, or this is the wrong bus\n"
			"  - the bus garbles: check its pull-ups and length, and run it at 100 kHz\n"
			"  - the chip measures no cells: check their wires",
			stranger, search->board->bus_path);
	for (size_t i = 0; i < search->address_count; i++)
		snprintf(places + strlen(places), sizeof places - strlen(places), "%s0x%02x", i ? " or " : "",
			 search->addresses[i]);
	return error_set(error,
			 "no chip answers at %s on %s. Likely causes:\n"
			 "  - it has no power, which comes from the cells\n"
			 "  - it is shut down: press its boot or wake button, or %s afe.boot\n"
			 "  - SDA and SCL are swapped or have no pull-ups, or the grounds are not joined\n"
			 "  - it is on another bus: `i2cdetect -l` lists them\n"
			 "  - it is a BQ769x2 that starts in SPI: its number ends in 01, 03 or 04",
			 places, search->board->bus_path,
			 search->board->lines[LINE_BOOT].wired ? "check the line" : "give the line");
}

bool search_bus(const struct search *search, struct afe_probe *probe, struct error *error)
{
	int stranger = 0;

	for (int round = 0; round < 2; round++) {
		if (round && !boot(search, error))
			return false;
		for (size_t i = 0; i < search->address_count; i++) {
			enum afe_probe_status result =
				afe_probe_run(probe, search->addresses[i], search->bus, search->clock, error);

			if (result == AFE_PROBE_DONE || result == AFE_PROBE_FAILED)
				return result == AFE_PROBE_DONE;
			if (result == AFE_PROBE_UNKNOWN_DEVICE)
				stranger = search->addresses[i];
		}
	}
	return explain_absence(search, stranger, error);
}

static bool search_hardware(struct search *search, struct afe_probe *probe, struct error *error)
{
	struct line_spec specs[LINE_COUNT] = { 0 };

	for (enum line_role role = 0; role < LINE_COUNT; role++)
		if (line_table[role].kind == LINE_KIND_SWITCH || role == LINE_BOOT)
			specs[role] = search->board->lines[role];

	struct claim *claim = claim_for_scan(search->board, search->addresses, search->address_count, error);
	search->lines = claim ? gpio_open(specs, error) : NULL;
	search->bus = search->lines ? i2c_open(search->board->bus_path, error) : NULL;

	bool found = search->bus && search_bus(search, probe, error);
	if (search->bus)
		search->bus->close(search->bus);
	if (search->lines)
		search->lines->close(search->lines);
	claim_release(claim);
	return found;
}

/* The world is the config's, with whatever that leaves open filled in. */
static bool describe_world(const struct config *config, struct settings *world, struct error *error)
{
	const struct options *options = &config->options;
	const struct afe_chip *chip =
		afe_chip(config->afe.chip.given ? (enum chip)config->afe.chip.number : CHIP_BQ76952);
	int cells = config->afe.inputs.given
			    ? __builtin_popcountll(config->afe.inputs.number)
			    : (int)min64(max64(WORLD_CELLS, chip->min_cells), chip->max_cells);
	struct {
		char text[OPTIONS_MAX + FREE_OPTIONS_MAX + 2][KEY_SIZE + sizeof config->profile.text + 1];
	} *store = malloc(sizeof *store);
	const char *sets[COUNT_OF(store->text) + 4] = { "profile=CM1361-DAT", "pack.shunt_mohm=1",
							"waive.short_circuit=true", "waive.watchdog=true" };
	size_t fixed = COUNT_OF(sets) - COUNT_OF(store->text), count = 0;

	if (!store)
		return error_set(error, "out of memory");
	snprintf(store->text[count++], sizeof store->text[0], "afe.chip=%s", chip->name);
	snprintf(store->text[count++], sizeof store->text[0], "pack.cells=%d", cells);
	for (size_t i = 0; i < options->count + options->free_count; i++) {
		const struct option_value *value =
			i < options->count ? options->values[i] : &options->free_values[i - options->count];

		if (value->given)
			snprintf(store->text[count++], sizeof store->text[0], "%s=%s", value->key,
				 value->text);
	}
	for (size_t i = 0; i < count; i++)
		sets[fixed + i] = store->text[i];

	bool good = settings_load(world, &(struct config_source){ NULL, sets, fixed + count }, CONFIG_LIVE,
				  error);
	free(store);
	return good;
}

static int search_simulation(const struct config *config, struct search search, struct afe_probe *probe,
			     struct error *error)
{
	struct settings world;

	if (!describe_world(config, &world, error))
		return EXIT_USAGE;
	struct sim *sim = simulation_new(&world, (struct sim_options){ 0 }, search.clock, error);
	if (!sim)
		return EXIT_FAILURE;
	search.board = &world.board;
	search.bus = sim_bus(sim);
	search.lines = sim_lines(sim);

	bool found = search_bus(&search, probe, error);
	sim_free(sim);
	return found ? EXIT_SUCCESS : EXIT_FAILURE;
}

int search_board(const struct config *config, struct clock *clock, struct afe_probe *probe,
		 struct error *error)
{
	struct board board;
	struct search search = { &board, afe_probe_addresses, AFE_PROBE_ADDRESSES, .clock = clock };

	config_board_given(config, &board);
	if (board.simulated)
		return search_simulation(config, search, probe, error);
	if (config->afe.address.given) {
		search.addresses = &board.address;
		search.address_count = 1;
	}
	return search_hardware(&search, probe, error) ? EXIT_SUCCESS : EXIT_FAILURE;
}
