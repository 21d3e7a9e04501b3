/* The closed loop: lines and chip move the switches, which move the current, which the chip sees. */
#include "sim/sim_state_private.h"

#include <stdio.h>
#include <sys/eventfd.h>

#define PRECHARGED_SHARE 0.95

static fet_set closed_switches(const struct world *world)
{
	const bool *outputs = world->truth.outputs;
	const fet_set lines =
		(outputs[LINE_CHARGE] ? FET_CHARGE : 0) | (outputs[LINE_DISCHARGE] ? FET_DISCHARGE : 0);
	fet_set driven = world->pins.fets;

	if (world->board.wiring == WIRING_GPIO)
		driven = lines;
	else if (world->board.wiring == WIRING_SERIES)
		driven &= lines;
	return driven | (fet_set)world->scene.welded;
}

static bool switches_lag(const struct world *world)
{
	return closed_switches(world) != world->truth.conducting ||
	       world->pins.bleeding != world->truth.bleeding;
}

static void move_switches(struct world *world)
{
	struct sim_truth *truth = &world->truth;
	const fet_set moved = closed_switches(world) ^ truth->conducting;

	truth->conducting ^= moved;
	truth->bleeding = world->pins.bleeding;
	if (moved & FET_CHARGE)
		truth->charge_moved_us = world->now_us;
	if (moved & FET_DISCHARGE)
		truth->discharge_moved_us = world->now_us;
	if ((moved & truth->conducting & FET_DISCHARGE) && world->scene.shorted)
		truth->closings_into_short++;
}

static void show_input(struct world *world, enum line_role role, bool active)
{
	struct input *input = &world->inputs[role];

	if (input->active != active && !input->signalled && input->edge_fd >= 0)
		input->signalled = eventfd_write(input->edge_fd, 1) == 0;
	input->active = active;
}

static void show_alert(struct world *world)
{
	const struct pins *pins = &world->pins;

	show_input(world, LINE_ALERT,
		   pins->alert_driven && pins->alert_high != world->board.lines[LINE_ALERT].active_low);
}

static void show_inputs(struct world *world)
{
	const struct pack *pack = &world->pack;

	show_input(world, LINE_LOAD, pack->load);
	show_input(world, LINE_CHARGER, pack->charger);
	show_input(world, LINE_LOCK, world->scene.lock_open);
	show_input(world, LINE_PRECHARGED,
		   !world->scene.shorted &&
			   (pack->tied || pack->load_side_v >= PRECHARGED_SHARE * pack->stack_v));
	show_alert(world);
}

static int64_t millionths(double value)
{
	return round_to_whole(value * 1e6);
}

static struct sensor sensor_at(double temp_c)
{
	if (isinf(temp_c))
		return (struct sensor){ temp_c == OPEN_C ? SENSOR_OPEN : SENSOR_SHORT };
	return (struct sensor){ SENSOR_OK, (int32_t)millionths(fmin(temp_c, INT32_MAX / MICRO)) };
}

struct sim_truth world_truth(const struct world *world)
{
	const struct scene *scene = &world->scene;
	const struct pack *pack = &world->pack;
	const struct charges charges = pack_charges(world);
	const double ripple_a = fabs(pack->current.swing_a);
	struct sim_truth truth = world->truth;

	truth.current_ua = millionths(pack->current.mean_a);
	truth.ripple_ua = millionths(ripple_a);
	truth.load_ua = millionths(pack->load_a);
	truth.charger_ua = millionths(pack->charger_a);
	truth.diode_ua = millionths(pack->diode.mean_a);
	truth.load_asks_ua = scene->shorted ? INT64_MAX : millionths(scene->load_a);
	truth.charger_offers_ua = millionths(scene->charger_a);
	truth.adc_fails = scene->adc != ADC_OK;
	truth.shunt_sign = scene_shunt_sign(scene);
	truth.reference_error_ppm = millionths(scene->reference_error_pct / 100);
	truth.charged_uas = millionths(charges.in_as);
	truth.discharged_uas = millionths(charges.out_as);
	truth.diode_uas = millionths(charges.diode_as);
	truth.load_side_uv = millionths(terminals_load_side_v(pack, world->now_us));
	truth.temp_udegc = millionths(heat_cells_c(world));
	truth.cell_count = world->board.cell_count;
	truth.afe_fets = world->pins.fets;
	truth.lock_open = scene->lock_open;
	for (int cell = 0; cell < world->board.cell_count; cell++) {
		const struct result *result = &world->results[cell];
		const bool lies = result->is_false || truth.adc_fails || scene->channel_frozen[cell];

		truth.cell_uv[cell] = millionths(pack->cell_v[cell]);
		truth.shown_uv[cell] = lies ? millionths(result->volts) : truth.cell_uv[cell];
		truth.cell_ripple_uv[cell] = millionths(ripple_a * pack->cell_ohm[cell]);
		truth.soc_upct += millionths(scene->soc_pct[cell]);
		if (scene->wire_open[cell])
			truth.open_wires |= (uint16_t)BIT(cell);
		if (scene->channel_frozen[cell])
			truth.frozen_cells |= (uint16_t)BIT(cell);
	}
	truth.soc_upct /= max64(world->board.cell_count, 1);
	for (int pin = 0; pin < THERMISTOR_PINS; pin++)
		if (world->board.thermistors[pin].use)
			truth.thermistors[pin] = sensor_at(heat_thermistor_c(world, pin));
	if (scene_misbehaves(scene))
		truth.misbehaved_us = NEVER;
	return truth;
}

void world_tell_observer(const struct world *world)
{
	if (!world->observer)
		return;
	const struct sim_truth truth = world_truth(world);

	world->observer(world->observer_context, world->now_us, &truth);
}

void world_run_chip(struct world *world)
{
	bool solved = false;

	do {
		if (world->now_us >= world->pack.holds_until_us || switches_lag(world)) {
			pack_flow(world);
			move_switches(world);
			pack_solve(world);
			solved = true;
		}
		world->next_event_us = min64(world->pack.holds_until_us, world->model->act(world));
	} while (switches_lag(world));
	show_inputs(world);
	if (solved)
		world_tell_observer(world);
}

void world_settle(struct world *world)
{
	world->pack.holds_until_us = world->now_us;
	world_run_chip(world);
}

void world_advance(struct world *world, int64_t until_us)
{
	while (world->now_us < until_us) {
		world->now_us = min64(until_us, max64(world->next_event_us, world->now_us + 1));
		world->model->convert(world);
		if (world->now_us >= world->next_event_us)
			world_run_chip(world);
		else
			show_alert(world);
	}
}

/* Knuth's 64-bit linear congruence, so that a seed gives the same run with any C library. */
uint32_t world_random(struct world *world, uint32_t bound)
{
	world->random = world->random * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
	return (uint32_t)((world->random >> 32) * bound >> 32);
}

double world_noise(struct world *world, double amplitude)
{
	return amplitude > 0 ? amplitude * (world_random(world, 2001) / 1000.0 - 1) : 0;
}

void sim_violation(struct world *world, const char *what, unsigned where)
{
	if (world->blameless)
		return;
	world->truth.violations++;
	snprintf(world->truth.last_violation, sizeof world->truth.last_violation, "%s (0x%04X)", what, where);
}

uint16_t world_cells_on(const struct world *world, unsigned inputs)
{
	unsigned cells = 0;

	for (int input = 0; inputs >> input && input < BOARD_CELLS_MAX; input++)
		if ((inputs & BIT(input)) && world->cell_on_input[input] >= 0)
			cells |= BIT(world->cell_on_input[input]);
	return (uint16_t)cells;
}
