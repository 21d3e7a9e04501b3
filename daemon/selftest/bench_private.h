/* The state of a self-test, the ways in which a check drives the chip, and the checks themselves. */
#pragma once

#include "afe/afe_bench.h"
#include "control/crosscheck.h"
#include "control/sampler.h"
#include "selftest/capture.h"
#include "selftest/selftest.h"

#define EMPTY_INPUT_UV (500 * MILLI) /* An input that reads less has no cell, or does not measure it. */

/* What the readings did while each cell was bled. */
struct bleed_survey {
	bool done;
	uint16_t confirmed; /* the cells that the chip reported as bleeding */
	uint16_t moved;	    /* those whose reading changed at all, at any time */
	int32_t own_uv[BOARD_CELLS_MAX], neighbour_uv[BOARD_CELLS_MAX]; /* the steps, without a sign */
	int32_t noise_uv;
};

struct bench {
	const struct selftest_request *request;
	const struct board *board;
	struct capture capture;
	struct afe_target target;
	struct sampler *sampler;
	struct timing_plan plan; /* of that sampler */
	struct afe_setpoints setpoints;

	struct afe_frame frame; /* the latest */
	int64_t frame_us;	/* when it came */
	fault_set trips;	/* since the last start */
	bool has_started;	/* the chip has given a frame at some time */
	bool has_test_limits;	/* the chip may hold other limits than the config's */
	bool is_cut_short;	/* all was turned off after a stop or a loss */
	bool is_ending;		/* a request to stop no longer counts */
	bool lost;		/* the chip or a line has failed, and `problem` says how */
	struct error problem;

	struct afe_frame rest; /* a frame from before any test that moves the readings */
	struct mismatch mismatch;
	struct bleed_survey bleed;
	int64_t overhead_us; /* the median time of a short read beyond that of its bits */
	char detail[sizeof(struct error) + 256];
};

int64_t bench_now_us(const struct bench *bench);
bool bench_is_stopped(const struct bench *bench);

/* Returns the plan with the config's limits. */
struct timing_plan bench_plan(const struct bench *bench, bool tests_wires);

/*
 * These return false if the test was stopped, or the chip is lost. A check then returns at once, and its
 * result is replaced.
 */
bool bench_start(struct bench *bench, const struct timing_plan *plan); /* up to the first frame */
bool bench_resume(struct bench *bench); /* after a pause of any length, with all off */
bool bench_next_frame(struct bench *bench);
bool bench_run_for(struct bench *bench, int64_t duration_us);
bool bench_stay_silent(struct bench *bench, int64_t duration_us);
bool bench_restore_limits(struct bench *bench);
bool bench_set_line(struct bench *bench, enum line_role role, bool active); /* if it is wired */
bool bench_get_line(struct bench *bench, enum line_role role, bool *active);

/* Marks the chip as lost, for the reason in bench->problem. */
enum selftest_result bench_lose(struct bench *bench);

/* Sets the detail, and returns the result. */
__attribute__((format(printf, 3, 4))) enum selftest_result
conclude(struct bench *bench, enum selftest_result result, const char *format, ...);

#define PASS(...) conclude(bench, SELFTEST_PASS, __VA_ARGS__)
#define FAIL(...) conclude(bench, SELFTEST_FAIL, __VA_ARGS__)
#define SKIP(...) conclude(bench, SELFTEST_SKIPPED, __VA_ARGS__)
#define CUT_SHORT SELFTEST_SKIPPED

/* Converts millionths for printing. */
static inline double whole(int64_t millionths)
{
	return (double)millionths / MICRO;
}

int64_t median(const int32_t *values, int count);

/* Returns the input, from 1, of the cell with this index. */
int input_of(const struct board *board, int index);

/* Returns the cells that read as empty inputs at rest. */
uint16_t empty_cells(const struct bench *bench);

/* Returns the index of the highest cell at rest (sign +1), or of the lowest (-1). */
int extreme_cell(const struct bench *bench, int sign);

/* Fills in bench->bleed, unless that is done. If any cell reads as empty, only such cells are bled. */
bool survey_bleeding(struct bench *bench);

/* Whether bleeding moves most cells' readings, so that one that does not move means something. */
bool bleeding_shows(const struct bench *bench);

/* Turns the lines off, and then the chip's FET outputs and bleeding, whatever state the test is in. */
bool turn_all_off(struct bench *bench, struct error *error);

typedef enum selftest_result bench_check(struct bench *bench);

bench_check check_bus, check_chip, check_crc, check_stretching, check_scan_time, check_latency;
bench_check check_open_wire, check_cell_count, check_cells, check_stack, check_thermistors, check_bleed;
bench_check check_alert, check_overvoltage, check_undervoltage, check_watchdog;
bench_check check_fets_off, check_charge_fet, check_discharge_fet, leave_safe;
