/* Tests `bmsd probe` and the config that it prints. */
#include <stdlib.h>
#include <unistd.h>

#include "afe/afe.h"
#include "bringup/config_template.h"
#include "bringup_fixture.h"
#include "hw/i2c_private.h"

#define FILLED "profile=CM1361-DAT pack.shunt_mohm=0.5 "

static struct settings settings;
static struct error error;

TestSuite(probe, .fini = forget_output);

static int probe_sim(const char *sets)
{
	return run_verb(probe, invocation_of(NULL, "sim", sets));
}

static void expect_refused(const char *config, const char *cause)
{
	cr_assert_not(accepts(config, &settings, &error), "%s", config);
	expect_has(error.text, cause);
}

Test(probe, prints_a_config_that_runs_only_once_it_is_filled_in)
{
	cr_assert_eq(probe_sim(""), 0, "%s", err);
	expect_has(err, "bq76952 at 0x08 on a simulated bus, with CRC");
	expect_has(err, "Fill in   profile, pack.shunt_mohm, pack.capacity_ah, pack.rated_a\n");
	expect_refused(out, "profile: missing");
	cr_assert_eq(probe_sim("profile=CM1361-DAT"), 0);
	expect_refused(out, "pack.shunt_mohm: missing");
}

Test(probe, finds_each_chip_given_nothing_else)
{
	for (enum chip chip = 0; chip < CHIP_COUNT; chip++) {
		char sets[128];

		snprintf(sets, sizeof sets, FILLED "afe.chip=%s", afe_chip(chip)->name);
		cr_assert_eq(probe_sim(sets), 0, "%s", err);
		cr_assert(accepts(out, &settings, &error), "%s", error.text);
		cr_expect_eq(settings.board.chip, chip);
		cr_expect_null(strstr(err, "Warning"), "%s", err);
	}
}

Test(probe, keeps_all_that_was_given)
{
	cr_assert_eq(probe_sim(FILLED "pack.name=a\"b\\#c afe.inputs=1,2,7,16 limits.charge_cold.trip_c=-2.5 "
				      "thermistors.ts3.use=board sim.soc_pct=80.5 pack.split_port=yes"),
		     0, "%s", err);
	cr_assert(accepts(out, &settings, &error), "%s", error.text);
	cr_expect_str_eq(settings.name, "a\"b\\#c");
	cr_expect_eq(settings.board.cell_inputs, 0x8043);
	cr_expect_eq(settings.board.shunt_nohm, 500000);
	cr_expect_eq(settings.board.thermistors[2].use, THERMISTOR_BOARD);
	cr_expect_eq(settings.profile.rules[FAULT_CHARGE_COLD].trip, -2500000);
	cr_expect_str_eq(settings.sim_settings[0], "soc_pct=80.5");
}

Test(probe, finds_a_thermistor_on_every_pin)
{
	for (int pin = 0; pin < THERMISTOR_PINS; pin++) {
		char text[128];

		/* The simulated board has the thermistor, but its value must come from the measurement. */
		snprintf(text, sizeof text, FILLED "%s=board", thermistor_pins[pin].use_key);
		cr_assert_eq(probe_sim(text), 0, "%s", err);
		snprintf(text, sizeof text, "%-10s10 kΩ, which is 25 °C for a thermistor of 10 kΩ",
			 thermistor_pins[pin].label);
		expect_has(err, text);
		cr_expect_null(strstr(err, "Warning"), "%s", err);
		cr_assert(accepts(out, &settings, &error), "%s", error.text);
		cr_expect_eq(count_thermistors(&settings.board, THERMISTOR_NONE), pin < TS_PINS ? 6 : 5);
	}
}

Test(probe, leaves_a_doubtful_count_open)
{
	static const char *const cases[][2] = {
		{ FILLED "sim.cell3_v=0", "not the usual inputs" },
		{ FILLED "sim.cell1_v=0", "needs a cell on inputs 1, 2 and 16" },
		{ FILLED "sim.cell5_v=0 pack.cells=6", "pack.cells is 6, but 5 inputs" },
		{ FILLED "sim.cell2_v=0.9", "Input 2 reads 0.9 V" },
		{ FILLED "sim.wire2=open", "Input 3 drifted" },
		{ FILLED "sim.wire2=open afe.chip=bq76930", "Input 2 drifted" },
	};

	for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
		cr_assert_eq(probe_sim(cases[i][0]), 0, "%s", err);
		expect_has(err, cases[i][1]);
		expect_refused(out, "pack.cells: missing");
	}
}

