/* Encodes the battery as SunSpec's models 1 (common) and 802 (battery base). The code is pure. */
#pragma once

#include "core/battery.h"

#define SUNSPEC_START 40000
#define SUNSPEC_REGISTERS 136

void sunspec_encode(uint16_t registers[SUNSPEC_REGISTERS], const struct battery *battery,
		    const char *site_name, uint16_t heartbeat);
