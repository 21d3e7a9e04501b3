/* Tests `bmsd setup` on the simulator, with a pseudo-terminal for its questions and without one. */
#include <fcntl.h>
#include <pty.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bringup/known_boards.h"
#include "bringup_fixture.h"
#include "test_text.h"

#define CONFIG "new.conf"
#define PACK "profile=lfp pack.cells=16 pack.capacity_ah=280 pack.rated_a=200 pack.shunt_mohm=0.25 "
#define ALL PACK "gates.wiring=afe "

static struct settings settings;
static struct error error;

static void leave(void)
{
	forget_output();
	remove_scratch();
}

TestSuite(setup, .init = enter_scratch, .fini = leave);

/* The user types these lines, and then Ctrl-D. With NULL, there is no terminal. */
static void type(const char *lines)
{
	int master, input = open("/dev/null", O_RDONLY);

	if (lines) {
		cr_assert_eq(openpty(&master, &input, NULL, NULL, NULL), 0);
		cr_assert_gt(dprintf(master, "%s\4", lines), 0);
	}
	cr_assert_eq(dup2(input, STDIN_FILENO), STDIN_FILENO);
	clearerr(stdin);
}

static int answer(const char *lines, const char *sets)
{
	type(lines);
	return run_verb(setup, invocation_of(CONFIG, "sim", sets));
}

static int script(const char *board, const char *sets, bool overwrite)
{
	struct invocation invocation = invocation_of(CONFIG, "sim", sets);

	type(NULL);
	invocation.board = board;
	invocation.yes = true;
	invocation.overwrite = overwrite;
	return run_verb(setup, invocation);
}

static void load_result(void)
{
	cr_assert(accepts(read_text(CONFIG), &settings, &error), "%s", error.text);
}

static void expect_nothing_written(int status, int expected_status, const char *cause)
{
	cr_expect_eq(status, expected_status, "%s", err);
	expect_has(err, cause);
	cr_expect_neq(access(CONFIG, F_OK), 0);
}

Test(setup, goes_from_questions_to_a_tested_config)
{
	cr_assert_eq(answer("other\nlfp\n280\n200\n0.25\nfetoff\n17\n27\n\nboard\n\nyes\n", "pack.cells=16"),
		     0, "%s", err);
	expect_has(text_after(text_after(out, "with a cell above 3.65 V"), "0 failed"), "Wrote " CONFIG);
	load_result();
	cr_expect_str_eq(settings.profile.part->name, "lfp");
	cr_expect(settings.capacity_uah == 280 * MICRO && settings.rated_ua == 200 * MICRO);
	cr_expect(settings.board.cell_count == 16 && settings.board.shunt_nohm == 250000);
	cr_expect_eq(settings.board.wiring, WIRING_FETOFF);
	cr_expect(settings.board.thermistors[0].use == THERMISTOR_CELL &&
		  settings.board.thermistors[1].use == THERMISTOR_BOARD);
	expect_has(text_after(text_after(read_text(CONFIG), "line = 17;"), "discharge"), "line = 27;");
}

Test(setup, repeats_a_question_until_it_understands_and_takes_units_and_decimal_commas)
{
	cr_assert_eq(answer("\n9\n5\nlead\n LiFePO4 \n280 Ah\n-5\n1,000\n200A\n0,250 "
			    "mΩ\n1\npin 11\nGPIO 17\n17\ngpio27\n\n\n\nperhaps\nY\n",
			    "pack.cells=16"),
		     0, "%s", err);
	expect_has(out, "its number from 1 to 5");
	expect_has(out, "-5 is out of range");
	expect_has(out, "already used by gates.charge");
	expect_has(text_after(read_text(CONFIG), "line = 17;"), "line = 27;");
	load_result();
	cr_expect(settings.capacity_uah == 280 * MICRO && settings.rated_ua == 200 * MICRO &&
		  settings.board.shunt_nohm == 250000);
}

Test(setup, takes_a_shunts_marking_but_no_other_unit)
{
	static const char *const answers[] = { "300 A 75 mV", "75mV/300A",
					       "75 mV\n0.00025 ohm\n0A 75mV\n0.25" };

	for (size_t i = 0; i < COUNT_OF(answers); i++) {
		char lines[128];

		snprintf(lines, sizeof lines, "%s\n\n\n\nno\n", answers[i]);
		answer(lines, "profile=lfp pack.capacity_ah=280 pack.rated_a=200 gates.wiring=afe");
		expect_has(out, ", 0.25 mΩ shunt");
	}
	expect_has(out, "Type only the number of mΩ.");
}

Test(setup, a_known_board_leaves_only_the_pack_to_ask_about)
{
	cr_assert_eq(answer("libresolar-c1\nlfp\n280\n70\nnone\ny\n", "pack.cells=16"), 0, "%s", err);
	cr_expect(!strstr(out, "shunt's resistance") && !strstr(out, "wired?"), "%s", out);
	load_result();
	cr_expect(settings.board.shunt_nohm == 300000 && settings.board.precharger == PRECHARGE_BY_AFE);
}

