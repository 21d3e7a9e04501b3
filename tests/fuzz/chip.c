/*
 * Fuzzes the drivers, with the protector above them, and the probe, by corrupting what the chip answers.
 *
 * Random bytes would never get past a driver's first read-back. So the simulated chip answers, and the input
 * says when to replace what, with or without a CRC to match. Its first byte picks the board, and the rest is
 * an array of struct corruption.
 */
#include <errno.h>

#include "afe/driver_private.h"
#include "bringup/bus_scan.h"
#include "bringup/config_template.h"
#include "config/simulation.h"
#include "control/protector.h"
#include "fuzz.h"
#include "virtual_clock.h"

#define AFTERMATH_TRANSFERS 200
#define TRANSFERS_MAX 6000
#define BQ769X2_BUFFER 0x40
#define BQ769X2_CHECKSUM 0x60

enum { WITHOUT_CRC = 0x20, PROBE = 0x40, BAD_CRCS = 0x80 }; /* beside the board's number */
enum corruption_kind { CORRUPT_WORD, CORRUPT_BITS, CORRUPT_FRAME, CORRUPT_ERROR, CORRUPT_KINDS };

struct corruption {
	uint8_t kind;
	uint8_t delay; /* delay² / 16 transfers after the previous corruption */
	uint8_t reads; /* how many reads it corrupts */
	uint8_t reg, value[2];
};

struct faulty_bus {
	struct bus bus, *chip;
	bool crc, fixes_crcs, is_bq769x2;
	const struct corruption *next, *end;
	int transfers, corrupted_at;

	struct {
		uint8_t reads, keep, flip;
	} registers[256];
	int failures, failure;
	uint8_t buffer_error; /* what has been added to the sum of a BQ769x2's buffer */
};

static const char *const boards[][4] = {
	{ "afe.chip=bq76952", "pack.cells=16", "gates.wiring=series", "inputs.sensing=lines" },
	{ "afe.chip=bq76940", "pack.cells=15", "gates.wiring=series", "inputs.sensing=lines" },
	{ "afe.chip=bq76942", "pack.cells=6", "gates.wiring=afe", "inputs.sensing=afe" },
	{ "afe.chip=bq76920", "pack.cells=4", "gates.wiring=afe", "inputs.sensing=afe" },
	{ "afe.chip=bq76952", "pack.cells=7", "gates.wiring=fetoff", "inputs.sensing=none" },
	{ "afe.chip=bq76930", "pack.cells=8", "gates.wiring=gpio", "inputs.sensing=none" },
};

static void begin_corruption(struct faulty_bus *faulty, const struct corruption *corruption)
{
	static const int failures[] = { ENXIO, EIO, ETIMEDOUT, EBUSY };
	enum corruption_kind kind = corruption->kind % CORRUPT_KINDS;

	if (kind == CORRUPT_ERROR) {
		faulty->failures = corruption->reads;
		faulty->failure = -failures[corruption->reg % COUNT_OF(failures)];
		return;
	}
	for (int i = 0; i < (kind == CORRUPT_FRAME ? BUS_BLOCK_MAX : 2); i++) {
		uint8_t reg = (uint8_t)(corruption->reg + i);

		faulty->registers[reg].reads = corruption->reads;
		faulty->registers[reg].keep = kind == CORRUPT_BITS ? 0xFF : 0;
		faulty->registers[reg].flip = corruption->value[i % 2];
	}
}

/* 0, or the error of this transfer. */
static int begin_transfer(struct faulty_bus *faulty)
{
	faulty->transfers++;
	while (faulty->next < faulty->end && faulty->transfers < TRANSFERS_MAX &&
	       faulty->transfers >= faulty->corrupted_at + faulty->next->delay * faulty->next->delay / 16) {
		faulty->corrupted_at = faulty->transfers;
		begin_corruption(faulty, faulty->next++);
	}
	if (!faulty->failures)
		return 0;
	faulty->failures--;
	return faulty->failure;
}

static uint8_t replace(struct faulty_bus *faulty, uint8_t reg, uint8_t truth)
{
	uint8_t shown = truth;

	if (faulty->registers[reg].reads) {
		faulty->registers[reg].reads--;
		shown = (truth & faulty->registers[reg].keep) ^ faulty->registers[reg].flip;
	}
	if (!faulty->is_bq769x2 || !faulty->fixes_crcs)
		return shown;
	if (reg == BQ769X2_BUFFER)
		faulty->buffer_error = 0;
	if (reg >= BQ769X2_BUFFER && reg < BQ769X2_CHECKSUM)
		faulty->buffer_error += shown - truth;
	return reg == BQ769X2_CHECKSUM ? shown - faulty->buffer_error : shown;
}

