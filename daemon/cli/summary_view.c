#include "cli/summary_view_private.h"

#include <stdlib.h>
#include <string.h>

#include "afe/afe.h"
#include "decimal.h"
#include "text.h"
#include "units.h"

#define WRAP_BYTES 76
#define MARGIN "                   "
#define CLAUSE_SIZE 200

/* The rules that watch the cells or the current are grouped by quantity. Each of the others has its own
 * words. */
static const char *const quantity_leads[QUANTITY_COUNT] = {
	[QUANTITY_VOLTAGE] = "with a cell",
	[QUANTITY_CURRENT] = "over",
	[QUANTITY_TEMPERATURE] = "with a cell's sensor",
};
static const char *const own_words[RULE_COUNT] = {
	[FAULT_BOARD_HOT] = "the board is",
	[FAULT_THERMISTOR] = "a thermistor fails",
	[FAULT_OPEN_WIRE] = "a sense wire breaks",
	[FAULT_LOCK] = "the lock switch opens",
	[FAULT_CHARGER_INTERLOCK] = "a charger is attached",
};

static void print_board(const struct settings *settings)
{
	const struct board *board = &settings->board;

	printf("%s: %s, %d cells, ", settings->name, settings->profile.part->name, board->cell_count);
	if (settings->capacity_uah)
		printf("%s Ah, ", decimal_format(settings->capacity_uah, 2).text);
	printf("%s mΩ shunt\n", decimal_format(board->shunt_nohm, 6).text);
	printf("%s at 0x%02x on %s, wiring %s, cells on inputs", afe_chip(board->chip)->name, board->address,
	       board->simulated ? "a simulated bus" : board->bus_path, wiring_names[board->wiring]);

	/* Consecutive inputs are printed as ranges, as in 1-5,16. */
	const char *joint = " ";
	unsigned inputs = board->cell_inputs;

	for (int input = 1; input <= BOARD_CELLS_MAX; input++) {
		bool used = inputs >> (input - 1) & 1, previous = inputs << 1 >> (input - 1) & 1,
		     next = inputs >> input & 1;

		if (used && !(previous && next)) {
			printf("%s%d", previous ? "-" : joint, input);
			joint = ",";
		}
	}
	puts("\n");
}

/* Prints a clause beside the heading, and then blanks the heading for the next one. */
static void print_clause(const char **heading, const char *clause)
{
	char lead[sizeof MARGIN];

	if (!clause[0])
		return;
	snprintf(lead, sizeof lead, "%-*s", (int)sizeof MARGIN - 1, *heading);
	text_wrap(stdout, clause, 80 - sizeof MARGIN, lead, MARGIN);
	*heading = "";
}

static void append_level(char clause[CLAUSE_SIZE], const struct settings *settings, enum fault fault)
{
	const struct rule *rule = &settings->profile.rules[fault];
	const struct rule_plan *plan = &settings->plan.rules[fault];
	const struct fault_kind *kind = &fault_kinds[fault];
	/* Where the board cannot keep to the rule's delay, that delay would be a false promise. */
	const int64_t delay_us = plan->in_window ? rule->trip_delay.typical_us : plan->worst_us;
	const bool in_ms = delay_us < MICRO;

	if (kind->quantity == QUANTITY_CURRENT)
		text_append(clause, CLAUSE_SIZE, " ", "%s A for %s %s",
			    decimal_format(llabs(rule->trip), 1).text,
			    decimal_format(in_ms ? delay_us * MILLI : delay_us,
					   in_ms && delay_us > 10 * MILLI ? 0 : 2)
				    .text,
			    in_ms ? "ms" : "s");
	else
		text_append(clause, CLAUSE_SIZE, " ", "%s %s %s", kind->sign > 0 ? "above" : "below",
			    decimal_format(rule->trip, 3).text,
			    kind->quantity == QUANTITY_VOLTAGE ? "V" : "°C");
}

/* Turns "a or b or c" into "a, b or c". */
static const char *with_commas(char *clause)
{
	for (char *joint; (joint = strstr(clause, " or ")) && strstr(joint + 1, " or ");) {
		*joint = ',';
		memmove(joint + 1, joint + strlen(" or"), strlen(joint + strlen(" or")) + 1);
	}
	return clause;
}

