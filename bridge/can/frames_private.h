/* The battery as an inverter's CAN frames. Pure. */
#pragma once

#include <linux/can.h>

#include "core/battery.h"
#include "core/bridge_config.h"

#define FRAMES_MAX 12

struct can_frames {
	int count;
	struct can_frame list[FRAMES_MAX];
};

/* One second's frames: none before the first reading. */
struct can_frames frames_encode(const struct battery *battery, const struct can_config *config);
