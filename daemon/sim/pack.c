/* The cells, the switches with their body diodes, and whatever hangs on the terminals. */
#include "world.h"

#define REFRESH_US (250 * MILLI) /* the cells' voltages follow their charge in steps this long */
#define DIODE_V 0.7
#define CHARGER_LIFT_V 3.0 /* of a blocked charger over the pack */
#define INRUSH_OHM 0.03	   /* the cables and the capacitors themselves */
#define LEAK_OHM 10e3	   /* across the load side's capacitors */
#define SETTLED_V 0.02
#define SOC_MIN_PCT (-5.0)
#define SOC_MAX_PCT 110.0

struct point {
	double soc_pct, open_v;
};

/* Typical shapes, carried on past empty and full so that an unprotected pack is seen to be ruined. */
/* clang-format off */
static const struct point curves[][12] = {
	[CHEMISTRY_NMC] = { { -5, 0 }, { 0, 3.00 }, { 5, 3.35 }, { 10, 3.45 }, { 20, 3.55 }, { 40, 3.65 },
		{ 50, 3.70 }, { 60, 3.79 }, { 80, 3.97 }, { 90, 4.07 }, { 100, 4.18 }, { 110, 5.0 } },
	[CHEMISTRY_NCA] = { { -5, 0 }, { 0, 2.90 }, { 5, 3.25 }, { 10, 3.34 }, { 20, 3.46 }, { 40, 3.60 },
		{ 50, 3.67 }, { 60, 3.77 }, { 80, 3.95 }, { 90, 4.06 }, { 100, 4.18 }, { 110, 5.0 } },
	[CHEMISTRY_LFP] = { { -5, 0 }, { 0, 2.60 }, { 5, 3.08 }, { 10, 3.20 }, { 30, 3.275 }, { 50, 3.30 },
		{ 65, 3.307 }, { 75, 3.333 }, { 95, 3.345 }, { 99, 3.40 }, { 100, 3.55 }, { 110, 5.0 } },
	[CHEMISTRY_SODIUM] = { { -5, 0 }, { 0, 1.95 }, { 10, 2.38 }, { 20, 2.71 }, { 35, 2.85 }, { 45, 2.98 },
		{ 50, 3.07 }, { 60, 3.26 }, { 80, 3.63 }, { 90, 3.83 }, { 100, 3.95 }, { 110, 5.0 } },
};
/* clang-format on */

static double open_circuit_v(enum chemistry chemistry, double soc_pct)
{
	const struct point *low = curves[chemistry];

	while (low[1].soc_pct < soc_pct)
		low++;
	return low->open_v +
	       (low[1].open_v - low->open_v) * (soc_pct - low->soc_pct) / (low[1].soc_pct - low->soc_pct);
}

static double cell_ohm(const struct scene *scene, int cell)
{
	return isnan(scene->held_v[cell]) ? scene->cell_mohm[cell] * 1e-3 : 0;
}

double pack_load_side_v(const struct world *world)
{
	const struct pack *pack = &world->pack;
	const double elapsed_s = (double)(world->now_us - pack->at_us) * 1e-6;

	if (pack->time_constant_s == 0)
		return pack->load_side_v;
	return pack->heading_v +
	       (pack->load_side_v - pack->heading_v) * exp(-elapsed_s / pack->time_constant_s);
}

bool pack_through_diode(const struct world *world)
{
	return world->truth.conducting == (world->pack.current_a > 0 ? GATE_CHARGE : GATE_DISCHARGE);
}

void pack_flow(struct world *world)
{
	struct pack *pack = &world->pack;
	struct scene *scene = &world->scene;
	const double elapsed_s = (double)(world->now_us - pack->at_us) * 1e-6;

	if (elapsed_s <= 0)
		return;
	pack->load_side_v = pack_load_side_v(world);
	pack->at_us = world->now_us;
	pack->passed_as += pack->current_a * elapsed_s;
	*(pack->current_a > 0 ? &pack->charged_as : &pack->discharged_as) +=
		fabs(pack->current_a) * elapsed_s;
	if (pack_through_diode(world))
		pack->diode_as += fabs(pack->current_a) * elapsed_s;
	for (int cell = 0; cell < world->board.cell_count; cell++) {
		const double bleed_a = world->truth.bleeding & BIT(cell) ? scene->bleed_ma * 1e-3 : 0;
		const double gained_pct =
			(pack->current_a - bleed_a) * elapsed_s / (36 * scene->capacity_ah[cell]);

		scene->soc_pct[cell] = clamp(scene->soc_pct[cell] + gained_pct, SOC_MIN_PCT, SOC_MAX_PCT);
	}
}

