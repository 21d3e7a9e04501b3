/* Checks the bus, that the chip starts, and the times that the drivers assume. */
#include "selftest/bench_private.h"

#define READS 500
#define READ_BITS 47	  /* of a read of two bytes, with the addresses and acknowledges */
#define READ_GAP_US MILLI /* Too much traffic can reset a BQ769x2 (SLUUBY2B). */
#define BAD_READS_MAX 1	  /* One is no pattern, and the drivers repeat a read. */
#define DEAD_AFTER_READS 5
#define OVERHEAD_MAX_US MILLI /* The drivers are tested with this much on every transfer. */

#define BUS_ADVICE                                                                                           \
	"Keep SDA and SCL short and away from the power cables, check their pull-ups and the ground wire, "  \
	"and on a Raspberry Pi up to 4 use i2c-gpio."

static const char *bus_name(const struct board *board)
{
	return board->simulated ? "the simulated bus" : board->bus_path;
}

static enum selftest_result fail_dead_bus(struct bench *bench, int result)
{
	const struct board *board = bench->board;

	return FAIL(
		"Nothing answers at 0x%02x on %s (%s). Check that SDA and SCL are neither swapped, open nor "
		"held low, their pull-ups, the ground wire and afe.address. The chip must have power and be "
		"awake: %s.",
		board->address, bus_name(board), strerror(-result),
		board->lines[LINE_BOOT].wired ? "check the line afe.boot" : "press its wake or boot button");
}

/* Reads one register many times. That needs no CRC to show a flipped bit, and no chip that has started. */
enum selftest_result check_bus(struct bench *bench)
{
	const struct timing_plan plan = bench_plan(bench, true);
	int32_t values[READS], durations_us[READS];
	int answers = 0, failures_in_a_row = 0, wrong = 0;

	bench_start(bench, &plan);
	for (int i = 0; i < READS; i++) {
		uint8_t bytes[2];

		if (!bench_stay_silent(bench, READ_GAP_US))
			return CUT_SHORT;

		const int64_t began_us = bench_now_us(bench);
		const int result = afe_read_constant(&bench->target, bytes);
		failures_in_a_row = result ? failures_in_a_row + 1 : 0;
		if (failures_in_a_row == DEAD_AFTER_READS)
			return fail_dead_bus(bench, result);
		if (result)
			continue;
		durations_us[answers] = (int32_t)min64(bench_now_us(bench) - began_us, INT32_MAX);
		values[answers++] = bytes[0] << 8 | bytes[1];
	}

	const int64_t usual = median(values, answers);
	for (int i = 0; i < answers; i++)
		wrong += values[i] != usual;
	bench->overhead_us =
		max64(median(durations_us, answers) - READ_BITS * MICRO / bench->board->bus_hz, 0);
	if (usual == UINT16_MAX && !bench->has_started)
		return FAIL("Every read from 0x%02x on %s gives only ones, so nothing drives SDA. Check that "
			    "wire, "
			    "and any isolator or level shifter in it.",
			    bench->board->address, bus_name(bench->board));
	if (READS - answers + wrong > BAD_READS_MAX)
		return FAIL(
			"There is noise on %s: of %d reads, %d failed and %d gave wrong data. " BUS_ADVICE,
			bus_name(bench->board), READS, READS - answers, wrong);
	return PASS("%d of %d reads from 0x%02x were right.", answers - wrong, READS, bench->board->address);
}

enum selftest_result check_chip(struct bench *bench)
{
	if (bench->lost || !bench_next_frame(bench))
		return FAIL("%s.", bench->problem.text);
	return PASS("The %s keeps its settings, and measures.", afe_chip(bench->board->chip)->name);
}

enum selftest_result check_crc(struct bench *bench)
{
	if (bench->frame.lacks_crc)
		return SKIP(
			"This part works without CRC, so noise can change a command. Keep the bus short.");
	return PASS("The chip sends good CRCs, and accepts the host's.");
}

enum selftest_result check_stretching(struct bench *bench)
{
	if (bench->overhead_us > OVERHEAD_MAX_US)
		return FAIL("A read takes %.2f ms longer than its bits, so trips may come later than `bmsd "
			    "check` "
			    "says. Check that afe.bus_hz is the bus's true speed, and the pull-up on SCL.",
			    whole(bench->overhead_us * MILLI));
	return PASS("Stretching and the kernel add %.2f ms to a read.", whole(bench->overhead_us * MILLI));
}

static enum selftest_result check_timing(struct bench *bench, enum afe_timing timing, const char *what)
{
	struct afe_duration time;

	if (!afe_has_timing(bench->board->chip, timing))
		return SKIP("This chip has none.");
	if (!afe_measure_timing(&bench->target, timing, &time, &bench->problem))
		return bench_lose(bench);
	/* The driver takes the scan's flag as its sign of life, so let the chip set it again. */
	if (!bench_stay_silent(bench, 2 * time.most_us) || !bench_resume(bench) || !bench_next_frame(bench))
		return CUT_SHORT;
	if (time.least_us > time.ceiling_us || time.most_us < time.floor_us)
		return FAIL("%s takes %.1f to %.1f ms, but the driver relies on %.0f to %.0f ms. Check "
			    "afe.chip and "
			    "the chip's supply. If they are right, please send in a capture.",
			    what, whole(time.least_us * MILLI), whole(time.most_us * MILLI),
			    whole(time.floor_us * MILLI), whole(time.ceiling_us * MILLI));
	return PASS("%s takes %.1f to %.1f ms.", what, whole(time.least_us * MILLI),
		    whole(time.most_us * MILLI));
}

enum selftest_result check_scan_time(struct bench *bench)
{
	return check_timing(bench, AFE_SCAN_TIME, "A scan");
}

enum selftest_result check_latency(struct bench *bench)
{
	return check_timing(bench, AFE_SUBCOMMAND_LATENCY, "A reply");
}
