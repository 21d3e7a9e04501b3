/* Finds the AFE on the bus that a config names, while keeping every FET off. */
#pragma once

#include "afe/afe_probe.h"
#include "config/config.h"
#include "model/lines.h"
#include "sim/sim.h"

struct bus_scan {
	const struct board *board; /* only the parts that the config gives */
	const uint8_t *addresses;
	size_t address_count;
	struct bus *bus;
	struct lines *lines;
	struct clock *clock;
};

bool check_bus_name(const char *name, struct error *error);

/*
 * Probes the first AFE that answers at those addresses. If none does, it pulses the boot line and tries once
 * more.
 */
bool scan_bus(const struct bus_scan *scan, struct afe_probe *probe, struct error *error);

/* Opens the real or the simulated board and runs scan_bus() on it. Returns the exit status. */
int scan_board(const struct config *config, struct clock *clock, struct afe_probe *probe,
	       struct error *error);
