/* Encodes the battery as an inverter's CAN frames. The code is pure. */
#pragma once

#include <linux/can.h>

#include "core/battery.h"
#include "core/bridge_config.h"

#define FRAMES_MAX 12

struct can_frames {
	int count;
	struct can_frame list[FRAMES_MAX];
};

/* Returns one burst of frames. There are none before the first reading. */
struct can_frames frames_encode(const struct battery *battery, const struct can_config *config);
