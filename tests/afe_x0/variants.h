/* Runs a scenario on each BQ769x0, with and without CRC, and with quirks off, on, and one by one. */
#pragma once

#include "loop_fixture.h"

static inline void run_variant(uint32_t quirks, const char *chip, const char *words,
			       void (*scenario)(struct loop_fixture *loop))
{
	struct loop_fixture *loop = loop_new(quirks, "profile=CM1361-DAT %s %s", chip, words);

	EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
	scenario(loop);
	loop_free(loop);
}

static inline void each_variant(const char *words, void (*scenario)(struct loop_fixture *loop))
{
	static const char *const chips[] = {
		"afe.chip=bq76940 pack.cells=14",
		"afe.chip=bq76940 pack.cells=9 sim.crc=off afe.address=0x18",
		"afe.chip=bq76930 pack.cells=8 afe.address=0x18 sim.adc_gain_uv=396 sim.adc_offset_mv=-30",
		"afe.chip=bq76920 pack.cells=4 sim.crc=off sim.adc_gain_uv=365",
	};
	int quirks = sim_quirk_count(CHIP_BQ76940);

	for (size_t i = 0; i < COUNT_OF(chips); i++) {
		run_variant(0, chips[i], words, scenario);
		run_variant((UINT32_C(1) << quirks) - 1, chips[i], words, scenario);
	}
	for (int quirk = 0; quirk < quirks; quirk++)
		run_variant(UINT32_C(1) << quirk, chips[quirk % 2], words, scenario);
}

#define VARIANTS(suite, name, words)                                                                         \
	static void name(struct loop_fixture *loop);                                                         \
	Test(suite, name)                                                                                    \
	{                                                                                                    \
		each_variant(words, name);                                                                   \
	}                                                                                                    \
	static void name(struct loop_fixture *loop)

static inline void expect_readings_within(struct loop_fixture *loop, int64_t error_uv, int64_t error_ua)
{
	const struct reading *reading = &loop->status->reading;
	struct sim_truth truth = loop_truth(loop);

	for (int i = 0; i < reading->cell_count; i++)
		if (llabs(reading->cell_uv[i] - truth.cell_uv[i]) > error_uv)
			cr_assert_fail("cell %d reads %d of %lld\n%s", i + 1, reading->cell_uv[i],
				       (long long)truth.cell_uv[i], loop_transcript(loop));
	for (int i = 0; i < reading->sensor_count; i++)
		if (reading->sensors[i].state != SENSOR_OK ||
		    llabs(reading->sensors[i].udegc - 25 * MICRO) > MICRO)
			cr_assert_fail("sensor %d reads %d\n%s", i + 1, reading->sensors[i].udegc,
				       loop_transcript(loop));
	if (llabs(reading->current_ua - truth.current_ua) > error_ua)
		cr_assert_fail("the current reads %lld\n%s", (long long)reading->current_ua,
			       loop_transcript(loop));
}

/* This is meant for loop->on_pass. */
static inline void expect_true_readings(struct loop_fixture *loop)
{
	expect_readings_within(loop, 10 * MILLI, 50 * MILLI);
}
