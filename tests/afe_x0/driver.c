/* The chip's failures, its trips and its bus. */
#include "afe/driver_private.h"
#include "rng.h"
#include "variants.h"

#define HOST_FAULTS (FAULT_BIT(FAULT_STALE) | FAULT_BIT(FAULT_AFE))

/* Without CRC a corrupted write can really switch the bleeding or a FET, until the driver corrects it. */
static void expect_no_outlier(struct loop_fixture *loop)
{
	if (strstr(loop->label, "crc=off"))
		expect_readings_within(loop, 45 * MILLI, MICRO);
	else
		expect_true_readings(loop);
}

VARIANTS(driver, rides_out_a_noisy_bus, "sim.cell2_v=4.14 sim.load_a=10")
{
	loop_run(loop, MICRO);
	loop_set(loop, "bus=noisy");
	loop->on_pass = expect_no_outlier;
	loop_run(loop, 200 * MICRO);
	EXPECT(loop, loop->tripped == 0 && loop->status->counters.bus_errors > 0);
	EXPECT(loop, loop_truth(loop).conducting == FET_BOTH);
}

VARIANTS(driver, starts_on_a_noisy_bus, "sim.bus=noisy")
{
	for (int i = 0; i < 10; i++) {
		loop_restart(loop);
		EXPECT_FETS(loop, FET_BOTH, 4 * MICRO);
	}
	EXPECT(loop, loop->tripped == 0);
}

VARIANTS(driver, each_failure_turns_the_fets_off_and_ends_with_the_limits_back, "")
{
	static const char *const failures[][2] = {
		{ "afe=reset", "bus=ok" },  { "afe=xready", "bus=ok" }, { "afe=alert", "bus=ok" },
		{ "bus=dead", "bus=ok" },   { "bus=stuck", "bus=ok" },	{ "bus=ones", "bus=ok" },
		{ "adc=frozen", "adc=ok" },
	};

	for (size_t i = 0; i < COUNT_OF(failures); i++) {
		loop->tripped = 0;
		loop_run(loop, 10 * MILLI);
		loop_set(loop, "%s", failures[i][0]);
		/* The chip is deaf to ALERT while CC_READY raises it. */
		loop_set_at(loop, loop->now_us + 100 * MILLI, failures[i][0]);
		EXPECT_FETS(loop, 0, 1050 * MILLI);
		loop_run(loop, 2 * MICRO);
		loop_set(loop, "%s", failures[i][1]);
		EXPECT_FETS(loop, FET_BOTH, 8 * MICRO);
		/* The chip's own limits would trip on both. */
		loop_set_and_run(loop, "load_a=40 cell1_v=4.22", 4 * MICRO);
		loop_set(loop, "load_a=0 cell1_v=auto");
		EXPECT(loop, loop->tripped && !(loop->tripped & ~HOST_FAULTS));
	}
}

VARIANTS(driver, keeps_the_bus_under_a_fifth_of_100_khz, "sim.noise_mv=1 sim.cell2_v=4.14")
{
	uint64_t before = loop_truth(loop).bus_bits;

	for (int i = 0; i < 100; i++) {
		loop_set(loop, "load_a=%d", i % 2 * 20);
		loop_run(loop, 300 * MILLI);
	}
	uint64_t awake = loop_truth(loop).bus_bits - before;
	cr_assert_lt(awake / 30, 20000, "%llu %s", (unsigned long long)awake / 30, loop->label);

	loop_set_and_run(loop, "load_a=0 cell2_v=2.5", 45 * MICRO);
	before = loop_truth(loop).bus_bits;
	loop_run(loop, 30 * MICRO);
	EXPECT(loop, loop->status->asleep && loop_truth(loop).bus_bits - before < awake / 2);
	EXPECT(loop,
	       loop->tripped == FAULT_BIT(FAULT_UNDERVOLTAGE) && loop_truth(loop).conducting == FET_CHARGE);
}

VARIANTS(driver, senses_the_load_and_keeps_the_pack_chargeable, "inputs.sensing=afe")
{
	loop_set_and_run(loop, "short=1", 20 * MICRO);
	EXPECT(loop, loop->status->reading.load == PRESENT && loop->status->fets == FET_CHARGE);
	EXPECT(loop, loop_truth(loop).closings_into_short == 0);
	loop_set(loop, "short=0");
	EXPECT_FETS(loop, FET_BOTH, 2 * MICRO);
}

Test(driver, reads_thermistors_of_10_and_100_kohm)
{
	for (int kohm = 10; kohm <= 100; kohm *= 10) {
		struct loop_fixture *loop =
			loop_new(0, "afe.chip=bq76920 pack.cells=5 thermistors.ts1.kohm=%d", kohm);

		for (int celsius = -25; celsius <= 95; celsius += 20) {
			loop_set(loop, "temp1_c=%d", celsius);
			loop_run(loop, 3 * MICRO);
			EXPECT(loop, llabs(loop->status->reading.sensors[0].udegc - celsius * MICRO) < MICRO);
		}
		loop_free(loop);
	}
}