/* Leaves out a rule that the board has no sensor for. A warning names those. */
static void print_rules_that_block(const char **heading, const struct settings *settings, fet_set fets)
{
	char clauses[QUANTITY_COUNT][CLAUSE_SIZE] = { "" };

	for_each_fault(fault, enabled_rules(&settings->profile)) {
		const enum quantity group = own_words[fault] ? QUANTITY_NONE : fault_kinds[fault].quantity;
		char *clause = clauses[group];

		if (profile_blocks(&settings->profile, fault) != fets ||
		    settings->plan.rules[fault].worst_us == NEVER)
			continue;
		if (group == QUANTITY_NONE)
			text_append(clause, CLAUSE_SIZE, " ", "%s %s", clause[0] ? "or" : "if",
				    own_words[fault] ? own_words[fault] : fault_kinds[fault].name);
		else
			text_append(clause, CLAUSE_SIZE, " ", "%s", clause[0] ? "or" : quantity_leads[group]);
		if (group != QUANTITY_NONE || fault_kinds[fault].quantity == QUANTITY_TEMPERATURE)
			append_level(clause, settings, fault);
	}
	for (enum quantity group = QUANTITY_NONE + 1; group < QUANTITY_COUNT; group++)
		print_clause(heading, with_commas(clauses[group]));
	print_clause(heading, with_commas(clauses[QUANTITY_NONE]));
}

static void print_protection(const struct settings *settings)
{
	const int64_t failsafe_us =
		failsafe_time_us(&settings->plan, &settings->board, settings->policy.stale_us);
	const char *charge = "Charging stops", *discharge = "Discharging stops", *both = "Both stop";
	char clause[CLAUSE_SIZE] = "but NOT if the bus or the host fails";

	print_rules_that_block(&charge, settings, FET_CHARGE);
	print_rules_that_block(&discharge, settings, FET_DISCHARGE);
	print_rules_that_block(&both, settings, FET_BOTH);
	if (failsafe_us != NEVER)
		snprintf(clause, sizeof clause, "within %s s if the bus or the chip fails",
			 decimal_format(failsafe_us, 1).text);
	print_clause(&both, clause);
}

static void print_direction(const char **heading, const char *action,
			    const struct direction_config *direction, int cell_count)
{
	char clause[CLAUSE_SIZE];

	snprintf(clause, sizeof clause, "%s to %s V (%s V a cell),", action,
		 decimal_format(direction->cell_uv * cell_count, 2).text,
		 decimal_format(direction->cell_uv, 3).text);
	if (direction->max_ua)
		text_append(clause, sizeof clause, " ", "at up to %s A",
			    decimal_format(direction->max_ua, 1).text);
	else
		text_append(clause, sizeof clause, " ", "with no known current limit");
	print_clause(heading, clause);
}

static void print_inverter(const struct settings *settings)
{
	const struct inverter_config limits =
		inverter_config_for(&settings->profile, &settings->secondary, &settings->inverter);
	const char *heading = "The inverter may";

	print_direction(&heading, "charge", &limits.charge, settings->board.cell_count);
	print_direction(&heading, "discharge", &limits.discharge, settings->board.cell_count);
}

static void print_extras(const struct settings *settings)
{
	const char *heading = "Also switched";
	char clause[CLAUSE_SIZE] = "";

	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		if (has_output(&settings->board, output))
			text_append(clause, sizeof clause, ", ", "%s", output_name(output));
	if (settings->secondary.part)
		text_append(clause, sizeof clause, ", ", "the secondary protector %s",
			    settings->secondary.part->name);
	print_clause(&heading, clause);
}

void print_config_summary(const struct settings *settings)
{
	print_board(settings);
	print_protection(settings);
	print_inverter(settings);
	print_extras(settings);
	puts(settings->warnings.count ? "The config is valid, with warnings:" : "The config is valid.");
	for (int i = 0; i < settings->warnings.count; i++)
		text_wrap(stdout, settings->warnings.text[i], WRAP_BYTES, "  - ", "    ");
}
