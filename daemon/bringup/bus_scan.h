/* Looks for the chip on the bus that a config names, with every gate off. */
#pragma once

#include "afe/afe_probe.h"
#include "config/config.h"
#include "model/lines.h"
#include "sim/sim.h"

struct search {
	const struct board *board; /* as far as it was given */
	const uint8_t *addresses;
	size_t address_count;
	struct bus *bus;
	struct lines *lines;
	struct clock *clock;
};

/* Surveys the first chip at those addresses. If there is none, it pulses the boot line and looks again. */
bool search_bus(const struct search *search, struct afe_probe *probe, struct error *error);

/* Opens the real or the simulated board for that. Returns the exit status. */
int search_board(const struct config *config, struct clock *clock, struct afe_probe *probe,
		 struct error *error);
