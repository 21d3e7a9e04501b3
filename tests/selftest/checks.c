/* The checks of `bmsd selftest`, on sound boards and on faulty ones. */
#include <string.h>

#include "config/simulation.h"
#include "selftest/selftest.h"
#include "selftest_fixture.h"
#include "test_settings.h"
#include "text.h"
#include "virtual_clock.h"

#define IS_X2(board) ((board) < 2)
#define SIX_CELLS_PART "profile=CM1361-DAT pack.cells=6 "

TestSuite(checks, .init = enter_scratch, .fini = remove_scratch);

/* Returns the detail of each check that failed. */
static const char *problems(void)
{
	static char text[1024];
	struct words names;

	text[0] = '\0';
	split_words(&names, "%s", failed_checks());
	for (size_t i = 0; i < names.count; i++)
		text_append(text, sizeof text, " ", "%s: %s", names.list[i], detail_of(names.list[i]));
	return text;
}

static void expect_result(const char *check, const char *result)
{
	cr_assert_str_eq(result_of(check), result, "%s is not %s: %s", check, result, detail_of(check));
}

static void expect_only_failure(int board, const char *sets, const char *flags, const char *check,
				const char *place)
{
	cr_expect_eq(run_selftest(board, sets, flags), 1, "%s %s: %s%s", test_boards[board].chip, sets,
		     problems(), last_run.err);
	cr_expect(strcmp(failed_checks(), check) == 0 && strstr(detail_of(check), place), "%s %s: %s",
		  test_boards[board].chip, sets, problems());
}

Test(checks, a_sound_board_passes)
{
	static const char *const variants[] = { "",
						"sim.crc=off",
						"sim.noise_mv=2",
						"sim.bleed_error_mv=0",
						GATES "gates.wiring=series sim.load_a=5",
						GATES "gates.wiring=gpio" };

	for (int board = 0; board < BOARD_COUNT; board++) {
		for (size_t i = 0; i < COUNT_OF(variants); i++) {
			cr_assert_eq(run_selftest(board, variants[i], ""), 0, "%s: %s%s", variants[i],
				     problems(), last_run.err);
			expect_result("open_wire", "pass");
			expect_result("alert", "pass");
			expect_result("overvoltage", "pass");
			expect_result("undervoltage", IS_X2(board) ? "pass" : "skipped");
			expect_result("watchdog", IS_X2(board) ? "pass" : "skipped");
			expect_result("bleed",
				      IS_X2(board) || strstr(variants[i], "bleed") ? "skipped" : "pass");
		}
	}
}

Test(checks, a_protection_ics_profile_serves_as_well)
{
	for (int board = 0; board < 4; board += 3) {
		cr_assert_eq(run_selftest(board, SIX_CELLS_PART, ""), 0, "%s%s", problems(), last_run.err);
		expect_only_failure(board, SIX_CELLS_PART "sim.wire6=open", "", "open_wire",
				    "above cell 6, to pin VC10");
	}
}

Test(checks, each_broken_wire_is_named)
{
	for (int board = 0; board < BOARD_COUNT; board++) {
		for (int cell = 1; cell <= test_boards[board].cells; cell++) {
			char sets[32], place[32];

			snprintf(sets, sizeof sets, "sim.wire%d=open", cell);
			snprintf(place, sizeof place, "above cell %d,", cell);
			expect_only_failure(board, sets, "", "open_wire", place);
		}
	}
}

Test(checks, each_frozen_channel_is_named)
{
	for (int board = 0; board < BOARD_COUNT; board++) {
		for (int cell = 1; cell <= test_boards[board].cells; cell++) {
			char sets[32], place[32];

			snprintf(sets, sizeof sets, "sim.cell%d_adc=frozen", cell);
			snprintf(place, sizeof place, "Cell %d,", cell);
			expect_only_failure(board, sets, "", "cells", place);
		}
	}
}

Test(checks, a_wrong_cell_count_is_named)
{
	for (int board = 0; board < BOARD_COUNT; board++) {
		char sets[32];

		snprintf(sets, sizeof sets, "sim.cells=%d", test_boards[board].cells - 1);
		expect_only_failure(board, sets, "", "cell_count", "Correct pack.cells");
		snprintf(sets, sizeof sets, "sim.cells=%d", test_boards[board].cells + 1);
		expect_only_failure(board, sets, "", "cell_count", "leave it unused");
	}
}