/* Sends the load side towards a voltage through a resistance, and returns the current into its capacitors. */
static double head_for(struct world *world, double heading_v, double ohm)
{
	struct pack *pack = &world->pack;
	const bool there = fabs(heading_v - pack->load_side_v) < SETTLED_V;

	pack->heading_v = heading_v;
	pack->time_constant_s = there ? 0 : ohm * world->scene.load_mf * 1e-3;
	if (pack->time_constant_s > 0)
		return (heading_v - pack->load_side_v) / ohm;
	pack->load_side_v = heading_v;
	return 0;
}

/* In these, the cells are a source of open_v behind source_ohm, and the result is their current. */
static double into_short(struct world *world, double open_v, double source_ohm)
{
	const struct scene *scene = &world->scene;
	const double short_ohm = scene->short_mohm * 1e-3;
	const double drive_v = fmax(open_v - scene->charger_a * short_ohm, 0);
	double out_a = 0;

	if (world->truth.conducting & GATE_DISCHARGE)
		out_a = drive_v / (source_ohm + short_ohm);
	else if (world->truth.outputs[LINE_PRECHARGE])
		out_a = drive_v / (source_ohm + short_ohm + scene->precharge_ohm);
	head_for(world, (out_a + scene->charger_a) * short_ohm, 0);
	return -out_a;
}

static double from_charger(struct world *world, double open_v, double source_ohm)
{
	const struct scene *scene = &world->scene;
	const gate_set conducting = world->truth.conducting;
	double in_a = scene->charger_a - scene->load_a;

	if (!(conducting & GATE_CHARGE)) {
		head_for(world, isnan(scene->charger_v) ? open_v + CHARGER_LIFT_V : scene->charger_v, 0);
		return 0;
	}
	if (!isnan(scene->charger_v))
		in_a = fmin(in_a, (scene->charger_v - open_v) / source_ohm);
	head_for(world, open_v + in_a * source_ohm + (conducting & GATE_DISCHARGE ? 0 : DIODE_V), 0);
	return in_a;
}

static double into_load(struct world *world, double open_v, double source_ohm)
{
	const struct scene *scene = &world->scene;
	const gate_set conducting = world->truth.conducting;
	const double offered_a = scene->charger_v <= open_v ? 0 : scene->charger_a;
	const double out_a = fmin(scene->load_a - offered_a, open_v / source_ohm);

	if (conducting & GATE_DISCHARGE) {
		const double diode_v = out_a > 0 && !(conducting & GATE_CHARGE) ? DIODE_V : 0;
		const double terminal_v = fmax(open_v - out_a * source_ohm - diode_v, 0);

		return -out_a - head_for(world, terminal_v, world->pack.tied ? 0 : source_ohm + INRUSH_OHM);
	}
	/* Like an inverter, the load waits for its supply, and so lets the precharge through. */
	if (world->truth.outputs[LINE_PRECHARGE])
		return -fmax(head_for(world, open_v, source_ohm + scene->precharge_ohm), 0);
	head_for(world, 0, out_a > 0 ? open_v / out_a : LEAK_OHM);
	return 0;
}

/* A bleed switch empties the filter capacitor of an open input at once. */
static void move_open_wires(struct world *world)
{
	struct pack *pack = &world->pack;

	for (int cell = 0; cell < world->board.cell_count; cell++) {
		if (!world->scene.wire_open[cell])
			pack->drift_v[cell] = 0;
		else if (world->truth.bleeding & BIT(cell))
			pack->drift_v[cell] = pack->cell_v[cell];
		else if (world->truth.bleeding & BIT(cell + 1))
			pack->drift_v[cell] = -pack->cell_v[cell + 1];
	}
}

