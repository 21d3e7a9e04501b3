/* Looks for the chip on the bus that a config names, with every gate off. */
#pragma once

#include "afe/afe_probe.h"
#include "config/config.h"
#include "model/lines.h"
#include "sim/sim.h"

struct bus_scan {
	const struct board *board; /* as far as it was given */
	const uint8_t *addresses;
	size_t address_count;
	struct bus *bus;
	struct lines *lines;
	struct clock *clock;
};

/* Surveys the first chip at those addresses. If there is none, it pulses the boot line and looks again. */
bool scan_bus(const struct bus_scan *scan, struct afe_probe *probe, struct error *error);

/* Opens the real or the simulated board for that. Returns the exit status. */
int scan_board(const struct config *config, struct clock *clock, struct afe_probe *probe,
	       struct error *error);
