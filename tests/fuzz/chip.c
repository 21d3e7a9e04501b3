/*
 * A chip that lies, to the drivers with the protector above them, or to the probe.
 *
 * Random bytes would never get past a driver's first read-back. So the simulated chip answers, and the input
 * says when to replace what, with or without a CRC to match: a byte that picks the board, and then the lies.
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
#define X2_BUFFER 0x40
#define X2_CHECKSUM 0x60

enum { WITHOUT_CRC = 0x20, PROBE = 0x40, BAD_CRCS = 0x80 }; /* beside the board's number */
enum lie_kind { LIE_WORD, LIE_BITS, LIE_FRAME, LIE_ERROR, LIE_KINDS };

struct lie {
	uint8_t kind;
	uint8_t delay; /* squared, and over 16: transfers since the lie before */
	uint8_t reads; /* that it spoils */
	uint8_t reg, value[2];
};

struct liar {
	struct bus bus, *chip;
	bool crc, mends_crcs, is_x2;
	const struct lie *next, *end;
	int transfers, lied_at;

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

static void begin_lie(struct liar *liar, const struct lie *lie)
{
	static const int failures[] = { ENXIO, EIO, ETIMEDOUT, EBUSY };
	enum lie_kind kind = lie->kind % LIE_KINDS;

	if (kind == LIE_ERROR) {
		liar->failures = lie->reads;
		liar->failure = -failures[lie->reg % COUNT_OF(failures)];
		return;
	}
	for (int i = 0; i < (kind == LIE_FRAME ? BUS_BLOCK_MAX : 2); i++) {
		uint8_t reg = (uint8_t)(lie->reg + i);

		liar->registers[reg].reads = lie->reads;
		liar->registers[reg].keep = kind == LIE_BITS ? 0xFF : 0;
		liar->registers[reg].flip = lie->value[i % 2];
	}
}

/* 0, or the error of this transfer. */
static int begin_transfer(struct liar *liar)
{
	liar->transfers++;
	while (liar->next < liar->end && liar->transfers < TRANSFERS_MAX &&
	       liar->transfers >= liar->lied_at + liar->next->delay * liar->next->delay / 16) {
		liar->lied_at = liar->transfers;
		begin_lie(liar, liar->next++);
	}
	if (!liar->failures)
		return 0;
	liar->failures--;
	return liar->failure;
}

static uint8_t replace(struct liar *liar, uint8_t reg, uint8_t truth)
{
	uint8_t told = truth;

	if (liar->registers[reg].reads) {
		liar->registers[reg].reads--;
		told = (truth & liar->registers[reg].keep) ^ liar->registers[reg].flip;
	}
	if (!liar->is_x2 || !liar->mends_crcs)
		return told;
	if (reg == X2_BUFFER)
		liar->buffer_error = 0;
	if (reg >= X2_BUFFER && reg < X2_CHECKSUM)
		liar->buffer_error += told - truth;
	return reg == X2_CHECKSUM ? told - liar->buffer_error : told;
}

static int lying_read(struct bus *bus, uint8_t address, uint8_t reg, uint8_t *data, size_t size)
{
	struct liar *liar = (struct liar *)bus;
	int result = begin_transfer(liar);

	assert(size > 0 && size <= BUS_BLOCK_MAX);
	if (result == 0)
		result = liar->chip->read(liar->chip, address, reg, data, size);
	for (size_t i = 0; result == 0 && i < size; i += liar->crc ? 2 : 1) {
		uint8_t change = data[i] ^ replace(liar, reg++, data[i]);

		data[i] ^= change;
		/* A CRC is linear, so it does not matter what else it covers. */
		if (liar->crc && liar->mends_crcs && i + 1 < size)
			data[i + 1] ^= crc8(0, &change, 1);
	}
	return result;
}

static int lying_write(struct bus *bus, uint8_t address, uint8_t reg, const uint8_t *data, size_t size)
{
	struct liar *liar = (struct liar *)bus;
	int result = begin_transfer(liar);

	assert(size <= BUS_BLOCK_MAX);
	return result ? result : liar->chip->write(liar->chip, address, reg, data, size);
}

static bool is_over(const struct liar *liar)
{
	return liar->transfers >= TRANSFERS_MAX ||
	       (liar->next == liar->end && liar->transfers >= liar->lied_at + AFTERMATH_TRANSFERS);
}

static void ignore(void *context, const struct event *event)
{
}

static void protect(const struct settings *settings, struct liar *liar, struct lines *lines,
		    struct virtual_clock *clock)
{
	struct protector *protector =
		protector_new(settings, lines, &(struct event_sink){ ignore }, clock->now_us);
	struct sampler *sampler = sampler_new(settings, &liar->bus, lines, &clock->clock);
	struct sample sample;
	struct error error;

	assert(protector && sampler);
	while (!is_over(liar)) {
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

static void probe(const struct settings *settings, struct liar *liar, struct lines *lines,
		  struct clock *clock)
{
	struct {
		struct config config;
		struct probe_result result;
		struct config_template template;
	} *probe = calloc(1, sizeof *probe);
	const struct bus_scan scan = {
		&settings->board, afe_probe_addresses, AFE_PROBE_ADDRESSES, &liar->bus, lines, clock
	};
	struct error error;

	assert(probe);
	options_init(&probe->config.options, &config_table, &probe->config, NULL);
	if (scan_bus(&scan, &probe->result.probe, &error)) {
		probe_result_evaluate(&probe->result, &probe->config);
		template_make(&probe->template, &probe->config, &probe->result);
		template_write(&probe->template, &probe->result.warnings, stdout);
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
	const struct lie *lies = (const struct lie *)(data + 1);
	struct virtual_clock clock = virtual_clock_at(1000 * MICRO);
	struct error error;
	struct sim *sim =
		simulation_new(settings, (struct sim_options){ .wire_time = true }, &clock.clock, &error);

	if (!sim || (data[0] & WITHOUT_CRC && !sim_set(sim, (const char *[]){ "crc=off" }, 1, &error)))
		abort();

	struct liar liar = { .bus = { lying_read, lying_write },
			     .chip = sim_bus(sim),
			     .crc = !(data[0] & WITHOUT_CRC),
			     .mends_crcs = !(data[0] & BAD_CRCS),
			     .is_x2 = afe_drivers[settings->board.chip] == &bq769x2_driver,
			     .next = lies,
			     .end = lies + (size - 1) / sizeof *lies };
	if (data[0] & PROBE)
		probe(settings, &liar, sim_lines(sim), &clock.clock);
	else
		protect(settings, &liar, sim_lines(sim), &clock);
	sim_free(sim);
	return 0;
}