int64_t pack_solve(struct world *world)
{
	struct pack *pack = &world->pack;
	const struct scene *scene = &world->scene;
	double open_v = 0;
	double source_ohm = fmax(pack_shunt_v(world, 1), 1e-6);

	for (int cell = 0; cell < world->board.cell_count; cell++) {
		const double held_v = scene->held_v[cell];

		pack->cell_v[cell] =
			isnan(held_v) ? open_circuit_v(world->chemistry, scene->soc_pct[cell]) : held_v;
		open_v += pack->cell_v[cell];
		source_ohm += cell_ohm(scene, cell);
	}
	pack->load = scene->shorted || scene->load_a > 0;
	pack->charger = !scene->shorted && scene->charger_a > scene->load_a && !(scene->charger_v <= open_v);
	pack->current_a = (scene->shorted  ? into_short
			   : pack->charger ? from_charger
					   : into_load)(world, open_v, source_ohm);
	pack->tied =
		(world->truth.conducting & GATE_DISCHARGE) && !scene->shorted && pack->time_constant_s == 0;

	pack->stack_v = 0;
	for (int cell = 0; cell < world->board.cell_count; cell++) {
		pack->cell_v[cell] += pack->current_a * cell_ohm(scene, cell);
		pack->stack_v += pack->cell_v[cell];
	}
	move_open_wires(world);
	if (pack->time_constant_s == 0)
		return REFRESH_US;
	return (int64_t)clamp(pack->time_constant_s * 1e6 / 16, 1, REFRESH_US);
}

void pack_sink_open_wires(struct world *world, double step_v)
{
	struct pack *pack = &world->pack;

	for (int cell = 0; cell < world->board.cell_count; cell++)
		if (world->scene.wire_open[cell])
			pack->drift_v[cell] = fmin(pack->drift_v[cell] + step_v, pack->cell_v[cell]);
}

double pack_input_v(const struct world *world, int input, double current_a)
{
	const struct pack *pack = &world->pack;
	const int cell = world->cell_on_input[input];

	if (cell < 0)
		return 0;
	return pack->cell_v[cell] + (current_a - pack->current_a) * cell_ohm(&world->scene, cell) -
	       pack->drift_v[cell] + (cell > 0 ? pack->drift_v[cell - 1] : 0);
}

double pack_convert_input_v(struct world *world, int input, double current_a)
{
	struct scene *scene = &world->scene;
	const int cell = world->cell_on_input[input];

	if (cell < 0 || scene->adc == ADC_ZERO)
		return 0;
	const double wild_v = scene->wild_v[cell];
	if (!isnan(wild_v)) {
		scene->wild_v[cell] = NAN;
		world->truth.misread = true;
		world_misbehaves(world, 0);
		return wild_v;
	}
	/* The bleed current drops a voltage along each of the two wires, and each neighbour shares one. */
	const unsigned around = (unsigned)world->truth.bleeding << 1 >> cell;
	const double wires = (around & 1) + (around >> 2 & 1) - (double)(around & 2);

	return pack_input_v(world, input, current_a) +
	       (wires * scene->bleed_error_mv / 2 + world_noise(world, scene->noise_mv)) * 1e-3;
}

double pack_mean_a(const struct world *world, struct meter *meter, int64_t until_us)
{
	const struct pack *pack = &world->pack;
	const struct meter last = *meter;

	meter->at_us = until_us;
	meter->passed_as = pack->passed_as + pack->current_a * (double)(until_us - pack->at_us) * 1e-6;
	if (last.at_us >= pack->at_us || last.at_us == until_us)
		return pack->current_a;
	return (meter->passed_as - last.passed_as) * 1e6 / (double)(until_us - last.at_us);
}

double pack_shunt_v(const struct world *world, double current_a)
{
	return current_a * (double)world->board.shunt_nohm * 1e-9;
}

double pack_convert_shunt_v(const struct world *world, double current_a)
{
	const struct scene *scene = &world->scene;

	return pack_shunt_v(world,
			    current_a * (1 + scene->current_error_pct * 0.01) + scene->current_offset_a);
}

double pack_thermistor_ohm(const struct world *world, int pin)
{
	const double temp_c = pin >= 0 && pin < THERMISTOR_PINS ? world->scene.temp_c[pin] : OPEN_C;

	if (isinf(temp_c))
		return temp_c == OPEN_C ? INFINITY : 0;
	const struct thermistor *part = &world->board.thermistors[pin];
	return (double)part->r25_ohm *
	       exp((double)part->beta_k * (1 / (temp_c + KELVIN) - 1 / (ROOM_C + KELVIN)));
}

double pack_thermistor_ratio(const struct world *world, int pin, double pullup_ohm, double pad_ohm)
{
	const double ohm = pack_thermistor_ohm(world, pin) + pad_ohm;

	return isinf(ohm) ? 1 : ohm / (ohm + pullup_ohm * (1 + world->scene.pullup_error_pct * 0.01));
}
