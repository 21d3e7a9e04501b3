/* The first stage of `bmsd probe`: opens the bus and the GPIO lines, and tries each address. */
#include "bringup/bus_scan.h"

#include <stdlib.h>
#include <strings.h>

#include "afe/afe.h"
#include "bringup/probe_result.h"
#include "config/simulation.h"
#include "hw/claim.h"
#include "text.h"
#include "units.h"

#define BOOT_WAIT_US (100 * MILLI)
#define SIM_CELLS 6

bool check_bus_name(const char *name, struct error *error)
{
	return name[0] == '/' || strcasecmp(name, "sim") == 0 ||
	       error_set(error, "\"%s\" is not a bus; give a path such as /dev/i2c-1, or sim", name);
}

static bool boot(const struct bus_scan *scan, struct error *error)
{
	bool pulsed =
		!scan->board->lines[LINE_BOOT].wired || pulse_boot_line(scan->lines, scan->clock, error);

	scan->clock->sleep_us(scan->clock, BOOT_WAIT_US);
	return pulsed;
}

static bool no_chip_error(const struct bus_scan *scan, int unknown_address, struct error *error)
{
	char addresses[32] = "";

	if (unknown_address)
		return error_set(
			error,
			"something answers at 0x%02x on %s, but does not read like a BQ769x0 or a BQ769x2, "
			"so nothing was written to it. Likely causes:\n"
			"  - it is another device, or this is the wrong bus\n"
			"  - the bus corrupts data: check its pull-ups and length, and run it at 100 kHz\n"
			"  - the chip measures no cells: check their wires",
			unknown_address, scan->board->bus_path);
	for (size_t i = 0; i < scan->address_count; i++)
		text_append(addresses, sizeof addresses, " or ", "0x%02x", scan->addresses[i]);
	return error_set(error,
			 "no chip answers at %s on %s. Likely causes:\n"
			 "  - it has no power, which comes from the cells\n"
			 "  - it is shut down: press its boot or wake button, or %s afe.boot\n"
			 "  - SDA and SCL are swapped or have no pull-ups, or the grounds are not joined\n"
			 "  - it is on another bus: `i2cdetect -l` lists them\n"
			 "  - it is a BQ769x2 that starts in SPI: its number ends in 01, 03 or 04",
			 addresses, scan->board->bus_path,
			 scan->board->lines[LINE_BOOT].wired ? "check the line" : "give the line");
}

bool scan_bus(const struct bus_scan *scan, struct afe_probe *probe, struct error *error)
{
	int unknown_address = 0;
	uint16_t taken_pins = 0;

	for (int pin = 0; pin < THERMISTOR_PINS; pin++)
		taken_pins |= (uint16_t)(pin_taken_by(scan->board, pin) ? 1 << pin : 0);
	for (int round = 0; round < 2; round++) {
		if (round && !boot(scan, error))
			return false;
		for (size_t i = 0; i < scan->address_count; i++) {
			enum afe_probe_status result = afe_probe_run(probe, scan->addresses[i], taken_pins,
								     scan->bus, scan->clock, error);

			if (result == AFE_PROBE_DONE || result == AFE_PROBE_FAILED)
				return result == AFE_PROBE_DONE;
			if (result == AFE_PROBE_UNKNOWN_DEVICE)
				unknown_address = scan->addresses[i];
		}
	}
	return no_chip_error(scan, unknown_address, error);
}

static bool scan_hardware(struct bus_scan *scan, struct afe_probe *probe, struct error *error)
{
	struct line_spec specs[LINE_COUNT] = { 0 };

	for (enum line_role role = 0; role < LINE_COUNT; role++)
		if (line_table[role].kind == LINE_KIND_SWITCH || role == LINE_BOOT)
			specs[role] = scan->board->lines[role];

	struct claim *claim = claim_for_scan(scan->board, scan->addresses, scan->address_count, error);
	scan->lines = claim ? gpio_open(specs, error) : NULL;
	scan->bus = scan->lines ? i2c_open(scan->board->bus_path, error) : NULL;

	bool found = scan->bus && scan_bus(scan, probe, error);
	if (scan->bus)
		scan->bus->close(scan->bus);
	if (scan->lines)
		scan->lines->close(scan->lines);
	claim_release(claim);
	return found;
}

/*
 * A simulated pack needs a complete config, so this supplies defaults and then applies all that the user
 * gave.
 */
static bool load_sim_settings(const struct config *config, struct settings *settings, struct error *error)
{
	const struct options *options = &config->options;
	const struct afe_chip *chip =
		afe_chip(config->afe.chip.given ? (enum chip)config->afe.chip.number : CHIP_BQ76952);
	int cells = config->afe.inputs.given ? __builtin_popcountll(config->afe.inputs.number)
					     : (int)min64(max64(SIM_CELLS, chip->min_cells), chip->max_cells);
	struct {
		char text[OPTIONS_MAX + FREE_OPTIONS_MAX + 2][KEY_SIZE + sizeof config->profile.text + 1];
	} *buffer = malloc(sizeof *buffer);
	const char *sets[COUNT_OF(buffer->text) + 6] = { "profile=CM1361-DAT",	     "pack.shunt_mohm=1",
							 "pack.capacity_ah=100",     "pack.rated_a=50",
							 "waive.short_circuit=true", "waive.watchdog=true" };
	const struct option_value *value;
	size_t fixed = COUNT_OF(sets) - COUNT_OF(buffer->text), count = 0;

	if (!buffer)
		return error_set(error, "out of memory");
	snprintf(buffer->text[count++], sizeof buffer->text[0], "afe.chip=%s", chip->name);
	snprintf(buffer->text[count++], sizeof buffer->text[0], "pack.cells=%d", cells);
	for (size_t i = 0; (value = nth_option(options, i)); i++)
		if (value->given)
			snprintf(buffer->text[count++], sizeof buffer->text[0], "%s=%s", value->key,
				 value->text);
	for (size_t i = 0; i < count; i++)
		sets[fixed + i] = buffer->text[i];

	bool good = settings_load(settings, &(struct config_source){ NULL, sets, fixed + count }, CONFIG_LIVE,
				  error);
	free(buffer);
	return good;
}

static int scan_simulation(const struct config *config, struct bus_scan scan, struct afe_probe *probe,
			   struct error *error)
{
	struct settings settings;

	if (!load_sim_settings(config, &settings, error))
		return EXIT_USAGE;
	struct sim *sim = simulation_new(&settings, (struct sim_options){ 0 }, scan.clock, error);
	if (!sim)
		return EXIT_FAILURE;
	scan.board = &settings.board;
	scan.bus = sim_bus(sim);
	scan.lines = sim_lines(sim);

	bool found = scan_bus(&scan, probe, error);
	sim_free(sim);
	return found ? EXIT_SUCCESS : EXIT_FAILURE;
}

int scan_board(const struct config *config, struct clock *clock, struct afe_probe *probe, struct error *error)
{
	struct board board;
	struct bus_scan scan = { &board, afe_probe_addresses, AFE_PROBE_ADDRESSES, .clock = clock };

	config_board_given(config, &board);
	if (board.simulated)
		return scan_simulation(config, scan, probe, error);
	if (config->afe.address.given) {
		scan.addresses = &board.address;
		scan.address_count = 1;
	}
	return scan_hardware(&scan, probe, error) ? EXIT_SUCCESS : EXIT_FAILURE;
}
