/* Checks the sense wires, the cell inputs and the thermistors. */
#include <stdlib.h>

#include "selftest/bench_private.h"
#include "text.h"

/* This outlasts three steps of a BQ769x2's test current, and the time for which a cross-check must fail. */
#define SURVEY_US (5 * MICRO)
#define SURVEY_MAX_US (20 * MICRO)
#define CELL_MIN_UV MICRO /* No chemistry is in use outside these two. */
#define CELL_MAX_UV (4600 * MILLI)
#define DRAWN_MIN_UV (5 * MILLI) /* in a neighbour's reading, to show that a bleed current flows */
#define BENCH_MIN_UDEGC (-25 * MICRO)
#define BENCH_MAX_UDEGC (60 * MICRO)
#define SENSOR_SPREAD_MAX_UDEGC (20 * MICRO) /* Each of two sensors may be 6 °C out before calibration. */

int input_of(const struct board *board, int index)
{
	unsigned inputs = board->cell_inputs;

	while (index--)
		inputs &= inputs - 1;
	return __builtin_ctz(inputs) + 1;
}

uint16_t empty_cells(const struct bench *bench)
{
	unsigned cells = 0;

	for (int i = 0; i < bench->board->cell_count; i++)
		cells |= (unsigned)(bench->rest.checks.raw_cell_uv[i] < EMPTY_INPUT_UV) << i;
	return (uint16_t)cells;
}

int extreme_cell(const struct bench *bench, int sign)
{
	const int32_t *cell_uv = bench->rest.reading.cell_uv;
	int found = 0;

	for (int i = 1; i < bench->board->cell_count; i++)
		if (sign * (cell_uv[i] - cell_uv[found]) > 0)
			found = i;
	return found;
}

static int64_t sum_uv(const struct bench *bench)
{
	int64_t sum = 0;

	for (int i = 0; i < bench->board->cell_count; i++)
		sum += bench->rest.checks.raw_cell_uv[i];
	return sum;
}

/*
 * Watches the frames until every wire has been tested. A chip without a test current bleeds the odd cells
 * before its first frame, so it needs one more test for the even ones. *open_wire is the wire above that
 * cell, or -1.
 */
static bool survey(struct bench *bench, struct cross_checks *checks, int *open_wire)
{
	const int64_t began_us = bench_now_us(bench);
	const struct afe_frame *frame = &bench->frame;
	bool tested = afe_chip(bench->board->chip)->has_wire_test_current;

	while (!tested || frame->ends_wire_test || bench_now_us(bench) - began_us < SURVEY_US) {
		if (bench_now_us(bench) - began_us > SURVEY_MAX_US) {
			bench_lose(bench);
			return error_set(&bench->problem, "the test of the wires does not end");
		}
		if (!bench_next_frame(bench))
			return false;
		if (frame->reading.open_wire == PRESENT) {
			*open_wire = frame->reading.open_wire_cell;
			break;
		}
		cross_checks_update(checks, frame, FET_NONE);
		tested |= frame->ends_wire_test;
	}
	bench->mismatch = cross_checks_result(checks);
	return true;
}

enum selftest_result check_open_wire(struct bench *bench)
{
	const struct board *board = bench->board;
	const struct timing_plan plan = bench_plan(bench, false);
	struct cross_checks *checks = cross_checks_new(board, &plan);
	int wire = -1;

	if (!checks) {
		error_set(&bench->problem, "out of memory");
		return bench_lose(bench);
	}
	const bool surveyed = survey(bench, checks, &wire);
	free(checks);
	/* Further tests by bleeding would disturb the other checks, and strain an open input. */
	if (!surveyed || (!afe_chip(board->chip)->has_wire_test_current && !bench_start(bench, &plan)))
		return CUT_SHORT;
	bench->rest = bench->frame;
	capture_note_readings(&bench->capture, &bench->rest);
	if (wire >= 0)
		return FAIL("The sense wire %s cell %d, to pin VC%d, is open. Check its crimp, its "
			    "connector, and "
			    "any fuse or resistor in it.",
			    wire ? "above" : "below", wire ? wire : 1, wire ? input_of(board, wire - 1) : 0);
	if (empty_cells(bench))
		return SKIP("Cell %d reads no voltage, so its wires cannot be tested.",
			    __builtin_ctz(empty_cells(bench)) + 1);
	if (afe_chip(board->chip)->has_wire_test_current)
		return PASS("No input gives way to the test current. The chip cannot test the wire below "
			    "cell 1.");
	return PASS("No input collapses while its cell is bled.");
}

