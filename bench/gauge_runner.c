/*
 * A shared library with which scripts/lib/gauge_trials.py runs the gauge over a log, with a table of its own.
 */
#include "gauge/cell_model_private.h"

struct log_row {
	double time_s, cell_v, current_a, temp_c, true_soc_pct;
};

struct result_row {
	double soc_pct, uncertainty_pct, health_pct;
};

#define HEALTH_EVERY_ROWS 64 /* A whole report is much slower than a step. */

size_t table_size(void);
void run_gauge(const struct cell_table *table, double capacity_ah, const struct log_row *rows, size_t count,
	       struct result_row *results);

size_t table_size(void)
{
	return sizeof(struct cell_table);
}

void run_gauge(const struct cell_table *table, double capacity_ah, const struct log_row *rows, size_t count,
	       struct result_row *results)
{
	/* The table replaces everything that the chemistry would choose. */
	const struct gauge_config config = { CHEMISTRY_LFP, llround(capacity_ah * 1e6), .table = table };
	struct reading reading = { .has_current = true, .cell_count = 1, .sensor_count = 1 };
	struct gauge_report report;
	struct gauge gauge;

	gauge_init(&gauge, &config);
	for (size_t i = 0; i < count; i++) {
		reading.time_us = (int64_t)(rows[i].time_s * 1e6);
		reading.cell_uv[0] = (int32_t)(rows[i].cell_v * 1e6);
		reading.current_ua = (int64_t)(rows[i].current_a * 1e6);
		reading.sensors[0] = (struct sensor){ SENSOR_OK, (int32_t)(rows[i].temp_c * 1e6) };
		gauge_step(&gauge, &reading);
		if (i % HEALTH_EVERY_ROWS == 0)
			gauge_report(&gauge, &report);
		results[i] = (struct result_row){ gauge_soc_pct(&gauge), gauge_uncertainty_pct(&gauge),
						  report.health_pct };
	}
}
