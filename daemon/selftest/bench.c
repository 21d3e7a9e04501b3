/* Drives the chip through the daemon's own sampler, so that the checks see what the daemon would. */
#include <stdarg.h>
#include <stdlib.h>

#include "selftest/bench_private.h"

#define START_MAX_US (10 * MICRO) /* enough to wake a chip, to configure it twice and to get a frame */
#define FRAME_GAP_MAX_US (2 * MICRO)
#define RECOVERY_MAX_US (3 * MICRO)
#define SILENCE_STEP_US (50 * MILLI)

int64_t bench_now_us(const struct bench *bench)
{
	return bench->target.clock->now_us(bench->target.clock);
}

bool bench_is_stopped(const struct bench *bench)
{
	return !bench->is_ending && bench->request->stop && *bench->request->stop;
}

enum selftest_result bench_lose(struct bench *bench)
{
	bench->lost = true;
	return SELFTEST_FAIL;
}

enum selftest_result conclude(struct bench *bench, enum selftest_result result, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(bench->detail, sizeof bench->detail, format, arguments);
	va_end(arguments);
	return result;
}

struct timing_plan bench_plan(const struct bench *bench, bool tests_wires)
{
	const struct settings *settings = bench->request->settings;

	return afe_bench_plan(bench->board, &settings->profile, &settings->plan, tests_wires);
}

bool bench_stay_silent(struct bench *bench, int64_t duration_us)
{
	const int64_t until_us = bench_now_us(bench) + duration_us;

	for (int64_t left_us; !bench_is_stopped(bench) && (left_us = until_us - bench_now_us(bench)) > 0;)
		bench->target.clock->sleep_us(bench->target.clock, min64(left_us, SILENCE_STEP_US));
	return !bench_is_stopped(bench);
}

/* A chip that fails is configured again only while it starts. Later, that would spoil the check. */
static bool await_frame(struct bench *bench, bool is_starting)
{
	const int64_t until_us = bench_now_us(bench) + (is_starting ? START_MAX_US : FRAME_GAP_MAX_US);
	struct sample sample;

	error_set(&bench->problem, "the %s gives no readings", afe_chip(bench->board->chip)->name);
	while (bench_now_us(bench) < until_us) {
		if (!bench_stay_silent(bench, sampler_due_us(bench->sampler) - bench_now_us(bench)))
			return false;
		if (!sampler_step(bench->sampler, &bench->setpoints, &sample))
			continue;
		bench->trips |= sample.frame.trips;
		/* The sampler holds back a frame whose cells jump, but its raw values can show the cause. */
		if (sample.result == AFE_GOOD ||
		    (sample.result == AFE_WAITING && sample.frame.reading.cell_count)) {
			bench->frame = sample.frame;
			bench->frame_us = bench_now_us(bench);
			bench->has_started = true;
			return true;
		}
		if (*sample.problem.text)
			bench->problem = sample.problem;
		if (sample.result == AFE_FAILED && !is_starting)
			break;
	}
	bench_lose(bench);
	return false;
}

bool bench_start(struct bench *bench, const struct timing_plan *plan)
{
	struct settings *settings = malloc(sizeof *settings);

	sampler_free(bench->sampler);
	bench->sampler = NULL;
	if (settings) {
		*settings = *bench->request->settings;
		settings->plan = bench->plan = *plan;
		bench->sampler = sampler_new(settings, &bench->capture.bus, &bench->capture.lines,
					     bench->target.clock);
		free(settings);
	}
	bench->setpoints = (struct afe_setpoints){ 0 };
	bench->trips = 0;
	bench->lost = !bench->sampler;
	return bench->sampler ? await_frame(bench, true) : error_set(&bench->problem, "out of memory");
}

/*
 * The driver fails if it has not used the bus for as long as the chip's watchdog allows. That is no fault of
 * the board's if a check was making its own transfers meanwhile, or the terminal was slow, so start the chip
 * again.
 */
bool bench_resume(struct bench *bench)
{
	const struct timing_plan plan = bench->plan;
	const bool is_late =
		plan.watchdog_s && bench_now_us(bench) - bench->frame_us > plan.watchdog_s * MICRO / 2;

	/* The check that follows a test of the limits starts the chip anyway. */
	return !is_late || !bench->has_started || bench->lost || bench->has_test_limits ||
	       bench_start(bench, &plan);
}

bool bench_next_frame(struct bench *bench)
{
	return await_frame(bench, false);
}

bool bench_run_for(struct bench *bench, int64_t duration_us)
{
	for (const int64_t until_us = bench_now_us(bench) + duration_us; bench_now_us(bench) < until_us;)
		if (!bench_next_frame(bench))
			return false;
	return true;
}

/* It also waits for a comparator that a test tripped to recover, or the daemon would report that trip. */
bool bench_restore_limits(struct bench *bench)
{
	const struct timing_plan plan = bench_plan(bench, false);

	if (!bench->has_test_limits)
		return true;
	if (!bench_start(bench, &plan))
		return false;
	bench->has_test_limits = false;
	for (const int64_t until_us = bench_now_us(bench) + RECOVERY_MAX_US;
	     bench->frame.standing & ~bench->rest.standing && bench_now_us(bench) < until_us;)
		if (!bench_next_frame(bench))
			return false;
	return true;
}

static bool line_works(struct bench *bench, enum line_role role, int result)
{
	if (result >= 0)
		return true;
	bench_lose(bench);
	return error_set(&bench->problem, "the line %s cannot be used: %s", line_table[role].key,
			 strerror(-result));
}

bool bench_set_line(struct bench *bench, enum line_role role, bool active)
{
	struct lines *lines = &bench->capture.lines;

	return !bench->board->lines[role].wired || line_works(bench, role, lines->set(lines, role, active));
}

bool bench_get_line(struct bench *bench, enum line_role role, bool *active)
{
	struct lines *lines = &bench->capture.lines;
	const int level = bench->board->lines[role].wired ? lines->get(lines, role) : 0;

	*active = level == 1;
	return line_works(bench, role, level);
}

/* This takes quadratic time, which is no matter for a few hundred values. */
int64_t median(const int32_t *values, int count)
{
	int64_t found = INT32_MAX;

	for (int i = 0; i < count; i++) {
		int at_most = 0;

		for (int j = 0; j < count; j++)
			at_most += values[j] <= values[i];
		if (at_most > count / 2)
			found = min64(found, values[i]);
	}
	return found;
}
