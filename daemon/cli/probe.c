/*
 * `bmsd probe`: finds the AFE on a bus, measures its inputs, and prints a config to start from. The stages
 * are in bringup/: bus_scan.c, then probe_result.c, then config_template.c.
 */
#include <math.h>
#include <stdlib.h>

#include "afe/afe.h"
#include "bringup/bus_scan.h"
#include "bringup/config_template.h"
#include "cli/bringup_private.h"
#include "json_build.h"
#include "model/sensor_state.h"
#include "units.h"

#define HEADING                                                                                              \
	"Written by `bmsd probe`. bmsd does not start while a value is left to fill in. Confirm those "      \
	"marked "                                                                                            \
	"to check, run `bmsd check`, and read its warnings. bmsd.conf(5) has every option."

struct probe_job {
	struct config config;
	char bus_argument[128];
	struct probe_result result;
	struct config_template template;
};

/*
 * Reads the options without turning them into settings: the config is usually incomplete at this point, and
 * whatever it gives is copied into the new one.
 */
static bool read_config(struct probe_job *job, const struct invocation *invocation, struct error *error)
{
	struct options *options = &job->config.options;
	const struct option_value *bus = &job->config.afe.bus;

	if (!config_read(&job->config, &invocation->config, error))
		return false;
	if (invocation->operand) {
		snprintf(job->bus_argument, sizeof job->bus_argument, "afe.bus=%s", invocation->operand);
		if (!options_override(options, job->bus_argument, error))
			return false;
	}
	if (!bus->given)
		return error_set(error, "probe needs a bus, as in `bmsd probe /dev/i2c-1`; `i2cdetect -l` "
					"lists them, and sim is a simulated one");
	return check_bus_name(bus->text, error);
}

static bool is_simulated(const struct probe_job *job)
{
	return job->config.afe.bus.text[0] != '/';
}

static void print_result(const struct probe_job *job)
{
	const char *separator = "Fill in   ";

	probe_result_print_pack(&job->result, job->config.afe.bus.text, stderr);
	probe_result_print_thermistors(&job->result, stderr);
	for (size_t i = 0; i < job->template.count; i++) {
		if (job->template.entries[i].missing) {
			fprintf(stderr, "%s%s", separator, job->template.entries[i].key);
			separator = ", ";
		}
	}
	if (separator[0] == ',')
		fputc('\n', stderr);
	probe_result_print_warnings(&job->result, stderr);
}

static json_t *thermistor_to_json(const struct probed_thermistor *found, int pin)
{
	/* clang-format off */
	return json_pack("{so ss so so so}",
			 "pin", json_string(thermistor_pins[pin].name),
			 "state", sensor_state_name(found->state),
			 "measured_kohm", found->state == SENSOR_OK ? json_micro(llround(found->ohm) * MILLI) : json_null(),
			 "kohm", found->r25_ohm ? json_micro(found->r25_ohm * MILLI) : json_null(),
			 "temp_c", found->r25_ohm ? json_micro(llround(found->temp_c * 10) * MICRO / 10) : json_null());
	/* clang-format on */
}

static json_t *template_to_json(struct probe_job *job)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	if (!out)
		return NULL;
	template_write(&job->template, HEADING, &job->result.warnings, out);

	json_t *json = fclose(out) == 0 ? json_string(text) : NULL;
	free(text);
	return json;
}

static json_t *probe_to_json(struct probe_job *job)
{
	const struct probe_result *result = &job->result;
	const struct afe_probe *found = &result->probe;
	json_t *inputs = json_array(), *volts = json_array(), *thermistors = json_array(),
	       *missing = json_array(), *warnings = json_array();

	for (int input = 0; input < BOARD_CELLS_MAX; input++) {
		if (result->inputs >> input & 1) {
			json_append(&inputs, json_integer(input + 1));
			json_append(&volts, json_micro(found->input_uv[input]));
		}
	}
	for (int pin = 0; pin < afe_chip(found->chip)->thermistor_pins; pin++)
		if (pin < TS_PINS || result->thermistors[pin].state == SENSOR_OK)
			json_append(&thermistors, thermistor_to_json(&result->thermistors[pin], pin));
	for (size_t i = 0; i < job->template.count; i++)
		if (job->template.entries[i].missing)
			json_append(&missing, json_string(job->template.entries[i].key));
	for (int i = 0; i < result->warnings.count; i++)
		json_append(&warnings, json_string(result->warnings.text[i]));
	/* clang-format off */
	return json_pack("{ss sb ss si sb so so so so so so so}",
			 "bus", job->config.afe.bus.text,
			 "simulated", is_simulated(job),
			 "chip", afe_chip(found->chip)->name,
			 "address", found->address,
			 "crc", found->crc,
			 "cells", result->cells_doubtful ? json_null() : json_integer(result->cell_count),
			 "inputs", inputs,
			 "cells_v", volts,
			 "thermistors", thermistors,
			 "missing", missing,
			 "warnings", warnings,
			 "config", template_to_json(job));
	/* clang-format on */
}

static int run(struct probe_job *job, const struct invocation *invocation, struct clock *clock)
{
	struct error error;

	if (!read_config(job, invocation, &error))
		return error_print(&error, EXIT_USAGE);

	int status = scan_board(&job->config, clock, &job->result.probe, &error);
	if (status != EXIT_SUCCESS)
		return error_print(&error, status);
	probe_result_evaluate(&job->result, &job->config);
	template_make(&job->template, &job->config, &job->result);
	if (invocation->json)
		return print_json(probe_to_json(job));
	print_result(job);
	template_write(&job->template, HEADING, &job->result.warnings, stdout);
	return EXIT_SUCCESS;
}

int probe(const struct invocation *invocation, struct clock *clock)
{
	struct probe_job *job = calloc(1, sizeof *job);

	if (!job)
		return error_print(&(struct error){ "out of memory" }, EXIT_FAILURE);

	int status = run(job, invocation, clock);
	free(job);
	return status;
}

int verb_probe(const struct invocation *invocation)
{
	return probe(invocation, &system_clock);
}
