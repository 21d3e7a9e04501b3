/*
 * The model's error changes only over minutes, or as charge moves. A filter that took every block as new
 * evidence would average that error away, and become sure of a wrong SoC. So the filters get one mean voltage
 * for every two points of charge, or every ten minutes.
 */
#include "gauge/resistance_private.h"
#include "gauge/window_private.h"

#define WINDOW_PCT 2.0
#define WINDOW_MAX_S 600.0
#define WINDOW_MIN_S 10.0
#define NO_CURRENT_MAX_S 60.0

#define VOLTMETER_SD_V 0.002
#define NO_CURRENT_SD_V 0.05 /* the voltage drop of a current that was not measured */

/*
 * At a start, the earlier current is unknown. That adds an error of this share of the fast drop, which fades.
 */
#define HISTORY_SD_SHARE 0.5
#define HISTORY_TAU_S 200.0

void window_add(struct gauge_window *window, const struct gauge_block *block,
		const struct voltage_drops *drops, double drop_v)
{
	const double seconds = block->seconds;
	const double moved_pct = block->current_c * (seconds - block->no_current_s) * PCT_PER_CS;

	window->since_middle_pct += moved_pct * (window->seconds + seconds / 2);
	window->seconds += seconds;
	window->no_current_s += block->no_current_s;
	window->moved_pct += moved_pct;
	window->either_way_pct += fabs(moved_pct);
	/* Gross charge counts all current. Net charge leaves out what flows to and fro within minutes. */
	window->gross_pct += sqrt(block->current_c2) * seconds * PCT_PER_CS;
	window->net_pct += block->term_c[DIFFUSION_FAST] * seconds * PCT_PER_CS;
	window->cell_v += block->cell_v * seconds;
	window->depletion_pct += drops->depletion_pct * seconds;
	window->drop_v2 += square(drop_v) * seconds;
	for (int part = 0; part < DROP_PARTS; part++)
		window->part_v[part] += drops->part_v[part] * seconds;
}

/*
 * The windows start short, since the resistance is learnt quickly at first, and the estimate gains from that.
 */
bool window_is_complete(const struct gauge_window *window, double age_s)
{
	return (window->seconds >= WINDOW_MIN_S && fabs(window->moved_pct) >= WINDOW_PCT) ||
	       window->seconds >= clamp(age_s / 2, WINDOW_MIN_S, WINDOW_MAX_S) ||
	       window->no_current_s >= NO_CURRENT_MAX_S;
}

struct rested_voltage window_rested_voltage(const struct gauge *gauge)
{
	const struct gauge_window *window = &gauge->window;
	const struct resistance *resistance = &gauge->resistance;
	const struct gauge_tuning *tuning = &gauge->model.table->tuning;
	const double per_s = 1 / window->seconds, depletion_pct = window->depletion_pct * per_s;
	double part_v[DROP_PARTS];

	for (int part = 0; part < DROP_PARTS; part++)
		part_v[part] = window->part_v[part] * per_s;

	const double drop_v = resistance_drop_v(resistance, part_v);
	/* A slow drop that was learnt as small is no more certain for that. */
	const double slow_scale = fmax(resistance->scale[DROP_SLOW], 1);
	const double fast_v = drop_v - resistance->scale[DROP_SLOW] * part_v[DROP_SLOW];
	const double history_v = HISTORY_SD_SHARE * fabs(fast_v) * exp(-gauge->age_s / HISTORY_TAU_S);

	return (struct rested_voltage){
		.volts = window->cell_v * per_s - drop_v,
		.noise_sd_v =
			sqrt(square(VOLTMETER_SD_V) + square(tuning->noise_share) * window->drop_v2 * per_s +
			     square(history_v) + square(NO_CURRENT_SD_V * window->no_current_s * per_s)),
		.drop_sd_v = copysign(resistance_drop_sd_v(resistance, part_v), drop_v) +
			     tuning->fast_share * fast_v +
			     tuning->slow_share * slow_scale * part_v[DROP_SLOW],
		.depletion_sd_pct = tuning->depletion_share * depletion_pct,
		.surface_pct = depletion_pct - window->since_middle_pct * per_s,
	};
}
