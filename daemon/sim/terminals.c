/* The FETs with their body diodes, and whatever hangs on the terminals: load, capacitors, charger, short. */
#include "sim/sim_state_private.h"

#define DIODE_V 0.7
#define CHARGER_LIFT_V 3.0 /* of a blocked charger over the pack */
#define INRUSH_OHM 0.03	   /* the cables and the capacitors themselves */
#define LEAK_OHM 10e3	   /* across the load side's capacitors */
#define SETTLED_V 0.02

/* One terminal: the cells as a source behind a resistance, and what the load and the charger ask for. */
struct port {
	double open_v, source_ohm;
	double load_a, charger_a;
	double charger_v; /* INFINITY: no limit */
	bool discharge_on;
	bool charge_on; /* also true where no charge FET is in the path */
};

/* Currents are positive into the cells. Only that of the load and the charger has ripple. */
struct flow {
	double rippling_a, smooth_a;
	double load_a, charger_a;
};

double terminals_load_side_v(const struct pack *pack, int64_t at_us)
{
	const double elapsed_s = (double)(at_us - pack->current.since_us) * 1e-6;

	if (pack->time_constant_s == 0)
		return pack->load_side_v;
	return pack->heading_v +
	       (pack->load_side_v - pack->heading_v) * exp(-elapsed_s / pack->time_constant_s);
}

/* Sends the load side towards a voltage through a resistance, and returns the current into its capacitors. */
static double head_for(struct world *world, double heading_v, double ohm)
{
	struct pack *pack = &world->pack;
	const bool there = fabs(heading_v - pack->load_side_v) < SETTLED_V;

	pack->heading_v = heading_v;
	pack->time_constant_s = there ? 0 : ohm * world->scene.load_mf * 1e-3;
	if (pack->time_constant_s > 0) {
		/* The current is taken as steady for a step, at its mean over that step. */
		const double step = pack_holds_for(world, pack->time_constant_s / 16) / pack->time_constant_s;

		return (heading_v - pack->load_side_v) / ohm * -expm1(-step) / step;
	}
	pack->load_side_v = heading_v;
	return 0;
}

static bool capacitors_above(const struct world *world, double volts)
{
	return world->scene.load_mf > 0 && world->pack.load_side_v > volts + SETTLED_V;
}

/* With nothing to feed them, the capacitors empty into the load, which then acts as a resistor. */
static void drain_capacitors(struct world *world, const struct port *port, double out_a)
{
	head_for(world, 0, out_a > 0 ? fmin(port->open_v / out_a, LEAK_OHM) : LEAK_OHM);
}

static double blocked_charger_v(const struct port *port)
{
	return isinf(port->charger_v) ? port->open_v + CHARGER_LIFT_V : port->charger_v;
}

static struct flow into_short(struct world *world, const struct port *port)
{
	const double short_ohm = world->scene.short_mohm * 1e-3;
	const double drive_v = fmax(port->open_v - port->charger_a * short_ohm, 0);
	double out_a = 0;

	if (port->discharge_on)
		out_a = drive_v / (port->source_ohm + short_ohm);
	else if (world->truth.outputs[LINE_PRECHARGE])
		out_a = drive_v / (port->source_ohm + short_ohm + world->scene.precharge_ohm);
	head_for(world, (out_a + port->charger_a) * short_ohm, 0);
	return (struct flow){ .smooth_a = -out_a, .charger_a = port->charger_a };
}

static struct flow from_charger(struct world *world, const struct port *port)
{
	const double diode_v = port->discharge_on ? 0 : DIODE_V;
	const double headroom_v = port->charger_v - diode_v - port->open_v;
	double in_a = 0;

	if (port->charge_on && headroom_v > 0) {
		in_a = fmin(port->charger_a - port->load_a, headroom_v / port->source_ohm);
		head_for(world, port->open_v + in_a * port->source_ohm + diode_v, 0);
	} else {
		head_for(world, blocked_charger_v(port), 0);
	}
	return (struct flow){ .rippling_a = in_a, .load_a = port->load_a, .charger_a = port->load_a + in_a };
}

static struct flow into_load(struct world *world, const struct port *port)
{
	struct pack *pack = &world->pack;
	const double offered_a = port->charger_v <= port->open_v ? 0 : port->charger_a;
	const double out_a = fmin(port->load_a - offered_a, port->open_v / port->source_ohm);
	const double diode_v = out_a > 0 && !port->charge_on ? DIODE_V : 0;
	const double terminal_v = fmax(port->open_v - out_a * port->source_ohm - diode_v, 0);
	const double inrush_ohm = port->source_ohm + INRUSH_OHM;
	struct flow flow = { .load_a = offered_a, .charger_a = offered_a };

