/* Writes the given options as a config file, with one line for each group. */
#include "setup/draft_private.h"

#include <stdlib.h>
#include <string.h>

static void write_value(FILE *out, const struct option_value *value)
{
	if (value->row->type == OPTION_BOOLEAN) {
		fputs(value->number ? "true" : "false", out);
	} else if (value->row->type == OPTION_NUMBER || value->row->type == OPTION_WHOLE) {
		fputs(value->text, out);
	} else {
		fputc('"', out);
		for (const char *letter = value->text; *letter; letter++)
			fprintf(out, "%s%c", strchr("\"\\", *letter) ? "\\" : "", *letter);
		fputc('"', out);
	}
}

char *draft_config(const struct options *options, const struct inverter_make *make)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);
	const char *last_key = "";

	if (!out)
		return NULL;
	fprintf(out,
		"# Written by `bmsd-bridge --setup --inverter %s`. bmsd-bridge.conf(5) lists all the keys.\n"
		"# After a change, run `bmsd-bridge --check` and `sudo systemctl restart bmsd-bridge`.\n",
		make->name);
	/* The table keeps the keys of a group together. */
	for (size_t i = 0; i < options->count; i++) {
		const struct option_value *value = options->values[i];
		const size_t group_length = strcspn(value->key, ".");

		if (!value->given)
			continue;
		if (strncmp(value->key, last_key, group_length + 1) != 0) {
			fputs(*last_key ? " };\n\n" : "\n", out);
			if (strcmp(value->key, "http.listen") == 0)
				fputs("# The status page. 127.0.0.1 is for this host only. With 0.0.0.0, "
				      "anyone on the\n"
				      "# network can read it, because there is no password.\n",
				      out);
			fprintf(out, "%.*s = {", (int)group_length, value->key);
		}
		fprintf(out, " %s = ", value->key + group_length + 1);
		write_value(out, value);
		fputc(';', out);
		last_key = value->key;
	}
	fputs(*last_key ? " };\n" : "", out);
	if (fclose(out) == 0)
		return text;
	free(text);
	return NULL;
}
