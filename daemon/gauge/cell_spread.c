/*
 * The Kalman filters track only one typical cell. This file adds two simple estimates for each real cell: its
 * resistance, and the offset of its SoC from the typical cell's.
 */
#include "gauge/cell_spread_private.h"

#define MIN_STEP_C 0.02	     /* smaller steps of the current are ignored */
#define KNOWN_STEPS_C2 0.005 /* the resistances count as known after one step of 0.07 C */
#define MEMORY_STEPS_C2 2.0  /* caps the weight of past steps, so that the estimates keep adapting */
#define VOLTMETER_V 0.012    /* equal cells may read this far from each other */
#define OUTLIER_RATIO 1.5
#define OUTLIER_V_PER_C 0.02

double cells_typical_v(const double *cell_v, int count)
{
	double sum = 0, lowest = cell_v[0], highest = cell_v[0];

	for (int i = 0; i < count; i++) {
		sum += cell_v[i];
		lowest = cell_v[i] < lowest ? cell_v[i] : lowest;
		highest = cell_v[i] > highest ? cell_v[i] : highest;
	}
	return count > 2 ? (sum - lowest - highest) / (count - 2) : sum / count;
}

/* Fits the steps in each cell's voltage to the steps in the current, by recursive least squares. */
void cells_learn_resistance(struct cell_spread *cells, const double *cell_v, double current_a,
			    double capacity_ah)
{
	const double step_a = current_a - cells->last_a;
	const double step_c2 = square(step_a / capacity_ah);

	if (step_c2 > square(MIN_STEP_C)) {
		const double weight = clamp(step_c2, 0, MEMORY_STEPS_C2 / 8);
		const double share = weight / (cells->steps_c2 + weight), per_a = 1 / step_a;

		for (int i = 0; i < cells->count; i++)
			cells->ohm[i] += share * ((cell_v[i] - cells->last_v[i]) * per_a - cells->ohm[i]);
		cells->typical_ohm = cells_typical_v(cells->ohm, cells->count);
		cells->steps_c2 = clamp(cells->steps_c2 + weight, 0, MEMORY_STEPS_C2);
	}
	memcpy(cells->last_v, cell_v, cells->count * sizeof *cell_v);
	cells->last_a = current_a;
}

bool cells_know_resistance(const struct cell_spread *cells)
{
	return cells->steps_c2 >= KNOWN_STEPS_C2;
}

double cells_excess_drop_v(const struct cell_spread *cells, int cell, double current_a)
{
	return cells_know_resistance(cells) ? (cells->ohm[cell] - cells->typical_ohm) * current_a : 0;
}

/* Returns the value that has `rank` others below it. */
static double nth_smallest(const double *values, int count, int rank)
{
	for (int i = 0; i < count; i++) {
		int below = 0, same = 0;

		for (int j = 0; j < count; j++) {
			below += values[j] < values[i];
			same += values[j] == values[i];
		}
		if (below <= rank && below + same > rank)
			return values[i];
	}
	return NAN;
}

int cells_resistance_outlier(const struct cell_spread *cells, double capacity_ah)
{
	int worst = 0;

	if (!cells_know_resistance(cells))
		return 0;
	for (int i = 1; i < cells->count; i++)
		if (cells->ohm[i] > cells->ohm[worst])
			worst = i;

	/*
	 * Ripple scatters the estimates both ways, and a BQ769x0 shows a step late in a whole group of cells.
	 * So the worst cell is compared with the upper quartile, and must stand well clear of the scatter
	 * below that.
	 */
	const double usual_ohm = nth_smallest(cells->ohm, cells->count, (cells->count - 1) * 3 / 4);
	const double scatter_ohm = usual_ohm - nth_smallest(cells->ohm, cells->count, 0);
	const double excess_v_per_c = (cells->ohm[worst] - usual_ohm - scatter_ohm) * capacity_ah;
	/* After only small current steps, a few millivolts of noise would look like extra resistance. */
	const bool clear = excess_v_per_c > OUTLIER_V_PER_C + 0.003 / sqrt(cells->steps_c2);

	return clear && usual_ohm > 0 && cells->ohm[worst] > OUTLIER_RATIO * usual_ohm ? worst + 1 : 0;
}

/*
 * A cell's voltage only confines its SoC to a range, which is wide where the OCV curve is flat. An offset
 * that lies inside that range is left alone, so an imbalance that was measured at a steep end of the curve is
 * remembered across the plateau.
 */
void cells_update_offsets(struct cell_spread *cells, const struct cell_model *model, double soc_pct,
			  double overpotential_v, const double *cell_v, double current_a, double share)
{
	const bool known = cells_know_resistance(cells);
	const double tolerance_v = VOLTMETER_V + (known ? 0.3 : 1) * overpotential_v;
	double rested_v[CELLS_MAX] = { 0 };

	for (int i = 0; i < cells->count; i++)
		rested_v[i] = cell_v[i] - (known ? cells->ohm[i] * current_a : 0);

	const double shift_v = model_ocv_v(model, soc_pct) - cells_typical_v(rested_v, cells->count);
	cells->lowest_pct = cells->highest_pct = 0;
	for (int i = 0; i < cells->count; i++) {
		double *offset_pct = &cells->offset_pct[i];
		const double measured_v = rested_v[i] + shift_v;
		const double residual_v = measured_v - model_ocv_v(model, soc_pct + *offset_pct);

		if (fabs(residual_v) > tolerance_v) {
			/*
			 * If the cell's voltage agrees with the typical cell's again, its offset returns to
			 * 0.
			 */
			const double ocv_v = measured_v - copysign(tolerance_v, residual_v);
			const bool agrees = fabs(measured_v - model_ocv_v(model, soc_pct)) < VOLTMETER_V;

			*offset_pct +=
				share * ((agrees ? 0 : model_soc_pct(model, ocv_v) - soc_pct) - *offset_pct);
		}
		cells->lowest_pct = *offset_pct < cells->lowest_pct ? *offset_pct : cells->lowest_pct;
		cells->highest_pct = *offset_pct > cells->highest_pct ? *offset_pct : cells->highest_pct;
	}
}

struct headroom cells_headroom(const struct cell_spread *cells, double soc_pct)
{
	return (struct headroom){ clamp(soc_pct + cells->lowest_pct, 0, 100),
				  clamp(100 - cells->unused_top_pct - soc_pct - cells->highest_pct, 0, 100) };
}