/* Tells whether a cell that reads as empty is there all the same. */
static bool is_hidden(const struct bench *bench, int index)
{
	if (bench->rest.checks.has_stack)
		return bench->rest.checks.stack_uv - sum_uv(bench) > CELL_MIN_UV;
	return bench->bleed.neighbour_uv[index] > DRAWN_MIN_UV + 2 * bench->bleed.noise_uv;
}

enum selftest_result check_cell_count(struct bench *bench)
{
	const struct board *board = bench->board;
	const struct afe_checks *rest = &bench->rest.checks;
	const uint16_t empty = empty_cells(bench);

	if (rest->unused_input_uv > EMPTY_INPUT_UV)
		return FAIL("Input %d reads %.3f V, but the config's %d cells leave it unused. Correct "
			    "pack.cells or "
			    "afe.inputs, or short that input to the one below.",
			    rest->unused_input, whole(rest->unused_input_uv), board->cell_count);
	if (empty && !rest->has_stack && !survey_bleeding(bench))
		return CUT_SHORT;
	/* The top input always has a cell, whatever their number. */
	for (int i = 0; i < board->cell_count - 1; i++)
		if (empty >> i & 1 && !is_hidden(bench, i))
			return FAIL("Only %d of the config's %d cells are found: input %d, for cell %d, "
				    "reads no voltage. "
				    "Correct pack.cells or afe.inputs. If they are right, that input is "
				    "shorted or "
				    "dead, or its cell is.",
				    board->cell_count - __builtin_popcount(empty), board->cell_count,
				    input_of(board, i), i + 1);
	if (empty)
		return SKIP("Cell %d cannot be measured.", __builtin_ctz(empty) + 1);
	return PASS("There are %d cells, on the inputs that the config gives.", board->cell_count);
}

static enum selftest_result fail_frozen(struct bench *bench, int index, const char *evidence)
{
	return FAIL("Cell %d, on input %d, stays at %.3f V, although %s. Its channel is frozen%s. Measure "
		    "the cell "
		    "at the chip's pins, and replace the chip if the voltage is there.",
		    index + 1, input_of(bench->board, index), whole(bench->rest.checks.raw_cell_uv[index]),
		    evidence, index == bench->board->cell_count - 1 ? ", or the top sense wire is open" : "");
}

enum selftest_result check_cells(struct bench *bench)
{
	const int32_t *cell_uv = bench->rest.reading.cell_uv;
	const int lowest = extreme_cell(bench, -1), highest = extreme_cell(bench, +1);
	const int odd = cell_uv[lowest] < CELL_MIN_UV ? lowest : highest;

	if (bench->mismatch.check == CHECK_REFERENCE)
		return FAIL(
			"The chip misreads its own reference, so no cell's reading can be trusted. Check the "
			"capacitor on REG18, or replace the chip.");
	if (empty_cells(bench))
		return fail_frozen(bench, __builtin_ctz(empty_cells(bench)), "a cell is wired there");
	if (cell_uv[odd] < CELL_MIN_UV || cell_uv[odd] > CELL_MAX_UV)
		return FAIL(
			"Cell %d, on input %d, reads %.3f V, which no sound cell has. Check the order of the "
			"sense wires, and measure the cell.",
			odd + 1, input_of(bench->board, odd), whole(cell_uv[odd]));
	/* The stack's check explains this, and no cell is bled on a false reading. */
	if (bench->mismatch.check == CHECK_STACK_VOLTAGE)
		return SKIP("The readings do not add up to the stack's voltage.");
	if (!survey_bleeding(bench))
		return CUT_SHORT;
	for (int i = 0; bleeding_shows(bench) && i < bench->board->cell_count; i++)
		if (!(bench->bleed.moved >> i & 1))
			return fail_frozen(bench, i, "bleeding moves the other cells");
	if (lowest == highest)
		return PASS("They all read %.3f V.", whole(cell_uv[lowest]));
	return PASS("They read from %.3f V (cell %d) to %.3f V (cell %d).", whole(cell_uv[lowest]),
		    lowest + 1, whole(cell_uv[highest]), highest + 1);
}

