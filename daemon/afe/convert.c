/* From what a chip measures to what the board means by it. */
#include <math.h>

#include "driver.h"
#include "units.h"

#define ZERO_C_K 273.15
#define COLDEST_C (-55)
#define HOTTEST_C 150

static double gain_of(int64_t gain_ppm)
{
	return gain_ppm ? (double)gain_ppm / MICRO : 1;
}

struct sensor thermistor_sensor(const struct thermistor *thermistor, double measured_ohm)
{
	double ratio = measured_ohm * gain_of(thermistor->gain_ppm) / (double)thermistor->r25_ohm;

	if (ratio <= 0)
		return (struct sensor){ SENSOR_SHORT };
	double per_kelvin = 1 / (ZERO_C_K + 25) + log(ratio) / (double)thermistor->beta_k;
	if (per_kelvin < 1 / (ZERO_C_K + HOTTEST_C))
		return (struct sensor){ SENSOR_SHORT };
	if (per_kelvin > 1 / (ZERO_C_K + COLDEST_C))
		return (struct sensor){ SENSOR_OPEN };
	return (struct sensor){ SENSOR_OK, (int32_t)lround((1 / per_kelvin - ZERO_C_K) * MICRO) };
}

void file_sensors(const struct board *board, const struct sensor by_pin[THERMISTOR_PINS],
		  struct reading *reading)
{
	reading->sensor_count = 0;
	for (int pin = 0; pin < THERMISTOR_PINS; pin++) {
		if (board->thermistors[pin].use == THERMISTOR_CELL)
			reading->sensors[reading->sensor_count++] = by_pin[pin];
		else if (board->thermistors[pin].use == THERMISTOR_BOARD)
			reading->board = by_pin[pin];
	}
}

int64_t calibrated_current_ua(const struct board *board, int64_t sense_nv)
{
	int64_t measured_ua = sense_nv * MICRO / board->shunt_nohm;

	return llround((double)(measured_ua - board->current_offset_ua) * gain_of(board->current_gain_ppm));
}

uint16_t inputs_of_cells(const struct board *board, uint16_t cells)
{
	unsigned inputs = 0;

	for (unsigned input = 0, cell = 0; input < BOARD_CELLS_MAX; input++)
		if (board->cell_inputs >> input & 1)
			inputs |= (cells >> cell++ & 1U) << input;
	return (uint16_t)inputs;
}

uint16_t cells_of_inputs(const struct board *board, uint16_t inputs)
{
	unsigned cells = 0;

	for (unsigned input = 0, cell = 0; input < BOARD_CELLS_MAX; input++)
		if (board->cell_inputs >> input & 1)
			cells |= (inputs >> input & 1U) << cell++;
	return (uint16_t)cells;
}
