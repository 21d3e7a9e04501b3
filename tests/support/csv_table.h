/* Reads one of the CSV tables in tests/data row by row. Their fields have no quotes. */
#pragma once

#include <criterion/criterion.h>
#include <stdio.h>
#include <string.h>

struct csv_table {
	FILE *file;
	char line[512];
	char *field[16];
};

/* Reads the next row into `field`. After the last row, it closes the file and returns false. */
static inline bool table_next(struct csv_table *table)
{
	if (!fgets(table->line, sizeof table->line, table->file)) {
		fclose(table->file);
		return false;
	}
	char *rest = table->line;
	rest[strcspn(rest, "\r\n")] = '\0';
	for (size_t i = 0; i < sizeof table->field / sizeof table->field[0]; i++)
		table->field[i] = strsep(&rest, ",");
	return true;
}

/* Opens the table, and skips its header. */
static inline void table_open(struct csv_table *table, const char *name)
{
	char path[512];

	snprintf(path, sizeof path, "%s/tests/data/%s", SOURCE_ROOT, name);
	table->file = fopen(path, "r");
	cr_assert_not_null(table->file, "cannot open %s", path);
	cr_assert(table_next(table));
}
