/* Builds the simulated pack that a config describes. */
#pragma once

#include "config/settings.h"
#include "sim/sim.h"

/* The settings give the board, chemistry, capacity and starting values. NULL on failure. */
struct sim *simulation_new(const struct settings *settings, struct sim_options options, struct clock *clock,
			   struct error *error);

/* Tells the simulated inverter what the bridge would tell a real one. */
void simulation_publish_limits(struct sim *sim, const struct inverter_limits *limits);
