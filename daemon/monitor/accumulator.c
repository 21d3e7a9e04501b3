/* Integrates readings over time, and turns the sums into means and extremes. */
#include "monitor/accumulator.h"

#include <math.h>

#include "units.h"

/* An interval with a single reading has no duration, but still needs a weight in the history's means. */
#define MIN_INTERVAL_S 0.001

/* Each maximum comes straight after its minimum in enum summary_field. */
static void update_extremes(double extremes[], enum summary_field lowest, int64_t millionths)
{
	extremes[lowest] = fmin(extremes[lowest], (double)millionths / MICRO);
	extremes[lowest + 1] = fmax(extremes[lowest + 1], (double)millionths / MICRO);
}

static void add_reading(struct reading_sums *sums, const struct reading *reading, int64_t elapsed_us)
{
	double seconds = (double)elapsed_us / MICRO;
	int64_t lowest_uv = INT32_MAX, highest_uv = INT32_MIN;

	for (int i = 0; !sums->any && i < SUMMARY_FIELDS; i++)
		sums->extremes[i] = NAN;
	sums->any = true;
	sums->last = *reading;
	sums->measured_us += elapsed_us;
	if (reading->has_current) {
		sums->current_uas += (double)reading->current_ua * seconds;
		update_extremes(sums->extremes, SUMMARY_CURRENT_MIN_A, reading->current_ua);
	}
	for (int i = 0; i < reading->cell_count; i++) {
		sums->cell_uvs[i] += reading->cell_uv[i] * seconds;
		lowest_uv = min64(lowest_uv, reading->cell_uv[i]);
		highest_uv = max64(highest_uv, reading->cell_uv[i]);
	}
	if (reading->cell_count > 0) {
		update_extremes(sums->extremes, SUMMARY_CELL_MIN_V, lowest_uv);
		update_extremes(sums->extremes, SUMMARY_CELL_MIN_V, highest_uv);
	}
	for (int i = 0; i < reading->sensor_count; i++)
		if (reading->sensors[i].state == SENSOR_OK)
			update_extremes(sums->extremes, SUMMARY_TEMP_MIN_C, reading->sensors[i].udegc);
}

void accumulator_add(struct accumulator *accumulator, const struct status *status)
{
	const struct reading *reading = &status->reading;

	if (status->faults & FAULTS_WITH(INVALIDATES_READINGS)) {
		accumulator->counted_to_us = 0;
	} else if (status->readings != accumulator->readings) {
		pthread_mutex_lock(&accumulator->lock);
		add_reading(&accumulator->sums, reading,
			    accumulator->counted_to_us ? reading->time_us - accumulator->counted_to_us : 0);
		pthread_mutex_unlock(&accumulator->lock);
		accumulator->counted_to_us = reading->time_us;
	}
	accumulator->readings = status->readings;
}

bool accumulator_take(struct accumulator *accumulator, struct interval *interval)
{
	pthread_mutex_lock(&accumulator->lock);
	const struct reading_sums sums = accumulator->sums;
	accumulator->sums = (struct reading_sums){ 0 };
	pthread_mutex_unlock(&accumulator->lock);
	if (!sums.any)
		return false;

	double seconds = (double)sums.measured_us / MICRO, *values = interval->summary.values;
	struct reading *mean = &interval->mean;

	*interval = (struct interval){ sums.last,
				       sums.measured_us,
				       { .measured_s = fmax(seconds, MIN_INTERVAL_S) } };
	memcpy(values, sums.extremes, sizeof sums.extremes);
	values[SUMMARY_PACK_V] = 0;
	for (int i = 0; i < mean->cell_count; i++) {
		if (seconds > 0)
			mean->cell_uv[i] = (int32_t)lround(sums.cell_uvs[i] / seconds);
		values[SUMMARY_PACK_V] += (double)mean->cell_uv[i] / MICRO;
	}
	if (seconds > 0)
		mean->current_ua = llround(sums.current_uas / seconds);
	values[SUMMARY_CURRENT_A] = mean->has_current ? (double)mean->current_ua / MICRO : NAN;
	return true;
}
