/* What a survey's measurements say about the pack, and how surely. */
#pragma once

#include "afe/afe_probe.h"
#include "config/config.h"
#include "model/reading.h"

struct probed_thermistor {
	enum sensor_state state; /* unknown for a pin that the chip lacks */
	double ohm;
	int64_t r25_ohm; /* the config's, or a common value that fits a room; 0 if neither does */
	double temp_c;	 /* if it has that value */
};

struct probe_result {
	struct afe_probe probe;
	uint16_t inputs; /* those with a voltage */
	int cell_count;
	int64_t pack_uv;
	bool cells_doubtful;
	struct probed_thermistor thermistors[THERMISTOR_PINS];
	struct warning_list warnings;
};

/* Fills in the rest from the survey. The config is checked against it, and never taken for found. */
void probe_result_evaluate(struct probe_result *result, const struct config *config);

struct input_list {
	char text[64];
};

/* "1, 2, 5" */
struct input_list list_inputs(unsigned inputs);