Test(setup, each_known_board_gets_the_wiring_of_its_sample_and_none_of_its_pack)
{
	static struct settings sample;

	for (const struct known_board *board = known_boards; board < known_boards + KNOWN_BOARD_COUNT;
	     board++) {
		char sets[256];

		cr_assert(accepts(board->config_text, &sample, &error), "%s", error.text);
		snprintf(sets, sizeof sets, "profile=lto pack.capacity_ah=40 pack.rated_a=9 %s %s",
			 board->shunt_is_assumed ? "pack.shunt_mohm=1" : "",
			 sample.board.wiring == WIRING_AFE ? ""
							   : "gates.charge.line=5 gates.discharge.line=6");
		cr_assert_eq(script(board->name, sets, true), 0, "%s: %s\n%s", board->name, err, out);
		load_result();
		cr_expect(settings.chemistry == CHEMISTRY_LTO && settings.rated_ua == 9 * MICRO);
		cr_expect(settings.board.chip == sample.board.chip &&
			  settings.board.wiring == sample.board.wiring &&
			  settings.board.shunt_nohm == sample.board.shunt_nohm);
		for (int pin = 0; pin < THERMISTOR_PINS; pin++)
			if (sample.board.thermistors[pin].use != THERMISTOR_NONE)
				cr_expect_eq(settings.board.thermistors[pin].use,
					     sample.board.thermistors[pin].use);
		cr_expect_null(strstr(read_text(CONFIG), "pinctrl"));
	}
}

Test(setup, knows_every_board_of_the_manual)
{
	const char *page = read_text(SOURCE_ROOT "/docs/boards.md");

	cr_expect_eq(count_of(page, ".conf](../conf/"), KNOWN_BOARD_COUNT);
	for (size_t i = 0; i < KNOWN_BOARD_COUNT; i++)
		expect_has(page, known_boards[i].name);
}

Test(setup, without_a_terminal_it_guesses_nothing_and_names_the_flag)
{
	expect_nothing_written(script(NULL, "", false), EXIT_USAGE, "give --board NAME");
	expect_nothing_written(script("other", "", false), EXIT_USAGE, "give --set profile=VALUE");
	expect_nothing_written(script("other", "profile=lfp", false), EXIT_USAGE, "--set pack.capacity_ah=");
	expect_nothing_written(script("other", PACK, false), EXIT_USAGE, "--set gates.wiring=");
	expect_nothing_written(script(NULL, PACK "gates.wiring=fetoff", false), EXIT_USAGE,
			       "gates.charge.line=");
	expect_nothing_written(
		script("ti-bq76952evm", "profile=lfp pack.capacity_ah=9 pack.rated_a=9", false), EXIT_USAGE,
		"--set pack.shunt_mohm=");
	expect_nothing_written(answer(NULL, ALL), EXIT_USAGE, "give --yes");
	cr_expect_eq(script(NULL, ALL, false), 0, "%s", err);
}

Test(setup, refuses_a_board_that_it_does_not_know_or_that_has_another_chip)
{
	expect_nothing_written(script("c2", ALL, false), EXIT_USAGE, "give libresolar-c1,");
	expect_nothing_written(script("libresolar-c1", "afe.chip=bq76942", false), EXIT_USAGE,
			       "this chip is a bq76942");
}

Test(setup, never_overwrites_unasked_and_keeps_each_old_config)
{
	write_text(CONFIG, "first");
	cr_expect_eq(script(NULL, ALL, false), EXIT_USAGE);
	expect_has(err, "--overwrite");
	cr_expect_eq(answer("\n", ALL), EXIT_USAGE);
	cr_expect_null(strstr(out, "Probing"));
	cr_expect_eq(script(NULL, ALL "sim.wire3=open", true), EXIT_FAILURE);
	cr_expect_str_eq(read_text(CONFIG), "first");

	cr_assert_eq(answer("yes\n\n\n\nyes\n", ALL), 0, "%s", err);
	cr_assert_eq(script(NULL, ALL "pack.rated_a=100", true), 0, "%s", err);
	cr_expect_str_eq(read_text(CONFIG ".old-1"), "first");
	expect_has(read_text(CONFIG ".old-2"), "rated_a = 200;");
	expect_has(read_text(CONFIG), "rated_a = 100;");
}

Test(setup, writes_nothing_after_a_no_or_the_end_of_the_input)
{
	expect_nothing_written(answer("\n\n\nno\n", ALL), EXIT_USAGE, "nothing written");
	cr_expect_null(strstr(out, "Testing"));
	expect_nothing_written(answer("other\nlfp\n280\n", ""), EXIT_USAGE, "the input ended");
	expect_has(err, "--board other --set profile=lfp --set pack.capacity_ah=280\n");
}

Test(setup, writes_nothing_for_a_board_that_fails_its_test)
{
	expect_nothing_written(script(NULL, ALL "sim.alert=open", false), EXIT_FAILURE,
			       "self-test did not pass");
	expect_has(text_after(out, "1 failed"), "Mend \"alert\" first: ");
}

Test(setup, writes_nothing_while_a_cell_might_go_unprotected)
{
	expect_nothing_written(script(NULL, ALL "sim.cell5_v=0", false), EXIT_FAILURE,
			       "the cells are in doubt");
	expect_has(out, "pack.cells is 16, but 15 inputs");
	expect_nothing_written(script(NULL, "sim.cell2_v=0", false), EXIT_USAGE, "--set pack.cells=");
}

Test(setup, warns_if_the_cells_do_not_read_like_the_chemistry)
{
	cr_assert_eq(script(NULL, ALL, true), 0, "%s", err);
	cr_expect_null(strstr(out, "The cells read"));
	cr_assert_eq(unlink(CONFIG), 0);
	answer("\n\n\nno\n", ALL "profile=nmc pack.cells=3 sim.cell1_v=3.3 sim.cell2_v=3.3 sim.cell3_v=3.29");
	expect_has(out, "The cells read about 3.3 V, as LFP cells do");
	answer("\n\n\nno\n", ALL "sim.cell1_v=3.9");
	expect_has(out, "outside the limits of lfp");
}
