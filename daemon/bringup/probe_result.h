/*
 * Interprets the AFE probe's measurements: which inputs have cells, which pins have thermistors, and what
 * looks wrong.
 */
#pragma once

#include "afe/afe_probe.h"
#include "config/config.h"
#include "model/reading.h"

struct probed_thermistor {
	enum sensor_state state; /* unknown for a pin that the chip lacks, or that has another use */
	double ohm;
	int64_t r25_ohm; /* from the config, or a common value that fits room temperature; else 0 */
	double temp_c;	 /* the temperature, assuming r25_ohm */
};

struct probe_result {
	struct afe_probe probe;
	uint16_t inputs; /* a bit for each input that has a voltage */
	int cell_count;
	int64_t pack_uv;
	bool cells_doubtful;
	struct probed_thermistor thermistors[THERMISTOR_PINS];
	struct warning_list warnings;
};

/*
 * Fills in the rest of the result from result->probe. What the config says about the cells and the chip is
 * only checked against the measurements, and never replaces them.
 */
void probe_result_evaluate(struct probe_result *result, const struct config *config);

/* These three print the result for people. The first gives the chip and the cells. */
void probe_result_print_pack(const struct probe_result *result, const char *bus, FILE *out);
void probe_result_print_thermistors(const struct probe_result *result, FILE *out);
void probe_result_print_warnings(const struct probe_result *result, FILE *out);

/* Counts through the table's options and then the free-form ones. Returns NULL past the end. */
static inline const struct option_value *nth_option(const struct options *options, size_t index)
{
	if (index < options->count)
		return options->values[index];
	return index - options->count < options->free_count ? &options->free_values[index - options->count]
							    : NULL;
}

struct input_list {
	char text[64];
};

/* Formats a mask of inputs as "1, 2, 5". */
struct input_list list_inputs(unsigned inputs);
