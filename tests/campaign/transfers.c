/* Each transfer of a start, a trip and a recovery goes wrong in turn, in each way. */
#include <stdio.h>

#include "oracle.h"

struct story {
	enum fault fault;
	const char *wiring, *begin, *end;
};

/* The host's trip, where it must cross the bus, and the chip's. */
static const struct story stories[] = {
	{ FAULT_OVERVOLTAGE, "gates.wiring=afe waive.watchdog=true", "cell2_v=4.3", "cell2_v=auto" },
	{ FAULT_SHORT_CIRCUIT, "gates.wiring=series", "short=1", "short=0" },
};

struct mishap {
	const char *key, *more;
	bool may_stall; /* for long enough to raise `stale` */
};

static const struct mishap mishaps[] = {
	{ "fail_transfer", "" },
	{ "unacked_transfer", "" },
	{ "corrupt_transfer", "" },
	{ "delay_transfer", "delay_ms=600" },
	{ "delay_transfer", "delay_ms=1200", true },
};

/* Returns how many transfers it took. */
static long play(const char *chip, const struct story *story, const struct mishap *mishap, long transfer)
{
	enum fault fault = story->fault;
	char words[256];
	struct judge judge;

	snprintf(words, sizeof words, "profile=CM1361-DAT %s %s", chip, story->wiring);
	struct bench *bench = bench_new_seeded((uint64_t)transfer, 0, words);
	size_t length = strlen(bench->label);

	snprintf(bench->label + length, sizeof bench->label - length, ", %s=%ld %s", mishap->key, transfer,
		 mishap->more);
	judge_start(&judge, bench);
	bench_set(bench, "%s=%ld %s", mishap->key, transfer, mishap->more);
	EXPECT_SWITCHES(bench, FET_BOTH, 10 * MICRO);
	bench_set(bench, "%s", story->begin);
	for (int64_t end_us = bench->now_us + 5 * MICRO; !(bench->status->faults & FAULT_BIT(fault));) {
		bench_run(bench, 10 * MILLI);
		if (bench->now_us > end_us)
			cr_assert_fail("%s never trips\n%s", fault_kinds[fault].name, bench_story(bench));
	}
	bench_run(bench, 100 * MILLI);
	bench_set(bench, "%s", story->end);
	judge_recovery(&judge);

	const char *finding = judge_finding(&judge);
	long transfers = (long)bench_truth(bench).transfers;
	cr_assert_null(finding, "%s\n%s", finding, bench_story(bench));
	EXPECT(bench, bench_truth(bench).closings_into_short == 0);
	EXPECT(bench, mishap->may_stall || bench->tripped == FAULT_BIT(fault));
	bench_free(bench);
	return transfers;
}

static void sweep(const char *chip, const struct story *story)
{
	long transfers = play(chip, story, &mishaps[0], 0);

	for (size_t way = 0; way < COUNT_OF(mishaps); way++)
		for (long transfer = 1; transfer <= transfers; transfer++)
			play(chip, story, &mishaps[way], transfer);
}

#define SWEEP(chip, cells)                                                                                   \
	Test(transfers, chip)                                                                                \
	{                                                                                                    \
		for (size_t i = 0; i < COUNT_OF(stories); i++)                                               \
			sweep("afe.chip=" #chip " pack.cells=" #cells, &stories[i]);                         \
	}

SWEEP(bq76952, 16)
SWEEP(bq76942, 10)
SWEEP(bq76940, 15)
SWEEP(bq76930, 10)
SWEEP(bq76920, 5)