enum selftest_result check_stack(struct bench *bench)
{
	const struct afe_checks *rest = &bench->rest.checks;
	const int64_t missing_uv = rest->stack_uv - sum_uv(bench);
	const int suspect = extreme_cell(bench, missing_uv > 0 ? -1 : +1);
	const int64_t apart_uv =
		median(rest->raw_cell_uv, bench->board->cell_count) - rest->raw_cell_uv[suspect];

	if (!rest->has_stack)
		return SKIP("This chip only adds up its cells. Compare their sum, %.2f V, with a meter.",
			    whole(sum_uv(bench)));
	if (bench->mismatch.check != CHECK_STACK_VOLTAGE)
		return PASS("It reads %.2f V, and the cells add up to %.2f V.", whole(rest->stack_uv),
			    whole(sum_uv(bench)));
	if (2 * llabs(apart_uv) > llabs(missing_uv))
		return FAIL("It reads %.2f V, but the cells add up to %.2f V. Cell %d, on input %d, stands "
			    "out at %.3f V: "
			    "its channel is frozen, or its filter leaks. Compare it with a meter.",
			    whole(rest->stack_uv), whole(sum_uv(bench)), suspect + 1,
			    input_of(bench->board, suspect), whole(rest->raw_cell_uv[suspect]));
	return FAIL("It reads %.2f V, but the cells add up to %.2f V. Check the wires to the top input and "
		    "to VSS, "
		    "and compare both figures with a meter.",
		    whole(rest->stack_uv), whole(sum_uv(bench)));
}

static void describe_bad_thermistor(struct bench *bench, int pin, bool stands_out)
{
	const struct sensor sensor = bench->frame.thermistors[pin];
	const char *label = thermistor_pins[pin].label, *name = thermistor_pins[pin].name;
	char *text = bench->detail;

	if (sensor.state == SENSOR_SHORT)
		text_append(text, sizeof bench->detail, " ",
			    "The thermistor on %s is shorted. Look for pinched leads, a solder bridge or a "
			    "jumper.",
			    label);
	else if (sensor.state != SENSOR_OK)
		text_append(text, sizeof bench->detail, " ",
			    "The thermistor on %s is open. Check its plug and both leads, and that it is on "
			    "that pin.",
			    label);
	else if (stands_out || sensor.udegc < BENCH_MIN_UDEGC || sensor.udegc > BENCH_MAX_UDEGC)
		text_append(text, sizeof bench->detail, " ",
			    "The thermistor on %s reads %.0f °C. If that is wrong, check "
			    "thermistors.%s.kohm, and look "
			    "for a resistor or a boot circuit on that pin.",
			    label, whole(sensor.udegc), name);
}

enum selftest_result check_thermistors(struct bench *bench)
{
	const struct sensor *sensors = bench->frame.thermistors;
	int32_t udegc[THERMISTOR_PINS] = { 0 };
	char readings[256] = "";
	int count = 0;

	if (count_thermistors(bench->board, THERMISTOR_NONE) == THERMISTOR_PINS)
		return SKIP("The config has none.");
	for (int pin = 0; pin < THERMISTOR_PINS; pin++) {
		if (sensors[pin].state == SENSOR_OK) {
			udegc[count++] = sensors[pin].udegc;
			text_append(readings, sizeof readings, ", ", "%s reads %.1f °C",
				    thermistor_pins[pin].label, whole(sensors[pin].udegc));
		}
	}
	bench->detail[0] = '\0';
	/* It takes three sensors to tell which one is out. */
	for (int pin = 0; pin < THERMISTOR_PINS; pin++)
		if (bench->board->thermistors[pin].use != THERMISTOR_NONE)
			describe_bad_thermistor(bench, pin,
						count >= 3 &&
							llabs(sensors[pin].udegc - median(udegc, count)) >
								SENSOR_SPREAD_MAX_UDEGC);
	return *bench->detail ? SELFTEST_FAIL : PASS("%s.", readings);
}
