/*
 * Bleeds each cell, and watches its reading. The current drops a voltage along the cell's two sense wires,
 * which also moves its neighbours. Not every board shows that: a BQ769x2 pauses the bleeding to measure.
 */
#include <stdlib.h>

#include "selftest/bench_private.h"

#define CONFIRM_MAX_US (2500 * MILLI) /* Balancing may take a second to start or stop (SLUUBY2B). */
#define NOISE_WATCH_US (600 * MILLI)
#define STRIDE_MIN 3 /* Cells that bleed together then share no neighbour. */
#define SHOWS_MIN_UV (10 * MILLI)
#define STILL_MAX_UV (1 * MILLI)

static int32_t step_uv(const struct bench *bench, int index)
{
	if (index < 0 || index >= bench->board->cell_count)
		return 0;
	return abs(bench->frame.checks.raw_cell_uv[index] - bench->rest.checks.raw_cell_uv[index]);
}

static bool watch_frame(struct bench *bench)
{
	if (!bench_next_frame(bench))
		return false;
	for (int i = 0; i < bench->board->cell_count; i++)
		bench->bleed.moved |= (uint16_t)((step_uv(bench, i) != 0) << i);
	return true;
}

static bool measure_noise(struct bench *bench)
{
	for (const int64_t until_us = bench_now_us(bench) + NOISE_WATCH_US; bench_now_us(bench) < until_us;) {
		if (!watch_frame(bench))
			return false;
		for (int i = 0; i < bench->board->cell_count; i++)
			bench->bleed.noise_uv = (int32_t)max64(bench->bleed.noise_uv, step_uv(bench, i));
	}
	return true;
}

static bool switch_bleeding(struct bench *bench, uint16_t cells)
{
	bench->setpoints.bleed = cells;
	for (const int64_t until_us = bench_now_us(bench) + CONFIRM_MAX_US;
	     bench->frame.bleeding != cells && bench_now_us(bench) < until_us;)
		if (!watch_frame(bench))
			return false;
	return true;
}

static bool bleed_cells(struct bench *bench, uint16_t cells)
{
	struct bleed_survey *survey = &bench->bleed;

	if (!switch_bleeding(bench, cells))
		return false;
	survey->confirmed |= bench->frame.bleeding & cells;
	if (!bench_run_for(bench, afe_chip(bench->board->chip)->cell_lag_us) || !watch_frame(bench))
		return false;
	for (int i = 0; i < bench->board->cell_count; i++) {
		if (cells >> i & 1) {
			survey->own_uv[i] = step_uv(bench, i);
			survey->neighbour_uv[i] =
				(int32_t)max64(step_uv(bench, i - 1), step_uv(bench, i + 1));
		}
	}
	return true;
}

/*
 * At most two cells bleed at once, since on a ladder of resistors the others take up their voltage. Cells on
 * either side of an empty input are neighbours, so then only one does.
 */
bool survey_bleeding(struct bench *bench)
{
	const int count = bench->board->cell_count;
	const uint16_t empty = empty_cells(bench);
	const int stride = empty ? count : (int)max64(STRIDE_MIN, (count + 1) / 2);
	const uint32_t wanted = empty ? empty : (UINT32_C(1) << count) - 1;

	if (bench->bleed.done)
		return true;
	bench->bleed.done = true;
	if (!measure_noise(bench))
		return false;
	for (int first = 0; first < stride; first++) {
		const uint16_t cells = (uint16_t)((UINT32_C(1) | UINT32_C(1) << stride) << first & wanted);

		if (cells && !bleed_cells(bench, cells))
			return false;
		if (cells && !bench->bleed.confirmed) /* The chip refuses to balance at all. */
			break;
	}
	return switch_bleeding(bench, 0);
}

bool bleeding_shows(const struct bench *bench)
{
	return median(bench->bleed.own_uv, bench->board->cell_count) >=
	       SHOWS_MIN_UV + 2 * bench->bleed.noise_uv;
}

enum selftest_result check_bleed(struct bench *bench)
{
	const struct bleed_survey *survey = &bench->bleed;
	const int count = bench->board->cell_count;

	if (!survey_bleeding(bench))
		return CUT_SHORT;
	if (__builtin_popcount(survey->confirmed) < count)
		return SKIP("The chip would not bleed cell %d. It refuses while it is too hot, or while a "
			    "cell is "
			    "past a limit, as bleeding makes it on a ladder of resistors.",
			    __builtin_ctz(~(unsigned)survey->confirmed) + 1);
	if (!bleeding_shows(bench))
		return SKIP("The chip reports each of the %d switches on, but the readings do not show the "
			    "current. That is normal if it pauses the bleeding to measure.",
			    count);
	for (int i = 0; i < count; i++)
		if (max64(survey->own_uv[i], survey->neighbour_uv[i]) <= STILL_MAX_UV)
			return FAIL("Bleeding cell %d, on input %d, moves no reading, unlike the other "
				    "cells. Check its "
				    "bleed resistor and transistor.",
				    i + 1, input_of(bench->board, i));
	return PASS("Each of the %d switches moves the readings, typically by %.0f mV.", count,
		    whole(median(survey->own_uv, count) * MILLI));
}
