/* The chip's failures, its trips and its bus. */
#include "variants.h"

#define HOST_FAULTS (FAULT_BIT(FAULT_STALE) | FAULT_BIT(FAULT_AFE))

/* Without CRC a write can stray, and really move the bleeding or a gate until it is put right. */
static void expect_nothing_wild(struct bench *bench)
{
	if (strstr(bench->label, "crc=off"))
		expect_readings_within(bench, 45 * MILLI, MICRO);
	else
		expect_true_readings(bench);
}

VARIANTS(driver, rides_out_a_noisy_bus, "sim.cell2_v=4.14 sim.load_a=10")
{
	bench_run(bench, MICRO);
	bench_set(bench, "bus=noisy");
	bench->watch = expect_nothing_wild;
	bench_run(bench, 200 * MICRO);
	EXPECT(bench, bench->tripped == 0 && bench->status->counters.bus_errors > 0);
	EXPECT(bench, bench_truth(bench).conducting == FET_BOTH);
}

VARIANTS(driver, starts_on_a_noisy_bus, "sim.bus=noisy")
{
	for (int i = 0; i < 10; i++) {
		bench_restart(bench);
		EXPECT_SWITCHES(bench, FET_BOTH, 4 * MICRO);
	}
	EXPECT(bench, bench->tripped == 0);
}

VARIANTS(driver, each_failure_opens_the_switches_and_ends_with_the_limits_back, "")
{
	static const char *const failures[][2] = {
		{ "afe=reset", "bus=ok" },  { "afe=xready", "bus=ok" }, { "afe=alert", "bus=ok" },
		{ "bus=dead", "bus=ok" },   { "bus=stuck", "bus=ok" },	{ "bus=ones", "bus=ok" },
		{ "adc=frozen", "adc=ok" },
	};

	for (size_t i = 0; i < COUNT_OF(failures); i++) {
		bench->tripped = 0;
		bench_run(bench, 10 * MILLI);
		bench_set(bench, "%s", failures[i][0]);
		/* The chip is deaf to ALERT while CC_READY raises it. */
		bench_set_at(bench, bench->now_us + 100 * MILLI, failures[i][0]);
		EXPECT_SWITCHES(bench, 0, 1050 * MILLI);
		bench_run(bench, 2 * MICRO);
		bench_set(bench, "%s", failures[i][1]);
		EXPECT_SWITCHES(bench, FET_BOTH, 8 * MICRO);
		/* The chip's own limits would trip on both. */
		bench_set(bench, "load_a=40 cell1_v=4.22");
		bench_run(bench, 4 * MICRO);
		bench_set(bench, "load_a=0 cell1_v=auto");
		EXPECT(bench, bench->tripped && !(bench->tripped & ~HOST_FAULTS));
	}
}

VARIANTS(driver, keeps_the_bus_under_a_fifth_of_100_khz, "sim.noise_mv=1 sim.cell2_v=4.14")
{
	uint64_t before = bench_truth(bench).bus_bits;

	for (int i = 0; i < 100; i++) {
		bench_set(bench, "load_a=%d", i % 2 * 20);
		bench_run(bench, 300 * MILLI);
	}
	uint64_t awake = bench_truth(bench).bus_bits - before;
	cr_assert_lt(awake / 30, 20000, "%llu %s", (unsigned long long)awake / 30, bench->label);

	bench_set(bench, "load_a=0 cell2_v=2.5");
	bench_run(bench, 45 * MICRO);
	before = bench_truth(bench).bus_bits;
	bench_run(bench, 30 * MICRO);
	EXPECT(bench, bench->status->asleep && bench_truth(bench).bus_bits - before < awake / 2);
	EXPECT(bench, bench->tripped == FAULT_BIT(FAULT_UNDERVOLTAGE) &&
			      bench_truth(bench).conducting == FET_CHARGE);
}

VARIANTS(driver, senses_the_load_and_keeps_the_pack_chargeable, "inputs.sensing=afe")
{
	bench_set(bench, "short=1");
	bench_run(bench, 20 * MICRO);
	EXPECT(bench, bench->status->reading.load == PRESENT && bench->status->fets == FET_CHARGE);
	EXPECT(bench, bench_truth(bench).closings_into_short == 0);
	bench_set(bench, "short=0");
	EXPECT_SWITCHES(bench, FET_BOTH, 2 * MICRO);
}

Test(driver, reads_thermistors_of_10_and_100_kohm)
{
	for (int kohm = 10; kohm <= 100; kohm *= 10) {
		struct bench *bench =
			bench_new(0, "afe.chip=bq76920 pack.cells=5 thermistors.ts1.kohm=%d", kohm);

		for (int celsius = -25; celsius <= 95; celsius += 20) {
			bench_set(bench, "temp1_c=%d", celsius);
			bench_run(bench, 3 * MICRO);
			EXPECT(bench,
			       llabs(bench->status->reading.sensors[0].udegc - celsius * MICRO) < MICRO);
		}
		bench_free(bench);
	}
}

/* The driver alone, on a bus that can lose writes. */
struct rig {
	struct bus bus;
	struct bench *bench;
	struct afe *afe;
	struct afe_frame frame;
	struct error error;
	int clears_to_lose, misreads;
};

static int rig_read(struct bus *bus, uint8_t address, uint8_t reg, uint8_t *data, size_t size)
{
	struct rig *rig = (struct rig *)bus;
	struct bus *real = sim_bus(rig->bench->sim);

	if (rig->misreads && ++rig->misreads % 5 == 0)
		reg ^= 2;
	return real->read(real, address, reg, data, size);
}

