/* A thermistor's state, as status and `bmsd probe` name it. */
#pragma once

#include "model/reading.h"

static inline const char *sensor_state_name(enum sensor_state state)
{
	static const char *const names[] = { "unknown", "ok", "open", "short" };

	return names[state];
}
