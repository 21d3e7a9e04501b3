/* Prints the notes on skipped rules, missing columns and doubtful rows. */
#include "replay/coverage.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>

#include "units.h"

__attribute__((format(printf, 1, 2))) static void begin_note(const char *format, ...)
{
	va_list arguments;

	fprintf(stderr, "%s: note: ", program_invocation_short_name);
	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
}

static void note_skipped(const char *cause, fault_set faults)
{
	if (!faults)
		return;
	begin_note("%s; skipped:", cause);
	for_each_fault(fault, faults)
		fprintf(stderr, "%s %s", fault == next_fault(faults, 0) ? "" : ",", fault_kinds[fault].name);
	fputs(".\n", stderr);
}

/*
 * Returns the current rules that the profile's family has, but that are disabled because the config gives no
 * shunt or, for a preset, no rated current.
 */
static fault_set unscaled_current_rules(const struct settings *settings)
{
	fault_set lacking = 0;

	for_each_fault(fault, CURRENT_FAULTS)
		if (settings->profile.part->family->timers[fault].trip.typical_us > 0)
			lacking |= FAULT_BIT(fault);
	return lacking & ~enabled_rules(&settings->profile);
}

static void note_missing_columns(const struct settings *settings, const int has[ROLE_COUNT])
{
	fault_set enabled = enabled_rules(&settings->profile) | enabled_rules(&settings->secondary);
	fault_set thermistor = has[ROLE_BOARD_TEMP] ? 0 : FAULT_BIT(FAULT_THERMISTOR);

	if (!has[ROLE_CURRENT])
		note_skipped("The log has no current_a column", enabled & CURRENT_FAULTS);
	if (!has[ROLE_TEMP])
		note_skipped("The log has no temp1_c column",
			     enabled & (CELL_TEMPERATURE_FAULTS | thermistor));
	if (!has[ROLE_BOARD_TEMP])
		note_skipped("The log has no board_temp_c column", enabled & FAULT_BIT(FAULT_BOARD_HOT));
	if (!has[ROLE_LOCK])
		note_skipped("The log has no lock column", enabled & FAULT_BIT(FAULT_LOCK));
	if (!has[ROLE_CURRENT] && !has[ROLE_CHARGER])
		note_skipped("The log has no charger column", enabled & FAULT_BIT(FAULT_CHARGER_INTERLOCK));
	if (!has[ROLE_OPEN_WIRE] && (enabled & FAULT_BIT(FAULT_OPEN_WIRE)))
		begin_note("The log has no open_wire column, so only a cell near 0 V shows a broken wire.\n");
	if (!has[ROLE_CURRENT] && settings->profile.part->family->senses_terminals)
		for (enum column_role role = ROLE_LOAD; role <= ROLE_CHARGER; role++)
			if (!has[role])
				begin_note("The log has no current_a or %s column, so the %s counts as "
					   "absent.\n",
					   roles[role].key, roles[role].noun);
}

static void note_gauge(const struct settings *settings, const int has[ROLE_COUNT])
{
	const bool has_chemistry = settings->chemistry != CHEMISTRY_UNKNOWN;
	const bool has_capacity = settings->capacity_uah > 0;

	if (has_chemistry != has_capacity)
		begin_note("There is no state of charge without --set %s=VALUE.\n",
			   has_chemistry ? "pack.capacity_ah" : "pack.chemistry");
	else if (has_chemistry && !has[ROLE_CURRENT])
		begin_note(
			"The log has no current_a column, so the SoC is estimated from the voltage alone.\n");
}

void print_warnings(const struct warning_list *warnings)
{
	for (int i = 0; i < warnings->count; i++)
		begin_note("%s\n", warnings->text[i]);
}

void coverage_before(const struct settings *settings, const struct log_info *info)
{
	int cells = info->columns[ROLE_CELL];

	print_warnings(&settings->warnings);
	print_warnings(&info->warnings);
	if (settings->board.cell_count && settings->board.cell_count != cells)
		begin_note("pack.cells is %d, but the log has %d, which are replayed.\n",
			   settings->board.cell_count, cells);
	note_skipped(settings->profile.part->preset ? "No rated current is given (--set pack.rated_a=VALUE)"
						    : "No shunt is given (--set pack.shunt_mohm=VALUE)",
		     unscaled_current_rules(settings));
	note_missing_columns(settings, info->columns);
	note_gauge(settings, info->columns);
}

static void note_rows(const char *name, const struct row_counter *counter, const char *what)
{
	const char *s = plural(counter->count);

	if (counter->count == 0)
		return;
	begin_note("%s: %" PRId64 " row%s with %s: line%s", name, counter->count, s, what, s);
	for (int i = 0; i < min64(counter->count, LISTED_LINES); i++)
		fprintf(stderr, "%s %" PRId64, i ? "," : "", counter->lines[i]);
	fputs(counter->count > LISTED_LINES ? " and more.\n" : ".\n", stderr);
}

void coverage_after(const struct log_info *info)
{
	note_rows(info->name, &info->gaps, "an empty field or one such as NaN, taken as not known");
	note_rows(info->name, &info->missing_cells, "no value for a cell, skipped");
	note_rows(info->name, &info->repeats, "the time of the row before, which is then left out");
	note_rows(info->name, &info->bad_reads, "a cell beyond 10 V, skipped as a bad read");
	note_rows(info->name, &info->zero_reads,
		  "a cell at 0 V, which may be a bad read but reached the rules");
	note_rows(info->name, &info->odd_cells, "a cell below 0 V or above 5 V, which reached the rules");
	if (info->doubtful_cell)
		begin_note("Cell %d is never between 0.5 and 5 V, so its column may hold something else, or "
			   "have "
			   "another sign or unit.\n",
			   info->doubtful_cell);
	if (info->doubtful_cell && info->mended_cells.text[0])
		begin_note("If so, give the cells as --columns '%s'.\n", info->mended_cells.text);
	note_rows(info->name, &info->odd_temps, "a temperature that counts as a failed thermistor");
	if (info->odd_temps.count)
		begin_note("For another unit, give a factor, as in --columns 'temps_c=COLUMN*0.1'. To drop a "
			   "sensor that is not fitted, say --columns tempN_c=none.\n");
	note_rows(info->name, &info->day_jumps, "a time that is a day or more after the row before");
	if (info->day_jumps.count)
		begin_note("If the time is an elapsed one, ignore the dates with --columns date=none.\n");
	note_rows(info->name, &info->wrong_signs, "a voltage that moved against the current");
	if (info->wrong_signs.count)
		begin_note("The current's sign may be wrong. Reverse it with --discharge-positive, or take "
			   "it from a column of C and D with --columns direction=COLUMN.\n");
}
