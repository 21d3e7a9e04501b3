/* The status as a monitoring plugin gives it: one line, with performance data after a bar. */
#include <stdio.h>
#include <string.h>

#include "reply.h"
#include "show.h"

static const char *const verdict_names[] = { "OK", "WARNING", "CRITICAL", "UNKNOWN" };

static size_t live_warnings(const json_t *status)
{
	size_t all = json_array_size(json_object_get(status, "warnings")),
	       standing = (size_t)json_integer_value(json_object_get(status, "standing_warning_count"));

	return all > standing ? all - standing : 0;
}

enum verdict verdict_on(const json_t *status)
{
	const json_t *fault;
	size_t i;

	json_array_foreach(json_object_get(status, "faults"), i, fault)
		if (strcmp(text_of(fault, "name"), "manual") != 0)
			return VERDICT_CRITICAL;
	if (!flag_of(status, "fresh"))
		return isnan(number_of(status, "age_s")) ? VERDICT_UNKNOWN : VERDICT_CRITICAL;
	bool conducts = gates_are_known(status) && gate_of(status, "gates", "charge") &&
			gate_of(status, "gates", "discharge");
	return conducts && !live_warnings(status) ? VERDICT_OK : VERDICT_WARNING;
}

/* A bar in a name or a path would begin the performance data. */
static void put_words(struct page *page, const char *before, const char *text)
{
	char words[512];

	snprintf(words, sizeof words, "%s", text);
	for (char *bar = words; (bar = strchr(bar, '|'));)
		*bar = '/';
	page_put(page, PLAIN, "%s%s", before, words);
}

static void put_datum(struct page *page, const char *label, double value, const char *unit)
{
	if (!isnan(value))
		page_put(page, PLAIN, " %s=%.3f%s", label, value, unit);
}

static void put_data(struct page *page, const json_t *status)
{
	const json_t *limits = json_object_get(status, "limits");
	struct range cells_v = range_of(status, "cells_v"), temps_c = range_of(status, "temps_c");

	page_put(page, PLAIN, " | faults=%zu", json_array_size(json_object_get(status, "faults")));
	put_datum(page, "age_s", number_of(status, "age_s"), "s");
	if (!flag_of(status, "fresh"))
		return;
	put_datum(page, "soc_pct", number_of(status, "soc_pct"), "%;;;0;100");
	put_datum(page, "pack_v", number_of(status, "pack_v"), "");
	put_datum(page, "current_a", number_of(status, "current_a"), "");
	put_datum(page, "cell_min_v", cells_v.lowest, "");
	put_datum(page, "cell_max_v", cells_v.highest, "");
	put_datum(page, "temp_min_c", temps_c.lowest, "");
	put_datum(page, "temp_max_c", temps_c.highest, "");
	put_datum(page, "charge_limit_a", number_of(limits, "charge_a"), "");
	put_datum(page, "discharge_limit_a", number_of(limits, "discharge_a"), "");
}

void show_check(struct page *page, const json_t *status)
{
	double soc_pct = number_of(status, "soc_pct");
	const json_t *fault;
	size_t i;

	page_put(page, PLAIN, "BMSD %s", verdict_names[verdict_on(status)]);
	put_words(page, " - ", text_of(status, "name"));
	page_put(page, PLAIN, "%s: ", flag_of(status, "simulated") ? " (SIMULATED)" : "");
	json_array_foreach(json_object_get(status, "faults"), i, fault) {
		put_words(page, "", text_of(fault, "message"));
		page_put(page, PLAIN, "; ");
	}
	page_put(page, PLAIN, "charge %s, discharge %s", gate_word(status, "gates", "charge"),
		 gate_word(status, "gates", "discharge"));
	if (!flag_of(status, "fresh"))
		page_put(page, PLAIN, ", no fresh reading");
	else
		page_put(page, PLAIN, ", %.2f V", number_of(status, "pack_v"));
	if (flag_of(status, "fresh") && !isnan(soc_pct))
		page_put(page, PLAIN, ", %.0f %% full", soc_pct);
	for (i = 0; i < live_warnings(status); i++)
		put_words(page, i ? " " : ". ",
			  text_or_unknown(json_array_get(json_object_get(status, "warnings"), i)));
	put_data(page, status);
	page_end_line(page);
}

void show_check_failure(struct page *page, const char *cause)
{
	put_words(page, "BMSD UNKNOWN - ", cause);
	page_end_line(page);
}