Test(probe, reports_thermistors_as_json)
{
	struct invocation invocation = invocation_of(
		NULL, "sim",
		"sim.crc=off sim.crc_switch=off thermistors.ts1.kohm=100 sim.temp2_c=open sim.temp3_c=short");
	const char *second, *third, *config;
	int cells, crc;
	double kohm;

	invocation.json = true;
	cr_assert_eq(run_verb(probe, invocation), 0, "%s", err);
	cr_assert_eq(json_unpack(json, "{si sb s[{sF}{ss}{ss}] ss}", "cells", &cells, "crc", &crc,
				 "thermistors", "measured_kohm", &kohm, "state", &second, "state", &third,
				 "config", &config),
		     0, "%s", out);
	cr_expect(cells == 6 && !crc);
	cr_expect_float_eq(kohm, 100, 1);
	cr_expect_str_eq(second, "open");
	cr_expect_str_eq(third, "short");
	expect_has(config, "TS3 is shorted");
}

Test(probe, does_not_guess_a_rare_thermistor)
{
	cr_assert_eq(probe_sim(FILLED "sim.temp1_c=-10"), 0);
	expect_has(err, "Fill in   thermistors.ts1.kohm");
	expect_refused(out, "thermistors.ts1.kohm");
}

Test(probe, does_not_read_an_empty_ts1)
{
	cr_assert_eq(probe_sim(FILLED "sim.temp1_c=open"), 0, "%s", err);
	cr_assert(accepts(out, &settings, &error), "%s", error.text);
	cr_expect_eq(settings.board.thermistors[0].use, THERMISTOR_NONE);
	cr_expect_eq(settings.board.thermistors[1].use, THERMISTOR_CELL);
}

/* The caller frees it. */
static char *template_for_a_real_bus(const char *sets)
{
	struct {
		struct config config;
		struct probe_result result;
		struct config_template template;
	} *all = calloc(1, sizeof *all);
	struct invocation invocation = invocation_of(NULL, NULL, sets);
	char *text;
	size_t size;
	FILE *file = open_memstream(&text, &size);

	options_init(&all->config.options, &config_table, &all->config, NULL);
	for (size_t i = 0; i < invocation.config.override_count; i++)
		cr_assert(options_override(&all->config.options, invocation.config.overrides[i], &error));
	all->result.probe = (struct afe_probe){ CHIP_BQ76920,
						0x18,
						true,
						{ 3700000, 3700000, 0, 0, 3700000 },
						{ 3700000, 3700000, 0, 0, 3700000 },
						{ 104000 } };
	probe_result_evaluate(&all->result, &all->config);
	template_make(&all->template, &all->config, &all->result);
	template_write(&all->template, "A heading.", &all->result.warnings, file);
	fclose(file);
	free(all);
	return text;
}

Test(probe, a_real_board_also_needs_its_gates)
{
	char *bare = template_for_a_real_bus(FILLED "afe.bus=/dev/i2c-1");
	char *whole =
		template_for_a_real_bus(FILLED "afe.bus=/dev/i2c-1 gates.charge.line=GPIO17 "
					       "gates.discharge.chip=pinctrl-rp1 gates.discharge.line=27");

	expect_refused(bare, "nothing switches the pack");
	cr_assert(accepts(whole, &settings, &error), "%s", error.text);
	cr_expect_eq(settings.board.address, 0x18);
	cr_expect_eq(settings.board.thermistors[0].r25_ohm, 100000);
	cr_expect_str_eq(settings.board.lines[LINE_DISCHARGE].line, "27");
	free(bare);
	free(whole);
}

Test(probe, says_why_there_may_be_no_chip)
{
	cr_expect_eq(probe_sim("sim.bus=dead"), 1);
	expect_has(err, "no chip answers at 0x08 or 0x18");
	expect_has(err, "01, 03 or 04");
	cr_expect_str_empty(out);
	cr_expect_eq(probe_sim("sim.bus=stuck"), 1);
	expect_has(err, "pull-ups");
	cr_expect_eq(run_verb(probe, invocation_of(NULL, NULL, "")), 2);
	expect_has(err, "needs a bus");
	cr_expect_eq(run_verb(probe, invocation_of(NULL, "1", "")), 2);
	expect_has(err, "is not a bus");
}

/* A plain file takes the same locks as a bus. */
Test(probe, refuses_while_a_daemon_has_the_chip)
{
	char path[] = "/tmp/bmsd-bus-XXXXXX";
	int file = mkstemp(path), lock = i2c_lock(path, 0x18, I2C_HOLD_UNTIL_EXIT, &error);

	cr_assert_geq(lock, 0);
	cr_expect_eq(run_verb(probe, invocation_of(NULL, path, "")), 1);
	expect_has(err, "another bmsd is using the chip at 0x18");
	cr_expect_not(i2c_is_held_by_daemon(path, 0x08));
	close(lock);
	close(file);
	unlink(path);
}
