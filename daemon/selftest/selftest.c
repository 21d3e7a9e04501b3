/* The table of checks, and the loop that runs them. */
#include <ctype.h>

#include "selftest/bench_private.h"

const char *const selftest_result_names[SELFTEST_RESULT_COUNT] = { "pass", "fail", "skipped" };

/*
 * Each row gives an identifier, the name in the output, the function, and the earlier checks whose failure
 * would make this one blame the wrong thing, or do harm.
 */
/* clang-format off */
#define CHECK_TABLE(X) \
	X(BUS,          "bus",                check_bus,           0) \
	X(CHIP,         "chip",               check_chip,          AFTER(BUS)) \
	X(CRC,          "crc",                check_crc,           LINK) \
	X(STRETCHING,   "clock_stretching",   check_stretching,    LINK) \
	X(OPEN_WIRE,    "open_wire",          check_open_wire,     LINK) \
	X(CELL_COUNT,   "cell_count",         check_cell_count,    LINK | AFTER(OPEN_WIRE)) \
	X(CELLS,        "cells",              check_cells,         LINK | AFTER(OPEN_WIRE) | AFTER(CELL_COUNT)) \
	X(STACK,        "stack",              check_stack,         INPUTS) \
	X(BLEED,        "bleed",              check_bleed,         INPUTS | AFTER(STACK)) \
	X(THERMISTORS,  "thermistors",        check_thermistors,   LINK) \
	X(ALERT,        "alert",              check_alert,         LINK) \
	X(SCAN_TIME,    "scan_time",          check_scan_time,     LINK) \
	X(LATENCY,      "subcommand_latency", check_latency,       LINK) \
	X(OVERVOLTAGE,  "overvoltage",        check_overvoltage,   INPUTS | AFTER(STACK)) \
	X(UNDERVOLTAGE, "undervoltage",       check_undervoltage,  INPUTS | AFTER(STACK)) \
	X(WATCHDOG,     "watchdog",           check_watchdog,      LINK) \
	X(FETS_OFF,     "fets_off",           check_fets_off,      LINK) \
	X(CHARGE,       "charge_fet",         check_charge_fet,    EVERYTHING) \
	X(DISCHARGE,    "discharge_fet",      check_discharge_fet, EVERYTHING)
/* clang-format on */

#define AS_ROW_INDEX(id, ...) ROW_##id,
enum { CHECK_TABLE(AS_ROW_INDEX) ROW_COUNT };

#define AFTER(id) (UINT32_C(1) << ROW_##id)
#define LINK (AFTER(BUS) | AFTER(CHIP))
#define INPUTS (LINK | AFTER(OPEN_WIRE) | AFTER(CELL_COUNT) | AFTER(CELLS))
#define EVERYTHING UINT32_MAX

#define AS_ROW(id, ...) { __VA_ARGS__ },
static const struct check_row {
	const char *name;
	bench_check *run;
	uint32_t needs;
} rows[ROW_COUNT] = { CHECK_TABLE(AS_ROW) };

static enum selftest_result resume_and_run(struct bench *bench, int index)
{
	/* The check of the chip explains a failure to start by itself. */
	return bench_resume(bench) || index == ROW_CHIP ? rows[index].run(bench) : CUT_SHORT;
}

static enum selftest_result run_row(struct bench *bench, int index, uint32_t failed)
{
	const struct check_row *row = &rows[index];
	/* The first two checks explain a chip that never started. */
	const bool was_lost = bench->lost && index > ROW_CHIP;

	if (failed & row->needs)
		return SKIP("Mend \"%s\" first.", rows[__builtin_ctz(failed & row->needs)].name);
	if (was_lost)
		return SKIP("The board failed during an earlier check.");

	const enum selftest_result result =
		bench_is_stopped(bench) ? CUT_SHORT : resume_and_run(bench, index);
	/* Reporting can block, so what a check left on must be off before it. leave_safe() reports a failure.
	 */
	if (bench->has_started && (bench->lost || bench_is_stopped(bench)) && !bench->is_cut_short) {
		bench->is_cut_short = true;
		turn_all_off(bench, &(struct error){ 0 });
	}
	if (bench->lost && index > ROW_CHIP)
		return FAIL("The check could not finish: %s.", bench->problem.text);
	return bench_is_stopped(bench) ? SKIP("The test was interrupted.") : result;
}

static void report(struct bench *bench, const char *name, enum selftest_result result)
{
	bench->detail[0] = (char)toupper((unsigned char)bench->detail[0]);
	capture_comment(&bench->capture, name, selftest_result_names[result], bench->detail);
	bench->request->report(bench->request->context,
			       &(struct selftest_check){ name, result, bench->detail });
}

bool selftest_run(const struct selftest_request *request)
{
	struct bench bench = { request, &request->settings->board };
	uint32_t failed = 0;

	capture_start(&bench.capture, request->capture, request->settings, request->bus, request->lines,
		      request->clock);
	bench.target = (struct afe_target){ bench.board, &bench.capture.bus, request->clock };
	for (int index = 0; index < ROW_COUNT; index++) {
		const enum selftest_result result = run_row(&bench, index, failed);

		failed |= (uint32_t)(result == SELFTEST_FAIL) << index;
		report(&bench, rows[index].name, result);
	}

	const bool was_stopped = bench_is_stopped(&bench);
	bench.is_ending = true;
	const enum selftest_result left = leave_safe(&bench);
	report(&bench, "left_safe", left);
	sampler_free(bench.sampler);
	return !failed && !was_stopped && left == SELFTEST_PASS;
}
