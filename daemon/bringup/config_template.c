/*
 * The last stage of `bmsd probe`: builds a config with an entry for each option, and prints the filled ones.
 */
#include "bringup/config_template.h"

#include <stdarg.h>
#include <string.h>

#include "afe/afe.h"
#include "decimal.h"
#include "text.h"
#include "units.h"

#define COMMENT_BYTES 92

static struct template_entry *entry_of(struct config_template *template, const struct option_value *value)
{
	struct template_entry *entry = template->entries;

	while (strcmp(entry->key, value->key) != 0)
		entry++;
	return entry;
}

__attribute__((format(printf, 3, 4))) static struct template_entry *
put(struct config_template *template, const struct option_value *value, const char *format, ...)
{
	struct template_entry *entry = entry_of(template, value);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(entry->text, sizeof entry->text, format, arguments);
	va_end(arguments);
	return entry;
}

#define set_comment(entry, ...) snprintf((entry)->comment, sizeof(entry)->comment, __VA_ARGS__)

/* A placeholder's value is "...", which does not parse, so that the user cannot just uncomment it. */
static void add_placeholder(struct config_template *template, const struct option_value *value, bool required,
			    const char *comment)
{
	if (value->given)
		return;
	struct template_entry *entry = put(template, value, "...");

	entry->disabled = true;
	entry->missing = required;
	set_comment(entry, "%s%s", required ? "FILL IN: " : "", comment);
}

static void add_line_placeholders(struct config_template *template, const struct line_config *line,
				  const char *comment)
{
	if (line->line.given)
		return;
	add_placeholder(template, &line->chip, false, comment);
	add_placeholder(template, &line->line, false, "");
}

/* Writes a short decimal number as it is, and anything else as a quoted string. */
static void put_text(struct config_template *template, const struct option_value *value)
{
	char *out = entry_of(template, value)->text;
	const char *text = value->text;
	size_t digits = strspn(text, "0123456789");

	if (!text[digits] && digits < 6 && (text[0] != '0' || digits == 1)) {
		put(template, value, "%s", text);
		return;
	}
	for (*out++ = '"'; *text; *out++ = *text++)
		if (*text == '"' || *text == '\\')
			*out++ = '\\';
	*out = '"';
}

static void put_given(struct config_template *template, const struct option_value *value)
{
	switch (value->row->type) {
	case OPTION_NUMBER:
		put(template, value, "%s", decimal_format(value->number, 6).text);
		break;
	case OPTION_WHOLE:
		put(template, value, "%lld", (long long)value->number);
		break;
	case OPTION_BOOLEAN:
		put(template, value, "%s", value->number ? "true" : "false");
		break;
	case OPTION_CHOICE:
		put(template, value, "\"%s\"", value->row->choices[value->number]);
		break;
	case OPTION_LIST:
		put(template, value, "[%s]", list_inputs((unsigned)value->number).text);
		break;
	case OPTION_CURVE:
	case OPTION_TEXT:
	case OPTION_LABEL:
		put_text(template, value);
		break;
	}
}

static void put_chip(struct config_template *template, const struct config *config,
		     const struct probe_result *result)
{
	const struct afe_probe *probe = &result->probe;
	struct template_entry *cells = put(template, &config->pack.cells, "%d", result->cell_count);
	struct template_entry *inputs =
		put(template, &config->afe.inputs, "[%s]", list_inputs(result->inputs).text);

	set_comment(put(template, &config->afe.chip, "\"%s\"", afe_chip(probe->chip)->name),
		    "Found, %s CRC. bmsd detects that at each start.", probe->crc ? "with" : "without");
	put(template, &config->afe.address, "0x%02x", probe->address);
	cells->disabled = cells->missing = inputs->disabled = result->cells_doubtful;
	if (result->cells_doubtful)
		set_comment(cells, "FILL IN: this count is doubtful; see the warnings above. Fix the pack, "
				   "and probe again.");
	else
		set_comment(cells,
			    "Found, with %s V in all. Count them: a cell at 0 V looks like an unused input, "
			    "and would go unprotected.",
			    decimal_format(result->pack_uv, 2).text);
}

static void put_thermistor(struct config_template *template, const struct thermistor_config *given,
			   const struct probed_thermistor *found)
{
	if (found->state != SENSOR_OK || (given->use.given && given->use.number == THERMISTOR_NONE))
		return;
	if (!given->use.given)
		set_comment(put(template, &given->use, "\"cell\""),
			    "CHECK: cell or board. Use none if the reading does not change when warmed.");
	if (!found->r25_ohm) {
		/* If the key were left out, it would default to 10 kΩ, so write a value that is rejected. */
		struct template_entry *entry = put(template, &given->kohm, "\"?\"");

		entry->missing = true;
		set_comment(entry, "FILL IN: its value at 25 °C. It measured %.3g kΩ.", found->ohm / 1000);
	} else if (!given->kohm.given) {
		set_comment(put(template, &given->kohm, "%d", (int)(found->r25_ohm / 1000)),
			    "CHECK: it measured %.3g kΩ, which with this value is %.0f °C.",
			    found->ohm / 1000, found->temp_c);
	}
	if (!given->beta.given)
		set_comment(put(template, &given->beta, "%d", (int)given->beta.number),
			    "CHECK: the default, which cannot be measured. Take it from the datasheet.");
}

