/* The signals that reach the AFE from the cells, the shunt and the thermistors, with errors and faults. */
#include "sim/sim_state_private.h"

double sense_input_v(const struct sim_state *state, int input, double current_a)
{
	const struct sim_pack *pack = &state->pack;
	const int cell = state->cell_on_input[input];

	if (cell < 0)
		return 0;
	return pack->cell_v[cell] + (current_a - pack->current.mean_a) * pack->cell_ohm[cell] -
	       pack->drift_v[cell] + (cell > 0 ? pack->drift_v[cell - 1] : 0);
}

static double convert_v(struct sim_state *state, int input, double current_a)
{
	struct sim_inputs *inputs = &state->inputs;
	const int cell = state->cell_on_input[input];

	if (inputs->adc == ADC_ZERO)
		return 0;
	if (cell < 0)
		return sim_noise(state, inputs->noise_mv) * 1e-3;
	const double outlier_v = inputs->outlier_v[cell];
	if (!isnan(outlier_v)) {
		inputs->outlier_v[cell] = NAN;
		record_failure(state, 0);
		return outlier_v;
	}
	/* The bleed current drops a voltage along each of the two wires, and each neighbour shares one. */
	const unsigned around = (unsigned)state->truth.bleeding << 1 >> cell;
	const int wires = (int)(around & 1) + (int)(around >> 2 & 1) - (int)(around & 2);
	const double error_mv = wires * inputs->bleed_error_mv / 2 + inputs->error_mv[cell] +
				sim_noise(state, inputs->noise_mv);

	return (sense_input_v(state, input, current_a) + error_mv * 1e-3) * sense_adc_gain(state);
}

double sense_convert_input_v(struct sim_state *state, int input, double current_a)
{
	const double volts = convert_v(state, input, current_a);

	if (state->cell_on_input[input] >= 0)
		state->conversions[state->cell_on_input[input]] =
			(struct sim_conversion){ volts, state->inputs.adc != ADC_OK };
	return volts;
}

double sense_mean_a(const struct sim_state *state, struct charge_meter *meter, int64_t until_us)
{
	const struct wave *current = &state->pack.current;
	const struct charge_meter last = *meter;

	meter->at_us = until_us;
	meter->passed_as = state->pack.passed_as + wave_charge_as(current, until_us);
	if ((last.at_us >= current->since_us && current->swing_a == 0) || last.at_us == until_us)
		return current->mean_a;
	return (meter->passed_as - last.passed_as) * 1e6 / (double)(until_us - last.at_us);
}

double sense_shunt_ohm(const struct sim_state *state)
{
	return shunt_sign_of(&state->inputs) * (double)state->board.shunt_nohm * 1e-9;
}

static double convert_sensed_v(const struct sim_state *state, double sensed_a)
{
	const struct sim_inputs *inputs = &state->inputs;
	const double shunt_ohm = (double)state->board.shunt_nohm * 1e-9;

	return (sensed_a * shunt_ohm * (1 + inputs->current_error_pct * 0.01) +
		inputs->current_offset_a * shunt_ohm) *
	       sense_adc_gain(state);
}

double sense_convert_shunt_v(const struct sim_state *state, double current_a)
{
	return convert_sensed_v(state, current_a * shunt_sign_of(&state->inputs));
}

double sense_count_shunt_v(const struct sim_state *state, struct charge_meter *meter)
{
	const struct sim_pack *pack = &state->pack;
	const struct charge_meter last = *meter;

	meter->at_us = state->now_us;
	meter->passed_as = pack->sensed_as +
			   wave_charge_as(&pack->current, state->now_us) * shunt_sign_of(&state->inputs);
	if (last.at_us == meter->at_us)
		return sense_convert_shunt_v(state, pack->current.mean_a);
	return convert_sensed_v(state, (meter->passed_as - last.passed_as) * 1e6 /
					       (double)(meter->at_us - last.at_us));
}

double sense_thermistor_ohm(const struct sim_state *state, int pin)
{
	const double temp_c = heat_thermistor_c(state, pin);

	if (isinf(temp_c))
		return temp_c == OPEN_C ? INFINITY : 0;
	const struct thermistor *part = &state->board.thermistors[pin];
	return (double)part->r25_ohm *
	       exp((double)part->beta_k * (1 / (temp_c + ZERO_C_K) - 1 / (ROOM_C + ZERO_C_K)));
}

double sense_divider_ratio(const struct sim_state *state, double ohm, double pullup_ohm)
{
	return isinf(ohm) ? 1 : ohm / (ohm + pullup_ohm * (1 + state->inputs.pullup_error_pct * 0.01));
}
