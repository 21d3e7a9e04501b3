#include "log/describe_output.h"

#include <stdio.h>

#include "decimal.h"
#include "text.h"
#include "units.h"

#define LOG_GAP_US (300 * MICRO)
#define LOG_BURST 6

static struct output_text condition(const struct output_rule *rule, bool on)
{
	const struct output_source_row *source = &output_sources[rule->source];
	struct output_text words;

	if (source->unit)
		snprintf(words.text, sizeof words.text, "%s is at or %s %s %s", source->words,
			 on == (rule->on_at > rule->off_at) ? "above" : "under",
			 decimal_format(on ? rule->on_at : rule->off_at, 3).text, source->unit);
	else
		snprintf(words.text, sizeof words.text, "%s", on ? source->words : "that is no longer so");
	return words;
}

static void append_step(struct output_text *words, const char *state, const char *when, int64_t delay_us)
{
	if (delay_us)
		text_append(words->text, sizeof words->text, " ", "%s %s s after %s.", state,
			    decimal_format(delay_us, 3).text, when);
	else
		text_append(words->text, sizeof words->text, " ", "%s as soon as %s.", state, when);
}

struct output_text describe_output_change(enum output output, const struct output_status *status)
{
	struct output_text words;

	snprintf(words.text, sizeof words.text, "%s %s", output_name(output), status->on ? "on" : "off");
	if (status->reason != REASON_SOURCE)
		text_append(words.text, sizeof words.text, ", ", "because %s",
			    output_reasons[status->reason]);
	return words;
}

struct output_text describe_output_rule(enum output output, const struct output_rule *rule)
{
	const fet_set enables = output_table[output].enables;
	struct output_text words = { "" };

	if (rule->source == FROM_NONE)
		return (struct output_text){ "Always off, since it has no source." };
	append_step(&words, "On", condition(rule, true).text, rule->on_delay_us);
	append_step(&words, "Off", condition(rule, false).text, rule->off_delay_us);
	if (enables)
		text_append(words.text, sizeof words.text, " ", "Off while the pack may not be %s.",
			    enables == FET_CHARGE ? "charged" : "discharged");
	text_append(words.text, sizeof words.text, " ", "%s while its reading is missing or old.",
		    rule->safe_on ? "On" : "Off");
	return words;
}

bool output_log_step(struct output_log *log, enum output output, const struct output_status *status,
		     int64_t now_us, struct output_text *line)
{
	const uint32_t count = status->switchings - log->switchings;

	if (count == 0 || log->paid_until_us - now_us > (LOG_BURST - 1) * LOG_GAP_US)
		return false;
	*line = describe_output_change(output, status);
	if (count > 1)
		text_append(line->text, sizeof line->text, "; ",
			    "it has switched %u times since the last line", (unsigned)count);
	*log = (struct output_log){ status->switchings, max64(log->paid_until_us, now_us) + LOG_GAP_US };
	return true;
}