Test(checks, other_faults_are_named)
{
	static const char *const faults[][3] = {
		{ "sim.temp1_c=open", "thermistors", "TS1 is open" },
		{ "sim.temp1_c=short", "thermistors", "TS1 is shorted" },
		{ "sim.temp1_c=-30", "thermistors", "thermistors.ts1.kohm" },
		{ "sim.bus=noisy", "bus", "noise" },
		{ "sim.bus=noisy sim.crc=off", "bus", "noise" },
		{ "sim.bus=garbled", "bus", "noise" },
		{ "sim.bus=dead", "bus", "Nothing answers at 0x08" },
		{ "sim.bus=stuck", "bus", "held low" },
		{ "sim.bus=ones", "bus", "nothing drives SDA" },
		{ "sim.adc=frozen", "chip", "has stopped" },
		{ "sim.alert=open", "alert", "not connected" },
		{ "sim.welded=discharge sim.load_a=20", "fets_off", "discharge FET" },
	};

	for (int board = 0; board < BOARD_COUNT; board++)
		for (size_t i = 0; i < COUNT_OF(faults); i++)
			expect_only_failure(board, faults[i][0], "", faults[i][1], faults[i][2]);
	expect_only_failure(1, "sim.cell5_error_mv=-900", "", "stack", "Cell 5,");
	expect_only_failure(1, "thermistors.hdq.use=board sim.board_temp_c=open", "", "thermistors",
			    "HDQ is open");
	expect_only_failure(1, "sim.stretch_us=2000", "", "clock_stretching", "afe.bus_hz");
	expect_only_failure(4, "afe.alert.active_low=true", "", "alert", "active_low");
}

Test(checks, the_fets_are_judged_only_by_what_shows)
{
	static const char *const wirings[] = { "gates.wiring=afe", GATES "gates.wiring=series",
					       GATES "gates.wiring=gpio", GATES "gates.wiring=fetoff" };
	char sets[256];

	for (int board = 0; board < BOARD_COUNT; board++) {
		for (size_t i = 0; i < COUNT_OF(wirings) - !IS_X2(board); i++) {
			cr_assert_eq(run_selftest(board, wirings[i], "fets"), 0, "%s", problems());
			expect_result("discharge_fet", "skipped");
			snprintf(sets, sizeof sets, "%s sim.load_a=2", wirings[i]);
			cr_assert_eq(run_selftest(board, sets, "fets"), 0, "%s", problems());
			expect_result("discharge_fet", "pass");
			snprintf(sets, sizeof sets, "%s sim.charger_a=2", wirings[i]);
			cr_assert_eq(run_selftest(board, sets, "fets"), 0, "%s", problems());
			expect_result("charge_fet", "pass");
		}
		expect_only_failure(board, "sim.short=1", "fets", "discharge_fet", "short");
		expect_only_failure(board, "sim.load_a=2 sim.shunt=reversed", "fets", "discharge_fet", "SRP");
	}
}

Test(checks, the_text_fits_80_columns)
{
	cr_assert_eq(run_selftest(1, "sim.bus=dead", "text"), 1);
	cr_assert(strstr(last_run.out, "FAIL    bus "));
	for (const char *line = last_run.out; *line; line = strchr(line, '\n') + 1)
		cr_assert_leq(strcspn(line, "\n"), 80);
}

/* A run of the library, with no rule for open wires, in which something happens at a set time. */
static struct rig {
	struct virtual_clock clock;
	struct settings settings;
	struct sim *sim;
	const char *setting; /* for the simulator; NULL stops the test */
	int64_t at_us;
	volatile sig_atomic_t stop;
	bool has_conducted, secondary_dropped;
	char failures[1024];
} rig;

static void sleep_and_interfere(struct clock *clock, int64_t duration_us)
{
	virtual_sleep_us(clock, duration_us);
	if (rig.clock.now_us < rig.at_us)
		return;
	rig.at_us = NEVER;
	rig.stop = !rig.setting;
	cr_assert(!rig.setting || sim_set(rig.sim, &rig.setting, 1, &(struct error){ 0 }));
}

static void observe(void *context, int64_t now_us, const struct sim_truth *truth)
{
	rig.has_conducted |= truth->conducting || truth->afe_fets;
	rig.secondary_dropped |=
		!truth->outputs[LINE_SECONDARY_CHARGE] || !truth->outputs[LINE_SECONDARY_DISCHARGE];
}

static int64_t report_blocks_us;

static void note_failure(void *context, const struct selftest_check *check)
{
	cr_assert(!sim_get(rig.sim).conducting, "a FET is on while %s is reported", check->name);
	if (check->result == SELFTEST_FAIL)
		text_append(rig.failures, sizeof rig.failures, " ", "%s: %s", check->name, check->detail);
	rig.clock.now_us += report_blocks_us;
}

