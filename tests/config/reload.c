/* Tests which keys a reload applies, and which wait for a restart. */

#include "config/config.h"
#include "config_fixture.h"

static struct warning_list waiting;

static struct settings reloaded(const char *text, const char *before, const char *after)
{
	struct settings running = live(text, before), next = live(text, after);

	settings_carry_over(&next, &running, &waiting);
	return next;
}

static bool waits(const char *name)
{
	for (int i = 0; i < waiting.count; i++)
		if (strstr(waiting.text[i], name))
			return true;
	return false;
}

Test(reload, the_same_file_needs_no_restart)
{
	reloaded(REAL, "", "");
	cr_expect_eq(waiting.count, 0);
	cr_expect_eq(reloaded(SIM, "", "retry.count=7 pack.name=barn").policy.retries, 7);
	cr_expect_eq(waiting.count, 0);
}

Test(reload, a_limit_applies_while_the_chips_backstop_waits)
{
	struct settings next =
		reloaded(SIM, "", "limits.overvoltage.trip_v=4 limits.overvoltage.release_v=3.9");

	cr_expect_eq(next.profile.rules[FAULT_OVERVOLTAGE].trip, 4 * MICRO);
	cr_expect_eq(next.plan.rules[FAULT_OVERVOLTAGE].level,
		     live(SIM, "").plan.rules[FAULT_OVERVOLTAGE].level);
	cr_expect(waits("own limit for overvoltage"));
}

Test(reload, a_rule_of_the_chips_stays)
{
	struct settings next = reloaded(SIM, "", "limits.short_circuit.trip_a=400");

	cr_expect_eq(next.profile.rules[FAULT_SHORT_CIRCUIT].trip, -200 * MICRO);
	cr_expect(waits("own limit for short_circuit"));
}

Test(reload, another_shunt_moves_no_current_limit)
{
	struct settings next = reloaded(SIM, "", "pack.shunt_mohm=0.5");

	cr_expect_eq(next.board.shunt_nohm, 1000000);
	cr_expect_eq(next.profile.rules[FAULT_DISCHARGE_OVERCURRENT_1].trip, -50 * MICRO);
	cr_expect(waits("pack.shunt_mohm"));
}

Test(reload, names_and_keeps_what_needs_a_restart)
{
	struct settings next =
		reloaded(REAL, "", "pack.cells=5 gates.charge.line=5 socket.path=/a store.directory=/b");

	cr_expect(waits("pack.cells") && waits("gates.charge") && waits("socket.path") &&
		  waits("store.directory"));
	cr_expect_not(waits("gates.discharge"));
	cr_expect_eq(next.board.cell_count, 6);
	cr_expect_str_eq(next.board.lines[LINE_CHARGE].line, "17");
	cr_expect_str_eq(next.store_directory, "/var/lib/bmsd");

	cr_expect_null(reloaded(SIM, "", "secondary.profile=CM1261-GNB").secondary.part);
	cr_expect(waits("secondary.profile"));
	cr_expect_not_null(reloaded(SIM, "secondary.profile=CM1261-GNB", "").secondary.part);
}

/* A reload keeps the whole running board, so an option within it that lacked the mark would be dropped
 * silently. */
Test(reload, every_option_of_the_board_is_marked_as_needing_a_restart)
{
	for (size_t i = 0; i < config_table.section_count; i++) {
		for (size_t j = 0; j < config_table.sections[i].row_count; j++) {
			const struct option_row *row = &config_table.sections[i].rows[j];

			if (row->target_offset - offsetof(struct settings, board) < sizeof(struct board))
				cr_expect(row->needs_restart, "%s", row->name);
			cr_expect(row->offset != NO_OFFSET || row->target_size, "nothing reads %s",
				  row->name);
		}
	}
}
