/* Prints what the probe has found, for people. */
#include "afe/afe.h"
#include "bringup/probe_result.h"
#include "model/sensor_state.h"
#include "units.h"

#define INPUTS_PER_ROW 4

void probe_result_print_pack(const struct probe_result *result, const char *bus, FILE *out)
{
	const struct afe_probe *found = &result->probe;

	fprintf(out, "Chip      %s at 0x%02x on %s, %s CRC; its FETs are off\n", afe_chip(found->chip)->name,
		found->address, bus[0] == '/' ? bus : "a simulated bus", found->crc ? "with" : "without");
	fprintf(out, "Cells     %d%s, %s V in all\n", result->cell_count,
		result->cells_doubtful ? " (doubtful)" : "", decimal_format(result->pack_uv, 2).text);
	for (int input = 0, count = 0; input < BOARD_CELLS_MAX; input++) {
		if (!(result->inputs >> input & 1))
			continue;
		count++;
		fprintf(out, "Input %-3d %.3f V%s", input + 1, (double)found->input_uv[input] / MICRO,
			count % INPUTS_PER_ROW && count < result->cell_count ? "   " : "\n");
	}
}

static void print_thermistor(const struct probed_thermistor *found, int pin, FILE *out)
{
	fprintf(out, "%-10s", thermistor_pins[pin].label);
	if (found->state != SENSOR_OK)
		fprintf(out, "%s\n", sensor_state_name(found->state));
	else if (!found->r25_ohm)
		fprintf(out, "%.3g kΩ\n", found->ohm / 1000);
	else
		fprintf(out, "%.3g kΩ, which is %.0f °C for a thermistor of %g kΩ\n", found->ohm / 1000,
			found->temp_c, (double)found->r25_ohm / 1000);
}

void probe_result_print_thermistors(const struct probe_result *result, FILE *out)
{
	for (int pin = 0; pin < afe_chip(result->probe.chip)->thermistor_pins; pin++)
		if (pin < TS_PINS || result->thermistors[pin].state == SENSOR_OK)
			print_thermistor(&result->thermistors[pin], pin, out);
}

void probe_result_print_warnings(const struct probe_result *result, FILE *out)
{
	for (int i = 0; i < result->warnings.count; i++)
		fprintf(out, "Warning   %s\n", result->warnings.text[i]);
}
