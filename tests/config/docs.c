/* The table, and the files that are written from it. BMSD_WRITE_DOCS=1 writes them anew. */
#include <stdlib.h>

#include "afe/afe.h"
#include "config/config.h"
#include "config_fixture.h"

static struct config config;

static void start(void)
{
	options_init(&config.options, &config_table, &config, NULL);
}

TestSuite(docs, .init = start);

Test(docs, the_reference_sample_is_current)
{
	char *list;
	size_t size;
	FILE *out = open_memstream(&list, &size);

	options_write_sample(&config.options, out);
	fclose(out);
	expect_generated(SOURCE_ROOT "/conf/reference.conf", "the limits that result.\n", list, NULL);
	free(list);
}

Test(docs, the_manual_is_current)
{
	char *list;
	size_t size;
	FILE *out = open_memstream(&list, &size);

	options_write_manual(&config_table, out);
	fclose(out);
	expect_generated(SOURCE_ROOT "/man/bmsd.conf.5.scd", "table.c.\n", list, "; End of the list.");
	free(list);
}

static bool is_given_somewhere(const struct option_row *row)
{
	for (size_t i = 0; i < config.options.count; i++)
		if (config.options.values[i]->row == row && config.options.values[i]->given)
			return true;
	return false;
}

Test(docs, the_reference_sample_sets_nothing_and_uncommented_sets_every_option)
{
	char *text = read_text(SOURCE_ROOT "/conf/reference.conf"), path[] = "/tmp/bmsd-reference-XXXXXX";
	FILE *file = fdopen(mkstemp(path), "w");
	struct error error;

	config.options.path = SOURCE_ROOT "/conf/reference.conf";
	cr_assert(options_read(&config.options, NULL, &error), "%s", error.text);
	for (size_t i = 0; i < config.options.count; i++)
		cr_expect_not(config.options.values[i]->given);

	for (char *rest, *line = strtok_r(text, "\n\t", &rest); line; line = strtok_r(NULL, "\n\t", &rest))
		fprintf(file, "%s\n", line + (line[0] == '#' && line[1] != ' ' && !strstr(line, "...")));
	fclose(file);
	config.options.path = path;
	cr_expect(options_read(&config.options, NULL, &error), "%s", error.text);
	for (size_t i = 0; i < config.options.count; i++)
		cr_expect(is_given_somewhere(config.options.values[i]->row), "%s",
			  config.options.values[i]->key);
	remove(path);
}

Test(docs, chips_are_named_as_their_drivers_name_them)
{
	for (enum chip chip = 0; chip < CHIP_COUNT; chip++)
		cr_expect_str_eq(config.afe.chip.row->choices[chip], afe_chip(chip)->name);
}

Test(docs, the_examples_of_the_manual_load)
{
	char *manual = read_text(SOURCE_ROOT "/man/bmsd.conf.5.scd");
	int count = 0;

	for (char *example = manual; (example = strstr(example, "```\n")); count++) {
		char *end = strstr(example += 4, "```");

		*end = '\0';
		cr_expect_eq(live(example, NULL).board.cell_count, 6);
		example = end + 1;
	}
	cr_expect_eq(count, 2);
}
