/* Shows past readings, as a table with plots or as CSV. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "reply.h"
#include "show.h"
#include "text_plot.h"
#include "units.h"

#define PLOT_ROWS 4

/* clang-format off */
static const struct {
	const char *key, *heading; /* only the columns with a heading appear in the table */
	int width, places;
} columns[] = {
	{ "time_s" },
	{ "pack_v",        "pack V",    8, 2 },
	{ "current_a",     "current A", 11, 2 },
	{ "soc_pct",       "SoC %",     7, 1 },
	{ "cell_min_v",    "low V",     8, 3 },
	{ "cell_max_v",    "high V",    8, 3 },
	{ "temp_min_c",    "low C",     8, 1 },
	{ "temp_max_c",    "high C",    8, 1 },
	{ "current_min_a" },
	{ "current_max_a" },
	{ "measured_s" },
};
/* clang-format on */

double span_seconds(const char *text)
{
	static const struct {
		const char *name;
		double seconds;
	} units[] = { { "s", 1 },     { "m", 60 },	  { "min", 60 },	  { "h", 3600 },
		      { "d", 86400 }, { "w", 7 * 86400 }, { "y", 365.25 * 86400 } };
	const char *unit = text + strspn(text, "0123456789.");
	char *end;
	double number = strtod(text, &end);

	for (size_t i = 0; end == unit && number > 0 && number < 1e12 && i < COUNT_OF(units); i++)
		if (strcmp(unit, units[i].name) == 0)
			return number * units[i].seconds;
	return NAN;
}

static void show_table(struct terminal *term, const json_t *rows)
{
	const json_t *row;
	size_t i;

	terminal_put(term, BOLD, "%-19s", "time");
	for (size_t column = 0; column < COUNT_OF(columns); column++)
		if (columns[column].heading)
			terminal_put(term, BOLD, "%*s", columns[column].width, columns[column].heading);
	terminal_end_line(term);
	json_array_foreach(rows, i, row) {
		terminal_put(term, PLAIN, "%s", local_time(text_of(row, "time")).text);
		for (size_t column = 0; column < COUNT_OF(columns); column++) {
			double value = number_of(row, columns[column].key);

			if (columns[column].heading && isnan(value))
				terminal_put(term, FAINT, "%*s", columns[column].width, "-");
			else if (columns[column].heading)
				terminal_put(term, PLAIN, "%*.*f", columns[column].width,
					     columns[column].places, value);
		}
		terminal_end_line(term);
	}
}

/* The plots come after the table, so that they are what stays on the screen. */
void show_history(struct terminal *term, const json_t *reply)
{
	static const struct plot_kind *const plots[] = { &plot_of_soc, &plot_of_current, &plot_of_cells,
							 &plot_of_temperature };
	const json_t *rows = json_object_get(reply, "history"), *first = json_array_get(rows, 0),
		     *last = json_array_get(rows, json_array_size(rows) - 1);
	const struct timeline timeline = { rows, "time_s", number_of(first, "time_s"),
					   number_of(last, "time_s") + number_of(last, "measured_s"), NAN };

	if (first)
		show_table(term, rows);
	terminal_put(term, BOLD, "%s", text_of(reply, "name"));
	if (flag_of(reply, "simulated"))
		put_simulated(term);
	terminal_end_line(term);
	if (!first) {
		terminal_wrap(term, PLAIN, "No reading is on record for that span.");
		return;
	}
	for (size_t i = 0; i < COUNT_OF(plots); i++)
		plot_draw(term, &timeline, plots[i], PLOT_ROWS, NAN);
	plot_end(term, &timeline, local_time(text_of(first, "time")).text, NULL,
		 local_time(text_of(last, "time")).text);
}

void show_history_csv(struct terminal *term, const json_t *reply)
{
	const json_t *row;
	size_t i;

	fputs("time", stdout);
	for (size_t column = 0; column < COUNT_OF(columns); column++)
		printf(",%s", columns[column].key);
	puts(",simulated");
	json_array_foreach(json_object_get(reply, "history"), i, row) {
		const char *time = text_of(row, "time");

		printf("%.*s", (int)strspn(time, "0123456789-:.TZ"), time);
		for (size_t column = 0; column < COUNT_OF(columns); column++) {
			double value = number_of(row, columns[column].key);

			putchar(',');
			if (!isnan(value))
				printf("%.15g", value);
		}
		printf(",%d\n", flag_of(reply, "simulated"));
	}
}
