/* The signals that reach a chip from the cells, the shunt and the thermistors, with their errors and faults.
 */
#include "sim/sim_state_private.h"

double sense_input_v(const struct world *world, int input, double current_a)
{
	const struct pack *pack = &world->pack;
	const int cell = world->cell_on_input[input];

	if (cell < 0)
		return 0;
	return pack->cell_v[cell] + (current_a - pack->current.mean_a) * pack->cell_ohm[cell] -
	       pack->drift_v[cell] + (cell > 0 ? pack->drift_v[cell - 1] : 0);
}

static double convert_v(struct world *world, int input, double current_a)
{
	struct scene *scene = &world->scene;
	const int cell = world->cell_on_input[input];

	if (scene->adc == ADC_ZERO)
		return 0;
	if (cell < 0)
		return world_noise(world, scene->noise_mv) * 1e-3;
	const double wild_v = scene->wild_v[cell];
	if (!isnan(wild_v)) {
		scene->wild_v[cell] = NAN;
		world_misbehaves(world, 0);
		return wild_v;
	}
	/* The bleed current drops a voltage along each of the two wires, and each neighbour shares one. */
	const unsigned around = (unsigned)world->truth.bleeding << 1 >> cell;
	const int wires = (int)(around & 1) + (int)(around >> 2 & 1) - (int)(around & 2);
	const double error_mv = wires * scene->bleed_error_mv / 2 + scene->error_mv[cell] +
				world_noise(world, scene->noise_mv);

	return (sense_input_v(world, input, current_a) + error_mv * 1e-3) * sense_adc_gain(world);
}

double sense_convert_input_v(struct world *world, int input, double current_a)
{
	const double volts = convert_v(world, input, current_a);

	if (world->cell_on_input[input] >= 0)
		world->results[world->cell_on_input[input]] =
			(struct result){ volts, world->scene.adc != ADC_OK };
	return volts;
}

double sense_mean_a(const struct world *world, struct meter *meter, int64_t until_us)
{
	const struct wave *current = &world->pack.current;
	const struct meter last = *meter;

	meter->at_us = until_us;
	meter->passed_as = world->pack.passed_as + wave_charge_as(current, until_us);
	if ((last.at_us >= current->since_us && current->swing_a == 0) || last.at_us == until_us)
		return current->mean_a;
	return (meter->passed_as - last.passed_as) * 1e6 / (double)(until_us - last.at_us);
}

double sense_shunt_ohm(const struct world *world)
{
	return scene_shunt_sign(&world->scene) * (double)world->board.shunt_nohm * 1e-9;
}

static double convert_sensed_v(const struct world *world, double sensed_a)
{
	const struct scene *scene = &world->scene;
	const double shunt_ohm = (double)world->board.shunt_nohm * 1e-9;

	return (sensed_a * shunt_ohm * (1 + scene->current_error_pct * 0.01) +
		scene->current_offset_a * shunt_ohm) *
	       sense_adc_gain(world);
}

double sense_convert_shunt_v(const struct world *world, double current_a)
{
	return convert_sensed_v(world, current_a * scene_shunt_sign(&world->scene));
}

double sense_count_shunt_v(const struct world *world, struct meter *meter)
{
	const struct pack *pack = &world->pack;
	const struct meter last = *meter;

	meter->at_us = world->now_us;
	meter->passed_as = pack->sensed_as +
			   wave_charge_as(&pack->current, world->now_us) * scene_shunt_sign(&world->scene);
	if (last.at_us == meter->at_us)
		return sense_convert_shunt_v(world, pack->current.mean_a);
	return convert_sensed_v(world, (meter->passed_as - last.passed_as) * 1e6 /
					       (double)(meter->at_us - last.at_us));
}

double sense_thermistor_ohm(const struct world *world, int pin)
{
	const double temp_c = heat_thermistor_c(world, pin);

	if (isinf(temp_c))
		return temp_c == OPEN_C ? INFINITY : 0;
	const struct thermistor *part = &world->board.thermistors[pin];
	return (double)part->r25_ohm *
	       exp((double)part->beta_k * (1 / (temp_c + ZERO_C_K) - 1 / (ROOM_C + ZERO_C_K)));
}

double sense_divider_ratio(const struct world *world, double ohm, double pullup_ohm)
{
	return isinf(ohm) ? 1 : ohm / (ohm + pullup_ohm * (1 + world->scene.pullup_error_pct * 0.01));
}