/* The driver alone, on a bus that can lose writes. */
struct lossy_driver {
	struct bus bus;
	struct loop_fixture *loop;
	struct afe *afe;
	struct afe_frame frame;
	struct error error;
	int clears_to_lose, misreads;
};

static int lossy_read(struct bus *bus, uint8_t address, uint8_t reg, uint8_t *data, size_t size)
{
	struct lossy_driver *driver = (struct lossy_driver *)bus;
	struct bus *real = sim_bus(driver->loop->sim);

	if (driver->misreads && ++driver->misreads % 5 == 0)
		reg ^= 2;
	return real->read(real, address, reg, data, size);
}

static int lossy_write(struct bus *bus, uint8_t address, uint8_t reg, const uint8_t *data, size_t size)
{
	struct lossy_driver *driver = (struct lossy_driver *)bus;
	struct bus *real = sim_bus(driver->loop->sim);

	if (reg == 0 && data[0] & 0x0F && driver->clears_to_lose && driver->clears_to_lose--)
		return 0;
	return real->write(real, address, reg, data, size);
}

static enum afe_result step(struct lossy_driver *driver, fet_set fets)
{
	driver->loop->now_us = max64(driver->loop->now_us, afe_due_us(driver->afe));
	return afe_poll(driver->afe, &(struct afe_setpoints){ fets }, false, &driver->frame, &driver->error);
}

static void lossy_start(struct lossy_driver *driver, struct loop_fixture *loop)
{
	*driver = (struct lossy_driver){ { lossy_read, lossy_write }, loop };
	loop->frozen = true;
	driver->afe = afe_new(&loop->settings.board, &loop->settings.plan, &driver->bus, &loop->clock);
	EXPECT(loop, afe_configure(driver->afe, &driver->error) == AFE_GOOD);
	for (int i = 0; step(driver, FET_BOTH) != AFE_GOOD; i++)
		EXPECT(loop, i < 100 && loop_truth(loop).afe_fets == 0);
	EXPECT(loop, step(driver, FET_BOTH) == AFE_GOOD && driver->frame.fets == FET_BOTH);
}

static void expect_one_trip(struct lossy_driver *driver, const char *begin, const char *end, enum fault fault,
			    fet_set stays)
{
	struct loop_fixture *loop = driver->loop;
	int reports = 0;

	driver->clears_to_lose = 2;
	loop_set(loop, "%s", begin);
	for (int i = 0; i < 200; i++) {
		EXPECT(loop, step(driver, reports ? stays : FET_BOTH) == AFE_GOOD);
		if (driver->frame.trips)
			EXPECT(loop, ++reports && driver->frame.trips == FAULT_BIT(fault) &&
					     !(loop_truth(loop).afe_fets & ~stays));
	}
	EXPECT(loop, reports == 1 && driver->clears_to_lose == 0);
	loop_set(loop, "%s", end);
	for (int i = 0; i < 40; i++)
		EXPECT(loop, step(driver, i < 20 ? stays : FET_BOTH) == AFE_GOOD && !driver->frame.trips);
	EXPECT(loop, loop_truth(loop).afe_fets == FET_BOTH);
}

VARIANTS(driver, reports_each_trip_once_though_clears_are_lost, "")
{
	struct lossy_driver driver;

	lossy_start(&driver, loop);
	expect_one_trip(&driver, "short=1", "short=0", FAULT_SHORT_CIRCUIT, FET_CHARGE);
	expect_one_trip(&driver, "load_a=120", "load_a=0", FAULT_DISCHARGE_OVERCURRENT_2, FET_CHARGE);
	expect_one_trip(&driver, "cell1_v=4.45", "cell1_v=auto", FAULT_OVERVOLTAGE, FET_DISCHARGE);
	expect_one_trip(&driver, "cell1_v=2.4", "cell1_v=auto", FAULT_UNDERVOLTAGE, FET_CHARGE);
	EXPECT(loop, loop_truth(loop).closings_into_short == 0);
	afe_free(driver.afe);
}

VARIANTS(driver, another_register_with_a_good_crc_does_not_pass, "sim.cell1_v=3.3 sim.cell2_v=3.5")
{
	struct lossy_driver driver;

	lossy_start(&driver, loop);
	driver.misreads = 1;
	for (int i = 0; i < 200; i++) {
		EXPECT(loop, step(&driver, FET_BOTH) == AFE_GOOD && !driver.frame.trips);
		EXPECT(loop, llabs(driver.frame.reading.cell_uv[0] - 3300 * MILLI) < 5 * MILLI);
	}
	afe_free(driver.afe);
}

Test(driver, a_setting_that_changes_fails_the_chip)
{
	static const uint8_t changes[][2] = { { 4, 0x08 }, { 5, 0x03 }, { 6, 0 },  { 7, 0 },
					      { 8, 0xF0 }, { 9, 0 },	{ 10, 0 }, { 11, 0x18 } };
	struct loop_fixture *loop = loop_new(0, "afe.chip=bq76920 pack.cells=5 sim.crc=off");
	struct bus *bus = sim_bus(loop->sim);
	struct lossy_driver driver;

	EXPECT_FETS(loop, FET_BOTH, 3 * MICRO);
	for (size_t i = 0; i < COUNT_OF(changes); i++) {
		lossy_start(&driver, loop);
		cr_assert_eq(bus->write(bus, 0x08, changes[i][0], &changes[i][1], 1), 0);
		EXPECT(loop, step(&driver, FET_BOTH) == AFE_FAILED && loop_truth(loop).afe_fets == 0);
		afe_free(driver.afe);
	}
	loop_free(loop);
}