static int faulty_read(struct bus *bus, uint8_t address, uint8_t reg, uint8_t *data, size_t size)
{
	struct faulty_bus *faulty = (struct faulty_bus *)bus;
	int result = begin_transfer(faulty);

	assert(size > 0 && size <= BUS_BLOCK_MAX);
	if (result == 0)
		result = faulty->chip->read(faulty->chip, address, reg, data, size);
	for (size_t i = 0; result == 0 && i < size; i += faulty->crc ? 2 : 1) {
		uint8_t change = data[i] ^ replace(faulty, reg++, data[i]);

		data[i] ^= change;
		/* A CRC is linear, so it does not matter what else it covers. */
		if (faulty->crc && faulty->fixes_crcs && i + 1 < size)
			data[i + 1] ^= crc8(0, &change, 1);
	}
	return result;
}

static int faulty_write(struct bus *bus, uint8_t address, uint8_t reg, const uint8_t *data, size_t size)
{
	struct faulty_bus *faulty = (struct faulty_bus *)bus;
	int result = begin_transfer(faulty);

	assert(size <= BUS_BLOCK_MAX);
	return result ? result : faulty->chip->write(faulty->chip, address, reg, data, size);
}

static bool is_over(const struct faulty_bus *faulty)
{
	return faulty->transfers >= TRANSFERS_MAX ||
	       (faulty->next == faulty->end &&
		faulty->transfers >= faulty->corrupted_at + AFTERMATH_TRANSFERS);
}

static void ignore(void *context, const struct event *event)
{
}

static void protect(const struct settings *settings, struct faulty_bus *faulty, struct lines *lines,
		    struct virtual_clock *clock)
{
	struct protector *protector =
		protector_new(settings, lines, &(struct event_sink){ ignore }, clock->now_us);
	struct sampler *sampler = sampler_new(settings, &faulty->bus, lines, &clock->clock);
	struct sample sample;
	struct error error;

	assert(protector && sampler);
	while (!is_over(faulty)) {
		struct afe_setpoints setpoints = protector_setpoints(protector);
		bool sampled = sampler_step(sampler, &setpoints, &sample);

		assert(!sampled || sample.result != AFE_GOOD ||
		       (sample.frame.reading.cell_count == settings->board.cell_count &&
			sample.frame.reading.time_us <= clock->now_us));
		protector_step(protector, clock->now_us, sampled ? &sample : NULL, NULL);
		clock->now_us = max64(clock->now_us + 1, sampler_due_us(sampler));
	}
	sampler_stop(sampler, &error);
	sampler_free(sampler);
	protector_free(protector);
}

static void probe(const struct settings *settings, struct faulty_bus *faulty, struct lines *lines,
		  struct clock *clock)
{
	struct {
		struct config config;
		struct probe_result result;
		struct config_template template;
	} *probe = calloc(1, sizeof *probe);
	const struct bus_scan scan = {
		&settings->board, afe_probe_addresses, AFE_PROBE_ADDRESSES, &faulty->bus, lines, clock
	};
	struct error error;

	assert(probe);
	options_init(&probe->config.options, &config_table, &probe->config, NULL);
	if (scan_bus(&scan, &probe->result.probe, &error)) {
		probe_result_evaluate(&probe->result, &probe->config);
		template_make(&probe->template, &probe->config, &probe->result);
		template_write(&probe->template, "A heading.", &probe->result.warnings, stdout);
	}
	free(probe);
}

static const struct settings *settings_of(size_t number)
{
	static struct settings *settings[COUNT_OF(boards)];
	const char *config[] = { boards[number][0],    boards[number][1],    boards[number][2],
				 boards[number][3],    "pack.shunt_mohm=1",  "afe.bus=sim",
				 "profile=CM1361-DAT", "waive.watchdog=true" };
	struct error error;

	if (settings[number])
		return settings[number];
	settings[number] = malloc(sizeof **settings);
	if (!settings[number] ||
	    !settings_load(settings[number], &(struct config_source){ NULL, config, COUNT_OF(config) },
			   CONFIG_LIVE, &error))
		abort();
	return settings[number];
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	if (size == 0)
		return 0;

	const struct settings *settings = settings_of(data[0] % WITHOUT_CRC % COUNT_OF(boards));
	const struct corruption *corruptions = (const struct corruption *)(data + 1);
	struct virtual_clock clock = virtual_clock_at(1000 * MICRO);
	struct error error;
	struct sim *sim =
		simulation_new(settings, (struct sim_options){ .wire_time = true }, &clock.clock, &error);

	if (!sim || (data[0] & WITHOUT_CRC &&
		     !sim_set(sim, (const char *[]){ "crc=off", "crc_switch=off" }, 2, &error)))
		abort();

	struct faulty_bus faulty = { .bus = { faulty_read, faulty_write },
				     .chip = sim_bus(sim),
				     .crc = !(data[0] & WITHOUT_CRC),
				     .fixes_crcs = !(data[0] & BAD_CRCS),
				     .is_bq769x2 = afe_drivers[settings->board.chip] == &bq769x2_driver,
				     .next = corruptions,
				     .end = corruptions + (size - 1) / sizeof *corruptions };
	if (data[0] & PROBE)
		probe(settings, &faulty, sim_lines(sim), &clock.clock);
	else
		protect(settings, &faulty, sim_lines(sim), &clock);
	sim_free(sim);
	return 0;
}
