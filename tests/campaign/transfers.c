/* Disturbs each bus transfer of a start, a trip and a recovery in turn, in each way, under the oracle. */
#include <stdio.h>

#include "oracle.h"

struct trip_scenario {
	enum fault fault;
	const char *wiring, *begin, *end;
};

/* In the first, the host trips and needs the bus to turn the FET off. In the second, the AFE trips. */
static const struct trip_scenario scenarios[] = {
	{ FAULT_OVERVOLTAGE, "gates.wiring=afe waive.watchdog=true", "cell2_v=4.3", "cell2_v=auto" },
	{ FAULT_SHORT_CIRCUIT, "gates.wiring=series", "short=1", "short=0" },
};

struct transfer_fault {
	const char *key, *more;
	bool may_stall; /* for long enough to raise `stale` */
};

static const struct transfer_fault transfer_faults[] = {
	{ "fail_transfer", "" },
	{ "unacked_transfer", "" },
	{ "corrupt_transfer", "" },
	{ "delay_transfer", "delay_ms=600" },
	{ "delay_transfer", "delay_ms=1200", true },
};

/* Disturbs the transfer with this number, or none if it is 0. Returns how many transfers the run made. */
static long run_scenario(const char *chip, const struct trip_scenario *scenario,
			 const struct transfer_fault *injected, long transfer)
{
	enum fault fault = scenario->fault;
	char words[256];
	struct oracle oracle;

	snprintf(words, sizeof words, "profile=CM1361-DAT %s %s", chip, scenario->wiring);
	struct loop_fixture *loop = loop_new_seeded((uint64_t)transfer, 0, words);
	size_t length = strlen(loop->label);

	snprintf(loop->label + length, sizeof loop->label - length, ", %s=%ld %s", injected->key, transfer,
		 injected->more);
	oracle_start(&oracle, loop);
	loop_set(loop, "%s=%ld %s", injected->key, transfer, injected->more);
	EXPECT_FETS(loop, FET_BOTH, 10 * MICRO);
	loop_set(loop, "%s", scenario->begin);
	for (int64_t end_us = loop->now_us + 5 * MICRO; !(loop->status->faults & FAULT_BIT(fault));) {
		loop_run(loop, 10 * MILLI);
		if (loop->now_us > end_us)
			cr_assert_fail("%s never trips\n%s", fault_kinds[fault].name, loop_transcript(loop));
	}
	loop_run(loop, 100 * MILLI);
	loop_set(loop, "%s", scenario->end);
	oracle_check_recovery(&oracle, loop->now_us);

	const char *finding = oracle_finding(&oracle);
	long transfers = (long)loop_truth(loop).transfers;
	cr_assert_null(finding, "%s\n%s", finding, loop_transcript(loop));
	EXPECT(loop, loop_truth(loop).closings_into_short == 0);
	EXPECT(loop, injected->may_stall || loop->tripped == FAULT_BIT(fault));
	loop_free(loop);
	return transfers;
}

static void sweep(const char *chip, const struct trip_scenario *scenario)
{
	long transfers = run_scenario(chip, scenario, &transfer_faults[0], 0);

	for (size_t way = 0; way < COUNT_OF(transfer_faults); way++)
		for (long transfer = 1; transfer <= transfers; transfer++)
			run_scenario(chip, scenario, &transfer_faults[way], transfer);
}

#define SWEEP(chip, cells)                                                                                   \
	Test(transfers, chip)                                                                                \
	{                                                                                                    \
		for (size_t i = 0; i < COUNT_OF(scenarios); i++)                                             \
			sweep("afe.chip=" #chip " pack.cells=" #cells, &scenarios[i]);                       \
	}

SWEEP(bq76952, 16)
SWEEP(bq76942, 10)
SWEEP(bq76940, 15)
SWEEP(bq76930, 10)
SWEEP(bq76920, 5)