static int rig_write(struct bus *bus, uint8_t address, uint8_t reg, const uint8_t *data, size_t size)
{
	struct rig *rig = (struct rig *)bus;
	struct bus *real = sim_bus(rig->bench->sim);

	if (reg == 0 && data[0] & 0x0F && rig->clears_to_lose && rig->clears_to_lose--)
		return 0;
	return real->write(real, address, reg, data, size);
}

static enum afe_result step(struct rig *rig, fet_set fets)
{
	rig->bench->now_us = max64(rig->bench->now_us, afe_due_us(rig->afe));
	return afe_poll(rig->afe, &(struct afe_setpoints){ fets }, false, &rig->frame, &rig->error);
}

static void rig_start(struct rig *rig, struct bench *bench)
{
	*rig = (struct rig){ { rig_read, rig_write }, bench };
	bench->frozen = true;
	rig->afe = afe_new(&bench->settings.board, &bench->settings.plan, &rig->bus, &bench->clock);
	EXPECT(bench, afe_configure(rig->afe, &rig->error) == AFE_GOOD);
	for (int i = 0; step(rig, FET_BOTH) != AFE_GOOD; i++)
		EXPECT(bench, i < 100 && bench_truth(bench).afe_fets == 0);
	EXPECT(bench, step(rig, FET_BOTH) == AFE_GOOD && rig->frame.fets == FET_BOTH);
}

static void expect_one_trip(struct rig *rig, const char *begin, const char *end, enum fault fault,
			    fet_set stays)
{
	struct bench *bench = rig->bench;
	int reports = 0;

	rig->clears_to_lose = 2;
	bench_set(bench, "%s", begin);
	for (int i = 0; i < 200; i++) {
		EXPECT(bench, step(rig, reports ? stays : FET_BOTH) == AFE_GOOD);
		if (rig->frame.trips)
			EXPECT(bench, ++reports && rig->frame.trips == FAULT_BIT(fault) &&
					      !(bench_truth(bench).afe_fets & ~stays));
	}
	EXPECT(bench, reports == 1 && rig->clears_to_lose == 0);
	bench_set(bench, "%s", end);
	for (int i = 0; i < 40; i++)
		EXPECT(bench, step(rig, i < 20 ? stays : FET_BOTH) == AFE_GOOD && !rig->frame.trips);
	EXPECT(bench, bench_truth(bench).afe_fets == FET_BOTH);
}

VARIANTS(driver, reports_each_trip_once_though_clears_are_lost, "")
{
	struct rig rig;

	rig_start(&rig, bench);
	expect_one_trip(&rig, "short=1", "short=0", FAULT_SHORT_CIRCUIT, FET_CHARGE);
	expect_one_trip(&rig, "load_a=120", "load_a=0", FAULT_DISCHARGE_OVERCURRENT_2, FET_CHARGE);
	expect_one_trip(&rig, "cell1_v=4.45", "cell1_v=auto", FAULT_OVERVOLTAGE, FET_DISCHARGE);
	expect_one_trip(&rig, "cell1_v=2.4", "cell1_v=auto", FAULT_UNDERVOLTAGE, FET_CHARGE);
	EXPECT(bench, bench_truth(bench).closings_into_short == 0);
	afe_free(rig.afe);
}

VARIANTS(driver, another_register_with_a_good_crc_does_not_pass, "sim.cell1_v=3.3 sim.cell2_v=3.5")
{
	struct rig rig;

	rig_start(&rig, bench);
	rig.misreads = 1;
	for (int i = 0; i < 200; i++) {
		EXPECT(bench, step(&rig, FET_BOTH) == AFE_GOOD && !rig.frame.trips);
		EXPECT(bench, llabs(rig.frame.reading.cell_uv[0] - 3300 * MILLI) < 5 * MILLI);
	}
	afe_free(rig.afe);
}

Test(driver, a_setting_that_changes_fails_the_chip)
{
	static const uint8_t changes[][2] = { { 4, 0x08 }, { 5, 0x03 }, { 6, 0 },  { 7, 0 },
					      { 8, 0xF0 }, { 9, 0 },	{ 10, 0 }, { 11, 0x18 } };
	struct bench *bench = bench_new(0, "afe.chip=bq76920 pack.cells=5 sim.crc=off");
	struct bus *bus = sim_bus(bench->sim);
	struct rig rig;

	EXPECT_SWITCHES(bench, FET_BOTH, 3 * MICRO);
	for (size_t i = 0; i < COUNT_OF(changes); i++) {
		rig_start(&rig, bench);
		cr_assert_eq(bus->write(bus, 0x08, changes[i][0], &changes[i][1], 1), 0);
		EXPECT(bench, step(&rig, FET_BOTH) == AFE_FAILED && bench_truth(bench).afe_fets == 0);
		afe_free(rig.afe);
	}
	bench_free(bench);
}

VARIANTS(driver, make_safe_needs_only_the_chip_and_its_address, "sim.cell2_v=4.2")
{
	const struct board *board = &bench->settings.board;
	struct error error;

	while (!bench_truth(bench).bleeding)
		bench_run(bench, 10 * MILLI);
	bench->frozen = true;
	bench_set(bench, "bus=noisy");
	EXPECT(bench, afe_make_safe(board->chip, board->address, sim_bus(bench->sim), &bench->clock, &error));
	EXPECT(bench, bench_truth(bench).afe_fets == 0 && bench_truth(bench).bleeding == 0);
	bench_set(bench, "bus=dead");
	EXPECT(bench,
	       !afe_make_safe(board->chip, board->address, sim_bus(bench->sim), &bench->clock, &error));
}