/*
 * TS1 has a thermistor by default. If only other pins have one, its open-circuit fault would keep the FETs
 * off, so mark it as unused.
 */
static void put_empty_first_pin(struct config_template *template, const struct config *config,
				const struct probe_result *result)
{
	const struct probed_thermistor *found = result->thermistors;
	const struct option_value *use = &config->thermistors[0].use;
	bool has_other = false;

	for (int pin = 1; pin < THERMISTOR_PINS; pin++)
		has_other |= found[pin].state == SENSOR_OK;
	if (!use->given && found[0].state == SENSOR_OPEN && has_other)
		set_comment(put(template, use, "\"none\""),
			    "CHECK: it is open. If it has a thermistor, fix its wires.");
}

static void add_placeholders(struct config_template *template, const struct config *config,
			     const struct afe_chip *chip)
{
	const struct line_config *lines = config->lines;
	const struct part *part = part_find(config->profile.text);
	bool simulated = strcasecmp(config->afe.bus.text, "sim") == 0;

	add_placeholder(template, &config->profile, true,
			"the cells' chemistry: \"lfp\", \"nmc\", \"nca\", \"lto\" or \"sodium\". `bmsd "
			"profiles` shows the limits of each.");
	add_placeholder(template, &config->pack.shunt_mohm, true,
			"the shunt. Every current reading depends on it.");
	if (!part || part->preset) {
		add_placeholder(template, &config->pack.capacity_ah, true,
				"the capacity of one cell, or of one group of cells in parallel.");
		add_placeholder(template, &config->pack.rated_a, true,
				"the continuous current that the FETs, the cables and the fuse can carry.");
	} else {
		add_placeholder(template, &config->pack.chemistry, false,
				"\"lfp\", \"nmc\", \"nca\", \"lto\" or \"sodium\". With it, `bmsd check` "
				"warns of a profile "
				"that would overcharge the cells.");
	}
	if (simulated)
		return;
	add_placeholder(template, &config->gates.wiring, !lines[LINE_CHARGE].line.given,
			"what switches the pack: \"gpio\", \"afe\", \"series\" or \"fetoff\".");
	if (!config->gates.wiring.given || config->gates.wiring.number != WIRING_AFE) {
		add_line_placeholders(template, &lines[LINE_CHARGE],
				      "Unless the wiring is afe: a label from gpiodetect in quotes, and the "
				      "GPIO's number.");
		add_line_placeholders(template, &lines[LINE_DISCHARGE], "");
	}
	if (chip->needs_boot)
		add_line_placeholders(
			template, &lines[LINE_BOOT],
			"Without this line, the chip must be booted by hand whenever it has lost power.");
}

void template_make(struct config_template *template, const struct config *config,
		   const struct probe_result *result)
{
	const struct option_value *value;

	for (size_t i = 0; (value = nth_option(&config->options, i)); i++) {
		memcpy(template->entries[template->count++].key, value->key, KEY_SIZE);
		if (value->given)
			put_given(template, value);
	}
	put_chip(template, config, result);
	for (int pin = 0; pin < THERMISTOR_PINS; pin++)
		put_thermistor(template, &config->thermistors[pin], &result->thermistors[pin]);
	put_empty_first_pin(template, config, result);
	add_placeholders(template, config, afe_chip(result->probe.chip));
}

static const char *tabs(int depth)
{
	static const char all[] = "\t\t\t\t";

	return all + strlen(all) - min64(depth, (int64_t)strlen(all));
}

static void write_comment(FILE *out, int depth, const char *text)
{
	char lead[16];

	snprintf(lead, sizeof lead, "%s# ", tabs(depth));
	text_wrap(out, text, COMMENT_BYTES, lead, lead);
}

/*
 * Writes the entries whose keys share the first `length` bytes of `prefix`. The config syntax allows each
 * group to appear only once, so a group's entries are gathered wherever they are in the table.
 */
/* NOLINTNEXTLINE(misc-no-recursion): no deeper than the keys */
static void write_group(struct config_template *template, const char *prefix, size_t length, int depth,
			FILE *out)
{
	for (struct template_entry *entry = template->entries; entry < template->entries + template->count;
	     entry++) {
		if (!entry->text[0] || entry->written || strncmp(entry->key, prefix, length) != 0)
			continue;
		const char *name = entry->key + length, *dot = strchr(name, '.');

		if (depth == 0)
			fputc('\n', out);
		if (dot) {
			fprintf(out, "%s%.*s = {\n", tabs(depth), (int)(dot - name), name);
			write_group(template, entry->key, dot + 1 - entry->key, depth + 1, out);
			fprintf(out, "%s};\n", tabs(depth));
		} else {
			write_comment(out, depth, entry->comment);
			fprintf(out, "%s%s%s = %s;\n", tabs(depth), entry->disabled ? "#" : "", name,
				entry->text);
			entry->written = true;
		}
	}
}

void template_write(struct config_template *template, const char *heading,
		    const struct warning_list *warnings, FILE *out)
{
	write_comment(out, 0, heading);
	for (int i = 0; i < warnings->count; i++) {
		fputs("#\n# WARNING\n", out);
		write_comment(out, 0, warnings->text[i]);
	}
	write_group(template, "", 0, 0, out);
}