static bool run_rig(int board, bool fets, int64_t after_us, const char *setting)
{
	struct error error;

	sim_free(rig.sim);
	rig = (struct rig){ virtual_clock_at(MICRO), .setting = setting, .at_us = MICRO + after_us };
	rig.clock.clock.sleep_us = sleep_and_interfere;
	load_sets(&rig.settings, board_sets(board, GATES "gates.wiring=series"));
	rig.settings.profile.rules[FAULT_OPEN_WIRE].enabled = false;
	rig.settings.plan.rules[FAULT_OPEN_WIRE].worst_us = NEVER;
	rig.sim = simulation_new(&rig.settings, (struct sim_options){ .wire_time = true }, &rig.clock.clock,
				 &error);
	sim_observe(rig.sim, observe, NULL);
	return selftest_run(&(struct selftest_request){ &rig.settings, sim_bus(rig.sim), sim_lines(rig.sim),
							&rig.clock.clock, fets, NULL, &rig.stop,
							note_failure });
}

Test(checks, a_slow_host_is_not_taken_for_a_faulty_chip)
{
	/* The 500 reads of the first check then take longer than the chip's watchdog. */
	run_selftest(1, "sim.stretch_us=4000", "");
	expect_result("chip", "pass");
	expect_result("scan_time", "pass");
	cr_expect_eq(run_selftest(1, "afe.watchdog_s=1", ""), 0, "%s%s", problems(), last_run.err);

	/* A paused terminal or a slow link blocks each line of the report. */
	report_blocks_us = 5 * MICRO;
	for (int board = 0; board < BOARD_COUNT; board++)
		cr_expect(run_rig(board, true, 3600 * MICRO, NULL), "%s", rig.failures);
}

Test(checks, it_takes_under_a_minute_and_turns_no_fet_on)
{
	for (int board = 0; board < BOARD_COUNT; board++) {
		cr_assert(run_rig(board, false, 3600 * MICRO, NULL), "%s", rig.failures);
		cr_assert_lt(rig.clock.now_us, 50 * MICRO);
		cr_assert(!rig.has_conducted && !rig.secondary_dropped);
		cr_assert_eq(sim_get(rig.sim).violations, 0, "%s", sim_get(rig.sim).last_violation);
	}
}

Test(checks, all_is_off_whenever_it_is_stopped_or_loses_the_bus)
{
	for (int board = 0; board < 3; board += 2) {
		cr_assert(run_rig(board, true, 3600 * MICRO, NULL), "%s", rig.failures);
		cr_assert(rig.has_conducted);
		for (int64_t after_us = rig.clock.now_us - 2 * MICRO; after_us > 0;
		     after_us -= 1100 * MILLI) {
			cr_assert(!run_rig(board, true, after_us, NULL));
			cr_assert_str_empty(rig.failures, "%s", rig.failures);

			struct sim_truth truth = sim_get(rig.sim);
			cr_assert(!truth.conducting && !truth.afe_fets && !truth.bleeding &&
				  !truth.violations);
			cr_assert(!run_rig(board, true, after_us, "bus=dead"));
			truth = sim_get(rig.sim);
			cr_assert(!truth.outputs[LINE_CHARGE] && !truth.outputs[LINE_DISCHARGE] &&
				  !rig.secondary_dropped);
			cr_assert(*rig.failures);
		}
	}
}

Test(checks, a_channel_that_froze_at_a_true_value_shows_when_its_cell_is_bled)
{
	cr_assert(!run_rig(4, false, 10 * MICRO, "cell6_adc=frozen"));
	cr_assert(strstr(rig.failures, "cells: Cell 6,") == rig.failures, "%s", rig.failures);
}

Test(checks, the_wires_are_tested_without_a_rule_for_them)
{
	for (int board = 0; board < BOARD_COUNT; board++) {
		cr_assert(!run_rig(board, false, 0, "wire4=open"));
		cr_assert(strstr(rig.failures, "open_wire: The sense wire above cell 4,"), "%s",
			  rig.failures);
	}
}

/* Returns a BQ769x0's OV_TRIP and UV_TRIP. With CRC, they are every second byte. */
static int cell_limits(void)
{
	struct bus *bus = sim_bus(rig.sim);
	uint8_t wire[4];

	cr_assert_eq(bus->read(bus, rig.settings.board.address, 0x09, wire, sizeof wire), 0);
	return wire[0] << 8 | wire[2];
}

Test(checks, no_moved_threshold_is_left_behind)
{
	cr_assert(!run_rig(2, false, 2 * MICRO, NULL));

	const int configured = cell_limits();
	for (int64_t after_us = 3 * MICRO; after_us < 35 * MICRO; after_us += MICRO) {
		run_rig(2, false, after_us, NULL);
		cr_assert_eq(cell_limits(), configured);
	}
}