	if (port->discharge_on && !port->charge_on && capacitors_above(world, terminal_v)) {
		/* They cannot empty into the cells, so they carry the load until the body diode takes over.
		 */
		drain_capacitors(world, port, out_a);
		pack_holds_for(world,
			       pack->time_constant_s * log(pack->load_side_v / (terminal_v + SETTLED_V / 2)));
	} else if (port->discharge_on) {
		flow.rippling_a = -out_a;
		flow.smooth_a = -head_for(world, terminal_v, pack->tied ? 0 : inrush_ohm);
		flow.load_a += out_a;
	} else if (port->charge_on && capacitors_above(world, port->open_v + DIODE_V)) {
		flow.smooth_a = -head_for(world, port->open_v + DIODE_V, inrush_ohm);
	} else if (world->truth.outputs[LINE_PRECHARGE]) {
		/* Like an inverter, the load waits for its supply, and so lets the precharge through. */
		flow.smooth_a = -fmax(
			head_for(world, port->open_v, port->source_ohm + world->scene.precharge_ohm), 0);
	} else {
		drain_capacitors(world, port, out_a);
	}
	return flow;
}

/* Solves the terminal that has the load, and notes the current in the body diode of a FET that is off. */
static struct flow solve_port(struct world *world, const struct port *port, bool charger_wins)
{
	const struct flow flow = (world->scene.shorted ? into_short
				  : charger_wins       ? from_charger
						       : into_load)(world, port);
	const double current_a = flow.rippling_a + flow.smooth_a;
	const double sign = current_a > 0 ? 1 : -1;

	/* Current that goes out while the discharge FET is off takes the precharge resistor, not a diode. */
	if (current_a > 0 ? !port->discharge_on : port->discharge_on && !port->charge_on)
		world->pack.diode = (struct wave){ sign * current_a,
						   sign * flow.rippling_a * world->scene.ripple_pct / 100 };
	else
		world->pack.diode = (struct wave){ 0 };
	return flow;
}

static struct flow solve_common_port(struct world *world, const struct port *port)
{
	struct pack *pack = &world->pack;

	pack->charger =
		!world->scene.shorted && port->charger_a > port->load_a && port->charger_v > port->open_v;
	return solve_port(world, port, pack->charger);
}

/* Each terminal has one FET, whose body diode points against the terminal's own current. */
static struct flow solve_split_port(struct world *world, const struct port *port)
{
	struct pack *pack = &world->pack;
	const double drawn_a = !port->discharge_on ? 0 : world->scene.shorted ? INFINITY : port->load_a;
	const double wanted_a = (port->charger_v - port->open_v) / port->source_ohm + drawn_a;
	const double in_a = port->charge_on ? clamp(wanted_a, 0, port->charger_a) : 0;
	const struct port load_port = {
		.open_v = port->open_v + in_a * port->source_ohm,
		.source_ohm = port->source_ohm,
		.load_a = port->load_a,
		.discharge_on = port->discharge_on,
		.charge_on = true,
	};
	struct flow flow = solve_port(world, &load_port, false);

	flow.rippling_a += in_a;
	flow.charger_a = in_a;
	const double cells_v = port->open_v + (flow.rippling_a + flow.smooth_a) * port->source_ohm;

	pack->charger = port->charger_a > 0 && port->charger_v > cells_v - SETTLED_V;
	if (port->charge_on)
		pack->charger_side_v = cells_v;
	else
		pack->charger_side_v = pack->charger ? blocked_charger_v(port) : fmax(cells_v - DIODE_V, 0);
	return flow;
}

static void keep_to_limits(struct port *port, const struct sim_limits *limits)
{
	const double spare_v = port->open_v - (double)limits->discharge_uv / 1e6;

	port->charger_a = clamp((double)limits->charge_ua / 1e6, 0, port->charger_a);
	port->charger_v = fmin(port->charger_v, (double)limits->charge_uv / 1e6);
	port->load_a =
		clamp(fmin((double)limits->discharge_ua / 1e6, spare_v / port->source_ohm), 0, port->load_a);
}

void terminals_solve(struct world *world, double open_v, double source_ohm)
{
	struct pack *pack = &world->pack;
	const struct scene *scene = &world->scene;
	const int64_t limits_change_us = inverter_catch_up(&world->inverter, world->now_us);
	struct port port = {
		.open_v = open_v,
		.source_ohm = source_ohm,
		.load_a = scene->load_a,
		.charger_a = scene->charger_a,
		.charger_v = isnan(scene->charger_v) ? INFINITY : scene->charger_v,
		.discharge_on = world->truth.conducting & FET_DISCHARGE,
		.charge_on = world->truth.conducting & FET_CHARGE,
	};

	if (scene->inverter_follows) {
		keep_to_limits(&port, &world->inverter.limits);
		pack->holds_until_us = min64(pack->holds_until_us, limits_change_us);
	}
	const struct flow flow =
		(world->board.split_port ? solve_split_port : solve_common_port)(world, &port);

	pack->current =
		(struct wave){ flow.rippling_a + flow.smooth_a, flow.rippling_a * scene->ripple_pct / 100 };
	wave_start(&pack->current, scene->mains_hz, world->started_us, world->now_us);
	wave_start(&pack->diode, scene->mains_hz, world->started_us, world->now_us);
	pack->load_a = flow.load_a;
	pack->charger_a = flow.charger_a;
	pack->load = scene->shorted || scene->load_a > 0;
	pack->tied = port.discharge_on && !scene->shorted && pack->time_constant_s == 0;
}