#define HOME                                                                                                 \
	"profile=lfp pack.capacity_ah=280 pack.rated_a=200 afe.chip=bq76940 pack.cells=15 "                  \
	"pack.shunt_mohm=0.15"

static void write_with_crc(struct loop_fixture *loop, uint8_t reg, uint8_t value)
{
	struct bus *bus = sim_bus(loop->sim);
	uint8_t bytes[] = { 0x08 << 1, reg, value, 0 };

	bytes[3] = crc8(0, bytes, 3);
	cr_assert_eq(bus->write(bus, 0x08, reg, &bytes[2], 2), 0);
}

Test(driver, the_relaxed_schedule_notices_a_changed_setting_and_turns_no_fet_on_under_it)
{
	static const uint8_t changes[][2] = { { 4, 0x08 }, { 5, 0x03 }, { 6, 0 },  { 7, 0 },
					      { 8, 0xF0 }, { 9, 0 },	{ 10, 0 }, { 11, 0x18 } };
	struct loop_fixture *loop = loop_new_running(0, HOME);
	struct lossy_driver driver;

	EXPECT(loop, loop->settings.plan.is_relaxed);
	for (size_t i = 0; i < COUNT_OF(changes); i++) {
		lossy_start(&driver, loop);
		write_with_crc(loop, changes[i][0], changes[i][1]);
		/* The first two registers are read in every poll. */
		int64_t deadline_us = loop->now_us + (i < 2 ? 0 : 2050 * MILLI);

		while (step(&driver, FET_BOTH) != AFE_FAILED)
			EXPECT(loop, loop->now_us < deadline_us);
		EXPECT(loop, loop_truth(loop).afe_fets == 0);
		afe_free(driver.afe);

		lossy_start(&driver, loop);
		EXPECT(loop, step(&driver, 0) == AFE_GOOD);
		write_with_crc(loop, changes[i][0], changes[i][1]);
		EXPECT(loop, step(&driver, FET_BOTH) == AFE_FAILED && loop_truth(loop).afe_fets == 0);
		afe_free(driver.afe);
	}
	loop_free(loop);
}

Test(driver, the_relaxed_schedule_finds_each_open_wire_in_the_planned_time)
{
	for (int turn = 0; turn < 300; turn++) {
		struct rng rng = { (uint64_t)turn };
		struct loop_fixture *loop =
			loop_new_running((uint32_t)rng_below(&rng, INT64_C(1) << 32), HOME);

		/* Balancing that starts just before a wire test delays it most. */
		loop_run(loop, rng_below(&rng, 9 * MICRO));
		loop_set_at(loop, loop->now_us + rng_below(&rng, 9 * MICRO), "cell8_v=3.5");
		loop_set(loop, "wire%d=open", 1 + turn % 15);
		EXPECT_FETS(loop, 0, loop->settings.plan.rules[FAULT_OPEN_WIRE].worst_us);
		loop_free(loop);
	}
}

Test(driver, the_relaxed_schedule_reads_each_current_within_a_tick_after_a_late_poll)
{
	for (int quirk = 0; quirk < sim_quirk_count(CHIP_BQ76940); quirk++) {
		struct loop_fixture *loop = loop_new_running(UINT32_C(1) << quirk, HOME);

		for (int turn = 0; turn < 40; turn++) {
			loop_set(loop, "delay_transfer=%d delay_ms=%d", 1 + turn % 7, 5 * turn);
			loop_run(loop, MICRO + 7 * MILLI * turn);
			int64_t load_ua = turn % 2 ? 0 : 100 * MICRO;

			loop_set(loop, "load_a=%d", (int)(load_ua / MICRO));
			loop_run(loop, loop->settings.plan.latency_us[QUANTITY_CURRENT]);
			EXPECT(loop, llabs(loop->status->reading.current_ua + load_ua) < MICRO / 2);
		}
		loop_free(loop);
	}
}

VARIANTS(driver, make_safe_needs_only_the_chip_and_its_address, "sim.cell2_v=4.2")
{
	const struct board *board = &loop->settings.board;
	struct error error;

	while (!loop_truth(loop).bleeding)
		loop_run(loop, 10 * MILLI);
	loop->frozen = true;
	loop_set(loop, "bus=noisy");
	EXPECT(loop, afe_make_safe(board->chip, board->address, sim_bus(loop->sim), &loop->clock, &error));
	EXPECT(loop, loop_truth(loop).afe_fets == 0 && loop_truth(loop).bleeding == 0);
	loop_set(loop, "bus=dead");
	EXPECT(loop, !afe_make_safe(board->chip, board->address, sim_bus(loop->sim), &loop->clock, &error));
}
