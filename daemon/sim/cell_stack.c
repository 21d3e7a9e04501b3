/* Simulates the cells: their charge, their voltages and their sense wires. */
#include "sim/sim_state_private.h"

#define REFRESH_US (250 * MILLI) /* the longest step in which the cell voltages follow their charge */
#define SOC_MIN_PCT (-5.0)
#define SOC_MAX_PCT 110.0

struct ocv_point {
	double soc_pct, open_v;
};

/* Typical OCV curves, extended past empty and full so that overcharge and deep discharge show. */
/* clang-format off */
static const struct ocv_point curves[][12] = {
	[CHEMISTRY_NMC] = { { -5, 0 }, { 0, 3.00 }, { 5, 3.35 }, { 10, 3.45 }, { 20, 3.55 }, { 40, 3.65 },
		{ 50, 3.70 }, { 60, 3.79 }, { 80, 3.97 }, { 90, 4.07 }, { 100, 4.18 }, { 110, 5.0 } },
	[CHEMISTRY_NCA] = { { -5, 0 }, { 0, 2.90 }, { 5, 3.25 }, { 10, 3.34 }, { 20, 3.46 }, { 40, 3.60 },
		{ 50, 3.67 }, { 60, 3.77 }, { 80, 3.95 }, { 90, 4.06 }, { 100, 4.18 }, { 110, 5.0 } },
	[CHEMISTRY_LFP] = { { -5, 0 }, { 0, 2.60 }, { 5, 3.08 }, { 10, 3.20 }, { 30, 3.275 }, { 50, 3.30 },
		{ 65, 3.307 }, { 75, 3.333 }, { 95, 3.345 }, { 99, 3.40 }, { 100, 3.55 }, { 110, 5.0 } },
	[CHEMISTRY_SODIUM] = { { -5, 0 }, { 0, 1.95 }, { 10, 2.38 }, { 20, 2.71 }, { 35, 2.85 }, { 45, 2.98 },
		{ 50, 3.07 }, { 60, 3.26 }, { 80, 3.63 }, { 90, 3.83 }, { 100, 3.95 }, { 110, 5.0 } },
	[CHEMISTRY_LTO] = { { -5, 0 }, { 0, 1.70 }, { 3, 2.03 }, { 10, 2.12 }, { 25, 2.18 }, { 50, 2.27 },
		{ 65, 2.33 }, { 80, 2.43 }, { 90, 2.51 }, { 97, 2.60 }, { 100, 2.70 }, { 110, 5.0 } },
};
/* clang-format on */

static double open_circuit_v(enum chemistry chemistry, double soc_pct)
{
	const struct ocv_point *low = curves[chemistry];

	while (low[1].soc_pct < soc_pct)
		low++;
	return low->open_v +
	       (low[1].open_v - low->open_v) * (soc_pct - low->soc_pct) / (low[1].soc_pct - low->soc_pct);
}

struct charge_totals pack_charges(const struct sim_state *state)
{
	const struct sim_pack *pack = &state->pack;
	const double net_as = wave_charge_as(&pack->current, state->now_us);
	const double in_as = wave_positive_charge_as(&pack->current, state->now_us);

	return (struct charge_totals){
		.in_as = pack->charges.in_as + in_as,
		.out_as = pack->charges.out_as + (in_as - net_as),
		.diode_as = pack->charges.diode_as + wave_charge_as(&pack->diode, state->now_us),
	};
}

void pack_integrate(struct sim_state *state)
{
	struct sim_pack *pack = &state->pack;
	struct sim_inputs *inputs = &state->inputs;
	const double elapsed_s = (double)(state->now_us - pack->current.since_us) * 1e-6;

	if (elapsed_s <= 0)
		return;
	const double net_as = wave_charge_as(&pack->current, state->now_us);

	for (int cell = 0; cell < state->board.cell_count; cell++) {
		const double bled_as =
			state->truth.bleeding & BIT(cell) ? inputs->bleed_ma * 1e-3 * elapsed_s : 0;
		/* One percent of an ampere-hour is 36 As. */
		const double gained_pct = (net_as - bled_as) / (36 * inputs->capacity_ah[cell]);

		inputs->soc_pct[cell] = clamp(inputs->soc_pct[cell] + gained_pct, SOC_MIN_PCT, SOC_MAX_PCT);
	}
	heat_integrate(state, elapsed_s);
	pack->load_side_v = terminals_load_side_v(pack, state->now_us);
	pack->passed_as += net_as;
	pack->sensed_as += net_as * shunt_sign_of(inputs);
	pack->charges = pack_charges(state);
	wave_start(&pack->current, inputs->mains_hz, state->started_us, state->now_us);
	wave_start(&pack->diode, inputs->mains_hz, state->started_us, state->now_us);
}

/* A bleed switch empties the filter capacitor of an open input at once. */
static void move_open_wires(struct sim_state *state)
{
	struct sim_pack *pack = &state->pack;

	for (int cell = 0; cell < state->board.cell_count; cell++) {
		if (!state->inputs.wire_open[cell])
			pack->drift_v[cell] = 0;
		else if (state->truth.bleeding & BIT(cell))
			pack->drift_v[cell] = pack->cell_v[cell];
		else if (state->truth.bleeding & BIT(cell + 1))
			pack->drift_v[cell] = -pack->cell_v[cell + 1];
	}
}

void pack_solve(struct sim_state *state)
{
	struct sim_pack *pack = &state->pack;
	const struct sim_inputs *inputs = &state->inputs;
	double open_v = 0;

	pack->cells_ohm = 0;
	for (int cell = 0; cell < state->board.cell_count; cell++) {
		const bool held = !isnan(inputs->held_v[cell]);

		pack->cell_v[cell] =
			held ? inputs->held_v[cell] : open_circuit_v(state->chemistry, inputs->soc_pct[cell]);
		pack->cell_ohm[cell] = held ? 0 : inputs->cell_mohm[cell] * 1e-3;
		open_v += pack->cell_v[cell];
		pack->cells_ohm += pack->cell_ohm[cell];
	}
	pack->solutions++;
	pack->valid_until_us = state->now_us + REFRESH_US;
	terminals_solve(state, open_v, pack->cells_ohm + fmax((double)state->board.shunt_nohm * 1e-9, 1e-6));

	pack->stack_v = 0;
	for (int cell = 0; cell < state->board.cell_count; cell++) {
		pack->cell_v[cell] += pack->current.mean_a * pack->cell_ohm[cell];
		pack->stack_v += pack->cell_v[cell];
	}
	move_open_wires(state);
}

double pack_limit_step(struct sim_state *state, double duration_s)
{
	const int64_t until_us = state->now_us + (int64_t)clamp(duration_s * 1e6, 1, REFRESH_US);

	state->pack.valid_until_us = min64(state->pack.valid_until_us, until_us);
	return (double)(state->pack.valid_until_us - state->now_us) * 1e-6;
}

void pack_sink_open_wires(struct sim_state *state, double step_v)
{
	struct sim_pack *pack = &state->pack;

	for (int cell = 0; cell < state->board.cell_count; cell++)
		if (state->inputs.wire_open[cell])
			pack->drift_v[cell] = fmin(pack->drift_v[cell] + step_v, pack->cell_v[cell]);
	move_open_wires(state);
}
