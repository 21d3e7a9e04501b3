/* Writes a table of options as a sample config and as a manual page. */
#include <string.h>

#include "text.h"
#include "value_private.h"

#define SAMPLE_COLUMNS 100
#define TAB_COLUMNS 8

static const char tabs[] = "\t\t\t\t\t\t\t\t";

static void indent(FILE *out, int depth)
{
	fprintf(out, "%.*s", depth, tabs);
}

static void write_comment(FILE *out, int depth, const char *text)
{
	char lead[16];

	snprintf(lead, sizeof lead, "%.*s# ", depth, tabs);
	text_wrap(out, text, SAMPLE_COLUMNS - depth * TAB_COLUMNS - strlen("# "), lead, lead);
}

struct sample_writer {
	const struct options *options;
	FILE *out;
	bool written[OPTIONS_MAX];
};

/* A row that repeats for several members gets its help text only where it first appears. */
static bool is_explained(const struct sample_writer *writer, const struct option_row *row)
{
	for (size_t i = 0; i < writer->options->count; i++)
		if (writer->written[i] && writer->options->values[i]->row == row)
			return true;
	return false;
}

static void write_option(struct sample_writer *writer, size_t index, const char *name, int depth)
{
	const struct option_row *row = writer->options->values[index]->row;
	bool first = !is_explained(writer, row);
	char help[1024];

	if (first) {
		snprintf(help, sizeof help, "%s Takes %s.", row->help, row_valid_values(row).text);
		write_comment(writer->out, depth, help);
	}
	indent(writer->out, depth);
	if (row->is_default)
		fprintf(writer->out, "#%s = %s;\n", name, row_sample(row).text);
	else if (first)
		fprintf(writer->out, "#%s = %s; # an example\n", name, row_sample(row).text);
	else /* One member's example could be a dangerous value for another, so show none. */
		fprintf(writer->out, "#%s = ...;\n", name);
	writer->written[index] = true;
}

/*
 * Writes all the keys that start with the first `length` bytes of `prefix`. They are written together because
 * a libconfig file can open each group only once.
 */
/* NOLINTNEXTLINE(misc-no-recursion): no deeper than the table's keys */
static void write_group(struct sample_writer *writer, const char *prefix, size_t length, int depth)
{
	for (size_t i = 0; i < writer->options->count; i++) {
		const char *key = writer->options->values[i]->key;

		if (writer->written[i] || strncmp(key, prefix, length) != 0)
			continue;

		const char *name = key + length, *dot = strchr(name, '.');

		if (depth == 0)
			fputc('\n', writer->out);
		if (!dot) {
			write_option(writer, i, name, depth);
			continue;
		}
		indent(writer->out, depth);
		fprintf(writer->out, "%.*s = {\n", (int)(dot - name), name);
		write_group(writer, key, dot + 1 - key, depth + 1);
		indent(writer->out, depth);
		fputs("};\n", writer->out);
	}
}

void options_write_sample(const struct options *options, FILE *out)
{
	write_group(&(struct sample_writer){ .options = options, .out = out }, "", 0, 0);
	if (options->table->free_group) {
		fputc('\n', out);
		write_comment(out, 0, options->table->free_help);
		fprintf(out, "%s = {\n};\n", options->table->free_group);
	}
}

/* Writes the text with scdoc's special characters escaped, between two pieces of markup. */
static void write_escaped(FILE *out, const char *before, const char *text, const char *after)
{
	fputs(before, out);
	for (; *text; text++) {
		if (strchr("\\*_", *text))
			fputc('\\', out);
		fputc(*text, out);
	}
	fputs(after, out);
}

static void write_members(FILE *out, const struct option_section *section, uint32_t members)
{
	const char *separator = " is one of ";

	fprintf(out, "_%s_", section->placeholder);
	for (int member = 0; member < section->member_count; member++) {
		if (members && !(members >> member & 1))
			continue;
		write_escaped(out, separator, section->member_name(member), "");
		separator = ", ";
	}
	fputs(".\n", out);
}

static void write_entry(FILE *out, const struct option_section *section, const struct option_row *row)
{
	if (section->member_name && *section->prefix)
		fprintf(out, "*%s*", section->prefix);
	if (section->member_name)
		fprintf(out, "_%s_", section->placeholder);
	write_escaped(out, section->member_name ? "*." : "*", row->name, "*\n");
	write_escaped(out, "\t", row->help, "\n");
	write_escaped(out, "\tTakes ", row_valid_values(row).text,
		      row->is_default ? "; the default is " : ", such as ");
	write_escaped(out, "", row_sample(row).text,
		      row->needs_restart ? ". A change needs a restart.\n" : ".\n");
	if (section->member_name && row->members) {
		fputc('\t', out);
		write_members(out, section, row->members);
	}
	fputc('\n', out);
}

void options_write_manual(const struct option_table *table, FILE *out)
{
	for (size_t i = 0; i < table->section_count; i++) {
		const struct option_section *section = &table->sections[i];

		fprintf(out, "## %s\n\n", section->title);
		if (section->help) {
			write_escaped(out, "", section->help, "\n");
			if (section->member_name && !section->member_help)
				write_members(out, section, 0);
			fputc('\n', out);
		}
		for (int member = 0;
		     section->member_name && section->member_help && member < section->member_count;
		     member++) {
			write_escaped(out, "*", section->member_name(member), "*\n");
			write_escaped(out, "\t", section->member_help(member), "\n\n");
		}
		for (size_t j = 0; j < section->row_count; j++)
			write_entry(out, section, &section->rows[j]);
	}
	if (table->free_group) {
		fprintf(out, "## The group %s\n\n*%s.*_KEY_\n\t", table->free_group, table->free_group);
		write_escaped(out, "", table->free_help, "\n\n");
	}
}
